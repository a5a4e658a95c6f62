/**
 * Throwaway foreign servers: a PostgreSQL, a MariaDB and a SQLite file.
 *
 *     const sources = await startSources(server.files);     // { postgres, mysql, sqlite }
 *     await sources.mysql.run('CREATE TABLE t (n int); INSERT INTO t VALUES (1)');
 *     await server.query(sources.mysql.definition('my'));   // CREATE SERVER my …
 *     await server.rows(`SELECT * FROM my.${sources.mysql.schema}.t`);
 *     await stopSources(sources);
 *
 * `run` takes several statements, and returns the last one's rows as arrays. Without MariaDB there
 * is no `mysql`, and its tests should be skipped.
 */
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir, userInfo } from 'node:os';
import { delimiter, join } from 'node:path';
import Database from 'libsql';
import mysql from 'mysql2/promise';
import { freePort, startPostgres, untilReady } from './postgres.ts';

const MARIADB = [...process.env.PATH.split(delimiter), '/usr/sbin']
  .map((directory) => join(directory, 'mariadbd'))
  .find(existsSync);

/** Small and quick. With no grant tables it needs no installing, and takes any user and password. */
const MARIADB_FLAGS = [
  '--skip-grant-tables',
  '--bind-address=127.0.0.1',
  '--character-set-server=utf8mb4',
  '--innodb-buffer-pool-size=16M',
  '--innodb-log-file-size=4M',
  '--innodb-flush-log-at-trx-commit=0',
  '--innodb-flush-method=nosync',
  '--innodb-doublewrite=0',
  '--innodb-stats-persistent=0',
  '--debug-no-sync',
];

function source(wrapper, address, parts) {
  const definition = (name, more = {}) => {
    const options = Object.entries({ ...address, ...more }).map(
      ([key, text]) => `${key} '${text}'`,
    );
    return `CREATE SERVER ${name} FOREIGN DATA WRAPPER ${wrapper} OPTIONS (${options.join(', ')})`;
  };
  return { wrapper, ...address, definition, ...parts };
}

/** `settings` are as for `postgres -c`. */
export async function startPostgresSource(settings = []) {
  const { url, client, stop } = await startPostgres(settings);
  const run = async (text) => [await client.query({ text, rowMode: 'array' })].flat().at(-1).rows;
  return source('postgres', { url }, { schema: 'public', run, stop });
}

/** Gives nothing where MariaDB is not installed, except under CI, where it fails. */
export async function startMysqlSource(flags = []) {
  assert.ok(MARIADB || !process.env.CI, 'MariaDB is not installed, and CI may not skip its tests');
  if (!MARIADB) return void console.warn('\nSkipping the tests of MySQL: mariadbd was not found.');
  const directory = mkdtempSync(join(tmpdir(), 'pitlane-mariadb-'));
  const port = await freePort();
  const place = [
    `--datadir=${directory}`,
    `--tmpdir=${directory}`,
    `--socket=${directory}/socket`,
    `--port=${port}`,
  ];
  const user = `--user=${userInfo().username}`;
  const child = spawn(MARIADB, ['--no-defaults', user, ...place, ...MARIADB_FLAGS, ...flags]);
  const kill = () => child.kill('SIGKILL');
  process.on('exit', kill);
  await untilReady(child, 'ready for connections');
  const client = await mysql.createConnection({
    socketPath: `${directory}/socket`,
    user: 'root',
    multipleStatements: true,
    rowsAsArray: true,
    dateStrings: true,
  });
  await client.query("CREATE DATABASE shop; USE shop; SET time_zone = '+00:00'");
  const run = async (sql) => {
    const [results] = await client.query(`DO 0; ${sql}`);
    return Array.isArray(results.at(-1)) ? results.at(-1) : [];
  };
  const stop = async () => {
    client.destroy();
    process.off('exit', kill);
    if (kill()) await once(child, 'exit');
    rmSync(directory, { recursive: true, force: true });
  };
  return source(
    'mysql',
    { url: `mysql://root@127.0.0.1:${port}/shop` },
    { schema: 'shop', run, stop },
  );
}

/** `directory` must be one that the server may use. */
export function startSqliteSource(directory, name = 'source.db') {
  const path = join(directory, name);
  const database = new Database(path);
  database.exec('PRAGMA synchronous = OFF; PRAGMA busy_timeout = 5000');
  const run = async (sql) => {
    const [, before = '', query] = /^([^]*;)?\s*(SELECT\b[^;]*)$/i.exec(sql) ?? ['', sql];
    database.exec(before);
    return query ? database.prepare(query).raw().all() : [];
  };
  return source('sqlite', { path }, { schema: 'main', run, stop: async () => database.close() });
}

/** `more` may have further settings for `postgres` and flags for `mysql`. */
export async function startSources(directory, more = {}) {
  const [postgres, mysql] = await Promise.all([
    startPostgresSource(more.postgres),
    startMysqlSource(more.mysql),
  ]);
  return { postgres, ...(mysql && { mysql }), sqlite: startSqliteSource(directory) };
}

export async function stopSources(sources = {}) {
  await Promise.all(Object.values(sources).map((each) => each.stop()));
}
