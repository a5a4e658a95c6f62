import assert from 'node:assert/strict';
import fc from 'fast-check';
import { intervalOf } from '../../../connectors/segments/nearest/intervals.ts';
import { BLOCK_ROWS } from '../../../connectors/segments/segment.ts';
import { effort } from '../../support/effort.ts';
import { startServer } from '../../support/server.ts';

/** Each block of `tiles` is a square of side 100, in a grid of 6 by 6. */
const TILES = `INSERT INTO tiles SELECT g, g / ${BLOCK_ROWS} % 6 * 100 + g % 100,
  g / ${6 * BLOCK_ROWS} * 100 + g % ${BLOCK_ROWS} / 82 FROM generate_series(0, ${36 * BLOCK_ROWS - 1}) g`;

/** Each write is a block of its own, with few rows, so that a limit often needs several. */
const patch = (
  at,
  { x = `${(at % 3) * 10} + g % 4`, y = `${at * 4 - 20} + g / 4`, f = 'x' } = {},
) =>
  `INSERT INTO odd (id, x, y, big, f, r, n, at) SELECT ${at * 100} + g, x, y, 9007199254740992 + y, (${f})::float8 / 7,
     y / 3.0, x / 3.0, timestamp '2024-01-01' + y * interval '1 microsecond'
   FROM (SELECT g, (${x})::int AS x, (${y})::int AS y FROM generate_series(0, 11) g) s`;

const small = fc.integer({ min: -25, max: 30 });
const column = fc.constantFrom('x', 'y', 'f', 'r', 'n', 'added', '(big - 9007199254740992)');
const gap = fc
  .tuple(column, small, fc.constantFrom('', '', '.5', '.25::float8'))
  .map(([name, whole, rest]) => `(${name} - (${whole}${rest}))`);
const term = gap.chain((of) =>
  fc.constantFrom(
    ...[`${of}^2`, `power(${of}, 2)`, `${of} * ${of}`, `abs${of}`, `${of}^3`, `-${of}`],
    ...[`${of} / 4`, `(${of} / 9)::int`, `${of} * y`, `sqrt(${of} * ${of})`],
  ),
);
const key = fc.oneof(
  fc.constantFrom('x', 'y', 'big', 'f', 'r', 'n', 'at', 'added'),
  term,
  fc.tuple(term, term).map((terms) => terms.join(' + ')),
  fc.tuple(gap, gap).map(([a, b]) => `sqrt(${a}^2 + ${b}^2)`),
);
const queries = fc.record({
  key,
  way: fc.constantFrom('', '', 'DESC', 'NULLS FIRST', 'DESC NULLS LAST'),
  where: fc.oneof(
    fc.constantFrom('true', 'true', 'id % 5 = 0', 'x IS NOT NULL'),
    small.map((least) => `y >= ${least}`),
  ),
  limit: fc.integer({ min: 1, max: 14 }),
  offset: fc.constantFrom(0, 0, 11, 30),
});

describe('the first rows of a sort of a Procella table', () => {
  let server;
  const outcome = async (sql, settings) => {
    const { rows, error, stats } = await (await server.post(sql, { settings })).json();
    return { answer: error?.code ?? rows, scanned: stats?.rowsScanned };
  };
  const agrees = async (sql, settings) => {
    const [on, off] = [await outcome(sql, settings), await outcome(sql, { pushdown: 'off' })];
    assert.deepEqual(on.answer, off.answer, sql);
    assert.ok(Array.isArray(on.answer) || on.answer === '22003', `${sql} gave ${on.answer}`);
    return { ...on, all: off.scanned };
  };

  before(async () => {
    server = await startServer();
    await server.query(`CREATE TABLE tiles (id int, x int, y int) USING procella; ${TILES}`);
    await server.query(`CREATE TABLE odd (id int, x int, y int, big bigint, f float8, r real,
      n numeric(9,2), at timestamp) USING procella`);
    await server.query(
      [
        ...[0, 1, 2, 3, 4].map((at) => patch(at)),
        patch(5, { x: 'NULL' }),
        patch(6, { y: 'nullif(g / 10, 0)' }),
        patch(7, { f: "CASE g WHEN 0 THEN 'NaN'::float8 WHEN 1 THEN '-Infinity' ELSE g END" }),
        'ALTER TABLE odd ADD added smallint DEFAULT 3',
        patch(8, { f: "'NaN'" }),
        patch(9),
      ].join(';'),
    );
  });
  after(() => server.stop());

  it('reads a few blocks, however the distance is written', async () => {
    const most = {
      'ORDER BY (x - 250)^2 + (y - 350)^2': 6,
      'ORDER BY sqrt(power(x - 250.5, 2) + power(y - 350.5, 2))': 9,
      'ORDER BY (x - 50) * (x - 50) + (y - 50) * (y - 50)': 4,
      'ORDER BY abs(x - 250) + abs(y - 350)': 9,
      'ORDER BY id DESC': 1,
      'WHERE x >= 300 ORDER BY (x - 50)^2 + (y - 50)^2': 6,
      'WHERE id % 97 = 0 ORDER BY (x - 250)^2 + (y - 350)^2': 3,
    };
    for (const [rest, blocks] of Object.entries(most)) {
      const { scanned, all } = await agrees(`SELECT * FROM tiles ${rest}, id LIMIT 5`);
      assert.ok(scanned <= blocks * BLOCK_ROWS, `${rest} read ${scanned}`);
      assert.equal(all, 36 * BLOCK_ROWS);
    }
    const sql = 'SELECT id, (x - $1)^2 + (y - $2)^2 AS d FROM tiles ORDER BY d, id LIMIT $3';
    const { rows, stats } = await server.query(sql, { params: [0, 0, 1] });
    assert.deepEqual([rows, stats.rowsScanned <= 4 * BLOCK_ROWS], [[[0, 0]], true]);
  });

  it('looks further where the nearest rows fail the filter or are gone', async () => {
    const nearest = 'ORDER BY abs(x - 250) + abs(y - 350), id LIMIT 5';
    const rare = await agrees(`SELECT * FROM tiles WHERE id % 50000 = 0 ${nearest}`);
    assert.equal(rare.scanned, rare.all + 2 * BLOCK_ROWS);
    await server.query('DELETE FROM tiles WHERE x BETWEEN 245 AND 255 AND y BETWEEN 345 AND 355');
    const filtered = `SELECT * FROM tiles WHERE id % 7 = 0 ${nearest}`;
    const { scanned, all } = await agrees(filtered, { execution_mode: 'distributed' });
    assert.ok(scanned < all / 2);
  });

  it('raises the errors of rows that are far away', async () => {
    const codes = {
      'x * 5000000': '22003',
      'sqrt(500 - x)': '2201F',
      'x + 1 / (y - 599)': '22012',
    };
    for (const [order, code] of Object.entries(codes))
      assert.equal((await outcome(`SELECT id FROM tiles ORDER BY ${order} LIMIT 1`)).answer, code);
  });

  it('bounds what a double cannot hold', () => {
    const [low, high] = intervalOf({ kind: 'int8' }, 2n ** 53n + 3n, 2n ** 53n + 5n);
    assert.ok(low <= 2n ** 53n + 3n && high >= 2n ** 53n + 5n);
  });

  it('answers as a full scan does', async () => {
    let [runs, pruned] = [0, 0];
    const holds = async ({ key, way, where, limit, offset }) => {
      const { scanned, all } = await agrees(
        `SELECT id FROM odd WHERE ${where} ORDER BY ${key} ${way}, id LIMIT ${limit} OFFSET ${offset}`,
      );
      runs += Number(where === 'true');
      pruned += Number(where === 'true' && scanned < all);
    };
    await fc.assert(fc.asyncProperty(queries, holds), { seed: 9, numRuns: effort(24, 500) });
    assert.ok(pruned > runs / 3, `${pruned} of ${runs}`);
  });

  it('does not count on rows that have been retracted', async () => {
    const sql = 'DELETE FROM odd WHERE id < 8; SELECT id FROM odd ORDER BY y, id LIMIT 6';
    assert.deepEqual((await server.rows(sql)).flat(), [8, 9, 10, 11, 100, 101]);
  });
});
