/** What the coordinator and its workers say to each other. All of it is plain data. */
import type { ErrorFields } from '../../catalog/errors.ts';
import type { Batch } from '../../catalog/values/value.ts';
import type { Expr } from '../plan/nodes.ts';
import type { ResultFormat } from '../results/encoder.ts';
import type { TaskSettings } from '../sql/functions/bodies.ts';
import type { Counters } from './counters.ts';
import type { Location, Part } from './exchange.ts';
import type { PackedPlan } from './plan-transport.ts';
import type { Question, ReplyPath } from './questions.ts';

/** A restart token: how far a task's scan had come with an output, and how many rows that made. */
export interface Restart {
  readonly position: unknown;
  readonly rows: number;
}

/** Where a fragment's rows go. */
export type Sink =
  /** To the coordinator, as bytes for a client. Of several tasks, one opens and one closes. */
  | {
      readonly kind: 'encode';
      readonly format: ResultFormat;
      readonly opens?: boolean;
      readonly closes?: boolean;
      /** An earlier attempt has sent all up to here. */
      readonly restart?: Restart;
    }
  /** To the coordinator, as batches. */
  | { readonly kind: 'batches' }
  | { readonly kind: 'discard' }
  | ExchangeSink
  | { readonly kind: 'connector'; readonly connector: string; readonly request: unknown };

export interface ExchangeSink {
  readonly kind: 'exchange';
  readonly location: Location;
  /** With `partitions`, the plan's last column is each row's partition, and is not sent. */
  readonly layout: 'rows' | 'partitions' | 'run';
  /** Other processes may read it, so its parts get an `origin`. */
  readonly isOffered?: boolean;
}

/** Some splits, and the filters that they were cut for. */
export interface Slice {
  readonly splits: readonly unknown[];
  /** In place of the scan's own. */
  readonly filters?: readonly Expr[];
  /** Keeps out the rows of other slices, where the connector may not. */
  readonly within?: Expr;
}

export interface ScanAssignment {
  readonly slices: readonly Slice[];
  readonly digits?: readonly (number | undefined)[];
}

/** What one task of a fragment reads. */
export interface TaskInputs {
  /** By scan id. */
  readonly scans: Readonly<Record<number, ScanAssignment>>;
  /** By fragment id: its whole output, and this task's share, as far as the plan reads them. */
  readonly received: Readonly<Record<number, Received>>;
}

export interface Received {
  readonly all?: readonly Part[];
  readonly share?: readonly Part[];
}

export interface FragmentTask extends TaskInputs {
  readonly kind: 'fragment';
  readonly plan: PackedPlan;
  readonly sink: Sink;
  /** Its kernel is to use one thread, and so as little memory as it can. */
  readonly isFrugal?: boolean;
  readonly settings: TaskSettings;
}

export interface CallTask {
  readonly kind: 'call';
  readonly connector: string;
  readonly request: unknown;
  readonly settings: TaskSettings;
}

export type Task = FragmentTask | CallTask;

export type Output = Uint8Array | Batch;

export interface TaskResult {
  /** Unknown for a connector's sink, which answers in `reply`. */
  readonly rows?: number;
  readonly reply?: unknown;
  /** What it sent into an exchange. */
  readonly parts?: readonly Part[];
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
  | {
      readonly kind: 'output';
      readonly id: number;
      readonly output: Output;
      readonly restart?: Restart;
    }
  | { readonly kind: 'done'; readonly id: number; readonly result: TaskResult }
  | { readonly kind: 'failed'; readonly id: number; readonly error: ErrorFields; stack?: string }
  | {
      readonly kind: 'ask';
      readonly id: number;
      readonly question: Question;
      readonly path: ReplyPath;
    }
  | { readonly kind: 'waiting'; readonly id: number }
  | { readonly kind: 'holding'; readonly id: number; readonly isHolding: boolean }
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
