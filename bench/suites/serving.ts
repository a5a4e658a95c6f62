/** A per-key sum served from memory over the wire, beside DuckDB's prepared statement in process. */
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { Peer } from '../peer.ts';
import { Pitlane } from '../pitlane.ts';
import type { Bench, Suite } from '../suite.ts';
import { type Figure, percentile, printFigures } from '../timing.ts';

const FULL_ROWS = 20_000_000;
const ROWS_PER_KEY = 200;

/** For the rates. A latency is that of one client. */
const CLIENTS = 8;
const TURN_MS = 500;

const COMMITS_PER_SECOND = 200;
const ROWS_PER_COMMIT = 100;
const MAX_LOAD_MS = 300_000;

const sumOver = (table: string) => `SELECT sum(views) FROM ${table} WHERE video = $1`;
const LONG_QUERY = `SELECT count(*) FROM counters a JOIN counters b
  ON a.views = b.views AND a.video + b.video < a.views`;

type Ask = (key: number) => Promise<unknown>;

/** Row `g` belongs to key `g % keys`, so as loaded each key's rows are spread over the table. */
class Counters {
  readonly keys: number;
  readonly query: string;
  #asked = 0;

  constructor(readonly rows: number) {
    this.keys = Math.ceil(rows / ROWS_PER_KEY);
    this.query = `SELECT CAST(g % ${this.keys} AS int) AS video, CAST(g % 997 AS int) AS views
      FROM generate_series(0, ${rows - 1}) AS series(g)`;
  }

  nextKey(): number {
    return (this.#asked++ * 7919) % this.keys;
  }

  /** Has each client ask again and again for a while. Each answer is checked. */
  async turn(clients: readonly Ask[], ms: number): Promise<number[]> {
    const end = performance.now() + ms;
    const times: number[] = [];
    const repeat = async (ask: Ask) => {
      for (let start; (start = performance.now()) < end;) {
        const key = this.nextKey();
        const answer = Number(await ask(key));
        times.push(performance.now() - start);
        let sum = 0;
        for (let row = key; row < this.rows; row += this.keys) sum += row % 997;
        if (answer !== sum) throw new Error(`key ${key} came to ${answer}, and not ${sum}`);
      }
    };
    await Promise.all(clients.map(repeat));
    return times;
  }
}

async function connect(url: string): Promise<pg.Client> {
  const client = new pg.Client(url);
  await client.on('error', () => {}).connect();
  return client;
}

function askOver(client: pg.Client): Ask {
  const text = sumOver('counters');
  return async (key) =>
    (await client.query({ name: 'sum', text, values: [key], rowMode: 'array' })).rows[0]?.[0];
}

async function servedReads(pitlane: Pitlane): Promise<number> {
  const { rows } = await pitlane.query('SELECT sum(resident_reads) FROM sys.tables');
  return Number(rows[0]?.[0]);
}

/** The new rows count no views, so the sums stay as they are. Returns the commits it made. */
async function stream(client: pg.Client, counters: Counters, ms: number): Promise<number> {
  const start = performance.now();
  let commits = 0;
  for (; performance.now() < start + ms; commits++) {
    const early = start + (commits * 1000) / COMMITS_PER_SECOND - performance.now();
    if (early > 0) await sleep(early);
    const rows = Array.from({ length: ROWS_PER_COMMIT }, (_, place) => `($${place + 1}, 0)`);
    const values = rows.map(() => counters.nextKey());
    await client.query({ name: 'add', text: `INSERT INTO counters VALUES ${rows.join()}`, values });
  }
  return commits;
}

async function run({ runs, scale, settings }: Bench): Promise<void> {
  const counters = new Counters(Math.ceil(FULL_ROWS * scale));
  const many = <T>(make: () => Promise<T>) => Promise.all(Array.from({ length: CLIENTS }, make));
  await using pitlane = await Pitlane.start(settings);
  using peer = await Peer.open();
  await peer.run(`CREATE TABLE loaded AS ${counters.query};
    CREATE TABLE sorted AS SELECT * FROM loaded ORDER BY video; CHECKPOINT`);
  await pitlane.query(
    `CREATE TABLE counters USING procella WITH (order_by = 'video') AS ${counters.query}`,
  );
  const sides = {
    ours: (await many(() => connect(pitlane.pgUrl))).map(askOver),
    loaded: await many(() => peer.prepare(sumOver('loaded'))),
    sorted: await many(() => peer.prepare(sumOver('sorted'))),
  };
  const lone = sides.ours.slice(0, 1);
  /** Also gives a note on how many of the answers came from memory. */
  const watched = async (ms: number) => {
    const before = await servedReads(pitlane);
    const times = await counters.turn(lone, ms);
    const share = ((await servedReads(pitlane)) - before) / times.length;
    return { times, share, note: `${(100 * share).toFixed(1)}% from memory` };
  };
  const deadline = performance.now() + MAX_LOAD_MS;
  while ((await watched(TURN_MS)).share < 1)
    if (performance.now() > deadline) throw new Error('the table never came to be in memory');
  await pitlane.warmUp(() => counters.turn(sides.ours, TURN_MS));

  const answers = { ours: 0, loaded: 0, sorted: 0 };
  const spent = { ...answers };
  for (let round = 0; round < runs; round++) {
    for (const side of ['ours', 'loaded', 'sorted'] as const) {
      const start = performance.now();
      answers[side] += (await counters.turn(sides[side], TURN_MS)).length;
      spent[side] += performance.now() - start;
    }
  }
  const rateOf = (side: keyof typeof sides) => (1000 * answers[side]) / spent[side];
  const rates = (['loaded', 'sorted'] as const).map((side): Figure => {
    const [ours, theirs] = [rateOf('ours'), rateOf(side)];
    const note = `${Math.round(ours)} and ${Math.round(theirs)} a second: ${(ours / theirs).toFixed(1)} times`;
    const name = `1,000 sums over ${counters.rows} rows, DuckDB's as ${side}`;
    return { name, unit: 'ms', ours: 1e6 / ours, theirs: 1e6 / theirs, note };
  });
  printFigures('DuckDB', rates);

  const ms = runs * TURN_MS;
  const idle = await watched(ms);
  const other = await connect(pitlane.pgUrl);
  const [streaming, commits] = await Promise.all([
    watched(2 * ms),
    stream(other, counters, 2 * ms),
  ]);
  await other.query(`SET statement_timeout = ${ms + 3 * TURN_MS}`);
  let isRunning = true;
  const long = Promise.allSettled([other.query(LONG_QUERY)]).then(() => (isRunning = false));
  await sleep(TURN_MS);
  const busy = await watched(ms);
  if (!isRunning) throw new Error('the long query ended too soon: try a larger scale');
  await long;

  const idleMedian = percentile(idle.times, 0.5);
  const report = (name: string, { times, note }: typeof idle) => {
    const [median, worst] = [percentile(times, 0.5), percentile(times, 0.99)];
    const ratio = (median / idleMedian).toFixed(2);
    console.log(
      `${name}: median ${median.toFixed(3)} ms (${ratio} times idle), 99th percentile ${worst.toFixed(3)} ms; ${note}`,
    );
  };
  report('One client, idle', idle);
  report(`Beside ${Math.round((commits * 500) / ms)} commits a second`, streaming);
  report('Beside a long query', busy);
  console.log('The Procella paper has a median of 1.6 ms, and a 99th percentile of 3.3 ms.');
}

export const serving: Suite = {
  name: 'serving',
  description: 'a per-key sum served from memory, idle and under load',
  run,
};
