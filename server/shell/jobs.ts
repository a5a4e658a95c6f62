/** The commands for batch jobs: submit one, follow it to its result, cancel it, and list them. */
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import type { Shell, Turn } from './shell.ts';

const FIRST_PAUSE_MS = 25;
const MAX_PAUSE_MS = 500;

export const LIST_JOBS = `
  SELECT id, state, phase, progress, rows, started, left(description, 60) AS statement
  FROM sys.jobs WHERE kind = 'batch' ORDER BY id`;

function idOf(argument: string): string {
  if (/^\d+$/.test(argument)) return argument;
  throw new Error('expected the id of a job; \\jobs lists them');
}

export async function submitJob(shell: Shell, sql: string, { signal }: Turn): Promise<string> {
  if (sql === '') throw new Error('expected a statement, on the same line');
  const [row] = await shell.connection.rows(`CALL submit_job(${pg.escapeLiteral(sql)})`, signal);
  const id = idOf(row?.[0] ?? '');
  shell.remark(`Submitted job ${id}.`);
  return id;
}

/** Its row in `sys.jobs`, once it has ended. */
async function awaitEnd(shell: Shell, id: string, signal: AbortSignal) {
  const status = `SELECT state, phase, round(100 * progress), error, command, rows
    FROM sys.jobs WHERE id = ${id} AND kind = 'batch'`;
  let progress: string | undefined;
  const stopProgress = shell.screen.showProgress(() => progress);
  try {
    for (let pause = FIRST_PAUSE_MS; ; pause = Math.min(2 * pause, MAX_PAUSE_MS)) {
      const [row] = await shell.connection.rows(status, signal);
      if (!row) throw new Error(`job ${id} does not exist`);
      const [state, phase, percent, error, command, rows] = row;
      if (state !== 'queued' && state !== 'running') return { state, error, command, rows };
      progress = `job ${id}: ${phase ?? state}, ${percent}%`;
      await sleep(pause, undefined, { signal });
    }
  } catch (error) {
    if (!signal.aborted) throw error;
    throw new Error(`job ${id} goes on; use \\follow ${id} or \\cancel ${id}`, { cause: error });
  } finally {
    stopProgress();
  }
}

export async function followJob(shell: Shell, argument: string, turn: Turn): Promise<void> {
  const id = idOf(argument);
  if (shell.connection.status !== 'I')
    throw new Error('a transaction sees no change in a job; end it first');
  const { state, error, command, rows } = await awaitEnd(shell, id, turn.signal);
  if (state === 'cancelled') throw new Error(`job ${id} was cancelled`);
  if (state === 'failed') throw new Error(`job ${id} failed: ${error}`);
  if (command === 'SELECT') return shell.runOwnSql(`SELECT * FROM job_result(${id})`, turn);
  shell.remark(`Job ${id} is done: ${command}, ${rows} ${rows === '1' ? 'row' : 'rows'}.`);
}

export async function cancelJob(shell: Shell, argument: string, { signal }: Turn): Promise<void> {
  const id = idOf(argument);
  await shell.connection.rows(`CALL cancel_job(${id})`, signal);
  shell.remark(`Cancelled job ${id}.`);
}
