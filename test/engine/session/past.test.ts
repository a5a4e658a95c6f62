/** `read_timestamp` and `max_staleness`, as a client meets them. */
import assert from 'node:assert/strict';
import pg from 'pg';
import { startServer } from '../../support/server.ts';

describe('reading the past', () => {
  let server;
  let then;
  const clients = [];
  const at = (read_timestamp) => ({ settings: { read_timestamp } });
  const connect = async (user = 'pitlane') => {
    const { hostname: host, port } = new URL(server.pgUrl);
    const client = new pg.Client({ host, port, user, password: 'secret', database: 'pitlane' });
    clients.push(client);
    await client.connect();
    return client;
  };
  const codeOf = (client, sql) =>
    client.query(sql).then(
      () => 'ok',
      ({ code }) => code,
    );

  before(async () => {
    server = await startServer({ flags: ['--workers', '1'] });
    ({ timestamp: then } = await server.query(`
      CREATE TABLE t (id serial PRIMARY KEY, v text); INSERT INTO t (v) VALUES ('old');
      CREATE TABLE gone (n int) USING procella; INSERT INTO gone VALUES (7);
      CREATE TABLE kept (n int); CREATE TABLE late (n int); CREATE TABLE shared (n int);
      CREATE ROLE staff; CREATE USER ann PASSWORD 'secret' IN ROLE staff;
      CREATE USER boss SUPERUSER PASSWORD 'secret'; CREATE USER leaver PASSWORD 'secret';
      GRANT SELECT ON t, gone, kept TO ann; GRANT SELECT ON shared TO staff`));
    await server.query(`UPDATE t SET v = 'new'; ALTER TABLE t RENAME v TO w; DROP TABLE gone`);
  });

  after(async () => {
    await Promise.all(clients.map((client) => client.end()));
    await server.stop();
  });

  it('sees the rows and the catalog of that time', async () => {
    const { rows, timestamp } = await server.query('SELECT v, n FROM t, gone', at(then));
    assert.deepEqual([rows, timestamp], [[['old', 7]], then]);
    assert.deepEqual(await server.rows('SELECT w FROM t', at('')), [['new']]);
    assert.deepEqual(await server.rows(`SET max_staleness = '10s'; SELECT w FROM t`), [['new']]);
  });

  it('refuses times that it does not have', async () => {
    const times = ['2001-01-01T00:00:00+00:00', '-infinity', '2999-01-01', 'infinity', 'soon'];
    const errors = await Promise.all(times.map((time) => server.error('SELECT 1', at(time))));
    assert.deepEqual(
      errors.map(({ code }) => code),
      ['72000', '72000', '22023', '22023', '22023'],
    );
    assert.equal((await server.error(`SET max_staleness = '-1s'`)).code, '22023');
  });

  it('writes nothing, and can always be left', async () => {
    const client = await connect();
    await client.query('CREATE TEMP TABLE scratch (n int)');
    for (const setting of [`max_staleness = '1s'`, `read_timestamp = '${then}'`]) {
      await client.query(`SET ${setting}`);
      for (const sql of ['DELETE FROM t', 'CREATE TABLE u ()', `SELECT nextval('t_id_seq')`]) {
        assert.equal(await codeOf(client, sql), '25006', sql);
      }
      assert.notEqual(await codeOf(client, 'INSERT INTO scratch VALUES (1)'), 'ok');
      await client.query('RESET ALL');
    }
    await client.query(`SET read_timestamp = '2001-01-01'`);
    assert.equal(
      (await client.query('SHOW read_timestamp')).rows[0].read_timestamp,
      '2001-01-01 00:00:00+00',
    );
    await client.query('DISCARD ALL');
    await client.query(`BEGIN; SET LOCAL read_timestamp = '${then}'; SAVEPOINT s`);
    assert.deepEqual((await client.query('SELECT v FROM t WHERE id = $1', [1])).rows, [
      { v: 'old' },
    ]);
    await client.query('RESET read_timestamp');
    assert.equal(await codeOf(client, 'SELECT 1'), '25001');
    await client.query('ROLLBACK');
    assert.equal(await codeOf(client, 'INSERT INTO kept VALUES (1)'), 'ok');
  });

  it('needs the privilege both then and now', async () => {
    const [ann, boss, leaver] = await Promise.all(['ann', 'boss', 'leaver'].map(connect));
    for (const client of [ann, boss, leaver]) await client.query(`SET read_timestamp = '${then}'`);
    assert.equal(await codeOf(ann, 'SELECT FROM t, shared'), 'ok');
    await server.query(`REVOKE SELECT ON t FROM ann; GRANT SELECT ON late TO ann;
      REVOKE staff FROM ann; ALTER ROLE boss NOSUPERUSER; DROP ROLE leaver`);
    assert.equal(await codeOf(ann, 'SELECT FROM kept'), 'ok');
    for (const from of ['t', 'gone', 'late', 'shared', `set_config('role', 'staff', false)`]) {
      assert.equal(await codeOf(ann, `SELECT * FROM ${from}`), '42501', from);
    }
    assert.equal(await codeOf(boss, 'SELECT FROM t'), '42501');
    assert.equal(await codeOf(leaver, 'SELECT FROM kept'), '28000');
  });
});
