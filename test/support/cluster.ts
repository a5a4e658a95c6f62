/**
 * Real servers over one PostgreSQL, which has a database for each group, and a shared directory.
 *
 *     const cluster = await startCluster({ groups: 2, servers: 2 });
 *     await cluster.servers[0].rows('SELECT 1');
 *     await cluster.stop();
 */
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startPostgres } from './postgres.ts';
import { TestServer } from './server.ts';

/** The URLs of so many new databases. */
export async function createGroups(postgres, count, name = 'g') {
  const urls = [];
  for (let group = 0; group < count; group++) {
    await postgres.client.query(`CREATE DATABASE ${name}${group}`);
    urls.push(postgres.url.replace(/postgres$/, `${name}${group}`));
  }
  return urls;
}

/** `flags` go to every server. `cluster.flags` are those that make a process join. */
export async function startCluster({ groups = 1, servers = 1, flags = [] } = {}) {
  const postgres = await startPostgres(['max_connections=200']);
  const objects = mkdtempSync(join(tmpdir(), 'pitlane-objects-'));
  const urls = await createGroups(postgres, groups);
  const cluster = {
    postgres,
    urls,
    objects,
    flags: [...urls.flatMap((url) => ['--store', url]), '--objects', objects],
    servers: [],
    /** Takes the options of `startServer`. */
    add(options = {}) {
      const all = [...cluster.flags, ...flags, ...(options.flags ?? [])];
      const server = new TestServer({ ...options, flags: all });
      cluster.servers.push(server);
      return server.start();
    },
    async stop() {
      await Promise.all(cluster.servers.map((server) => server.stop()));
      await postgres.stop();
      rmSync(objects, { recursive: true, force: true });
    },
  };
  try {
    await Promise.all(Array.from({ length: servers }, () => cluster.add()));
  } catch (error) {
    await cluster.stop();
    throw error;
  }
  return cluster;
}
