/** Reading PostgreSQL: a scan beside `psql`'s `COPY`, and a join of two servers beside postgres_fdw. */
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { devNull } from 'node:os';
import { promisify } from 'node:util';
import { startPostgres } from '../../test/support/postgres.ts';
import { Pitlane } from '../pitlane.ts';
import type { Bench, Suite } from '../suite.ts';
import { type Figure, inTurns, medians, printFigures, time } from '../timing.ts';

const ORDERS = 3_000_000;
const ORDERS_PER_CUSTOMER = 10;
const SETTINGS = ['shared_buffers=1GB', 'work_mem=256MB'];

/** It wants every column, so with pushdown off the whole table travels. */
const SCAN = `SELECT count(*), max(id), max(customer), sum(amount), max(placed)::text, max(status),
  max(note) FROM orders`;

const JOIN = `SELECT region, status, count(*), sum(amount) FROM orders o
  JOIN customers c ON c.id = o.customer GROUP BY region, status ORDER BY region, status`;

type Postgres = Awaited<ReturnType<typeof startPostgres>>;

async function answer({ client }: Postgres, text: string): Promise<unknown[][]> {
  return (await client.query({ text, rowMode: 'array' })).rows.map((row) => row.map(String));
}

async function fill({ client }: Postgres, table: string, query: string): Promise<void> {
  await client.query(
    `CREATE TABLE ${table} AS ${query}; ALTER TABLE ${table} ADD PRIMARY KEY (id)`,
  );
  await client.query(`VACUUM ANALYZE ${table}`);
}

/** The same tables under the same names, in Pitlane and in the PostgreSQL that has postgres_fdw. */
function imports(sources: readonly Postgres[], define: (name: string, url: URL) => string): string {
  const each = ({ url }: Postgres, place: number) =>
    `${define(`source${place}`, new URL(url))};
    IMPORT FOREIGN SCHEMA public FROM SERVER source${place} INTO public;`;
  return sources.map(each).join('\n');
}

async function measure(bench: Bench, shop: Postgres, crm: Postgres, hub: Postgres) {
  const orders = Math.ceil(ORDERS * bench.scale);
  const customers = Math.ceil(orders / ORDERS_PER_CUSTOMER);
  await fill(
    shop,
    'orders',
    `SELECT g AS id, (g * 7919 % ${customers})::int AS customer, (g * 31 % 100000 / 100.0)::numeric(10,2) AS amount,
      timestamp '2024-01-01' + g * interval '7 seconds' AS placed,
      (ARRAY['open', 'paid', 'sent'])[1 + g % 3] AS status, md5(g::text) AS note
    FROM generate_series(1, ${orders}::bigint) g`,
  );
  await fill(
    crm,
    'customers',
    `SELECT g AS id, 'customer ' || g AS name, 'region ' || g % 25 AS region
    FROM generate_series(0, ${customers - 1}) g`,
  );
  await hub.client.query(`CREATE EXTENSION postgres_fdw;
    ${imports(
      [shop, crm],
      (name, { hostname, port }) =>
        `CREATE SERVER ${name} FOREIGN DATA WRAPPER postgres_fdw
          OPTIONS (host '${hostname}', port '${port}', dbname 'postgres', fetch_size '10000');
        CREATE USER MAPPING FOR postgres SERVER ${name} OPTIONS (user 'postgres')`,
    )}
    ANALYZE orders, customers`);
  await using pitlane = await Pitlane.start(bench.settings);
  await pitlane.query(
    imports(
      [shop, crm],
      (name, url) =>
        `CREATE SERVER ${name} FOREIGN DATA WRAPPER postgres OPTIONS (url '${url.href}')`,
    ),
  );

  const compare = async (sql: string, expected: unknown, theirs: () => Promise<unknown>) => {
    assert.deepEqual(await pitlane.answer(sql), expected);
    const ours = () => time(() => pitlane.post(sql));
    return medians(await inTurns(bench.runs, { ours, theirs: () => time(theirs) }));
  };
  const copy = () =>
    promisify(execFile)('psql', ['-X', '-o', devNull, '-c', 'COPY orders TO STDOUT', shop.url]);
  const scan = await compare(`SET pushdown = off; ${SCAN}`, await answer(shop, SCAN), copy);
  const join = await compare(JOIN, await answer(hub, JOIN), () => answer(hub, JOIN));
  const figures: Figure[] = [
    {
      name: `scanning ${orders} rows`,
      unit: 'ms',
      ...scan,
      note: `${(scan.theirs / scan.ours).toFixed(2)} of the rate of psql's COPY; the target is 0.7`,
    },
    {
      name: 'joining and grouping across two servers',
      unit: 'ms',
      ...join,
      note: `${(join.theirs / join.ours).toFixed(2)} times as fast as postgres_fdw; the target is 2`,
    },
  ];
  printFigures('PostgreSQL', figures);
}

export const federation: Suite = {
  name: 'federation',
  description: 'a scan of PostgreSQL, and a join across two of them',
  async run(bench) {
    const servers: Postgres[] = [];
    const start = async () => {
      const server = await startPostgres(SETTINGS);
      servers.push(server);
      return server;
    };
    try {
      await measure(bench, await start(), await start(), await start());
    } finally {
      for (const server of servers) await server.stop();
    }
  },
};
