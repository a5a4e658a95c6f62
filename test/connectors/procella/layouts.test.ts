/** Layouts in a table's storage: each gives a full scan's answers, and lasts as the table changes. */
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { compareValues } from '../../../catalog/values/compare.ts';
import {
  boxesOf,
  coordinateOf,
  dimensionOf,
} from '../../../connectors/segments/layouts/coordinates.ts';
import { LAYOUTS } from '../../../connectors/segments/layouts/registry.ts';
import { blockStartsOf } from '../../../connectors/segments/layouts/stretches.ts';
import { effort } from '../../support/effort.ts';
import { eventually, startServer } from '../../support/server.ts';

const SEED = Number(process.env.SEED ?? 1);
const FILTERS = Number(process.env.RUNS ?? effort(4));
const BIG = 2n ** 62n;
const PLAIN = { settings: { reuse: 'off' } };

const rowsBetween = (first, last) => `
  SELECT i, ${BIG} + nullif(i::bigint * 7919 % 1009, 3) AS big,
    CASE i % 97 WHEN 0 THEN NULL WHEN 1 THEN 'NaN' WHEN 2 THEN 'Infinity' WHEN 3 THEN '-Infinity'
      WHEN 4 THEN '-0' ELSE (i * 31 % 1013 - 500)::float8 / 4 END AS real,
    'the same start ' || nullif(i * 17 % 300, 7) || CASE i % 5 WHEN 0 THEN '😀' ELSE '' END AS word
  FROM generate_series(${first}, ${last}) i`;

const CONSTANTS = {
  big: fc.integer({ min: -5, max: 1020 }).map((n) => `${BIG + BigInt(n)}`),
  real: fc.oneof(
    fc.integer({ min: -510, max: 520 }).map((n) => `'${n / 4}'`),
    fc.constantFrom("'NaN'", "'Infinity'", "'-Infinity'", "'0'", "'-0'"),
  ),
  word: fc
    .tuple(fc.nat(300), fc.constantFrom('', '😀', '\uffee'))
    .map((parts) => `'the same start ${parts.join('')}'`),
};
const condition = fc.oneof(
  ...Object.entries(CONSTANTS).map(([column, constant]) =>
    fc
      .tuple(fc.constantFrom('<', '<=', '=', '>=', '>', '<>', 'IN', 'IS'), constant, constant)
      .map(([operator, a, b]) => {
        if (operator === 'IS') return `(${column} IS NULL OR ${column} = ${a})`;
        return `${column} ${operator} ${operator === 'IN' ? `(${a}, ${b})` : a}`;
      }),
  ),
);
const filter = fc
  .tuple(condition, condition, fc.constantFrom('AND', 'AND', 'OR'), condition)
  .map(([a, b, joiner, c]) => `${a} AND (${b} ${joiner} ${c})`);

const boxAt = (n) => `big BETWEEN ${BIG + BigInt(n * 150)} AND ${BIG + BigInt(n * 150 + 60)}
  AND real BETWEEN ${((n * 70) % 200) - 100} AND ${((n * 70) % 200) - 80} AND word >= 'the same start ${n + 1}'`;
const digest = (table, where) => `SELECT count(*), sum(i) FROM ${table} WHERE ${where}`;

describe('layouts', () => {
  let server;
  before(async () => (server = await startServer()));
  after(() => server.stop());

  const ask = (sql) => server.query(sql, PLAIN);
  const optimize = async (table) => {
    const { columns, rows } = await ask(`OPTIMIZE TABLE ${table}`);
    const named = rows.map((row) =>
      Object.fromEntries(columns.map(({ name }, at) => [name, row[at]])),
    );
    return named.find(({ kind }) => kind === 'layout');
  };
  const planOf = async (table) => (await server.rows(`EXPLAIN ${digest(table, 'i > 0')}`)).join();

  it('give the answers of a full scan, after appends, deletes and a restart', async () => {
    const names = LAYOUTS.map(({ name }) => name);
    const onAll = (sqlFor, tables = [...names, 'plain']) =>
      Promise.all(tables.map((table) => ask(sqlFor(table))));
    const agree = async () => {
      const filters = fc.sample(filter, { seed: SEED, numRuns: FILTERS });
      for (const where of [boxAt(1), ...filters]) {
        const full = await server.rows(digest('plain', where), { settings: { pushdown: 'off' } });
        const answers = await onAll((table) => digest(table, where), names);
        answers.forEach(({ rows }, at) => assert.deepEqual(rows, full, digest(names[at], where)));
      }
    };
    await ask(`CREATE TABLE plain USING procella AS ${rowsBetween(1, 26_000)}`);
    await onAll(
      (name) => `CREATE TABLE ${name} USING procella WITH (layout = '${name}') AS TABLE plain`,
      names,
    );
    for (const n of [0, 2, 4]) await onAll((table) => digest(table, boxAt(n)), names);
    await ask('DELETE FROM lmsfc WHERE i = 77');
    for (const name of names) {
      const { action, definition } = await optimize(name);
      assert.equal(action, 'built');
      assert.match(definition, new RegExp(`^${name} \\(\\w+, \\w+, \\w+\\)$`));
      assert.ok((await ask(digest(name, boxAt(4)))).stats.rowsScanned < 26_000, name);
    }
    await onAll(
      (table) => `INSERT INTO ${table} ${rowsBetween(50_001, 58_500)};
        INSERT INTO ${table} ${rowsBetween(70_001, 70_100)};
        DELETE FROM ${table} WHERE big = ${BIG + 170n} OR i = 77`,
    );
    await server.restart();
    await agree();
    await ask(`CALL verify('lmsfc')`);
    assert.match(await planOf('lmsfc'), /lmsfc layout/);
  });

  it('are kept while nothing would be gained, and go with a column or a reset', async () => {
    await ask(
      `CREATE TABLE fresh USING procella WITH (layout = 'ambi', partition_by = 'i % 2') AS ${rowsBetween(1, 20_000)}`,
    );
    assert.match((await optimize('fresh')).note, /needs a history of queries/);
    await ask(`ALTER TABLE fresh SET (layout = 'fmbi')`);
    assert.doesNotMatch(await planOf('fresh'), /layout/);
    assert.equal((await optimize('fresh')).definition, 'fmbi (big, real)');
    assert.equal((await optimize('fresh')).action, 'kept');
    const partitions = `SELECT partition, rows FROM sys.segments WHERE table_name = 'fresh' AND is_live ORDER BY 1`;
    assert.deepEqual(await server.rows(partitions), [
      ['0', 10_000],
      ['1', 10_000],
    ]);
    await ask('ALTER TABLE fresh DROP COLUMN word');
    assert.match(await planOf('fresh'), /fmbi layout/);
    for (const change of ['ALTER real TYPE text', 'DROP big', 'RESET (layout)']) {
      await optimize('fresh');
      assert.match(await planOf('fresh'), /fmbi layout/);
      await ask(`ALTER TABLE fresh ${change}`);
      assert.doesNotMatch(await planOf('fresh'), /layout/);
      assert.deepEqual(await server.rows(digest('fresh', 'i > 0')), [[20_000, 200_010_000]]);
      await ask('ALTER TABLE fresh ADD COLUMN IF NOT EXISTS n int');
    }
    assert.equal((await server.error(`ALTER TABLE fresh SET (layout = 'tidy')`)).code, '22023');
    const other = await server.error(
      `CREATE TABLE other (n int) USING napa WITH (layout = 'sort')`,
    );
    assert.match(other.message, /"layout"/);
  });

  it('leave a table that is served from memory in memory', async () => {
    await ask(`CREATE TABLE served USING procella WITH (layout = 'zorder', order_by = 'k') AS
      SELECT i, i % 4000 AS k FROM generate_series(1, 9000) i`);
    const lookUp = () => ask('SELECT i FROM served WHERE k = 7 AND i > 7 ORDER BY i');
    await eventually('it is served', async () => (await lookUp()).stats.served > 0);
    assert.equal((await optimize('served')).action, 'built');
    const answer = ({ rows, stats }) => [rows.flat(), stats.served > 0];
    assert.deepEqual(answer(await lookUp()), [[4007, 8007], true]);
    await ask('UPDATE served SET i = 9 WHERE i = 8007');
    assert.deepEqual(answer(await lookUp()), [[9, 4007], true]);
  });

  it('are chosen by auto only where they beat the order that the rows have', async () => {
    await ask(`CREATE TABLE timed USING procella AS SELECT i FROM generate_series(1, 450000) i;
      CREATE TABLE mixed USING procella AS SELECT (i::bigint * 7919 % 600011)::int AS i FROM timed`);
    const range = (n) => `i BETWEEN ${n * 50_000} AND ${n * 50_000 + 999}`;
    for (const table of ['timed', 'mixed'])
      for (let n = 0; n < 6; n++) await ask(digest(table, range(n)));
    assert.equal(await optimize('timed'), undefined);
    assert.equal((await optimize('mixed')).action, 'built');
    assert.ok((await ask(digest('mixed', range(7)))).stats.rowsScanned < 100_000);
  });

  it('put every value that passes a comparison inside its box', () => {
    const values = {
      int4: [-2, -1, 0, 1, 2],
      int8: [-BIG, -BIG + 1n, 0n, BIG - 1n, BIG, BIG + 1n],
      float8: [-Infinity, -1e300, -0.5, -0, 0, 0.5, 1e300, Infinity, NaN],
      text: ['', 'a', 'a'.repeat(70), `${'a'.repeat(70)}b`, 'b', 'c', '\uffee', '😀'],
    };
    const signs = { '<': [-1], '<=': [-1, 0], '=': [0], '>=': [0, 1], '>': [1], '<>': [-1, 1] };
    for (const [kind, all] of Object.entries(values)) {
      const column = { id: 0, type: { kind } };
      const dimension = dimensionOf(column, [null, ...all.filter((_, at) => at % 2 === 0)]);
      const pairs = all.flatMap((value) => all.map((bound) => [value, bound]));
      for (const [operator, passing] of Object.entries(signs)) {
        for (const [value, bound] of pairs) {
          if (!passing.includes(Math.sign(compareValues(column.type, value, bound)))) continue;
          const args = [
            { kind: 'column', ...column },
            { kind: 'literal', value: bound },
          ];
          const boxes = boxesOf([{ kind: 'compare', operator, args }], [column], [dimension], 2);
          const at = coordinateOf(dimension, value);
          const isInside = boxes.some(({ low, high }) => low[0] <= at && at <= high[0]);
          assert.ok(isInside && Number.isFinite(at), `${value} ${operator} ${bound}`);
        }
      }
    }
  });

  it('cut long pages evenly, and put short ones together', () => {
    const pages = [0, 100, 200, 5000, 9000, 39_000].map((first, number) => ({ first, number }));
    const starts = [0, 5000, 9000, 16_500, 24_000, 31_500, 39_000];
    assert.deepEqual(blockStartsOf([{ first: 0, rows: 40_000 }], pages), starts);
    const spans = [
      { first: 150, rows: 4850 },
      { first: 39_000, rows: 1000 },
    ];
    assert.deepEqual(blockStartsOf(spans, pages), [0, 4850]);
  });
});
