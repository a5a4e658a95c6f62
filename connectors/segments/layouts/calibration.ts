/** Finds what a scan pays on this machine, by timing a few over a table that is like a cached copy. */
import { rm } from 'node:fs/promises';
import { quoteString } from '../../../engine/sql/print/kernel-values.ts';
import type { TaskContext } from '../../../engine/worker-connector.ts';
import { copyFilter } from '../blocks.ts';
import { LAID_OUT_GROUP_ROWS, newDatabaseName } from '../copies.ts';
import { BLOCK_ROWS } from '../segment.ts';
import type { Costs } from './layout.ts';

export interface Calibration extends Costs {
  /** What no layout can save. */
  readonly perQuery: number;
}

const BLOCKS = 64;
const SCATTERED_RUNS = 8;
const SEGMENTS = 8;
const TRIES = 4;

let known: Calibration | undefined;

/** A busy machine gives wild timings, and a difference of two may be below zero. */
function within(least: number, most: number, nanoseconds: number): number {
  return Math.min(Math.max(nanoseconds, least), most);
}

async function measure(table: string, task: TaskContext): Promise<Calibration> {
  const time = async (...segments: readonly number[][]) => {
    const scans = segments.map((blocks) => `FROM ${table} WHERE ${copyFilter(blocks)}`);
    const sql = `SELECT sum(a) FROM (${scans.join(' UNION ALL ')}) WHERE a > 99 AND b BETWEEN 99 AND 9999`;
    let best = Infinity;
    for (let tries = 0; tries < TRIES; tries++) {
      const start = performance.now();
      await task.run(sql);
      best = Math.min(best, performance.now() - start);
    }
    return best * 1e6;
  };
  const every = (count: number, stride = 1) =>
    Array.from({ length: count }, (_, at) => at * stride);
  const [one, all] = [await time([0]), await time(every(BLOCKS))];
  const together = await time(every(SCATTERED_RUNS));
  const scattered = await time(every(SCATTERED_RUNS, BLOCKS / SCATTERED_RUNS));
  const apart = await time(...every(SEGMENTS).map((block) => [block]));
  const perRow = within(0.5, 10, (all - one) / ((BLOCKS - 1) * BLOCK_ROWS));
  const perBlock = perRow * BLOCK_ROWS;
  return {
    perRow,
    perRun: within(perBlock / 8, 4 * perBlock, (scattered - together) / (SCATTERED_RUNS - 1)),
    perSegment: within(perBlock, 32 * perBlock, (apart - one) / (SEGMENTS - 1) - perBlock),
    perQuery: within(8 * perBlock, 32 * perBlock, one),
  };
}

/** Each worker measures once. */
export async function calibrate(task: TaskContext): Promise<Calibration> {
  if (known) return known;
  const [file, database] = [task.temporaryPath(), newDatabaseName()];
  try {
    await task.run(`
      ATTACH ${quoteString(file)} AS ${database} (ROW_GROUP_SIZE ${LAID_OUT_GROUP_ROWS}, STORAGE_VERSION 'v1.2.0');
      CREATE TABLE ${database}.data AS
        SELECT CAST(n // ${BLOCK_ROWS} AS SMALLINT) AS block, n * 7919 % 10007 AS a, n * 31 % 20011 AS b
        FROM range(${BLOCKS * BLOCK_ROWS}) AS numbers (n);
      CHECKPOINT ${database}`);
    return (known = await measure(`${database}.data`, task));
  } finally {
    await task.runShared(`DETACH DATABASE IF EXISTS ${database}`);
    await rm(`${file}.wal`, { force: true });
  }
}
