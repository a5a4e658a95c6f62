/** What statements can ask of the work that runs behind them: merges, view maintenance and jobs. */
import type { SqlError } from '../../catalog/errors.ts';
import type { ObjectId } from '../../catalog/schema/objects.ts';
import type { Timestamp, Transaction } from '../../catalog/txn/transaction.ts';
import type { Expr } from '../plan/nodes.ts';
import type { Mending } from '../replication.ts';
import type { Settings } from '../settings.ts';

export interface Jobs {
  /** Takes a committed job up, unless it is running. Resolves once its record shows its end. */
  run(id: ObjectId): Promise<void>;
  /** Has it undo unfinished work and end with the reason, unless it is too late. Says if it will. */
  cancel(id: ObjectId, reason: SqlError): Promise<boolean>;
  /** From 0 to 1, for a job that has come further than its record says. */
  progressOf(id: ObjectId): number | undefined;
}

/** Kept only until the job ends, since it may hold secrets. */
export interface JobRequest {
  readonly sql: string;
  readonly parameters: readonly Expr[];
  readonly settings: Settings;
}

export interface BatchMode {
  /** Checks the statement, and commits a job for it in a transaction apart. */
  submit(request: JobRequest, owner: ObjectId, signal: AbortSignal): Promise<ObjectId>;
}

export interface Upkeep {
  readonly jobs: Jobs;
  readonly batch: BatchMode;
  /** Once the transaction commits, the table or view is looked after. `rows` is for a bulk write. */
  noteWritten(id: ObjectId, txn: Transaction, rows?: number): void;
  /** Resolves once readers of the table or view see every commit up to the timestamp. */
  catchUp(id: ObjectId, timestamp: Timestamp, signal: AbortSignal): Promise<void>;
  /** Restores from a replica what the error says is damaged, in transactions of its own. */
  mend(error: SqlError, signal: AbortSignal): Promise<Mending>;
  /** Why the latest work on a table or view failed, until it has succeeded. */
  failureOf(id: ObjectId): string | undefined;
}
