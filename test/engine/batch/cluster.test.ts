/** Batch jobs in a cluster of real processes, where one server finishes what another began. */
import assert from 'node:assert/strict';
import { startCluster } from '../../support/cluster.ts';
import { IS_LONG } from '../../support/effort.ts';
import { createGate, ended, jobJson, runJob, stagedObjects, submit } from '../../support/jobs.ts';
import { eventually } from '../../support/server.ts';
import { startWorker } from '../../support/workers.ts';

describe('batch jobs in a cluster', () => {
  let cluster;

  before(async () => {
    const flags = ['--lease', '3s', '--retention', '0', '--workers', '3'];
    cluster = await startCluster({ groups: 2, flags });
  });
  after(() => cluster.stop());

  it('are finished by another server, from the stages of one that died', async () => {
    const [first] = cluster.servers;
    await first.query(`
      CREATE TABLE facts USING procella AS SELECT g AS id FROM generate_series(1, 2000) g;
      CREATE TABLE totals (n bigint, top bigint, gate text); CREATE SEQUENCE tickets;
      CREATE TABLE rows_then AS SELECT g AS id FROM generate_series(1, 10) g`);
    const gate = await createGate(first);
    const id = await submit(
      first,
      `INSERT INTO totals
       SELECT count(*) + (SELECT count(*) FROM rows_then), max(nextval('tickets')), ${gate.over('count(*)')}
       FROM facts`,
      { settings: { task_rows: 100 } },
    );
    await gate.reached();
    const second = await cluster.add();
    await second.query('DELETE FROM rows_then');
    await first.kill();
    const { state, attempts, stages, error } = await ended(second, id);
    assert.deepEqual([state, attempts, error], ['done', 2, undefined]);
    assert.ok(stages.reused > 0);
    assert.deepEqual(await second.rows('TABLE totals'), [[2010, 2000, '']]);
    await eventually('its objects went', () => stagedObjects(cluster.objects, id).length === 0);
  });

  if (!IS_LONG) return;

  it('are submitted to, cancelled at and fetched from a server that runs none', async () => {
    const idle = await cluster.add({ flags: ['--max-jobs', '0'] });
    const gates = [await createGate(idle), await createGate(idle)];
    const held = [];
    for (const gate of gates)
      held.push(await submit(idle, `SELECT ${gate.over('sum(id)')} FROM facts`));
    for (const gate of gates) await gate.reached();
    const id = await submit(idle, 'SELECT sum(id) FROM facts');
    for (const each of held) await idle.query(`CALL cancel_job(${each})`);
    await ended(idle, id);
    assert.deepEqual((await jobJson(idle, `/${id}/result`)).rows, [[2001000]]);
  });

  it('give their tasks to worker processes, and go on without them', async () => {
    const server = cluster.servers[1];
    const worker = await startWorker([...cluster.flags, '--workers', '2']);
    const ofWorkers = async (what) =>
      (
        await server.rows(
          `SELECT ${what} FROM sys.workers WHERE kind = 'process' AND role = 'worker'`,
        )
      )[0]?.[0];
    const sql = 'SELECT count(*) FROM facts a JOIN facts b USING (id)';
    const extra = { settings: { task_rows: 100, join_strategy: 'shuffle' } };
    try {
      await eventually('the worker has run tasks', async () => {
        assert.deepEqual((await runJob(server, sql, extra)).rows, [[2000]]);
        return (await ofWorkers('tasks')) >= 6;
      });
    } finally {
      await worker.kill();
    }
    assert.deepEqual((await runJob(server, sql, extra)).rows, [[2000]]);
  });
});
