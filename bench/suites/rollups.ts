/** Mesa and Napa tables: ingestion, a dashboard that a view answers, and that view's maintenance. */
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { ClickHouse } from '../clickhouse.ts';
import { Peer } from '../peer.ts';
import { Pitlane } from '../pitlane.ts';
import type { Bench, Suite } from '../suite.ts';
import { type Figure, inTurns, medians, percentile, printFigures, time } from '../timing.ts';
import { quoted } from '../workloads/workload.ts';

const BATCHES = 10;
const BATCH_ROWS = 2_000_000;
const ROWS = BATCHES * BATCH_ROWS;

/** Steady ingestion is this many rows, this often. */
const STEADY_ROWS = 10_000;
const STEADY_MS = 200;
const LATENCY_MS = 15_000;

const MAINTAINED_BATCHES = [10_000, 100_000, 1_000_000];

const COLUMNS = 'day date, shop int, product int, units bigint, cents bigint';
const VIEW = `CREATE MATERIALIZED VIEW daily AS
  SELECT day, shop, sum(units) AS units, sum(cents) AS cents, count(*) AS sales
  FROM sales GROUP BY day, shop`;
const DASHBOARD = `SELECT shop, sum(cents), sum(units), count(*) FROM sales
  WHERE day >= '2025-02-01' GROUP BY shop ORDER BY 2 DESC, 1 LIMIT 10`;

const PANELS = {
  'top shops': DASHBOARD,
  'months by region': `SELECT date_trunc('month', day)::date, shop % 10, sum(cents), count(*)
    FROM sales GROUP BY 1, 2 ORDER BY 1, 2`,
};

/** A year of sales in order of day, in 100 shops, of 1,000 products. */
async function writeBatches(peer: Peer): Promise<string[]> {
  const files = Array.from({ length: BATCHES }, (_, batch) =>
    join(peer.directory, `${batch}.parquet`),
  );
  for (const [batch, file] of files.entries()) {
    await peer.run(`COPY (
      SELECT DATE '2025-01-01' + (id * 365 // ${ROWS})::INTEGER AS day,
        (hash(id) % 100)::INTEGER AS shop, (hash(id + ${ROWS}) % 1000)::INTEGER AS product,
        (1 + hash(-id) % 5)::BIGINT AS units, (hash(id * 3 + 1) % 10000)::BIGINT AS cents
      FROM range(${batch * BATCH_ROWS}, ${(batch + 1) * BATCH_ROWS}) AS ids (id)) TO ${quoted(file)}`);
  }
  return files;
}

function insert(table: string, file: string, rows?: number): string {
  const limit = rows === undefined ? '' : ` LIMIT ${rows}`;
  return `INSERT INTO ${table} SELECT * FROM read_parquet(${quoted(file)})${limit}`;
}

async function timeEach(files: readonly string[], load: (file: string) => Promise<unknown>) {
  return time(async () => {
    for (const file of files) await load(file);
  });
}

function rate(ms: number): string {
  return `${(ROWS / ms / 1000).toFixed(2)} million rows a second`;
}

/** Each engine merges in the background as it goes, and is then left to finish. */
async function ingest(bench: Bench, peer: Peer, files: readonly string[], clickHouse?: ClickHouse) {
  await peer.run(`CREATE TABLE sales (${COLUMNS})`);
  const duckdb = await timeEach(files, (file) => peer.run(`${insert('sales', file)}; CHECKPOINT`));
  await clickHouse?.run(`CREATE TABLE sales (day Date, shop Int32, product Int32, units Int64, cents Int64)
    ENGINE = SummingMergeTree ORDER BY (day, shop, product) SETTINGS fsync_after_insert = 1`);
  const summing =
    clickHouse &&
    (await timeEach(files, (file) =>
      clickHouse.run(`INSERT INTO sales SELECT * FROM file(${quoted(file)})`),
    ));
  await clickHouse?.run('DROP TABLE sales SYNC');
  const kinds = {
    mesa: ', PRIMARY KEY (day, shop, product)) USING mesa',
    napa: ") USING napa WITH (order_by = 'day, shop')",
  };
  const figures: Omit<Figure, 'theirs'>[] = [];
  for (const [kind, rest] of Object.entries(kinds)) {
    await using pitlane = await Pitlane.start(bench.settings, [peer.directory]);
    await pitlane.query(`CREATE TABLE sales (${COLUMNS}${rest}`);
    const ours = await timeEach(files, (file) => pitlane.query(insert('sales', file)));
    figures.push({ name: `ingest into ${kind}`, unit: 'ms', ours, note: rate(ours) });
  }
  printFigures(
    'DuckDB',
    figures.map((figure) => ({ ...figure, theirs: duckdb })),
  );
  if (summing)
    printFigures(
      'ClickHouse',
      figures.map((figure) => ({ ...figure, theirs: summing })),
    );
}

/** From the commit of a batch until it can be queried, with no waiting for `freshness`. */
async function maintenanceTimes(pitlane: Pitlane, file: string): Promise<number[]> {
  const times = [];
  for (const rows of MAINTAINED_BATCHES) {
    const samples = [];
    for (let run = 0; run < 3; run++) {
      await pitlane.query(insert('sales', file, rows));
      samples.push(await time(() => pitlane.query("CALL catch_up('sales')")));
    }
    times.push(percentile(samples, 0.5));
  }
  return times;
}

async function latencies(pitlane: Pitlane): Promise<number[]> {
  const samples = [];
  for (const end = performance.now() + LATENCY_MS; performance.now() < end;) {
    samples.push(await time(() => pitlane.query(DASHBOARD)));
    await sleep(5);
  }
  return samples;
}

async function underIngestion(pitlane: Pitlane, file: string): Promise<Figure[]> {
  const idle = await latencies(pitlane);
  const measuring = new AbortController();
  const writing = (async () => {
    while (!measuring.signal.aborted)
      await Promise.all([pitlane.query(insert('sales', file, STEADY_ROWS)), sleep(STEADY_MS)]);
  })();
  const [busy] = await Promise.all([latencies(pitlane).finally(() => measuring.abort()), writing]);
  const note = `${(STEADY_ROWS * 1000) / STEADY_MS} rows a second`;
  return [0.5, 0.99].map((share) => ({
    name: `dashboard under ingestion, percentile ${share * 100}`,
    unit: 'ms',
    ours: percentile(busy, share),
    theirs: percentile(idle, share),
    note,
  }));
}

async function startWithView(bench: Bench, peer: Peer, files: readonly string[]): Promise<Pitlane> {
  const pitlane = await Pitlane.start(bench.settings, [peer.directory]);
  await pitlane.query(
    `CREATE TABLE sales (${COLUMNS}) USING napa WITH (order_by = 'day, shop'); ${VIEW}`,
  );
  for (const file of files) await pitlane.query(insert('sales', file));
  await pitlane.query("CALL compact('sales')");
  await pitlane.query("CALL catch_up('sales')");
  await pitlane.warmUp(() => pitlane.query(DASHBOARD));
  return pitlane;
}

async function serve(bench: Bench, peer: Peer, files: readonly string[]): Promise<void> {
  const last = files.at(-1) ?? '';
  const onSmall = await (async () => {
    await using pitlane = await startWithView(bench, peer, [last]);
    return await maintenanceTimes(pitlane, last);
  })();
  await using pitlane = await startWithView(bench, peer, files);
  const figures: Figure[] = [];
  for (const [panel, sql] of Object.entries(PANELS)) {
    const expected = (await peer.query(sql)).rows.map((row) => row.map(String));
    if (!isDeepStrictEqual(await pitlane.answer(sql), expected))
      throw new Error(`"${panel}" has different answers`);
    const samples = await inTurns(3 * bench.runs, {
      ours: () => time(() => pitlane.query(sql)),
      theirs: () => time(() => peer.query(sql)),
    });
    figures.push({ name: `dashboard: ${panel}`, unit: 'ms', ...medians(samples) });
  }
  printFigures('DuckDB', figures);
  printFigures('idle', await underIngestion(pitlane, last));
  const onLarge = await maintenanceTimes(pitlane, last);
  printFigures(
    'on a tenth of the table',
    MAINTAINED_BATCHES.map((rows, place) => ({
      name: `maintenance after ${rows} rows`,
      unit: 'ms',
      ours: onLarge[place] ?? NaN,
      theirs: onSmall[place] ?? NaN,
    })),
  );
}

export const rollups: Suite = {
  name: 'rollups',
  description: `${ROWS} sales, loaded in ${BATCHES} batches from Parquet`,
  async run(bench) {
    using peer = await Peer.open();
    using clickHouse = ClickHouse.open();
    const files = await writeBatches(peer);
    await ingest(bench, peer, files, clickHouse);
    await serve(bench, peer, files);
  },
};
