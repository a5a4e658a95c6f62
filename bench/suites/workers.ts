/** What crosses the network, and how the work divides, as worker processes are added to a cluster. */
import assert from 'node:assert/strict';
import type { ChildProcess } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { formatTable } from '../../server/shell/table.ts';
import { startPostgres } from '../../test/support/postgres.ts';
import { BINARY, Pitlane } from '../pitlane.ts';
import { newDirectory, startNode, stopNode } from '../scratch.ts';
import type { Bench, Suite } from '../suite.ts';

const SALES = 4_000_000;
const SALES_PER_CUSTOMER = 4;
const PRODUCTS = 20_000;
const COUNTS = [1, 2, 4, 8];

/** With no cache of segments, no copy is built in the background of a measurement. */
const FLAGS = ['--workers', '1', '--memory', '1GB', '--cache-size', '0', '--lease', '1min'];

const QUERIES = {
  'scan and aggregate': {
    strategy: 'auto',
    sql: 'SELECT store, count(*), sum(cents) FROM sales GROUP BY 1 ORDER BY 1',
  },
  'broadcast join': {
    strategy: 'broadcast',
    sql: `SELECT category, sum(cents) FROM sales JOIN products p ON p.id = product
      GROUP BY 1 ORDER BY 1`,
  },
  'shuffle join': {
    strategy: 'shuffle',
    sql: `SELECT region, sum(cents) FROM sales JOIN customers c ON c.id = customer
      GROUP BY 1 ORDER BY 1`,
  },
};

const MEASURES = ['tasks', 'rows_scanned', 'bytes_exchanged', 'bytes_fetched', 'cpu_ms'] as const;
type Figures = Record<(typeof MEASURES)[number], number>;

const HEADINGS = [
  'workers',
  'tasks',
  'kB exchanged',
  'kB fetched',
  'most rows scanned',
  'most CPU ms',
  'all CPU ms',
  'server CPU ms',
];

function tables(sales: number): string {
  const customers = Math.ceil(sales / SALES_PER_CUSTOMER);
  return `
    CREATE TABLE sales USING procella AS
      SELECT (g * 7919 % ${customers})::int AS customer, (g * 104729 % ${PRODUCTS})::int AS product,
        (g % 200)::int AS store, (g * 31 % 100000)::int AS cents
      FROM generate_series(1, ${sales}::bigint) g;
    CREATE TABLE customers USING procella AS
      SELECT g AS id, g % 25 AS region FROM generate_series(0, ${customers - 1}) g;
    CREATE TABLE products USING procella AS
      SELECT g AS id, g % 8 AS category FROM generate_series(0, ${PRODUCTS - 1}) g`;
}

/** The server's, and then each worker's. */
async function figuresOf(pitlane: Pitlane): Promise<Figures[]> {
  const rows = await pitlane.answer(`SELECT ${MEASURES.join(', ')} FROM sys.workers
    WHERE kind = 'process' AND state = 'active' ORDER BY role, address`);
  return rows.map(
    (row) => Object.fromEntries(MEASURES.map((name, at) => [name, Number(row[at])])) as Figures,
  );
}

/** One line of the table: means over the runs, after two that warm the workers up. */
async function measure(pitlane: Pitlane, runs: number, run: () => Promise<void>) {
  await run();
  await run();
  const before = await figuresOf(pitlane);
  for (let done = 0; done < runs; done++) await run();
  const after = await figuresOf(pitlane);
  assert.equal(after.length, before.length, 'a worker came or went');
  const each = (name: keyof Figures) =>
    after.map((figures, at) => (figures[name] - before[at]![name]) / runs);
  const sum = (values: number[]) => values.reduce((total, value) => total + value, 0);
  const [serverCpu = 0, ...cpu] = each('cpu_ms');
  const figures = [
    cpu.length,
    sum(each('tasks').slice(1)),
    sum(each('bytes_exchanged')) / 1000,
    sum(each('bytes_fetched')) / 1000,
    Math.max(...each('rows_scanned').slice(1)),
    Math.max(...cpu),
    sum(cpu),
    serverCpu,
  ];
  return figures.map((figure) => Math.round(figure).toLocaleString('en-US'));
}

async function measureAll(bench: Bench, flags: readonly string[], workers: ChildProcess[]) {
  await using pitlane = await Pitlane.start({ reuse: 'off', ...bench.settings }, [], flags);
  const sales = Math.ceil(SALES * bench.scale);
  await pitlane.query(tables(sales));
  console.log(`${sales} sales. Means of ${bench.runs} runs; "most" is of any one worker.\n`);
  const lines = new Map<string, string[][]>();
  for (const count of COUNTS) {
    while (workers.length < count) {
      const args = [BINARY, 'worker', '--data', newDirectory('worker'), ...flags];
      workers.push((await startNode(args, /working at \S+\n/)).child);
    }
    while ((await figuresOf(pitlane)).length <= count) await sleep(250);
    for (const [name, { strategy, sql }] of Object.entries(QUERIES)) {
      const expected = await pitlane.answer(`SET execution_mode = central; ${sql}`);
      const spread = `SET execution_mode = distributed; SET join_strategy = ${strategy}; ${sql}`;
      const run = async () => assert.deepEqual(await pitlane.answer(spread), expected);
      const line = [name, ...(await measure(pitlane, bench.runs, run))];
      lines.set(name, [...(lines.get(name) ?? []), line]);
    }
  }
  const columns = HEADINGS.map((name) => ({ name, align: 'right' }) as const);
  console.log(
    formatTable([{ name: 'query', align: 'left' }, ...columns], [...lines.values()].flat()),
  );
}

export const workers: Suite = {
  name: 'workers',
  description: 'bytes exchanged and work per worker, for 1 to 8 worker processes',
  async run(bench) {
    const postgres = await startPostgres();
    const children: ChildProcess[] = [];
    try {
      const cluster = ['--store', postgres.url, '--objects', newDirectory('objects')];
      await measureAll(bench, [...cluster, ...FLAGS], children);
    } finally {
      for (const child of children) await stopNode(child);
      await postgres.stop();
    }
  },
};
