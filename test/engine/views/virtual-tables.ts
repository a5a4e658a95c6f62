/** A fact table with views that each answer a part of some queries, and seeded queries and writes. */

/** Here the clocks went back from 00:01 on 29 October 2006, so the date did too. */
export const ZONE = 'America/St_Johns';

const ROWS = 33_000;
const START = Date.parse('2006-10-18T00:00:00Z');

/** Every column but the keys rises with the time, so that a range of any of them prunes. */
const rowAt = (i) => `TIMESTAMPTZ '2006-10-18 00:00Z' + ${i} * INTERVAL '1 minute',
  DATE '2000-01-01' + ${i} / 30, ${i} - 9000, (${i} - 9000) / 100.0::float8, ${i} / 100.0, ${i} % 5, ${i} % 13`;

export const SCHEMA = `
  CREATE TABLE stores (id int PRIMARY KEY, town text, size int);
  CREATE TABLE facts (at timestamptz, day date, n int, x float8, price numeric(7,2), store int, v int)
    USING napa WITH (order_by = 'at', freshness = '1 hour');
  CREATE VIEW star AS SELECT facts.*, town FROM facts LEFT JOIN stores ON store = id;
  INSERT INTO stores VALUES (0, 'Oslo', 1), (1, 'Oslo', 2), (2, 'Lima', 3), (3, NULL, 4);
  INSERT INTO facts SELECT ${rowAt('i')} FROM generate_series(1, ${ROWS}) AS i`;

const OLD = "'2006-11-03 12:00Z'";
const PRICES = 'ARRAY[20, 55.5, 100, 180, 250, 300]::numeric(7,2)[]';

/** Each family of views sums a multiple of `v` that the others do not. */
export const VIEWS = {
  days: 'at::date, store, sum(v), min(v) FROM facts GROUP BY 1, 2',
  hours: "date_trunc('hour', at), sum(v) FROM facts GROUP BY 1",
  bins: `date_bin('31 hours', at, '2001-01-01 00:07Z'), date_part('year', day), sum(2 * v)
    FROM facts GROUP BY 1, 2`,
  shifts: `time_bucket(INTERVAL '8 hours', at, '${ZONE}'), sum(8 * v) FROM facts GROUP BY 1`,
  grid: 'n / 1000 AS k, floor(x / 2.5), sum(3 * v) FROM facts GROUP BY 1, 2',
  bands: `width_bucket(price, ${PRICES}), sum(4 * v) FROM facts GROUP BY 1`,
  tiers: "floor(price / 7), date_trunc('month', day), sum(5 * v) FROM facts GROUP BY 1, 2",
  batch: `store, at::date, sum(6 * v) FROM facts WHERE at < ${OLD} GROUP BY 1, 2`,
  recent: `at, store, 6 * v AS w, v FROM facts WHERE at >= ${OLD}`,
  joined: 'id, sum(7 * v) FROM facts JOIN stores ON store = id GROUP BY 1',
};

const shown = (milliseconds) => `'${new Date(milliseconds).toISOString()}'`;

/** By column, a constant near the row with a number: often on the edge of a bucket. */
const CONSTANTS = {
  at: (i, random) =>
    random.pick([
      shown(START + i * 60_000),
      shown(START + Math.floor(i / 60) * 3_600_000 + 1_800_000),
      `'${new Date(START + i * 60_000).toISOString().slice(0, 10)}'`,
    ]),
  day: (i) => `DATE '2000-01-01' + ${Math.floor(i / 30)}`,
  n: (i, random) => random.pick([i, i - (i % 1000), i - (i % 1000) - 1]) - 9000,
  x: (i, random) => (random.pick([i, i - (i % 250)]) - 9000) / 100,
  price: (i, random) => random.pick([i, i - (i % 700)]) / 100,
};
const INFINITE = ['at', 'day', 'x'];

function range(column, random) {
  const constant = (i) => CONSTANTS[column](i, random);
  const ends = [
    [random.pick('>|>='), constant(random.below(5000)), "'-infinity'"],
    [random.pick('<|<='), constant(ROWS - random.below(6000)), "'infinity'"],
  ].map(([operator, finite, infinite]) => {
    return `${column} ${operator} ${INFINITE.includes(column) && random.oneIn(6) ? infinite : finite}`;
  });
  const both = ends.join(' AND ');
  return random.pick([both, both, both, ...ends, `(${both} OR ${column} IS NULL)`]);
}

const total = (factor, ...columns) => {
  return (random) =>
    `SELECT count(*), sum(${factor} * v) FROM facts WHERE ${columns.map((column) => range(column, random)).join(' AND ')}`;
};
const stitching = (...views) =>
  new RegExp(`Union all${views.map((view) => `(?=.*Scan \\w+ ${view} )`).join('')}`, 's');

/** Each kind of rewrite: a query, and what its plan must show at least once. */
export const REWRITES = {
  'a finer bucket at the edges': [
    (random) => `SELECT sum(v), count(*) FROM facts WHERE ${range('at', random)}`,
    stitching('(days|hours)', 'facts'),
  ],
  'a day that came twice': [
    (random) => `SELECT store, min(v), count(*) FROM facts
      WHERE at ${random.pick('<|>=')} '2006-10-${random.pick('29 02:30|29 02:31|29 03:30|26 02:30|25 02:30')}Z' GROUP BY 1`,
    /Scan mesa days/,
  ],
  date_bin: [total(2, 'at'), stitching('bins', 'facts')],
  time_bucket: [total(8, 'at'), stitching('shifts', 'facts')],
  years: [total(2, 'day'), stitching('bins', 'facts')],
  'two bucketed columns': [total(3, 'n', 'x'), stitching('grid', 'facts')],
  width_bucket: [total(4, 'price'), stitching('bands', 'facts')],
  'floor of a numeric, and months': [total(5, 'price', 'day'), stitching('tiers', 'facts')],
  'batch and real time': [
    (random) => `SELECT store, sum(6 * v), count(DISTINCT store) FILTER (WHERE store > 1) FROM facts
      WHERE ${random.pick(['true', range('at', random)])} GROUP BY 1`,
    stitching('batch', 'recent'),
  ],
  metrics: [
    (random) => `SELECT min(v), avg(3 * v), count(*), sum(4 * v), count(DISTINCT store) FROM facts
      ${random.pick(['', `WHERE ${range('n', random)}`])}`,
    stitching('days', 'grid', 'bands'),
  ],
  'a left join': [
    (random) => `SELECT town, sum(v), min(v) FROM star WHERE ${range('at', random)} GROUP BY 1`,
    /Join left.*Scan mesa days/s,
  ],
  'an unused join': [() => 'SELECT store, min(v) FROM star GROUP BY 1', /^(?!.*stores).*days/s],
  'a dimension joined again': [
    (random) => `SELECT town, sum(7 * v), max(size) FROM facts JOIN stores ON store = id
      WHERE size > ${random.below(3)} GROUP BY 1`,
    /^(?=.*Scan mesa joined)(?=.*Scan spanner stores)/s,
  ],
};

export const EXTREMES = `INSERT INTO facts VALUES
  (NULL, NULL, NULL, NULL, NULL, NULL, 1), ('infinity', 'infinity', 2147483647, 'infinity', 99999.99, 1, 2),
  ('-infinity', '-infinity', -2147483648, '-infinity', -99999.99, 4, 4), (NULL, '2001-01-01', 0, 'NaN', 0, 2, NULL)`;

export function changes(random) {
  const [i, store] = [random.below(ROWS), random.below(5)];
  return `INSERT INTO facts SELECT ${rowAt('i')} FROM generate_series(${i}, ${i + 40}) AS i;
    ${random.pick([
      `DELETE FROM facts WHERE n BETWEEN ${random.below(ROWS) - 9000} AND ${i - 9000} AND v = 0 AND store = ${store}`,
      `DELETE FROM facts WHERE n BETWEEN ${i - 9100} AND ${i - 9020}`,
    ])};
    ${random.pick([
      `DELETE FROM stores WHERE id = ${store}`,
      `INSERT INTO stores VALUES (${store}, 'Rome', 2) ON CONFLICT (id) DO UPDATE SET town = 'Rome'`,
    ])}`;
}
