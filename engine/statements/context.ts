/** What statements are given, and what they give back. */
import type { Timestamp } from '../../catalog/txn/transaction.ts';
import type { Transactions } from '../../catalog/txn/transactions.ts';
import type { Field } from '../../catalog/types.ts';
import type { QueryContext, Rows } from '../exec/query.ts';
import type { PartialCache } from '../partials/cache.ts';
import type { Expr, Plan } from '../plan/nodes.ts';
import type { ResultFormat } from '../results/encoder.ts';
import type { Binder } from '../sql/bind/scope.ts';
import type { Workload } from '../tuning/workload.ts';
import type { Upkeep } from '../upkeep/upkeep.ts';

/** Where a statement's rows go. */
export interface ResultOutput {
  readonly format: ResultFormat;
  /** Comes before any bytes, and not at all for a statement that returns no rows. */
  begin(fields: readonly Field[]): void;
  /** Resolves when there is room for more. */
  write(bytes: Uint8Array): Promise<void>;
}

/** A client's `STDIN` and `STDOUT`. */
export interface CopyChannel {
  /** Asks the client for its data. */
  receive(columnCount: number): AsyncIterable<Uint8Array>;
  /** Sends the `CopyData` messages that `produce` writes. */
  send<T>(columnCount: number, produce: (write: ResultOutput['write']) => Promise<T>): Promise<T>;
}

export interface StatementContext extends QueryContext {
  readonly upkeep: Upkeep;
  readonly workload: Workload;
  readonly partials: PartialCache;
  /** For finding out what a query would cost without them. */
  readonly ignoresHiddenViews?: boolean;
  /** For a look at what has been committed since the statement's snapshot. */
  readonly transactions: Pick<Transactions, 'begin' | 'now' | 'duties' | 'placement' | 'causality'>;
  readonly parameters: readonly Expr[];
  /** Without one, rows are counted and dropped. */
  readonly output?: ResultOutput;
  readonly copy?: CopyChannel;
  /** Called before a change that no rollback undoes, after which the transaction is never repeated. */
  readonly onIrrevocable: () => void;
  /**
   * Only for a statement that is alone in its transaction: has that commit as soon as the statement
   * has run, and then waits for the rest of its work.
   */
  readonly afterCommit?: (rest: () => Promise<Sequel>) => void;
}

export interface Sequel {
  /** Of the statement's last commit. */
  readonly timestamp: Timestamp;
  readonly rowCount?: number;
}

/** For a statement's own queries: they run in one task, and stay out of its statistics. */
export function aside(
  context: StatementContext,
  timezone = context.settings.timezone,
): StatementContext {
  const settings = {
    ...context.settings,
    timezone,
    execution_mode: 'central',
    join_strategy: 'auto',
    shredding: 'off',
    sort_method: 'kernel',
  } as const;
  return { ...context, settings, statistics: { ...context.statistics } };
}

export interface Completion {
  /** As in PostgreSQL's command tags: `SELECT`, `CREATE TABLE`. */
  readonly command: string;
  readonly rowCount?: number;
}

/** A statement with a query at its heart, which is what `EXPLAIN` can show. */
export interface BoundStatement {
  readonly plan: Plan;
  readonly binder: Binder;
  /** The columns of the rows it returns, if it returns any. */
  readonly fields?: readonly Field[];
  /** For `EXPLAIN`: what becomes of the rows. */
  readonly action?: string;
  /** What `run` computes for each row. */
  readonly expressions?: readonly Expr[];
  /** Does all that changes anything. A kept plan's is called again, in other transactions. */
  readonly run: (query: Rows, context: StatementContext) => Promise<Completion>;
}
