/** Batch jobs on one real server: what they answer, who may see them, and what they survive. */
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import pg from 'pg';
import {
  createGate,
  ended,
  jobJson,
  jobRequest,
  offer,
  runJob,
  stagedObjects,
  submit,
} from '../../support/jobs.ts';
import { BINARY, eventually, startServer } from '../../support/server.ts';

const SPREAD = { settings: { task_rows: 100, join_strategy: 'shuffle' } };

describe('batch jobs', () => {
  let server;
  const objectsOf = (id) => stagedObjects(join(server.data, 'objects'), id);
  const swept = (id) => eventually('its objects went', () => objectsOf(id).length === 0);
  const cancel = (id, user) => jobRequest(server, `/${id}`, { method: 'DELETE', user });
  /** It takes the one place for a job, until it is cancelled. */
  const blocker = () => submit(server, 'SELECT pg_sleep(600)');

  before(async () => {
    server = await startServer({
      flags: ['--workers', '3', '--max-jobs', '1', '--retention', '0'],
    });
    await server.query(`
      CREATE TABLE facts USING procella AS
        SELECT g AS id, g % 50 AS k, (g / 8.0)::numeric(9, 3) AS price FROM generate_series(1, 2000) g;
      CREATE TABLE names (k int PRIMARY KEY, name text);
      INSERT INTO names SELECT g, 'n' || g FROM generate_series(0, 49) g;
      CREATE USER ann PASSWORD 'ann'; CREATE USER bob PASSWORD 'bob';
      GRANT SELECT ON names TO ann`);
  });
  after(() => server.stop());

  it('answers as a query does, in every format', async () => {
    const sql = `SELECT id, name, name, price / 3, ARRAY[id, k], $1::timestamptz AS at
      FROM facts JOIN names USING (k) ORDER BY name DESC, id`;
    const settings = { ...SPREAD.settings, timezone: 'Asia/Tokyo' };
    const extra = { params: ['2024-01-01 00:00Z'], settings };
    const status = await ended(server, await submit(server, sql, extra));
    assert.deepEqual([status.state, status.progress, status.rowCount], ['done', 1, 2000]);
    assert.ok(status.stages.done > 2);
    const path = `/${status.id}/result`;
    const [got, wanted] = [await jobJson(server, path), await server.query(sql, extra)];
    assert.deepEqual([got.columns, got.rows], [wanted.columns, wanted.rows]);
    assert.equal(got.timestamp, status.snapshot);
    for (const accept of ['text/csv', 'application/x-ndjson']) {
      const init = { headers: { accept } };
      const direct = await (await server.post(sql, extra, init)).text();
      assert.equal(await (await jobRequest(server, path, init)).text(), direct);
    }
    const { tableFromIPC } = await import('apache-arrow');
    const headers = { accept: 'application/vnd.apache.arrow.stream' };
    const arrow = await (await jobRequest(server, path, { headers })).arrayBuffer();
    assert.equal(tableFromIPC(arrow).numRows, 2000);
    const png = await jobRequest(server, path, { headers: { accept: 'image/png' } });
    assert.equal(png.status, 406);
    const some = `SELECT count(*), max(id) FROM job_result(${status.id}) WHERE id < 11`;
    assert.deepEqual(await server.rows(some), [[10, 10]]);
  });

  it('runs plans of any shape', async () => {
    writeFileSync(join(server.files, 'keys.csv'), 'k\n1\n2\n');
    const cases = [
      ['SELECT 1, NULL'],
      ['SELECT FROM names LIMIT 2'],
      ['SELECT * FROM facts WHERE id < 0'],
      ['SELECT k, sum(price) FROM facts GROUP BY k ORDER BY k', { sort_method: 'ovc' }],
      ['SELECT count(*) FROM facts JOIN names USING (k)', { execution_mode: 'central' }],
      ['SELECT sum(id) FROM facts JOIN names USING (k) WHERE id < 9', { join_strategy: 'lookup' }],
      [`SELECT sum(id) FROM facts JOIN read_csv('${server.files}/keys.csv') USING (k)`],
      [
        `WITH r AS (SELECT k, sum(random()) AS x FROM facts GROUP BY k)
         SELECT count(*) FROM r a JOIN r b USING (k, x)`,
      ],
    ];
    for (const [sql, own] of cases) {
      const extra = { settings: { task_rows: 100, ...own } };
      assert.deepEqual((await runJob(server, sql, extra)).rows, await server.rows(sql, extra), sql);
    }
  });

  it('writes as the statement would', async () => {
    const query =
      'SELECT k, max(price) AS top, sum(price), avg(price), 1.5 AS c FROM facts GROUP BY k';
    const made = await runJob(server, `CREATE TABLE by_job (key) USING procella AS ${query}`);
    assert.deepEqual([made.command, made.rowCount, made.rows], ['CREATE TABLE AS', 50, []]);
    await server.query(`CREATE TABLE by_query (key) USING procella AS ${query}`);
    const contents = async (table) => {
      const { columns, rows } = await server.query(`TABLE ${table} ORDER BY 1`);
      return [columns, rows];
    };
    assert.deepEqual(await contents('by_job'), await contents('by_query'));
    await server.query(`
      CREATE TABLE days (k int PRIMARY KEY, day date, note text, n serial);
      INSERT INTO days VALUES (0, NULL, 'old', 0)`);
    const upsert = `WITH few AS (SELECT k FROM names WHERE k < 3)
      INSERT INTO days SELECT k, '2024-02-29', NULL FROM few ORDER BY k DESC
      ON CONFLICT (k) DO UPDATE SET note = $1`;
    assert.equal((await runJob(server, upsert, { params: ['new'] })).rowCount, 3);
    assert.deepEqual(await server.rows('TABLE days ORDER BY k'), [
      [0, null, 'new', 0],
      [1, '2024-02-29', null, 2],
      [2, '2024-02-29', null, 1],
    ]);
    const id = await submit(server, 'INSERT INTO days SELECT k FROM names');
    assert.equal((await ended(server, id)).error.code, '23505');
    assert.equal((await jobJson(server, `/${id}/result`)).error.code, '23505');
    assert.deepEqual(await server.rows('SELECT count(*) FROM days'), [[3]]);
    await swept(id);
  });

  it('numbers sorted rows in their order', async () => {
    await server.query('CREATE TABLE ranked (v int, n serial) USING procella');
    const query = 'SELECT 40001 - g FROM generate_series(1, 40000) g ORDER BY 1';
    await runJob(server, `INSERT INTO ranked (v) ${query}`);
    assert.deepEqual(await server.rows('SELECT count(*) FROM ranked WHERE v = n'), [[40000]]);
  });

  it('refuses at submission what could not run', async () => {
    const refusals = [
      ['SELEC 1', /syntax error/],
      ['', /no statement/],
      ['SELECT nothing FROM facts', /column "nothing" does not exist/],
      ['SELECT $1', /no parameter/],
      ['SELECT 1; SELECT 2', /several statements/],
      ['DELETE FROM names', /DELETE as a job/],
      ['TABLE names FOR UPDATE', /FOR UPDATE/],
      ['INSERT INTO names VALUES (99)', /VALUES as a job/],
      ['INSERT INTO names SELECT 99 RETURNING k', /RETURNING/],
      ['INSERT INTO names SELECT true', /is of type integer/],
      ['SELECT 1 INTO names', /already exists/],
      ['CREATE TEMP TABLE t AS SELECT 1', /temporary/],
      ['CREATE MATERIALIZED VIEW v AS TABLE names', /MATERIALIZED VIEW as a job/],
      ['SELECT 1 INTO t', /read-only/, { settings: { default_transaction_read_only: true } }],
      ['TABLE facts', /permission denied/, { user: 'ann' }],
    ];
    const before = await jobJson(server, '');
    for (const [sql, message, extra] of refusals)
      assert.match((await offer(server, sql, extra)).error.message, message);
    assert.deepEqual(await jobJson(server, ''), before);
  });

  it('shows a job to its owner and superusers alone, and keeps secrets', async () => {
    const sql = `SELECT count(*), current_user, 'postgres://u:hush@h/d' FROM names`;
    const { id } = await ended(server, await submit(server, sql, { user: 'ann' }));
    const { rows } = await jobJson(server, `/${id}/result`, { user: 'ann' });
    assert.deepEqual(rows[0].slice(0, 2), [50, 'ann']);
    assert.doesNotMatch(JSON.stringify(await server.rows('TABLE sys.jobs')), /hush/);
    assert.doesNotMatch(JSON.stringify(await jobJson(server, '')), /hush/);
    for (const path of [`/${id}`, `/${id}/result`, '/x', '/99999999999999999999'])
      assert.equal((await jobRequest(server, path, { user: 'bob' })).status, 404);
    assert.equal((await cancel(id, 'bob')).status, 404);
    assert.equal((await cancel(id, 'ann')).status, 409);
    assert.deepEqual(await jobJson(server, '', { user: 'bob' }), { jobs: [] });
    const headers = { authorization: `Basic ${btoa('bob:bob')}` };
    const stolen = await server.post(`SELECT * FROM job_result(${id})`, {}, { headers });
    assert.equal((await stolen.json()).error.code, '42704');
    assert.equal((await jobRequest(server, '', { user: 'nobody' })).status, 401);
    const foreign = await jobRequest(server, '', { headers: { origin: 'http://other.example' } });
    assert.equal(foreign.status, 403);
  });

  it('queues, cancels and expires jobs, and removes what they staged', async () => {
    const gate = await createGate(server);
    const held = await submit(server, `SELECT ${gate.over('count(*)')} FROM facts`, SPREAD);
    await gate.reached();
    const never = await submit(server, 'SELECT 1 INTO never');
    const brief = await submit(server, 'TABLE names', { settings: { job_retention: '1ms' } });
    const states = `SELECT state, progress > 0 FROM sys.jobs WHERE id >= ${held} ORDER BY id`;
    assert.deepEqual((await server.rows(states)).join(), 'running,true,queued,false,queued,false');
    assert.equal((await jobRequest(server, `/${held}/result`)).status, 409);
    assert.notDeepEqual(objectsOf(held), []);
    await server.query(`CALL cancel_job(${never})`);
    assert.equal((await (await cancel(held)).json()).state, 'cancelled');
    await eventually('it expired', async () => (await jobJson(server, `/${brief}`)).error);
    await Promise.all([swept(held), swept(brief)]);
    assert.equal((await jobJson(server, `/${never}`)).state, 'cancelled');
    assert.equal((await server.error('TABLE never')).code, '42P01');
    const late = await submit(server, 'SELECT pg_sleep(600)', {
      settings: { statement_timeout: 1 },
    });
    assert.match((await ended(server, late)).error.message, /statement timeout/);
  });

  it('holds up no other query while a task of its own sleeps', async () => {
    const gate = await createGate(server);
    const held = await submit(server, `SELECT ${gate.over('count(*)')} FROM facts`);
    await gate.reached();
    const settings = { ...SPREAD.settings, execution_mode: 'distributed', reuse: 'off' };
    const sql = 'SELECT count(*) FROM facts a JOIN facts b USING (id)';
    const answers = Array.from({ length: 6 }, () => server.rows(sql, { settings }));
    assert.deepEqual((await Promise.all(answers)).flat(2), Array(6).fill(2000));
    await cancel(held);
  });

  it('writes under the definitions and privileges of its commit', async () => {
    const tables = ['grown', 'checked', 'narrowed', 'replaced', 'revoked'];
    const create = (table) =>
      `CREATE TABLE ${table} (a int, b int) USING ${table === 'checked' ? 'procella' : 'spanner'};
       GRANT INSERT ON ${table} TO ann;`;
    await server.query(tables.map(create).join(''));
    const first = await blocker();
    const ids = [];
    for (const table of tables)
      ids.push(
        await submit(
          server,
          `INSERT INTO ${table} SELECT 1, 2`,
          table === 'revoked' ? { user: 'ann' } : {},
        ),
      );
    await server.query(`
      ALTER TABLE grown RENAME b TO c; ALTER TABLE grown ADD b int DEFAULT 7;
      ALTER TABLE checked ADD CHECK (a > 1);
      ALTER TABLE narrowed DROP a; ALTER TABLE narrowed ADD a int;
      DROP TABLE replaced; ${create('replaced')}
      REVOKE INSERT ON revoked FROM ann`);
    await cancel(first);
    const codes = [];
    for (const id of ids) codes.push((await ended(server, id)).error?.code);
    assert.deepEqual(codes, [undefined, '23514', '55000', '55000', '42501']);
    assert.deepEqual(await server.rows('SELECT a, c, b FROM grown'), [[1, 2, 7]]);
  });

  it('resumes after a crash from its finished stages, at its snapshot, and writes once', async () => {
    await server.query(`
      CREATE SEQUENCE tickets; CREATE TABLE totals (n bigint, top bigint, at timestamptz, gate text);
      CREATE TABLE rows_then AS TABLE names; CREATE TABLE columns_then USING procella AS TABLE names`);
    const gate = await createGate(server);
    const id = await submit(
      server,
      `INSERT INTO totals SELECT count(*), max(ticket), now(), ${gate.over('count(*)')}
       FROM (SELECT k, nextval('tickets') AS ticket FROM facts) f JOIN names USING (k)`,
      SPREAD,
    );
    const past = await submit(
      server,
      'SELECT count(r.name), count(c.name) FROM rows_then r FULL JOIN columns_then c USING (k)',
    );
    await gate.reached();
    // While no job runs, nothing but the pins keeps the past.
    const { flags } = server.options;
    server.options.flags = [...flags, '--max-jobs', '0'];
    await server.restart();
    server.options.flags = flags;
    await server.query('UPDATE rows_then SET name = NULL; DROP TABLE columns_then');
    // The collector removes a file that no commit names only after it has removed old versions.
    const stray = join(server.data, 'objects', '00000000000-stray.parquet');
    for (let round = 0; round < 2; round++) {
      writeFileSync(stray, '');
      await eventually('the collector came', () => !existsSync(stray));
    }
    const before = await jobJson(server, `/${id}`);
    await server.restart();
    const { state, attempts, stages, submitted } = await ended(server, id);
    assert.deepEqual([state, attempts], ['done', 2]);
    assert.deepEqual([stages.reused, stages.done], [before.stages.done, before.stages.done + 1]);
    assert.deepEqual(await server.rows('TABLE totals'), [[2000, 2000, submitted, '']]);
    await ended(server, past);
    assert.deepEqual((await jobJson(server, `/${past}/result`)).rows, [[50, 50]]);
    await swept(id);
  });

  it('redoes damaged stages, excuses a shutdown, and gives up after too many crashes', async () => {
    const settings = { ...SPREAD.settings, job_attempts: 2 };
    const gate = await createGate(server);
    const id = await submit(server, `SELECT sum(id), ${gate.over('sum(id)')} FROM facts`, {
      settings,
    });
    await gate.reached();
    assert.equal(await server.kill('SIGTERM'), 0);
    for (const name of objectsOf(id)) writeFileSync(join(server.data, 'objects', name), 'PAR1');
    await server.start();
    const { attempts, stages } = await ended(server, id);
    assert.deepEqual([attempts, stages.reused], [3, 0]);
    const again = await createGate(server);
    const doomed = await submit(server, `SELECT ${again.over('count(*)')} FROM facts`, {
      settings: { job_attempts: 1 },
    });
    await again.reached();
    await server.restart();
    assert.match((await ended(server, doomed)).error.message, /used up its attempts/);
    assert.deepEqual((await jobJson(server, `/${id}/result`)).rows, [[2001000, '']]);
    await swept(doomed);
  });

  it('is submitted, followed and cancelled in SQL and from the shell', async () => {
    const client = new pg.Client(server.pgUrl);
    await client.connect();
    const { rows } = await client.query('CALL submit_job($1, $2::int)', ['SELECT $1 + 1 AS n', 41]);
    await assert.rejects(client.query(`BEGIN; CALL submit_job('SELECT 1')`), { code: '25001' });
    await client.end();
    await ended(server, rows[0].id);
    const held = await blocker();
    const commands = [
      `\\cancel ${held}`,
      `\\follow ${rows[0].id}`,
      `\\job SELECT name FROM names WHERE name = 'n7'`,
      '\\job SELECT 1 AS one INTO from_shell',
      `\\follow ${held}`,
    ];
    const args = ['shell', server.pgUrl, '--csv', ...commands.flatMap((text) => ['-c', text])];
    const { code, stdout, stderr } = await promisify(execFile)(process.execPath, [
      BINARY,
      ...args,
    ]).catch((error) => error);
    assert.deepEqual([code, stdout], [1, 'n\n42\nname\nn7\n']);
    assert.match(stderr, /is done: CREATE TABLE AS, 1 row\.\n.*was cancelled/);
  });
});
