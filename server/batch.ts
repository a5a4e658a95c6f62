/** Wires batch mode to the object store, and in a cluster to the home group's queue. */
import { HOME } from '../catalog/cluster/groups.ts';
import type { ClusterNode } from '../catalog/cluster/node.ts';
import type { ObjectStore } from '../catalog/store/objects.ts';
import type { BatchOptions } from '../engine/batch/dispatcher.ts';
import { localQueue, type Queue } from '../engine/batch/queue.ts';
import { nth } from '../engine/plan/build.ts';
import { logFault } from './log.ts';
import { VERSION } from './options.ts';

async function sharedQueue(url: string): Promise<Queue> {
  const { postgresQueue } = await import('../engine/batch/postgres-queue.ts');
  return postgresQueue(url, (error) => logFault('the queue of batch jobs failed', error));
}

export async function batchOptions(
  objects: ObjectStore,
  maxJobs: number,
  node?: ClusterNode,
): Promise<BatchOptions> {
  const queue = node ? await sharedQueue(nth(node.urls, HOME)) : localQueue();
  return { objects, queue, maxJobs, release: VERSION };
}
