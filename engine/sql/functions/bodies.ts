/** What a worker needs of users' code, whatever its language: bodies that take a batch at a time. */
import type { Batch, TextSettings, Value } from '../../../catalog/values/value.ts';
import type { Expr } from '../../plan/nodes.ts';

export interface ScriptLimits {
  /** For one call. Zero is no limit. */
  readonly timeoutMs: number;
  readonly memoryBytes: number;
  readonly stackBytes: number;
  /** For all of a task's scripts together. */
  readonly taskBytes?: number;
}

/** The session's settings, as far as a task has them. Background work has the default limits. */
export interface TaskSettings extends TextSettings {
  readonly scriptLimits?: ScriptLimits;
}

/** The task that a body is opened for. */
export interface BodyContext {
  readonly settings: TaskSettings;
  readonly signal: AbortSignal;
  /** Throws if the task is canceled. Unlike `signal`, it needs no turn of the event loop. */
  checkCanceled(): void;
  /** For a wait that blocks the thread. It must call `meanwhile` every few milliseconds. */
  hold<T>(wait: (meanwhile: () => void) => T): T;
  onEnd(cleanup: (error?: Error) => void | Promise<void>): void;
}

/** Consecutive stretches of rows, each to be folded into a state. */
export interface Runs {
  /** A run with no start goes on from where the one before it ended. The first has one. */
  readonly starts: readonly (Value | undefined)[];
  /** Some may be zero. */
  readonly lengths: readonly number[];
  /** The arguments after the state. */
  readonly args: Batch;
}

/** One function in one task. A strict function is given no NULL argument. */
export interface OpenBody {
  /** A result for each row, and for a set the array of its rows. The worker's thread waits. */
  call(args: Batch): Value[];
  /** As a transition function: the state after each run. If strict, it leaves a NULL state so. */
  fold?(runs: Runs): Value[];
  /** The same, used wherever the engine can wait without holding the thread. */
  foldAsync?(runs: Runs): Promise<Value[]>;
  /** For a set that is called just once: its rows, a few at a time. It may be left unfinished. */
  rows?(args: readonly Value[]): AsyncIterable<Value[]>;
}

export interface Transition {
  /** The next state. Column 0 is the state, and the arguments follow. */
  readonly expr: Expr;
  /** Rows with a NULL are skipped, and with no initial state the first row's value is that. */
  readonly isStrict: boolean;
}

/** How a user's aggregate comes to its state. Its final function is an ordinary call on that. */
export interface Transitions {
  readonly initial: Value;
  readonly step: Transition;
  /** Its one argument is the state of other rows. */
  readonly combine?: Transition;
}
