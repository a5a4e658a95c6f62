/** Wires batch mode to the object store, and in a cluster to the home group's queue. */
import type { ObjectStore } from '../catalog/store/objects.ts';
import type { BatchOptions } from '../engine/batch/dispatcher.ts';
import { localQueue, type Queue } from '../engine/batch/queue.ts';
import { logFault } from './log.ts';
import { VERSION } from './version.ts';

async function sharedQueue(url: string): Promise<Queue> {
  const { postgresQueue } = await import('../engine/batch/postgres-queue.ts');
  return postgresQueue(url, (error) => logFault('the queue of batch jobs failed', error));
}

export async function batchOptions(
  objects: ObjectStore,
  maxJobs: number,
  homeUrl?: string,
): Promise<BatchOptions> {
  const queue = homeUrl === undefined ? localQueue() : await sharedQueue(homeUrl);
  return { objects, queue, maxJobs, release: VERSION };
}
