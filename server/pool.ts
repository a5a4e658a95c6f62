/** What a server and a worker process both have: a pool of threads, and a cache of segments. */
import { availableParallelism } from 'node:os';
import type { DataLayout } from '../catalog/store/data-directory.ts';
import { SegmentCache } from '../connectors/segments/cache.ts';
import type { CallRequest } from '../connectors/segments/reading.ts';
import { SEGMENTS } from '../connectors/segments/segment.ts';
import { WorkerPool } from '../engine/exec/pool.ts';
import { logFault } from './log.ts';
import type { DatabaseOptions } from './options.ts';
import type { WorkerData } from './worker-thread.ts';

/** The share of libuv's threads that kernel calls may hold. Files and commits need the rest. */
const KERNEL_SHARE_OF_THREADS = 0.75;

/** With less memory than this for each thread, a kernel fails where it should spill. */
const MIN_THREAD_BYTES = 96 * 2 ** 20;

export function createPool(
  options: DatabaseOptions,
  surroundings: Omit<WorkerData, 'kernel'>,
): WorkerPool {
  const { layout, objects, replicas = [], reach } = surroundings;
  const poolThreads = Number(process.env.UV_THREADPOOL_SIZE ?? 4);
  const memoryBytes = options.memory / options.workers;
  const workerData: WorkerData = {
    ...surroundings,
    kernel: {
      threads: Math.max(
        1,
        Math.min(availableParallelism(), Math.floor(memoryBytes / MIN_THREAD_BYTES)),
      ),
      memoryBytes,
      maxCalls: Math.max(1, Math.floor((poolThreads * KERNEL_SHARE_OF_THREADS) / options.workers)),
      directories: [
        ...reach.bounds.allowedDirectories,
        ...[objects, ...replicas].map(({ directory }) => directory),
        layout.cache,
        layout.temp,
      ],
      temporaryDirectory: layout.temp,
    },
  };
  return new WorkerPool({
    size: options.workers,
    memory: workerData.kernel.memoryBytes,
    kernelThreads: workerData.kernel.threads,
    maxQueued: options.maxQueued,
    entry: new URL('./worker-thread.js', import.meta.url),
    workerData,
    onFault: (description) => logFault('a worker failed and is being replaced', description),
  });
}

export function openSegmentCache(
  options: DatabaseOptions,
  layout: DataLayout,
  workers: WorkerPool,
) {
  return SegmentCache.open({
    directory: layout.cache,
    maxBytes: options.cacheSize,
    build: (segment, signal) =>
      workers.call(SEGMENTS, { kind: 'cache', segment } satisfies CallRequest, signal),
    onFault: (error) => logFault('caching a segment failed', error),
  });
}
