/** What a database is opened with, and the defaults that come from the machine. */
import { createRequire } from 'node:module';
import { availableParallelism, totalmem } from 'node:os';
import type { NodeOptions } from '../catalog/cluster/node.ts';
import type { ObjectsOptions } from '../catalog/store/open-objects.ts';

export interface DatabaseOptions extends ObjectsOptions, NodeOptions {
  readonly data: string;
  readonly workers: number;
  /** Bytes, for all the workers' kernels together. */
  readonly memory: number;
  /** Bytes, for the columns that are served from memory. By default it goes by `memory`. */
  readonly servingMemory?: number;
  /** The most tasks that may wait for a worker before new queries are refused. */
  readonly maxQueued: number;
  /** The most batch jobs that this server runs at once. */
  readonly maxJobs: number;
  /** Bytes of disk, for the local cache of segments. */
  readonly cacheSize: number;
  /** Milliseconds for which the past stays readable. */
  readonly retention: number;
  /** A Spanner table of this many rows gets a columnar copy once it is scanned. */
  readonly columnarRows: number;
  /** Milliseconds without users after which `OPTIMIZE` runs. Absent or 0, it never does. */
  readonly optimizeWhenIdle?: number;
  /** Bytes, for those runs. */
  readonly optimizeBudget?: number;
  /** Further object stores, for the tables that ask for them. */
  readonly replica?: readonly { readonly name: string; readonly location: string }[];
  readonly allowDir: readonly string[];
  /** Milliseconds. A server of a cluster whose clock has a wider bound refuses to commit. */
  readonly maxClockError: number;
  readonly commitWait: 'on' | 'off';
}

export const { version: VERSION } = createRequire(import.meta.url)('../../package.json') as {
  version: string;
};

export const MAX_WORKERS = 32;

export function defaultOptions(): DatabaseOptions {
  const machineMemory = Math.min(totalmem(), process.constrainedMemory() || Infinity);
  return {
    data: './pitlane-data',
    workers: Math.min(availableParallelism(), 4),
    memory: Math.floor(machineMemory * 0.7),
    maxQueued: 1000,
    maxJobs: 2,
    cacheSize: 10 * 2 ** 30,
    retention: 5 * 60_000,
    columnarRows: 50_000,
    allowDir: ['.'],
    store: [],
    peerPort: 0,
    lease: 5000,
    maxClockError: 100,
    commitWait: 'on',
  };
}
