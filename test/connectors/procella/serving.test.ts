/** Keys served from memory, against the kernel: seeded queries while the rows and their files change. */
import assert from 'node:assert/strict';
import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { Random } from '../../generator/random.ts';
import { effort } from '../../support/effort.ts';
import { eventually, startServer } from '../../support/server.ts';

const SEED = Number(process.env.SEED ?? 1);
const STEPS = Number(process.env.RUNS ?? effort(6));

/** Each column's type, and the values that it holds. */
const COLUMNS = {
  k: ['int', '0|1|-7|70000|NULL'],
  b: ['bigint', '3|-1|9007199254740991|9007199254740993|9223372036854775807|NULL'],
  s: ['varchar(20)', "''|'a'|'é'|'\u{10000}'|'\ue000'|'a rather longer text'|NULL"],
  u: ['uuid', "'00000000-0000-0000-0000-000000000001'|'f0000000-0000-0000-0000-000000000000'|NULL"],
  d: ['date', "'2024-02-29'|'1969-12-31'|'infinity'|NULL"],
  z: ['timestamptz', "'2024-02-29 12:00+01'|'2024-03-01'|NULL"],
  i: ['smallint', '0|1|-1|32767|NULL'],
  m: ['bigint', '1|-200|9007199254740991|NULL'],
  n: ['numeric(30,4)', '0|1.5|-0.25|7777777777777.0001|12345678901234567890123.4567|NULL'],
  f: ['float8', "0|1.5|'NaN'|'-Infinity'|NULL"],
  a: ['int[]', "'{}'|'{1,NULL}'|NULL"],
};
const NAMES = Object.keys(COLUMNS);
const KEYS = ['k', 's', 'b', 'u', 'd', 'z'];

describe('serving from memory', () => {
  let server;
  let client;
  before(async () => {
    server = await startServer({ flags: ['--serving-memory', '1MB', '--workers', '1'] });
    client = new pg.Client(server.pgUrl);
    await client.connect();
  });
  after(async () => {
    await client.end();
    await server.stop();
  });

  const residentOf = async (name) =>
    (await server.rows(`SELECT resident_bytes FROM sys.tables WHERE name = '${name}'`))[0][0];

  /** The rows are kept as text too, so that no digit is lost. */
  async function ask(sql, extra) {
    const text = await (await server.post(sql, extra)).text();
    const result = JSON.parse(text);
    assert.equal(result.error, undefined, sql);
    return { ...result, text: text.slice(0, text.indexOf('"command"')) };
  }

  async function served(sql, extra) {
    for (let tries = 0; tries < 500; tries++) {
      const result = await ask(sql, extra);
      if (result.stats.served > 0) return result;
      await sleep(20);
    }
    assert.fail(`it was never served: ${sql}`);
  }

  it('answers as the kernel does', async () => {
    const random = new Random(SEED);
    const held = (name) => random.pick(COLUMNS[name][1]);
    const present = (name) => random.pick(COLUMNS[name][1].replace('|NULL', ''));
    const test = (name = random.pick('k|b|s|d|z|i|m|n|f')) =>
      random.pick([
        `${name} ${random.pick('=|<>|<|>=|>')} ${present(name)}`,
        `${name} IN (${present(name)}, ${held(name)})`,
        `(${name} IS NULL OR i > 0)`,
      ]);
    const insert = () => {
      const rows = random.several(20, 60, () => `(${NAMES.map(held).join()})`);
      return `INSERT INTO t (${NAMES.join()}) VALUES ${rows.join()}`;
    };
    const total = () =>
      random.pick([
        'count(*)',
        `count(${random.pick(NAMES)})`,
        `${random.pick('sum|avg')}(${random.pick('k|b|i|m|n')})`,
        `${random.pick('min|max')}(${random.pick('k|b|s|d|z|m|n|f')})`,
        `sum(m) FILTER (WHERE ${test()})`,
      ]);
    const query = (key, second) => {
      const pin = random.pick([`= ${present(key)}`, `IN (${present(key)}, ${present(key)})`]);
      const more = random.pick(['', ` AND ${test(second)}`, ` AND ${test()}`]);
      const from = `FROM t WHERE ${key} ${pin}${more}`;
      const totals = random.several(2, 5, total).join();
      const groups = random.pick('s|i|d, u|b');
      return random.pick([
        `SELECT ${totals} ${from}`,
        `SELECT ${groups}, ${totals} ${from} GROUP BY ${groups} ORDER BY ${groups}`,
        `SELECT ${NAMES.join()} ${from} ORDER BY n DESC, ${NAMES.join()} LIMIT ${random.pick('3|500')}`,
      ]);
    };
    const columns = NAMES.map((name) => `${name} ${COLUMNS[name][0]}`).join();
    await server.query(`CREATE TABLE t (${columns}) USING procella WITH (partition_by = 'i > 0')`);
    for (let step = 0; step < STEPS; step++) {
      const [key, second] = [KEYS[step % KEYS.length], random.pick('m|n')];
      const options = `order_by = '${key}, ${second}', point_index = ${step % 4 !== 1}`;
      await server.query(`ALTER TABLE t SET (${options}); ${insert()}`);
      if (step % 3 === 1) await server.query(`CALL compact('t')`);
      await server.query(
        random.pick([
          `DELETE FROM t WHERE ${test()} AND ${test()} AND ${test()}`,
          `UPDATE t SET m = ${held('m')}, ${key} = ${held(key)} WHERE ${test()} AND ${test()}`,
        ]),
      );
      await server.query(insert());
      for (const sql of random.several(3, 3, () => query(key, second))) {
        const expected = await ask(sql, { settings: { execution_mode: 'central' } });
        assert.equal(expected.stats.served, 0);
        assert.equal((await served(sql)).text, expected.text, `seed ${SEED}: ${sql}`);
      }
    }
  }).timeout(10_000 * STEPS);

  it('sees its snapshot, its own writes and changed columns, and counts as a read', async () => {
    const sum = 'SELECT sum(n) FROM counters WHERE id = 1';
    const inSession = async () => (await client.query(sum)).rows[0].sum;
    await server.query(
      `CREATE TABLE counters (id int, n int) USING procella WITH (order_by = 'id')`,
    );
    const { timestamp } = await server.query('INSERT INTO counters VALUES (1, 1), (1, 2), (2, 4)');
    const { rows, stats } = await server.query(sum);
    assert.deepEqual([rows, stats.served, stats.rowsScanned], [[[3]], 1, 2]);

    await client.query('BEGIN');
    assert.equal(await inSession(), '3');
    await server.query('INSERT INTO counters VALUES (1, 8)');
    await client.query('INSERT INTO counters VALUES (1, 16)');
    assert.equal(await inSession(), '19');
    await assert.rejects(client.query('COMMIT'), { code: '40001' });
    const reads = `SELECT resident_reads FROM sys.tables WHERE name = 'counters'`;
    assert.deepEqual(await server.rows(reads), [[3]]);

    await server.query(`CALL compact('counters')`);
    const merged = await server.query(sum);
    assert.deepEqual([merged.rows, merged.stats.served], [[[11]], 1]);
    assert.deepEqual((await served(sum, { settings: { read_timestamp: timestamp } })).rows, [[3]]);

    await server.query('ALTER TABLE counters DROP n, ADD n int DEFAULT 5');
    await server.query('INSERT INTO counters VALUES (1, 100)');
    assert.deepEqual((await served(sum)).rows, [[115]]);
  });

  it('searches files and a long tail by FITing-Trees, and does without a damaged one', async () => {
    const base = 2n ** 53n - 1000n;
    const add = (first, last) =>
      `INSERT INTO fitted SELECT ${base} + g * 31 % 3000 FROM generate_series(${first}, ${last}) g;`;
    const count = (key) => `SELECT count(*) FROM fitted WHERE k = ${base + BigInt(key)}`;
    const countsAre = async (expected, extra) => {
      for (const key of [-1, 0, 1000, 1001, 2999, 3000]) {
        const { rows } = await served(count(key), extra);
        assert.deepEqual(rows, [[key >= 0 && key < 3000 ? expected : 0]]);
      }
    };
    await server.query(`CREATE TABLE fitted (k bigint) USING procella WITH (order_by = 'k')`);
    await server.query(add(1, 9000));
    await countsAre(3);
    const plain = await residentOf('fitted');

    await server.query('CREATE INDEX ON fitted USING fiting (k)');
    const objects = join(server.data, 'objects');
    const file = readdirSync(objects).find((name) => name.endsWith('.fiting'));
    writeFileSync(join(objects, file), 'damaged');
    await countsAre(3);
    const trees = `SELECT structure FROM sys.segments WHERE name = '${file}'`;
    await eventually('it is built again', async () => (await server.rows(trees))[0]?.[0]);

    await server.query('DROP INDEX fitted_k_idx; CREATE INDEX ON fitted USING fiting (k)');
    await countsAre(3);
    await eventually('it is in memory', async () => (await residentOf('fitted')) > plain);
    await countsAre(3);

    const writes = Array.from({ length: 20 }, (_, at) => add(300 * at + 1, 300 * at + 300));
    const { timestamp } = await server.query(writes.join(''));
    await countsAre(5);
    // Only the segments that the tail's tree names have been unpacked.
    assert.ok((await residentOf('fitted')) < plain + 10 * 300 * 100);
    await client.query(`BEGIN; ${add(1, 3000)}`);
    assert.equal((await client.query(count(0))).rows[0].count, '6');
    await client.query('ROLLBACK');
    await server.query(`DELETE FROM fitted WHERE k > 0; ${add(1, 3000)}`);
    await countsAre(1);
    await countsAre(5, { settings: { read_timestamp: timestamp } });
    await server.query('DROP TABLE fitted');
  });

  it('hashes the keys of files when asked to, and says how', async () => {
    const sum = 'SELECT sum(n) FROM hashed WHERE id IN (7, 8, 500) AND n > 300';
    const hashes = async () =>
      (await server.rows(`SELECT structure FROM sys.segments WHERE table_name = 'hashed'`))
        .flatMap(([line]) => line?.match(/\w+ hash of \d+/) ?? [])
        .sort();
    await server.query(`CREATE TABLE hashed (id int, n int) USING procella WITH (order_by = 'id, n');
      INSERT INTO hashed SELECT nullif(g % 100, 0), g FROM generate_series(1, 500) g`);
    await server.query(`CALL compact('hashed')`);
    assert.deepEqual([(await served(sum)).rows, await hashes()], [[[1430]], []]);
    await server.query('ALTER TABLE hashed SET (point_index = on)');
    await server.query('INSERT INTO hashed VALUES (7, 1000), (9, 1000)');
    assert.deepEqual((await served(sum)).rows, [[2430]]);
    assert.deepEqual(await hashes(), ['learned hash of 99', 'plain hash of 2']);
    await server.query('ALTER TABLE hashed RESET (point_index)');
    assert.deepEqual((await served(sum)).rows, [[2430]]);
    assert.ok(!(await hashes()).some((line) => line.startsWith('learned')));
    assert.equal((await server.error('ALTER TABLE hashed SET (point_index = 7)')).code, '22023');
  });

  it('joins served rows to a table by its key, and reads each key once', async () => {
    await server.query(`CREATE TABLE kinds (id int PRIMARY KEY, name text);
      CREATE TABLE seen (id int, kind int) USING procella WITH (order_by = 'id');
      INSERT INTO kinds SELECT g, 'kind ' || g FROM generate_series(0, 99) g;
      INSERT INTO seen SELECT 1, g % 20 FROM generate_series(1, 60) g`);
    const { rows, stats } = await served(`SELECT name FROM seen JOIN kinds k ON k.id = kind
      WHERE seen.id = 1 ORDER BY kind DESC LIMIT 4`);
    assert.deepEqual(rows.flat(), ['kind 19', 'kind 19', 'kind 19', 'kind 18']);
    assert.equal(stats.rowsScanned, 60 + 20);
  });

  it('keeps within its memory, and lets go of the segments that a table has lost', async () => {
    const create = (name, rows) =>
      server.query(`CREATE TABLE ${name} (id int, n int) USING procella WITH (order_by = 'id');
        INSERT INTO ${name} SELECT g % 100, g FROM generate_series(1, ${rows}) g`);
    const count = (name) => `SELECT count(n) FROM ${name} WHERE id = 7`;
    await create('large', 200_000);
    await create('small', 10_000);
    assert.deepEqual(await server.rows(count('large')), [[2000]]);
    assert.deepEqual((await served(count('small'))).rows, [[100]]);
    assert.equal((await server.query(count('large'))).stats.served, 0);
    assert.equal(await residentOf('large'), 0);
    assert.ok((await residentOf('small')) >= 30_000);
    await server.query(`DELETE FROM small WHERE id > 0; CALL compact('small')`);
    await server.query(`CALL compact('small')`);
    await eventually('they are let go', async () => (await residentOf('small')) < 10_000);
  });
});
