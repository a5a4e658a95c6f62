import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { eventually, startServer } from '../../support/server.ts';

/** Of each type, two values in ascending order. */
const SORTABLE = {
  boolean: ['f', 't'],
  smallint: ['-3', '2'],
  bigint: ['-9007199254740993', '5'],
  'numeric(3,1)': ['-0.5', '1.5'],
  numeric: ['-1.25', '3'],
  real: ['-1.5', 'NaN'],
  float8: ['-Infinity', '0'],
  text: ['', '😀'],
  bytea: ['\\x', '\\xff'],
  uuid: ['00000000-0000-0000-0000-000000000001', 'ffffffff-0000-0000-0000-000000000000'],
  date: ['-infinity', '2024-01-01'],
  time: ['00:00:00', '24:00:00'],
  timestamptz: ['1900-01-01 00:00:00+00', 'infinity'],
  'int[]': ['{1,2}', '{1,NULL}'],
};
const OTHERS = {
  interval: ['-1 mons +30 days', '00:00:00'],
  jsonb: ['1.0', '1.00'],
  json: ['[ ]', '[]'],
  'float8[]': ['{NaN,NULL}', '{0}'],
  'interval[]': ['{"30 days"}', '{"1 mon"}'],
};

describe('Mesa and Napa tables', () => {
  let server;
  before(async () => (server = await startServer()));
  after(() => server.stop());

  const inBlock = async (work) => {
    const client = new pg.Client(server.pgUrl);
    await client.connect();
    await client.query('BEGIN');
    await work(client).finally(() => client.end());
  };
  const liveSegments = async (table) =>
    (
      await server.rows(`SELECT name FROM sys.segments WHERE table_name = '${table}' AND is_live`)
    ).flat();

  it('sorts, replaces and retracts values of every type, before a merge and after', async () => {
    const types = [...Object.entries(SORTABLE), ...Object.entries(OTHERS)];
    const keys = Object.entries(SORTABLE);
    const declared = (list, prefix) => list.map(([type], at) => `${prefix}${at} ${type}`).join();
    const named = (list, prefix) => list.map((_, at) => `${prefix}${at}`);
    const row = (list, side) => list.map(([, values]) => values[side] ?? null);
    const sql = (...rows) =>
      rows
        .map((cells) => `(${cells.map((cell) => (cell === null ? 'NULL' : `'${cell}'`))})`)
        .join();
    const shown = named(types, 'v').map((name) => `nullif(format('%L', ${name}), 'NULL')`);
    const read = async (table) => (await server.rows(`SELECT ${shown} FROM ${table}`)).sort();
    const expected = await server.rows(`
      CREATE TABLE plain (${declared(types, 'v')});
      INSERT INTO plain VALUES ${sql(row(types, 0), row(types, 2))};
      SELECT ${shown} FROM plain`);
    const keyed = (key, value) => [...row(keys, key), ...row(types, value)];
    const replaced = named(types, 'v').map((name) => `replace(${name})`);
    const before = await server.rows(`
      CREATE TABLE folds (${declared(keys, 'k')}, ${declared(types, 'v')}, PRIMARY KEY (${named(keys, 'k')}))
        USING mesa WITH (aggregate = '${replaced}');
      INSERT INTO folds VALUES ${sql(keyed(1, 1), keyed(0, 1))};
      INSERT INTO folds VALUES ${sql(keyed(0, 1), keyed(0, 0), keyed(1, 2))};
      CREATE TABLE bag (${declared(types, 'v')}) USING napa WITH (order_by = '${named(keys, 'v').reverse()}');
      INSERT INTO bag VALUES ${sql(row(types, 2), row(types, 1))};
      INSERT INTO bag VALUES ${sql(row(types, 0), row(types, 1))};
      SELECT ${shown} FROM folds`);
    assert.deepEqual(before.sort(), expected.sort());
    await server.query(`CALL compact('folds'); CALL compact('bag')`);
    const left = await server.rows(`DELETE FROM bag WHERE v0; SELECT ${shown} FROM bag`);
    assert.deepEqual(left.sort(), expected);
    await server.query(`CALL compact('bag'); CALL verify('folds'); CALL verify('bag')`);
    assert.deepEqual([await read('folds'), await read('bag')], [expected, expected]);
  });

  it('names the column whose sum would overflow, however that comes about', async () => {
    await server.query(`
      CREATE TABLE sums (k int PRIMARY KEY, whole bigint, wide numeric(38,0), rough float8) USING mesa;
      INSERT INTO sums VALUES (1, 9e18, 9e37, 1e308)`);
    for (const [column, value] of Object.entries({ whole: 9e18, wide: 9e37, rough: 1e308 })) {
      for (const rows of [`(1, ${value})`, `(2, ${value}), (2, ${value})`]) {
        const { code, message } = await server.error(
          `INSERT INTO sums (k, ${column}) VALUES ${rows}`,
        );
        assert.deepEqual([code, message.includes(`"${column}"`)], ['22003', true], message);
      }
    }
  });

  it('lets two writers conflict only where together they might overflow', async () => {
    await server.query('CREATE TABLE near (k int PRIMARY KEY, n int) USING mesa');
    const race = (mine, theirs) =>
      inBlock(async (client) => {
        await client.query(`INSERT INTO near VALUES (1, ${mine})`);
        await server.query(`INSERT INTO near VALUES (1, ${theirs})`);
        await client.query('COMMIT');
      });
    await race(1, 1);
    await assert.rejects(race(1, 2 ** 31 - 3), { code: '40001' });
    assert.deepEqual(await server.rows('SELECT n FROM near'), [[2 ** 31 - 1]]);
  });

  it('merges from the base where the newer deltas alone would overflow', async () => {
    await server.query(`
      CREATE TABLE swing (k int PRIMARY KEY, n smallint) USING mesa;
      INSERT INTO swing SELECT k, -30000 FROM generate_series(1, 140000) k`);
    await server.query('INSERT INTO swing VALUES (1, 30000); INSERT INTO swing VALUES (1, 30000)');
    await server.query("CALL compact('swing')");
    assert.equal((await liveSegments('swing')).length, 1);
    assert.deepEqual(await server.rows('SELECT n FROM swing WHERE k = 1'), [[30000]]);
  });

  it('fails no transaction by a merge, and only one of two that delete a row', async () => {
    await server.query(
      'CREATE TABLE pair (n int) USING napa; INSERT INTO pair VALUES (1), (1), (2)',
    );
    await server.query('INSERT INTO pair SELECT generate_series(3, 40000)');
    await inBlock(async (client) => {
      await client.query('DELETE FROM pair WHERE n = 2');
      await server.query("CALL compact('pair')");
      await client.query('COMMIT');
    });
    await inBlock(async (client) => {
      await client.query('DELETE FROM pair WHERE n = 1');
      const second = server.query('DELETE FROM pair WHERE n = 1');
      await sleep(100);
      await client.query('COMMIT');
      assert.equal((await second).rowCount, 0);
    });
    assert.deepEqual(await server.rows('SELECT min(n), count(*) FROM pair'), [[3, 39998]]);
  });

  it('never shows fewer rows than before, nor merges more deltas than it may', async () => {
    await server.query('CREATE TABLE flow (n int) USING napa WITH (max_deltas = 2)');
    let seen = 0;
    const insert = () => server.query('INSERT INTO flow VALUES (1), (-1)');
    const writing = Promise.all(Array.from({ length: 12 }, insert));
    await eventually('all rows are seen', async () => {
      const [[count, total, deltas]] = await server.rows(`
        SELECT count(*), coalesce(sum(n), 0), (SELECT deltas FROM sys.tables WHERE name = 'flow') FROM flow`);
      assert.ok(count >= seen && total === 0 && deltas <= 2);
      return (seen = count) === 24;
    });
    await writing;
  });

  it('names a segment that is damaged after it was read, and goes on taking rows', async () => {
    await server.query('CREATE TABLE hurt (k int PRIMARY KEY, n int) USING mesa');
    await server.query("INSERT INTO hurt VALUES (1, 1); CALL verify('hurt')");
    const [name] = await liveSegments('hurt');
    const file = join(server.data, 'objects', name);
    writeFileSync(file, readFileSync(file).fill(0x55, 20, 24));
    await server.query('INSERT INTO hurt VALUES (1, 1)');
    for (const sql of ["CALL verify('hurt')", "CALL compact('hurt')", 'SELECT * FROM hurt']) {
      const { code, message } = await server.error(sql);
      assert.deepEqual([code, message.includes(name)], ['XX001', true]);
    }
  });
});
