/** The half of a connector that moves rows on the workers. */
import type { Field, SqlType } from '../catalog/types.ts';
import type { Batch, TextSettings, Value } from '../catalog/values/value.ts';
import type { ScanRequest } from './connector.ts';
import type { PackedColumn } from './exec/vectors/packed-columns.ts';
import type { ColumnShape } from './exec/vectors/read-column.ts';
import type { Expr } from './plan/nodes.ts';
import type { UserFunction } from './sql/functions/user/description.ts';

/**
 * A query in the kernel's SQL. Its columns are called `f0`, `f1` and so on, and have exactly the
 * `kernelType` of their fields. Further columns are ignored, so with no fields select a constant.
 */
export type KernelQuery = string;

/** One task's use of its worker's kernel. Failures arrive as `SqlError`s. */
export interface TaskContext {
  readonly settings: TextSettings;
  /** Fires when the task should stop. Kernel calls notice by themselves. */
  readonly signal: AbortSignal;
  /** Runs a statement and returns the number of rows it wrote. */
  run(sql: string): Promise<number>;
  /** Runs a short statement on which other tasks depend. Cancelling this task does not stop it. */
  runShared(sql: string): Promise<void>;
  /** Streams a query whose columns have exactly the kernel types of `types`. */
  read(sql: string, types: readonly SqlType[]): AsyncIterable<Batch>;
  /** Streams columns that are all `INTEGER` and never NULL, as the kernel holds them. */
  readIntegers(sql: string): AsyncIterable<readonly Int32Array[]>;
  /** The whole of a query's one column, in its order. Nothing, if that would be too large. */
  readColumn(sql: string, shape: ColumnShape): Promise<PackedColumn | undefined>;
  /** Copies rows into the kernel, where they stay until the task ends. */
  load(
    types: readonly SqlType[],
    batches: AsyncIterable<Batch> | Iterable<Batch>,
  ): Promise<KernelQuery>;
  /**
   * The same with no copy: the kernel takes each batch as it needs it, and may `open` them again.
   * There is at least one column, and a batch has from 1 to 2,048 rows.
   */
  stream(
    types: readonly SqlType[],
    estimatedRows: number,
    open: () => Iterator<Batch, void>,
  ): KernelQuery;
  /** Computes expressions over a query's rows. A column's id is its place among `types`. */
  compute(query: KernelQuery, types: readonly SqlType[], exprs: readonly Expr[]): KernelQuery;
  /** SQL for a call of `compute`, which gives a value for each row of a batch until the task ends. */
  callBack(
    args: readonly { readonly sql: string; readonly type: SqlType }[],
    result: SqlType,
    compute: (args: Batch) => Value[],
  ): string;
  /** A fresh path on the data directory's volume. What is still there at the end is removed. */
  temporaryPath(): string;
  /** Runs when the task has ended, with its error if it failed. */
  onEnd(cleanup: (error?: Error) => void | Promise<void>): void;
  /** Adds to the `rowsScanned` statistic. */
  countScanned(rows: number): void;
  /** Adds to `sourceRows`, which counts what foreign servers have sent. */
  countFetched(rows: number): void;
  /** For a task that is kept waiting from outside: lets another be admitted in its place. */
  standAside(): void;
}

/** A function that another process computes, as one task has opened it. */
export interface ServedFunction {
  /** How many rows make a request, and how many requests may be in flight. */
  readonly batchRows: number;
  readonly depth: number;
  /** It is to be sent no row with a NULL. */
  readonly isStrict: boolean;
  /** A result for each row, and for a set the array of its rows. Its errors name the function. */
  call(args: Batch, signal: AbortSignal): Promise<Value[]>;
}

export interface WorkerConnector<Handle = unknown, Split = unknown> {
  /** `read` fetches every row before it returns, so a scan that wants few takes `readLegs`. */
  readonly fetchesAll?: boolean;
  /** The rows of one or more splits of a scan. */
  read(
    scan: ScanRequest<Handle>,
    splits: readonly Split[],
    task: TaskContext,
  ): Promise<KernelQuery>;
  /**
   * The same rows in parts, each with plain data for how far they have come. Given that as `after`, it
   * yields just the rest. Nothing, for splits that cannot be read so.
   */
  readLegs?(
    scan: ScanRequest<Handle>,
    splits: readonly Split[],
    task: TaskContext,
    after?: unknown,
  ): AsyncIterable<{ readonly query: KernelQuery; readonly position: unknown }> | undefined;
  /** Answers `RowSource.writeWith`. After a failure it may be asked again. */
  write?(
    request: unknown,
    rows: { readonly query: KernelQuery; readonly fields: readonly Field[] },
    task: TaskContext,
  ): Promise<unknown>;
  /** For a function that is `served` through this connector. */
  openFunction?(described: UserFunction, task: TaskContext): Promise<ServedFunction>;
  /** Answers `Workers.call`. */
  call?(request: unknown, task: TaskContext): Promise<unknown>;
  /** Runs every few seconds, to let go of what is no longer needed. */
  tidy?(task: TaskContext): Promise<void>;
  /** Lets go of what the connector holds, before its thread ends. */
  close?(): Promise<void>;
}
