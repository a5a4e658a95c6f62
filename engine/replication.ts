/** What a kind of table offers if it can keep its tables in further stores. */
import type { SqlError } from '../catalog/errors.ts';
import type { TableDefinition } from '../catalog/schema/objects.ts';
import type { Timestamp } from '../catalog/txn/transaction.ts';
import type { ConnectorContext } from './connector.ts';

/** Does the work in a transaction of its own, on the table as it is then, unless it is gone. */
export type OnTable = <T>(
  work: (table: TableDefinition, context: ConnectorContext) => Promise<T>,
) => Promise<T | undefined>;

/** Background work that may stall or fail, and must then hold up no other. */
export interface Errand {
  readonly name: string;
  /** Says whether there was anything to do. */
  run(onTable: OnTable): Promise<boolean>;
}

/**
 * What became of some damage. It is `bypassed` where a store is away and scans now read another, and
 * `unknown` where the latest version no longer has that part.
 */
export type Mending = 'restored' | 'bypassed' | 'lost' | 'unknown';

export interface ReplicaReport {
  readonly name: string;
  /** The last commit that it has, with all before it. */
  readonly version?: Timestamp;
  /** The first commit that it lacks. */
  readonly oldestPending?: Timestamp;
  readonly deltas: number;
  readonly bytes: number;
  readonly error?: string;
}

export interface Replication {
  /** They are run after each write. */
  errandsOf(table: TableDefinition): Errand[];
  /** Brings up each replica that can be reached. Fails if readers still wait for an earlier commit. */
  catchUp(timestamp: Timestamp, onTable: OnTable): Promise<void>;
  /** Restores what the error says is damaged. */
  mend(error: SqlError, onTable: OnTable): Promise<Mending>;
  /** The primary store is away, and with it all views. */
  isPrimaryBypassed(): boolean;
  inspect(table: TableDefinition, context: ConnectorContext): Promise<ReplicaReport[]>;
}
