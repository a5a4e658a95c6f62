/** `OPTIMIZE` on a real server: its syntax, its job, its system tables, and DDL beside its views. */
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { IS_LONG } from '../../support/effort.ts';
import { eventually, startServer } from '../../support/server.ts';
import {
  bind,
  describe as describeMessage,
  execute,
  parse,
  RawClient,
  SYNC,
} from '../../support/wire.ts';

const COLUMNS = 'action kind name tables definition bytes expected_gain note'.split(' ');
const KEYS = ['a', 'b', 'c', 'd'];

/** For those that start the server again. */
const itIfLong = IS_LONG ? it : it.skip;

const sumBy = (table, key, h = 5) =>
  `SELECT ${key}, sum(v) FROM ${table} WHERE h = ${h} GROUP BY 1 ORDER BY 1`;
const quotients = (h) => `SELECT a, sum(100 / v) FROM s.n WHERE h = ${h} GROUP BY a ORDER BY a`;

describe('OPTIMIZE', () => {
  let server;

  const create = (name, kind = 'procella') =>
    server.query(`CREATE TABLE ${name} USING ${kind} AS
      SELECT ${KEYS.map((key, place) => `i % ${place + 2} AS ${key}`)}, i % 7 AS h, 1 + i % 100 AS v
      FROM generate_series(1, 100000) i`);
  const train = async (query) => {
    for (const h of [1, 2]) await server.query(query(h));
  };
  const actions = async (sql) => (await server.rows(sql)).map(([action]) => action);
  const views = async () =>
    (
      await server.rows(`SELECT name FROM sys.optimizations WHERE kind <> 'layout' ORDER BY 1`)
    ).flat();
  const lastJob = async (columns) =>
    (await server.rows(`SELECT ${columns} FROM sys.jobs ORDER BY id DESC LIMIT 1`))[0];
  /** Steps are short, so this looks without a pause. Returns the job's id. */
  async function reaches(condition) {
    for (const start = Date.now(); Date.now() - start < 10_000;) {
      const [id, holds] = await lastJob(`id, state = 'running' AND ${condition}`);
      if (holds) return id;
    }
    assert.fail(`no job came to ${condition}`);
  }

  before(async () => (server = await startServer({ flags: ['--workers', '1'] })));
  after(() => server?.stop());

  it('says that it has no history, however it is spelled', async () => {
    await server.query('CREATE SCHEMA "é😀"; CREATE TABLE "é😀"."a;b" (optimize int, budget int)');
    for (const sql of [
      'OPTIMIZE',
      `/* é /* ; */ */ optimize -- ;\n table "é😀" . "a;b"budget'1.5 GB';;`,
      `SELECT optimize FROM "é😀"."a;b"; EXPLAIN OPTIMIZE; EXPLAIN (VERBOSE) OPTIMIZE BUDGET '0'`,
    ]) {
      const { columns, rows, rowCount } = await server.query(sql);
      assert.deepEqual([columns.map(({ name }) => name), rowCount], [COLUMNS, 1]);
      assert.match(`${rows[0][0]} ${rows[0].at(-1)}`, /^none no history/);
    }
  });

  it('points at what is wrong, and runs only alone and where it may write', async () => {
    const marked = {
      42601: [
        'OPTIMIZE ^t',
        'OPTIMIZE TABLE^',
        'OPTIMIZE TABLE ^select',
        'OPTIMIZE TABLE a.^;',
        'OPTIMIZE BUDGET ^5',
        `OPTIMIZE BUDGET ^'1GB`,
        `OPTIMIZE BUDGET '1GB' ^TABLE t`,
        'OPTIMIZE ^/* open',
        '^OPTIMIZED',
        'DROP ^OPTIMIZE',
        'CREATE TABLE t AS ^OPTIMIZE',
        `SELECT '😀'; EXPLAIN OPTIMIZE /* é */; SELECT ^)`,
      ],
      '42P01': [`/* 😀 */ OPTIMIZE /* é */ TABLE ^missing`],
      42703: [`EXPLAIN OPTIMIZE /* 😀 */; SELECT 'é', ^missing`],
      22023: [`/* 😀 */ OPTIMIZE BUDGET ^'lots'`, `OPTIMIZE BUDGET ^'-1MB'`],
    };
    for (const [code, texts] of Object.entries(marked)) {
      for (const text of texts) {
        const error = await server.error(text.replace('^', ''));
        assert.deepEqual([error.code, error.position], [code, [...text].indexOf('^') + 1], text);
      }
    }
    const codeOf = async (sql, settings) => (await server.error(sql, { settings })).code;
    assert.equal(await codeOf('BEGIN; OPTIMIZE; COMMIT'), '25001');
    assert.equal(await codeOf('OPTIMIZE; SELECT 1'), '25001');
    assert.equal(await codeOf('OPTIMIZE', { default_transaction_read_only: 'on' }), '25006');
    assert.equal(await codeOf('EXPLAIN ANALYZE OPTIMIZE'), '0A000');
  });

  it('is described and run over both wire protocols', async () => {
    const client = await RawClient.open(server.pgUrl);
    const [fields, row, ...rest] = await client.exchange('OPTIMIZE');
    assert.deepEqual(fields.match(/\w+(?=:\d+:-?\d+:-1:0)/g), COLUMNS);
    assert.deepEqual(rest, ['C OPTIMIZE', 'Z I']);
    for (const [sql, limit] of [
      ['OPTIMIZE', 0],
      ['OPTIMIZE', 5],
      ['EXPLAIN OPTIMIZE', 0],
    ]) {
      assert.deepEqual(
        await client.exchange([parse(sql), bind(), describeMessage('P'), execute(limit), SYNC]),
        ['1', '2', fields, row, `C ${sql.split(' ')[0]}`, 'Z I'],
      );
    }
    client.socket.destroy();
  });

  it('proposes, builds, keeps and drops a view, which only sys.optimizations shows', async () => {
    await create('t');
    await train((h) => sumBy('t', 'a', h));
    assert.deepEqual(await server.rows('SELECT tables, template, runs FROM sys.workload'), [
      ['t', 'SELECT sum(v) FROM t WHERE (h = ?) GROUP BY a', 2],
    ]);
    const sums = await server.rows(sumBy('t', 'a'));
    const [[action, , , , , estimate]] = await server.rows('EXPLAIN OPTIMIZE');
    assert.deepEqual([action, await views()], ['build', []]);

    const [[done, ...built]] = await server.rows('OPTIMIZE TABLE t');
    const [, name, , , bytes] = built;
    assert.deepEqual(await server.rows(sumBy('t', 'a')), sums);
    const shown = `SELECT ${COLUMNS.slice(1, -1)}, hits FROM sys.optimizations`;
    assert.deepEqual([done, await server.rows(shown)], ['built', [[...built.slice(0, -1), 1]]]);
    const lists = `SELECT relname FROM pg_class UNION ALL SELECT name FROM sys.tables
      UNION ALL SELECT table_name FROM sys.segments
      UNION ALL SELECT table_name FROM information_schema.columns`;
    assert.ok(!(await server.rows(lists)).flat().includes(name));
    assert.equal((await server.error(`TABLE ${name}`)).code, '42P01');
    assert.deepEqual(await actions('OPTIMIZE'), ['kept']);
    assert.deepEqual(await actions(`OPTIMIZE BUDGET '0'`), ['dropped']);

    // A file's own overhead makes so small a view larger than it was thought to be.
    assert.ok(estimate < bytes);
    assert.deepEqual(await actions(`OPTIMIZE BUDGET '${estimate}'`), ['skipped']);
    assert.deepEqual(await views(), []);
  });

  it('takes turns, and keeps its finished steps when it is stopped', async () => {
    for (const key of KEYS.slice(1)) await train((h) => sumBy('t', key, h));
    const client = await RawClient.open(server.pgUrl);
    const first = server.error('OPTIMIZE');
    const id = await reaches(`phase = 'advising'`);
    const second = client.exchange('OPTIMIZE');
    await reaches(`phase = 'waiting'`);
    await client.cancel(server.pgUrl);
    assert.deepEqual(await second, ['E 57014', 'Z I']);
    client.socket.destroy();
    while ((await views()).length === 0);
    await server.query(`CALL cancel_job(${id})`);
    assert.equal((await first).code, '57014');
    const kept = await views();
    const hurried = await server.error('OPTIMIZE', { settings: { statement_timeout: '20ms' } });
    assert.match(hurried.message, /statement timeout/);
    assert.deepEqual([await lastJob('state'), await views()], [['cancelled'], kept]);
    await server.query('OPTIMIZE');
    assert.deepEqual((await views()).slice(0, kept.length), kept);
  });

  it('lets DDL through, and drops only the views that it must', async () => {
    const sums = await server.rows(sumBy('t', 'a'), { settings: { reuse: 'off' } });
    for (const [sql, left] of [
      ['ALTER TABLE t DROP COLUMN d', 3],
      ['ALTER TABLE t RENAME c TO renamed', 3],
      ['ALTER TABLE t ALTER renamed TYPE int8', 2],
      ['ALTER TABLE t RENAME TO u', 2],
    ]) {
      await server.query(sql);
      assert.equal((await views()).length, left, sql);
    }
    assert.deepEqual(await server.rows(sumBy('u', 'a')), sums);
    await server.query('TRUNCATE u; INSERT INTO u (a, h, v) VALUES (1, 5, 42)');
    assert.deepEqual(await server.rows(sumBy('u', 'a')), [[1, 42]]);
    await server.query('DROP TABLE u');
    assert.deepEqual([await views(), await server.rows('TABLE sys.workload')], [[], []]);
  });

  it('keeps a role to the tables that it owns and may read', async () => {
    await server.query('CREATE ROLE ann; CREATE ROLE bob; CREATE SCHEMA s AUTHORIZATION ann');
    await create('s.n', 'napa');
    await server.query(`ALTER TABLE s.n OWNER TO ann;
      CREATE TABLE s.secret USING napa AS SELECT i AS k, i % 2 AS w FROM generate_series(0, 9) i`);
    await train(quotients);
    await train(
      (h) => `SELECT w, sum(v) FROM s.n JOIN s.secret ON k = d WHERE h = ${h} GROUP BY w`,
    );
    const client = await RawClient.open(server.pgUrl);
    const rows = async (sql) => (await client.exchange(sql)).filter((line) => /^[DE]/.test(line));
    const seen = 'SELECT tables FROM sys.optimizations UNION ALL SELECT tables FROM sys.workload';
    await rows('SET ROLE ann');
    for (const sql of ['OPTIMIZE', 'EXPLAIN OPTIMIZE', 'OPTIMIZE TABLE s.secret'])
      assert.deepEqual(await rows(sql), ['E 42501']);
    assert.match(
      String(await rows('OPTIMIZE TABLE s.n')),
      /^D built\|aggregate\|\w+\|s\.n\|[^|]*\|[^D]*$/,
    );
    assert.deepEqual((await actions('OPTIMIZE')).sort(), ['built', 'kept']);
    assert.deepEqual(await rows(seen), ['D s.n', 'D s.n']);
    assert.doesNotMatch(String(await rows('EXPLAIN OPTIMIZE TABLE s.n')), /secret/);
    await rows('SET ROLE bob');
    assert.deepEqual(await rows(seen), []);
    client.socket.destroy();
    await server.query('ALTER TABLE s.n OWNER TO bob; ALTER SCHEMA s OWNER TO bob; DROP ROLE ann');
  });

  it("drops a view that fails on a value, and holds back none of a Napa table's readers", async () => {
    const before = await server.rows(quotients(3));
    await server.query('INSERT INTO s.n (a, d, h, v) VALUES (0, 0, 0, 0)');
    assert.deepEqual(await server.rows('SELECT count(*) FROM s.n'), [[100_001]]);
    assert.deepEqual(await server.rows(quotients(3)), before);
    await server.query(`CALL catch_up('s.n')`);
    assert.equal((await views()).length, 1);
    assert.deepEqual(await server.rows('SELECT name FROM sys.tables WHERE error IS NOT NULL'), []);
    await server.query('DROP SCHEMA s CASCADE');
    assert.deepEqual(await views(), []);
  });

  const structures = () =>
    server.rows(`SELECT definition FROM sys.optimizations WHERE kind <> 'layout' ORDER BY 1`);
  const scattered = (i) => (i * 7919) % 100_003;
  const unreused = { settings: { reuse: 'off' } };

  it('gives filters to the columns that zone maps do not prune, and hides them', async () => {
    await server.query(`CREATE TABLE f USING procella AS
      SELECT i, i::int8 * 7919 % 100003 AS k, i::int8 * 7919 % 100003 * 10 AS r,
        'u' || i::int8 * 7919 % 100003 AS u, i % 50 AS h
      FROM generate_series(1, 100000) i`);
    const lookups = [
      (i) => `SELECT i FROM f WHERE k = ${scattered(i)}`,
      (i) =>
        `SELECT i FROM f WHERE r BETWEEN ${scattered(i) * 10 - 3} AND ${scattered(i) * 10 + 3}`,
      (i) => `SELECT max(i) FROM f WHERE u IN ('u${scattered(i)}', 'nobody')`,
    ];
    const futile = [
      (i) => `SELECT k FROM f WHERE i = ${i}`,
      (h) => `SELECT max(k) FROM f WHERE h = ${h}`,
    ];
    for (const query of lookups) await train(query);
    for (const query of futile) for (const i of [1, 2]) await server.query(query(i), unreused);
    assert.deepEqual(await actions('EXPLAIN OPTIMIZE'), ['build', 'build', 'build']);
    assert.deepEqual(await structures(), []);

    // No definition is fenced off, so a writer that began earlier still commits.
    const writer = await RawClient.open(server.pgUrl);
    await writer.exchange('BEGIN; INSERT INTO f (i, k) VALUES (0, -1)');
    await server.query('OPTIMIZE');
    assert.deepEqual(await writer.exchange('COMMIT'), ['C COMMIT', 'Z I']);
    writer.socket.destroy();
    assert.deepEqual((await structures()).flat(), ['bloom (k)', 'bloom (u)', 'snarf (r)']);
    for (const query of lookups) {
      const { rows, stats } = await server.query(query(54_321));
      assert.deepEqual([rows, stats.rowsScanned < 20_000], [[[54_321]], true], query(0));
    }
    assert.deepEqual(await server.rows('SELECT i FROM f WHERE k = -1'), [[0]]);
    assert.deepEqual(await actions('OPTIMIZE'), ['kept', 'kept', 'kept']);
    const shown = `SELECT kind, hits, expected_gain >= 2, bytes = (
      SELECT sum(bytes) FROM sys.segments WHERE index_name = o.name) FROM sys.optimizations o`;
    assert.deepEqual(
      await server.rows(`${shown} ORDER BY definition`),
      [2, 1, 1].map((hits) => ['filter', hits, true, true]),
    );
    await server.query('CREATE TABLE copy (LIKE f INCLUDING ALL) USING procella');
    const listed = `SELECT indexname FROM pg_indexes UNION ALL SELECT 'index' FROM pg_index
      UNION ALL SELECT relname FROM pg_class WHERE relkind = 'i' OR relhasindex`;
    assert.deepEqual(await server.rows(listed), []);
  });

  it("lets a user's DDL and indexes take the place of its filters", async () => {
    const [[name]] = await server.rows(
      `SELECT name FROM sys.optimizations WHERE definition = 'snarf (r)'`,
    );
    assert.equal((await server.error(`DROP INDEX ${name}`)).code, '42704');
    await server.query(`CREATE INDEX ${name} ON f USING inverted (k)`);
    assert.deepEqual((await structures()).flat(), ['bloom (u)', 'snarf (r)']);
    assert.deepEqual(await actions('OPTIMIZE'), ['kept', 'kept']);
    await server.query('ALTER TABLE f ALTER u TYPE jsonb USING to_jsonb(u)');
    assert.deepEqual((await structures()).flat(), ['snarf (r)']);
    assert.deepEqual(await actions(`OPTIMIZE BUDGET '0'`), ['dropped']);
    assert.deepEqual(await server.rows('SELECT indexname FROM pg_indexes'), [[name]]);
    assert.deepEqual(await actions('OPTIMIZE'), ['built']);
    await server.query('ALTER TABLE f DROP COLUMN r');
    assert.deepEqual(await structures(), []);
    await server.query('DROP TABLE f, copy');
  });

  it('speeds up the search of a key that is much served, until the user chooses', async () => {
    await server.query(`CREATE TABLE kv USING procella WITH (order_by = 'k') AS
      SELECT i / 4 AS k, i AS v FROM generate_series(0, 59999) i`);
    const client = await RawClient.open(server.pgUrl);
    const lookup = 'SELECT sum(v) FROM kv WHERE k = 5;';
    const isServed = async () => {
      const { rows, stats } = await server.query(lookup);
      assert.deepEqual(rows, [[86]]);
      return stats.served > 0;
    };
    await eventually('it is served', isServed);
    await server.query('OPTIMIZE');
    assert.deepEqual(await structures(), []);
    for (const wanted of ['fiting (k)', 'point index (k)']) {
      const steps = Array.from({ length: 1000 }, () => [bind(), execute()]);
      await client.exchange([parse(lookup), ...steps.flat(), SYNC]);
      await server.query('OPTIMIZE');
      assert.deepEqual(await structures(), [[wanted]]);
      await eventually('it is served', isServed);
    }
    client.socket.destroy();
    await server.query('ALTER TABLE kv SET (point_index = on)');
    assert.deepEqual([await structures(), await actions('OPTIMIZE')], [[], ['none']]);
    await server.query('DROP TABLE kv');
  });

  itIfLong('sets an encoding where scans would gain, but never over the user', async () => {
    await server.query(`CREATE TABLE log USING napa AS
      SELECT ${[...KEYS, 'e'].map((key, place) => `i::int8 * ${7919 + place} AS ${key}`)}
      FROM generate_series(1, 1000000) i`);
    const scan = 'SELECT sum(a), sum(b) FROM log';
    const { rows } = await server.query(`${scan}; ${scan}`, unreused);
    await server.query('OPTIMIZE');
    assert.deepEqual(await structures(), [["encoding = 'balanced'"]]);
    await server.query(`CALL compact('log')`);
    assert.deepEqual(
      [await server.rows(scan, unreused), await actions('OPTIMIZE')],
      [rows, ['kept']],
    );
    await server.query(`ALTER TABLE log SET (encoding = 'speed')`);
    assert.deepEqual([await actions('OPTIMIZE'), await structures()], [['none'], []]);
    await server.query('DROP TABLE log');
  });

  itIfLong('goes on after a crash from the steps that were left', async () => {
    await create('quiet');
    for (const key of KEYS) await train((h) => sumBy('quiet', key, h));
    const killed = assert.rejects(server.query('OPTIMIZE'));
    const id = await reaches(`phase LIKE 'building%' AND progress > 0.2`);
    server.options.env = { PITLANE_OPTIMIZE_WHEN_IDLE: '100ms', PITLANE_OPTIMIZE_BUDGET: '0' };
    await server.restart();
    await killed;
    await eventually('it has ended', async () => (await lastJob('finished'))[0]);
    assert.deepEqual(await lastJob('id, state, progress'), [id, 'done', 1]);
    assert.equal((await views()).length, KEYS.length);
  });

  itIfLong(
    'runs by itself when idle, once, within its budget, and gives way to users',
    async () => {
      const idleRuns = async () =>
        (
          await server.rows(`SELECT state FROM sys.jobs WHERE description LIKE '%idle' ORDER BY id`)
        ).flat();
      await server.query(sumBy('quiet', 'a'));
      await reaches(`phase = 'advising'`);
      await server.query('INSERT INTO quiet (v) VALUES (1)');
      await eventually('it has run', async () => (await idleRuns()).at(-1) === 'done');
      const runs = await idleRuns();
      assert.deepEqual([runs.at(-2), (await views()).length], ['cancelled', 0]);
      await sleep(250);
      assert.deepEqual(await idleRuns(), runs);
    },
  );

  itIfLong('drops nothing because the log has lost its templates', async () => {
    server.options.env = {};
    await server.restart();
    await create('old');
    await train((h) => sumBy('old', 'a', h));
    await server.query('OPTIMIZE TABLE old');
    await server.query('CREATE TABLE other USING procella AS SELECT 1 AS x');
    for (let shape = 256; shape < 512; shape++) {
      const calls = [...shape.toString(2)].map((bit) => (bit === '1' ? 'abs(' : 'sign('));
      const sql = `SELECT sum(${calls.join('')}x${')'.repeat(calls.length)}) FROM other;`;
      await server.query(sql.repeat(3));
    }
    assert.deepEqual(await actions('EXPLAIN OPTIMIZE TABLE old'), ['none', 'keep']);
    assert.deepEqual(await actions('OPTIMIZE TABLE old'), ['none', 'kept']);
    assert.deepEqual(await actions(`OPTIMIZE TABLE old BUDGET '0'`), ['none', 'dropped']);
  });
});
