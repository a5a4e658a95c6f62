/** Batch jobs on a `TestServer`, and a way to hold one in a stage for as long as a test likes. */
import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { eventually } from './server.ts';

export function jobRequest(server, path, { user, headers, ...init } = {}) {
  const login = user && { authorization: `Basic ${btoa(`${user}:${user}`)}` };
  return fetch(`${server.url}/v1/jobs${path}`, { ...init, headers: { ...login, ...headers } });
}

export async function jobJson(server, path, init) {
  return (await jobRequest(server, path, init)).json();
}

/** The answer to a submission. `extra` may have `params`, `settings` and a `user`. */
export function offer(server, sql, { user, ...extra } = {}) {
  return jobJson(server, '', { method: 'POST', body: JSON.stringify({ sql, ...extra }), user });
}

export async function submit(server, sql, extra) {
  const { id, error } = await offer(server, sql, extra);
  assert.equal(error, undefined);
  return id;
}

export async function ended(server, id) {
  let status;
  await eventually(`job ${id} ended`, async () => {
    status = await jobJson(server, `/${id}`);
    return status.state !== 'queued' && status.state !== 'running';
  });
  return status;
}

/** The result of a job that succeeds. */
export async function runJob(server, sql, extra) {
  const { id, error } = await ended(server, await submit(server, sql, extra));
  assert.equal(error, undefined);
  return jobJson(server, `/${id}/result`);
}

export function stagedObjects(directory, id) {
  return readdirSync(directory).filter((name) => name.startsWith(`job-${id}-`));
}

let gates = 0;

/**
 * `over(aggregate)` is SQL for an empty string, which its first `times` evaluations never return.
 * The aggregate keeps it in the query's last stage. It blocks a worker, so the server needs others.
 */
export async function createGate(server, times = 1) {
  const name = `gate${++gates}`;
  await server.query(`CREATE SEQUENCE ${name}; GRANT ALL ON SEQUENCE ${name} TO PUBLIC`);
  const arrivals = `SELECT last_value FROM pg_sequences WHERE sequencename = '${name}'`;
  return {
    over: (aggregate) =>
      `pg_sleep(CASE WHEN ${aggregate} >= 0 AND nextval('${name}') <= ${times} THEN 600 ELSE 0 END)`,
    reached: (watcher = server) =>
      eventually('the job reached its gate', async () => (await watcher.rows(arrivals))[0][0]),
  };
}
