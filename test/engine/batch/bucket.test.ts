/** Jobs in a cluster that has everything at once: two groups, a bucket, a replica and a worker. */
import assert from 'node:assert/strict';
import { createGroups } from '../../support/cluster.ts';
import { IS_LONG } from '../../support/effort.ts';
import { ended, jobJson, submit } from '../../support/jobs.ts';
import { startPostgres } from '../../support/postgres.ts';
import { startS3 } from '../../support/s3.ts';
import { eventually, TestServer } from '../../support/server.ts';
import { startWorker } from '../../support/workers.ts';

describe('batch jobs on a bucket', () => {
  const stops = [];
  after(async () => {
    for (const stop of stops.reverse()) await stop();
  });

  it('read their snapshot on workers, whatever was moved, merged or dropped since', async function () {
    if (!IS_LONG) this.skip();
    const [postgres, s3] = await Promise.all([startPostgres(['max_connections=200']), startS3()]);
    stops.push(() => Promise.all([postgres.stop(), s3.stop()]));
    const flags = [
      ...(await createGroups(postgres, 2)).flatMap((url) => ['--store', url]),
      ...['--objects', s3.location('main'), '--replica', `west=${s3.location('west')}`],
      ...['--workers', '2', '--cache-size', '0'],
    ];
    const serve = (...own) => {
      const options = { flags: [...flags, '--retention', '0', ...own], env: s3.env };
      const server = new TestServer(options);
      stops.push(() => server.stop());
      return server.start();
    };
    const idle = await serve('--max-jobs', '0');
    stops.push((await startWorker(flags, s3.env)).kill);
    const many = 'FROM generate_series(1, 20000) g';
    await idle.query(`
      CREATE TABLE sums (k int PRIMARY KEY, n bigint) USING mesa WITH (replicas = 'west');
      CREATE TABLE moved (id int PRIMARY KEY, n int);
      CREATE TABLE dropped USING procella AS SELECT g AS id ${many};
      INSERT INTO sums SELECT g, 1 ${many}; INSERT INTO moved SELECT g, 1 ${many} LIMIT 2000`);
    const spread = { settings: { task_rows: 100, execution_mode: 'distributed' } };
    const sql = 'SELECT (SELECT sum(n) FROM sums), sum(n) FROM moved JOIN dropped USING (id)';
    const reading = await submit(idle, sql, spread);
    const doubling = await submit(idle, 'INSERT INTO sums TABLE sums', spread);
    for (const change of [
      'UPDATE moved SET n = 2',
      "CALL split_range('moved', 1000)",
      "CALL move_range('moved', 0, 1)",
      "CALL move_range('moved', 1, 1000)",
      'DROP TABLE dropped',
      'INSERT INTO sums VALUES (1, 5)',
      "CALL compact('sums')",
    ])
      await idle.query(change);
    await idle.error(`INSERT INTO sums SELECT g, 1 ${many}; SELECT 1 / 0`);
    const earlier = s3.requests.length;
    await eventually('the collector has removed what was rolled back', () =>
      s3.requests.slice(earlier).some((request) => /^DELETE |^POST .*\?delete/.test(request)),
    );

    const busy = await serve();
    for (const id of [reading, doubling]) assert.equal((await ended(idle, id)).error, undefined);
    assert.deepEqual((await jobJson(idle, `/${reading}/result`)).rows, [[20_000, 2000]]);
    assert.deepEqual(await idle.rows('SELECT sum(n) FROM sums'), [[40_005]]);
    await idle.query("CALL verify('sums')");
    const ofWorker = "SELECT rows_scanned > 0 FROM sys.workers WHERE role = 'worker'";
    assert.deepEqual(await busy.rows(`${ofWorker} AND kind = 'process'`), [[true]]);
  });
});
