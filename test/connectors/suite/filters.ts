// The suite's large table, and random filters that fall on the edges of its blocks.
import fc from 'fast-check';

export const ROWS = 26_000;
const PREFIX = 'a long shared prefix that outruns any bound é';

/** Rows that span several blocks. Only some connectors can hold NaN and infinity. */
export const rowsQuery = (hasSpecials) => `
  SELECT (g / 1000 - 10)::int2 AS a, '${PREFIX}' || (100 + g % 1000 / 10) AS b, g AS c,
    CASE WHEN g BETWEEN 8000 AND 17000 THEN NULL ELSE g * 0.25 END::numeric(8,2) AS d,
    CASE WHEN g = 9000 AND ${hasSpecials} THEN 'NaN' ELSE g::float8 END AS f,
    CASE WHEN g = 3 AND ${hasSpecials} THEN 'infinity' ELSE DATE '2020-01-01' + g / 100 END AS day
  FROM generate_series(1, ${ROWS}) g`;

const near = (...points) =>
  fc
    .tuple(fc.constantFrom(...points), fc.integer({ min: -1, max: 1 }))
    .map(([point, step]) => point + step);

const CONSTANTS = {
  a: fc.oneof(near(-10, -2, 0, 6, 16, 40000), fc.constantFrom(1.5, '2.0')),
  b: fc.oneof(
    near(100, 150, 199).map((n) => `'${PREFIX}${n}'`),
    fc.constantFrom("''", "'b'"),
  ),
  c: near(1, 8192, 16384, ROWS, 2 ** 31),
  d: fc.oneof(near(0, 2000, 4250, 6500), fc.constantFrom(2.255, 1e9)),
  f: fc.oneof(near(1, 8192, ROWS), fc.constantFrom("'NaN'", "'Infinity'")),
  day: fc.constantFrom(
    "'2020-03-22'",
    "'infinity'",
    "TIMESTAMP '2020-03-22'",
    "TIMESTAMP '2020-03-22 12:00'",
  ),
};

const comparison = fc
  .constantFrom('a', 'a', 'a', 'a', 'b', ...Object.keys(CONSTANTS))
  .chain((column) => {
    const constant = fc.oneof({ weight: 15, arbitrary: CONSTANTS[column] }, fc.constant('NULL'));
    const operator = fc.constantFrom('=', '=', '<>', '<', '<=', '>', '>=', 'IS DISTINCT FROM');
    return fc.oneof(
      fc.tuple(operator, constant).map(([op, value]) => `${column} ${op} ${value}`),
      fc.tuple(operator, constant).map(([op, value]) => `${value} ${op} ${column}`),
      fc.array(constant, { minLength: 1, maxLength: 4 }).map((list) => `${column} IN (${list})`),
      fc.constantFrom(`${column} IS NULL`, `${column} IS NOT NULL`),
    );
  });

export const filter = fc
  .array(
    fc.oneof(
      comparison,
      comparison,
      fc.tuple(comparison, comparison).map(([x, y]) => `(${x} OR ${y})`),
    ),
    { minLength: 1, maxLength: 3 },
  )
  .map((parts) => parts.join(' AND '));
