/**
 * Generated queries have PostgreSQL's values, column names, column types and errors, centrally and
 * distributed. Query number `n` depends on `n` and the registry alone: `SEED` is the first number,
 * and `RUNS` is how many to try.
 */
import assert from 'node:assert/strict';
import pg from 'pg';
import { effort } from '../support/effort.ts';
import { startPostgres } from '../support/postgres.ts';
import { startServer } from '../support/server.ts';
import { listCalls } from './calls.ts';
import { compare } from './compare.ts';
import { generate } from './queries.ts';
import { setUp } from './tables.ts';

const SEED = Number(process.env.SEED ?? 1);
const RUNS = Number(process.env.RUNS ?? effort(100));
const MAX_FAILURES = 10;

/** The distributed run of each query takes the next of these in turn. */
const PLANS = ['auto', 'broadcast', 'auto', 'shuffle', 'lookup', 'merge', 'auto'].flatMap((join) =>
  [
    ['auto', 1],
    ['ovc', 3],
    ['auto', 500_000],
  ].map(
    ([sort, rows]) =>
      `SET join_strategy = ${join}; SET sort_method = ${sort}; SET task_rows = ${rows}`,
  ),
);

describe('generated queries', () => {
  const pitlanes = {};
  let server;
  let postgres;

  before(async () => {
    [server, postgres] = [await startServer({ flags: ['--workers', '2'] }), await startPostgres()];
    for (const mode of ['central', 'distributed']) {
      pitlanes[mode] = new pg.Client(server.pgUrl);
      await pitlanes[mode].connect();
      await pitlanes[mode].query(`SET execution_mode = ${mode}`);
    }
    for (const statement of setUp({ withMethods: true })) await server.query(statement);
    await postgres.client.query(
      [...setUp({ withMethods: false }), 'ANALYZE', 'SET jit = off'].join(';'),
    );
  });

  after(async () => {
    await Promise.all(Object.values(pitlanes).map((client) => client.end()));
    await Promise.all([server?.stop(), postgres?.stop()]);
  });

  it('are answered as PostgreSQL answers them', async () => {
    const calls = await listCalls(postgres.client);
    const tally = {};
    const failures = [];
    for (let seed = SEED; seed < SEED + RUNS && failures.length < MAX_FAILURES; seed++) {
      await pitlanes.distributed.query(PLANS[seed % PLANS.length]);
      const { outcome, failure } = await compare(generate(seed, calls), postgres.client, pitlanes);
      tally[outcome] = (tally[outcome] ?? 0) + 1;
      if (failure) failures.push(`SEED=${seed} RUNS=1: ${failure}`);
    }
    if (process.env.RUNS) console.table(tally);
    assert.ok(failures.length === 0, failures.join('\n\n'));
    // A generator whose queries mostly fail or find nothing would pass without testing much.
    if (RUNS >= 100) assert.ok(tally['the same rows'] > RUNS / 3, JSON.stringify(tally));
  }).timeout(60_000 + RUNS * 1000);
});
