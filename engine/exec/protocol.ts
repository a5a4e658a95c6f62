/** What the coordinator and its workers say to each other. All of it is plain data. */
import type { ErrorFields } from '../../catalog/errors.ts';
import type { Batch, TextSettings } from '../../catalog/values/value.ts';
import type { ResultFormat } from '../results/encoder.ts';
import type { Counters } from './counters.ts';
import type { PackedPlan } from './plan-transport.ts';
import type { Question, ReplyPath } from './questions.ts';

/** Where a fragment's rows go. */
export type Sink =
  /** To the coordinator, as bytes for a client. */
  | { readonly kind: 'encode'; readonly format: ResultFormat }
  /** To the coordinator, as batches. */
  | { readonly kind: 'batches' }
  | { readonly kind: 'discard' }
  | { readonly kind: 'exchange'; readonly file: string }
  | { readonly kind: 'connector'; readonly connector: string; readonly request: unknown };

export interface ScanAssignment {
  readonly splits: readonly unknown[];
  readonly digits?: readonly (number | undefined)[];
}

/** A fragment, run over some splits. */
export interface FragmentTask {
  readonly kind: 'fragment';
  readonly plan: PackedPlan;
  /** By scan id. */
  readonly scans: Readonly<Record<number, ScanAssignment>>;
  /** By fragment id: the files its tasks wrote. */
  readonly received: Readonly<Record<number, readonly string[]>>;
  readonly sink: Sink;
  readonly settings: TextSettings;
}

export interface CallTask {
  readonly kind: 'call';
  readonly connector: string;
  readonly request: unknown;
  readonly settings: TextSettings;
}

export type Task = FragmentTask | CallTask;

export type Output = Uint8Array | Batch;

export interface TaskResult {
  /** Unknown for a connector's sink, which answers in `reply`. */
  readonly rows?: number;
  readonly reply?: unknown;
  readonly counters: Counters;
  /** Comes after the outputs that were sent by themselves. */
  readonly lastOutput?: Output;
}

/** A worker sends this many outputs ahead of the coordinator's acknowledgements, then waits. */
export const OUTPUT_WINDOW = 4;

export type ToWorker =
  | { readonly kind: 'start'; readonly id: number; readonly task: Task }
  | { readonly kind: 'acknowledge' | 'cancel'; readonly id: number }
  | { readonly kind: 'stop' };

export type FromWorker =
  | { readonly kind: 'output'; readonly id: number; readonly output: Output }
  | { readonly kind: 'done'; readonly id: number; readonly result: TaskResult }
  | { readonly kind: 'failed'; readonly id: number; readonly error: ErrorFields; stack?: string }
  | {
      readonly kind: 'ask';
      readonly id: number;
      readonly question: Question;
      readonly path: ReplyPath;
    }
  | { readonly kind: 'ready' }
  /** The worker takes no more tasks, and will exit when those it has are done. */
  | { readonly kind: 'retiring'; readonly reason: string };

export interface KernelOptions {
  readonly threads: number;
  readonly memoryBytes: number;
  /** The most kernel calls in flight at once. Each holds a thread of libuv's shared pool. */
  readonly maxCalls: number;
  /** All that the kernel may read or write. */
  readonly directories: readonly string[];
  readonly temporaryDirectory: string;
}
