// Sources change between queries and during them.
import assert from 'node:assert/strict';
import { copyFileSync, renameSync } from 'node:fs';
import pg from 'pg';
import { eventually } from '../../support/server.ts';
import { startSqliteSource } from '../../support/sources.ts';
import { SPLIT } from './contract.ts';

/** Runs `change` after the query has its snapshot, and before it has read `held`. */
async function whileHeld({ source, server }, sql, change) {
  const locker = new pg.Client(source.url);
  await locker.connect();
  try {
    await locker.query('SELECT pg_advisory_lock(1)');
    const result = server.rows(sql, { settings: { pushdown: 'off', execution_mode: 'central' } });
    const waiting = 'SELECT FROM pg_locks WHERE NOT granted';
    await eventually('the scan waits', async () => (await source.run(waiting)).length > 0);
    await source.run(change);
    await locker.query('SELECT pg_advisory_unlock(1)');
    return await result;
  } finally {
    await locker.end();
  }
}

export function changeCases({ each }) {
  each('postgres mysql sqlite', 'are read as they are now', async ({ source, at, server }) => {
    const read = () => server.rows(`SELECT * FROM ${at}.shifting`);
    await source.run('CREATE TABLE shifting (n decimal(6,1)); INSERT INTO shifting VALUES (1.5)');
    assert.deepEqual(await read(), [[1.5]]);
    await source.run("ALTER TABLE shifting ADD more varchar(3) DEFAULT 'new'");
    assert.deepEqual(await read(), [[1.5, 'new']]);
    await source.run('DROP TABLE shifting');
    assert.equal((await server.error(`SELECT * FROM ${at}.shifting`)).code, '42P01');
    await source.run('CREATE TABLE shifting (n decimal(6,3)); INSERT INTO shifting VALUES (1.125)');
    assert.deepEqual(await read(), [[1.125]]);
  });

  each(
    'postgres mysql',
    'are found in another case, if only one is',
    async ({ source, name, at, server }) => {
      const quote = name === 'mysql' ? '`' : '"';
      await source.run(`CREATE TABLE ${quote}Mixed${quote} AS SELECT 1 AS n`);
      assert.deepEqual(await server.rows(`SELECT * FROM ${at}.mixed`), [[1]]);
      assert.equal((await server.error(`SELECT * FROM ${at}."MIXED"`)).code, '42P01');
      await source.run(`CREATE TABLE ${quote}MIXED${quote} AS SELECT 2 AS n`);
      assert.match((await server.error(`SELECT * FROM ${at}.mixed`)).message, /ambiguous/);
    },
  );

  each('sqlite', 'follow a file that is replaced', async ({ server }) => {
    const files = ['first', 'second', 'third'].map((name) => startSqliteSource(server.files, name));
    for (const [n, { run }] of files.entries()) await run(`CREATE TABLE t AS SELECT ${n} AS n`);
    await server.query(files[0].definition('swapped'));
    for (const [n, put] of [() => {}, copyFileSync, renameSync].entries()) {
      put(files[n].path, files[0].path);
      assert.deepEqual(await server.rows('SELECT n::int FROM swapped.main.t'), [[n]]);
    }
  });

  each('postgres', 'agree within a statement, even if truncated', async (world) => {
    await world.source.run(`CREATE TABLE moving AS SELECT 1 AS n;
      CREATE VIEW held AS SELECT n, pg_advisory_xact_lock_shared(1)::text AS lock FROM (VALUES (0)) AS t(n);
      CREATE VIEW late AS SELECT n FROM moving`);
    const sql = `SELECT (SELECT max(lock) FROM ${world.at}.held), sum(n) FROM ${world.at}.late`;
    const both = `SELECT max(lock), 0 FROM ${world.at}.held UNION ALL SELECT '', sum(n) FROM ${world.at}.late ORDER BY 2`;
    assert.deepEqual(await whileHeld(world, sql, 'INSERT INTO moving VALUES (2)'), [['', 1]]);
    // The old snapshot would see an empty table, so the statement starts over.
    const truncation = 'TRUNCATE moving; INSERT INTO moving VALUES (7)';
    assert.deepEqual((await whileHeld(world, both, truncation))[1], ['', 7]);
    const busy =
      "SELECT FROM pg_stat_activity WHERE application_name = 'pitlane' AND state <> 'idle'";
    await eventually('the snapshot ends', async () => (await world.source.run(busy)).length === 0);
  });

  each('postgres', 'are split across their partitions', async ({ source, at, server }) => {
    await source.run(`CREATE TABLE parted (n int) PARTITION BY RANGE (n);
      CREATE TABLE low PARTITION OF parted FOR VALUES FROM (0) TO (1000);
      CREATE TABLE high PARTITION OF parted DEFAULT;
      INSERT INTO parted SELECT generate_series(1, 4000)`);
    const sql = `SELECT n FROM ${at}.parted`;
    assert.match(
      (await server.rows(`EXPLAIN ${sql}`, SPLIT)).join(),
      /Fragment 0: ([2-9]|\d\d) tasks/,
    );
    const found = (await server.rows(sql, SPLIT)).flat();
    assert.deepEqual([found.length, new Set(found).size], [4000, 4000]);
  });

  each('mysql', 'take no insert that could not be undone', async ({ source, at, server }) => {
    await source.run('CREATE TABLE brittle (n int) ENGINE = MyISAM');
    assert.equal((await server.error(`INSERT INTO ${at}.brittle VALUES (1)`)).code, '0A000');
  });
}
