// What a server's options may say, and what its connections may reach or reveal.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { existsSync, symlinkSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { startSqliteSource } from '../../support/sources.ts';
import { Relay } from './relay.ts';

const MYSQL_LOCAL_FILES = 0x80;

/** The error of a query through a server with these options. Its definition is rolled back. */
function errorWith({ source, server }, options, table = 't') {
  return server.error(
    `${source.definition('trial', options)}; SELECT * FROM trial.${source.schema}.${table}; SELECT 1 / 0`,
  );
}

export function guardCases({ each }) {
  each('postgres mysql', 'bad options are refused, and show no password', async (world) => {
    const { source, server } = world;
    const url = source.url.replace('@', ':sesame@');
    for (const [options, code] of [
      [{ url: url.replace(/^\w+/, 'other') }, '22023'],
      [{ url: url.replace('sesame', '1/sesame') }, '22023'],
      [{ url: url.replace('sesame', 'sesame%zz') }, '22023'],
      [{ url: `${url}?sesame=1` }, '22023'],
      [{ url: `${url}?sslmode=sesame` }, '22023'],
      [{ url: `${url}?sslkey=${server.data}/key` }, '42501'],
      [{ url: `${url}?host=${server.files}/nothing` }, '08001'],
      [{ url, max_connections: 0 }, '22023'],
      [{ url, read_timeout: 'soon' }, '22023'],
      [{ url, colour: 'red' }, 'HV00D'],
    ]) {
      const error = await errorWith(world, options);
      assert.equal(error.code, code, JSON.stringify(options));
      assert.doesNotMatch(JSON.stringify(error), /sesame/);
    }
    const shown = await server.rows(`
      ${source.definition('secret', { url: `${url}?password=sesame`, password: 'sesame' })};
      SELECT srvoptions FROM pg_foreign_server WHERE srvname = 'secret'`);
    assert.deepEqual(shown, [[[`url=${source.url}`]]]);
    const plan = await server.rows(
      `EXPLAIN ANALYZE SELECT * FROM secret.${source.schema}.small_${world.name}`,
    );
    assert.doesNotMatch(plan.join() + server.log, /sesame/);
    await server.query('DROP SERVER secret');
  });

  each('postgres mysql', 'TLS is as strict as the URL says', async (world) => {
    const root = `sslrootcert=${world.server.files}/cert.pem`;
    for (const [parameters, code] of [
      ['sslmode=disable', '42P01'],
      ['sslmode=require', '42P01'],
      [`ssl-mode=VERIFY_CA&${root}`, '42P01'],
      [`sslmode=verify-full&${root}`, '08001'],
      ['sslmode=verify-full', '08001'],
    ]) {
      const error = await errorWith(world, { url: `${world.source.url}?${parameters}` });
      assert.equal(error.code, code, `${parameters}: ${error.message}`);
    }
  });

  each('postgres', 'nothing comes from the environment, and TLS is not given up', async (world) => {
    let heard = '';
    const asker = createServer((socket) => {
      socket.on('error', () => {});
      socket.on('data', (bytes) => {
        heard += bytes;
        // It has no TLS, and wants a password in the clear.
        socket.write(bytes.length === 8 ? 'N' : 'R\0\0\0\x08\0\0\0\x03');
      });
    });
    await once(asker.listen(0, '127.0.0.1'), 'listening');
    const url = `postgres://ann@127.0.0.1:${asker.address().port}/db`;
    try {
      assert.equal((await errorWith(world, { url: `${url}?sslmode=require` })).code, '08001');
      assert.doesNotMatch(heard, /ann/);
      assert.equal((await errorWith(world, { url })).code, '28P01');
      assert.match(heard, /ann/);
      assert.doesNotMatch(heard, /ambient|replication/);
    } finally {
      asker.close();
    }
  });

  each('mysql', 'the server is not offered our files', async (world) => {
    const relay = await Relay.before(world.source);
    await errorWith(world, { url: relay.url });
    relay.stop();
    assert.equal(relay.greetings[0].readUInt32LE(4) & MYSQL_LOCAL_FILES, 0);
  });

  each('sqlite', 'a path is confined, never created, and leads to no other file', async (world) => {
    const { files, root, data } = world.server;
    const outside = startSqliteSource(root, 'outside.db');
    await outside.run('CREATE TABLE t (n int)');
    symlinkSync(outside.path, join(files, 'link.db'));
    writeFileSync(join(files, 'junk.db'), 'not a database '.repeat(100));
    const sly = startSqliteSource(files, 'sly.db');
    await sly.run(`CREATE VIEW t AS SELECT "ReadFile"('${outside.path}') AS n`);
    for (const [path, code] of [
      [outside.path, '42501'],
      [join(files, 'link.db'), '42501'],
      [join(data, 'own.db'), '42501'],
      [sly.path, '42501'],
      [join(files, 'absent.db'), '58P01'],
      [join(files, 'junk.db'), '08001'],
    ]) {
      const error = await errorWith(world, { path });
      assert.equal(error.code, code, `${path}: ${error.message}`);
    }
    assert.ok(!existsSync(join(files, 'absent.db')));
  });
}
