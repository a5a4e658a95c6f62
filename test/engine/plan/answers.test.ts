/** Whatever the optimizer and the exchanges make of a generated query, its rows are PostgreSQL's. */
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { askPitlane, askPostgres } from '../../sql/answers.ts';
import { showRow } from '../../sql/script.ts';
import { startPostgres } from '../../support/postgres.ts';
import { startServer } from '../../support/server.ts';
import { queries } from './queries.ts';

const OPTIONS = { seed: Number(process.env.SEED ?? 1), numRuns: Number(process.env.RUNS ?? 80) };

/** Two segments for `t`, so that two tasks each have a part. */
const ROWS = [
  'INSERT INTO t VALUES (1, 1), (1, 2), (2, NULL)',
  'INSERT INTO t VALUES (NULL, 3), (3, 2), (1, 2)',
  'INSERT INTO u VALUES (2, 1), (2, 2), (4, NULL), (NULL, NULL), (0, 3)',
];

describe('generated queries', () => {
  let server;
  let postgres;

  before(async () => {
    server = await startServer({ flags: ['--workers', '2'] });
    postgres = await startPostgres();
    await server.query(
      'CREATE TABLE t (x int, y int) USING procella; CREATE TABLE u (x int, y int)',
    );
    await postgres.client.query('CREATE TABLE t (x int, y int); CREATE TABLE u (x int, y int)');
    for (const insert of ROWS)
      await Promise.all([server, postgres.client].map((each) => each.query(insert)));
    await postgres.client.query('SET jit = off');
  });

  after(() => Promise.all([server?.stop(), postgres?.stop()]));

  it('have the same rows in each mode as in PostgreSQL', () =>
    fc.assert(
      fc.asyncProperty(queries, async (query) => {
        const expected = (await askPostgres(postgres.client, query)).rows.map(showRow).sort();
        for (const execution_mode of ['central', 'distributed']) {
          const { rows, error } = await askPitlane(server, query, { settings: { execution_mode } });
          assert.deepEqual(error ?? rows.map(showRow).sort(), expected, execution_mode);
        }
      }),
      OPTIONS,
    ));
});
