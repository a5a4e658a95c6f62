/** A grouped aggregate over a Spanner table that clients are updating, beside PostgreSQL. */
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import pg from 'pg';
import { startPostgres } from '../../test/support/postgres.ts';
import { Pitlane } from '../pitlane.ts';
import type { Bench, Suite } from '../suite.ts';
import { inTurns, medians, percentile, printFigures, time } from '../timing.ts';

const FULL_ROWS = 5_000_000;
const LOAD_ROWS = 250_000;

const WRITERS = 8;
const COMMITS_PER_SECOND = 2000;

/** In each turn, one side is written for this long, and asked again after each pause. */
const TURN_MS = 3000;
const PAUSE_MS = 200;

/** The table fits in its buffers, and it syncs commits as Pitlane does. */
const POSTGRES_SETTINGS = [
  'shared_buffers=2GB',
  'work_mem=64MB',
  'fsync=on',
  'synchronous_commit=on',
];

const CREATE = `CREATE TABLE accounts
  (id int PRIMARY KEY, branch int NOT NULL, checking bigint NOT NULL, savings bigint NOT NULL)`;
const QUERY = `SELECT branch, count(*), sum(checking), sum(savings) FROM accounts
  GROUP BY branch ORDER BY branch`;
const TRANSFER =
  'UPDATE accounts SET checking = checking - $2, savings = savings + $2 WHERE id = $1';

type Answer = readonly (readonly [
  branch: number,
  count: string,
  checking: string,
  savings: string,
])[];

/** What no transfer changes. */
function invariantOf(answer: Answer) {
  return answer.map(([branch, count, a, b]) => [branch, count, BigInt(a) + BigInt(b)]);
}

/** One database. Both get the same transfers, in which order does not matter. */
class Side implements AsyncDisposable {
  transfers = 0;
  writtenMs = 0;

  private constructor(
    private readonly rows: number,
    private readonly reader: pg.Client,
    private readonly writers: readonly pg.Client[],
  ) {}

  static async load(url: string, rows: number): Promise<Side> {
    const reader = new pg.Client(url);
    const writers = Array.from({ length: WRITERS }, () => new pg.Client(url));
    await Promise.all([reader, ...writers].map((client) => client.connect()));
    await reader.query(CREATE);
    for (let first = 0; first < rows; first += LOAD_ROWS) {
      await reader.query(`INSERT INTO accounts SELECT i, i % 100, i % 9973, i % 7919
        FROM generate_series(${first}, ${Math.min(first + LOAD_ROWS, rows) - 1}) AS i`);
    }
    await reader.query('VACUUM ANALYZE accounts');
    return new Side(rows, reader, writers);
  }

  async ask(): Promise<Answer> {
    const { rows } = await this.reader.query({ text: QUERY, rowMode: 'array' });
    return rows as unknown as Answer;
  }

  /** Each transfer is to a row of its own, anywhere in the table. `paced` gives its time. */
  async transferWhile(isDue: (transfer: number) => boolean, paced?: (transfer: number) => number) {
    const write = async (client: pg.Client) => {
      while (isDue(this.transfers)) {
        const transfer = this.transfers++;
        const early = (paced?.(transfer) ?? 0) - performance.now();
        if (early > 0) await sleep(early);
        const values = [(transfer * 2_654_435_761) % this.rows, 1 + (transfer % 100)];
        await client.query({ name: 'transfer', text: TRANSFER, values });
      }
    };
    await Promise.all(this.writers.map(write));
  }

  /** The times of the queries that ran beside the writers. Each answer is checked. */
  async turn(invariant: unknown): Promise<number[]> {
    const [start, first] = [performance.now(), this.transfers];
    const times: number[] = [];
    let isAsking = true;
    const ask = async () => {
      while (performance.now() - start < TURN_MS) {
        await sleep(PAUSE_MS);
        let answer: Answer = [];
        times.push(await time(async () => (answer = await this.ask())));
        if (!isDeepStrictEqual(invariantOf(answer), invariant))
          throw new Error('an answer lost or gained a row, or part of a transfer');
      }
    };
    await Promise.all([
      ask().finally(() => (isAsking = false)),
      this.transferWhile(
        () => isAsking,
        (transfer) => start + ((transfer - first) * 1000) / COMMITS_PER_SECOND,
      ),
    ]);
    this.writtenMs += performance.now() - start;
    return times;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.all([this.reader, ...this.writers].map((client) => client.end()));
  }
}

async function run({ runs, scale, settings }: Bench): Promise<void> {
  const rows = Math.ceil(FULL_ROWS * scale);
  await using pitlane = await Pitlane.start(settings);
  const started = await startPostgres(POSTGRES_SETTINGS);
  await using postgres = { url: started.url, [Symbol.asyncDispose]: () => started.stop() };
  await using theirs = await Side.load(postgres.url, rows);
  await using ours = await Side.load(pitlane.pgUrl, rows);
  const invariant = invariantOf(await theirs.ask());
  const cold = { ours: await time(() => ours.ask()), theirs: await time(() => theirs.ask()) };
  const copyMs = await time(() => pitlane.query(`CALL compact('accounts')`));
  await pitlane.warmUp(() => ours.ask());

  const still = await inTurns(runs, {
    ours: () => time(() => ours.ask()),
    theirs: () => time(() => theirs.ask()),
  });
  const turns = await inTurns(runs, {
    ours: () => ours.turn(invariant),
    theirs: () => theirs.turn(invariant),
  });
  const busy = { ours: turns.ours.flat(), theirs: turns.theirs.flat() };
  const rates = [ours, theirs].map(({ transfers, writtenMs }) => (transfers * 1000) / writtenMs);

  const transfers = Math.max(ours.transfers, theirs.transfers);
  for (const side of [ours, theirs]) await side.transferWhile((next) => next < transfers);
  if (!isDeepStrictEqual(await ours.ask(), await theirs.ask()))
    throw new Error(`the answers differ after ${transfers} transfers`);

  const worst = { ours: percentile(busy.ours, 0.95), theirs: percentile(busy.theirs, 0.95) };
  const note = `${rates.map(Math.round).join(' and ')} commits a second`;
  printFigures('PostgreSQL', [
    { name: `${rows} rows, being updated`, unit: 'ms', ...medians(busy), note },
    { name: 'the same, 95th percentile', unit: 'ms', ...worst },
    { name: 'with no updates', unit: 'ms', ...medians(still) },
    { name: 'with no copy', unit: 'ms', ...cold, note: `copied in ${Math.round(copyMs)} ms` },
  ]);
}

export const live: Suite = {
  name: 'live',
  description: 'a grouped aggregate over a Spanner table that is being updated',
  run,
};
