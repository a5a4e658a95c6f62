/** What a connector adds to store Pitlane's own tables: writes, history and upkeep. */
import type { IndexDefinition, ObjectId, TableDefinition } from '../catalog/schema/objects.ts';
import type { Key, KeyRange } from '../catalog/store/key-value.ts';
import type { Timestamp, Transaction } from '../catalog/txn/transaction.ts';
import type { SqlType } from '../catalog/types.ts';
import type { Value } from '../catalog/values/value.ts';
import type { Connector, ConnectorContext, Row, RowSource } from './connector.ts';
import type { Environment } from './environment.ts';
import type { Expr } from './plan/nodes.ts';
import type { SourceFile } from './file-access.ts';
import type { Replication } from './replication.ts';
import type { Structures } from './structures.ts';

/** A row with all of its table's columns, hidden ones included. */
export interface IndexedRow {
  readonly values: Row;
  /** Its key in each of the table's indexes, or nothing where a partial index leaves it out. */
  readonly keys: readonly (Row | undefined)[];
}

/** With no `before` the row is inserted, and with no `after` it is deleted. */
export interface RowChange {
  readonly before?: IndexedRow;
  readonly after?: IndexedRow;
}

/** A row whose key in a unique index is another row's. */
export interface Collision {
  readonly row: IndexedRow;
  readonly index: IndexDefinition;
}

/** Gives rows their keys in the table's indexes. */
export type Indexer = (rows: readonly Row[]) => Promise<IndexedRow[]>;

export interface RowBatch {
  readonly rows: readonly Row[];
  /** Where to go on, in any later transaction, unless these were the last. */
  readonly next?: string;
}

/** One table's rows and index entries, read and written through one transaction. */
export interface RowStore {
  /** A new row, from the values of its visible columns. */
  complete(visible: Row): Row;
  /** For each key, the rows that have those values in the columns with these ids. None is NULL. */
  find(columns: readonly number[], keys: readonly Row[]): Promise<Row[][]>;
  /** For each key, the row that another with that key would collide with. It may lock both. */
  findUnique(
    index: IndexDefinition,
    keys: readonly (Row | undefined)[],
    isForUpdate?: boolean,
  ): Promise<(Row | undefined)[]>;
  /**
   * Removes every `before`, then adds every `after` in order. One that collides is left out and
   * returned, with its `before` removed all the same.
   */
  apply(changes: readonly RowChange[]): Promise<Collision[]>;
  /** Enters stored rows into a new index, and stops at the first that collides. */
  fillIndex(index: IndexDefinition, rows: readonly IndexedRow[]): Promise<Collision | undefined>;
  dropIndex(index: IndexDefinition): void;
  /** The next rows in key order. It waits no longer than `waitMs` for their writers. */
  readBatch(from: string | undefined, most: number, waitMs: number): Promise<RowBatch>;
  /** Sees the latest rows, and keeps others from changing any until the transaction ends. */
  lockAll(): Promise<void>;
}

/** About how many rows each side of a change has. Zero is exact. */
export interface ChangeSize {
  readonly added: number;
  readonly removed: number;
}

/** What lets a view follow a table from version to version. These read metadata, not rows. */
export interface History {
  /** Plain scans wait for the followers, so those must all move together. */
  readonly lags?: boolean;
  /**
   * The version that a plain scan would read: a queryable timestamp, or else `LATEST`, and then the
   * whole table counts as read.
   */
  current(table: TableDefinition, context: ConnectorContext): Promise<Timestamp>;
  /** The newest committed version that followers may move to. It is at most the snapshot. */
  ready(table: TableDefinition, context: ConnectorContext): Promise<Timestamp>;
  /**
   * If this answers, the transaction can scan the change and both versions. It does not where the
   * past is no longer kept, or where `since` is the later and something was written in between.
   */
  between(
    table: TableDefinition,
    since: Timestamp,
    until: Timestamp,
    context: ConnectorContext,
  ): Promise<ChangeSize | undefined>;
  /**
   * Records how far a follower has come, or that it is gone. The table keeps what the follower has
   * yet to read, and its queryable timestamp waits for one that `isAwaited`. This conflicts with no write.
   */
  follow(
    table: TableDefinition,
    follower: { readonly id: ObjectId; readonly isAwaited: boolean },
    version: Timestamp | undefined,
    txn: Transaction,
  ): Promise<void>;
}

/**
 * `add` puts rows in. `remove` takes out one equal row for each, in a kind that `canRemove`.
 * `replace` puts them in place of all the table's rows, which the query may itself be reading.
 * With `update`, each row is two side by side: one to remove, and one to add.
 */
export type AppendMode = 'add' | 'remove' | 'replace' | 'update';

/** Sets an option of `WITH`, or with no value puts it back to its default. */
export type TableOption = (
  table: TableDefinition,
  value: string | undefined,
  environment: Environment,
) => TableDefinition;

export interface SegmentReport {
  readonly name: string;
  /** The index that it is part of, if not of the table itself. */
  readonly index?: string;
  /** For a filter. The name of one that `OPTIMIZE` has built may be a user's too. */
  readonly indexId?: ObjectId;
  /** Of its delta, and the commits that this covers. */
  readonly level: 'tail' | 'singleton' | 'cumulative' | 'base';
  readonly first: Timestamp;
  readonly last: Timestamp;
  /** Whether a read of the latest version takes it. */
  readonly isLive: boolean;
  readonly isRetraction: boolean;
  /** As text, where all of its rows are of one. */
  readonly partition?: string;
  readonly rows: number;
  readonly bytes: number;
  /** A line on how the file is made. */
  readonly structure?: string;
}

export interface StorageReport {
  readonly segments: readonly SegmentReport[];
  /** How many deltas a plain query merges, and how many more lie past the queryable timestamp. */
  readonly deltas: number;
  readonly pendingDeltas: number;
  /** The snapshot, if nothing is held back. */
  readonly queryableTimestamp: Timestamp;
  /** The first commit that is held back. */
  readonly oldestPending?: Timestamp;
  /** What its columns take in the coordinator's memory, and how often they have been read there. */
  readonly resident?: { readonly bytes: number; readonly reads: number };
}

/** One logged run's conditions on a table. A column's id is its place there. */
export interface LayoutQuery {
  readonly filters: readonly Expr[];
  /** How many runs it stands for. */
  readonly weight: number;
  /** It only aggregates this table, so it need not read a segment whose rows all pass. */
  readonly isAggregate: boolean;
  /** A hidden view will answer it. */
  readonly isServed: boolean;
  /** A filter leaves it so little to read that no order of rows would gain much. */
  readonly isFiltered: boolean;
}

export interface LayoutAdvice {
  /** For people: the layout's name, and what it was learned over. */
  readonly definition: string;
  /** How many times as fast the queries are expected to be as they are today. */
  readonly gain: number;
  /** The ids of the columns that it orders by. */
  readonly columns: readonly number[];
  /** Plain data, for `apply`. */
  readonly plan: unknown;
}

/** Why a layout that was asked for by name cannot be learned. */
export interface LayoutRefusal {
  readonly definition: string;
  readonly note: string;
}

export interface Layouts {
  /** Nothing, if the table is best left as it is. It changes nothing. */
  propose(
    table: TableDefinition,
    queries: readonly LayoutQuery[],
    context: ConnectorContext,
  ): Promise<LayoutAdvice | LayoutRefusal | undefined>;
  /** Rewrites the rows in this transaction, and returns the definition to save with them. */
  apply(
    table: TableDefinition,
    plan: unknown,
    onProgress: (share: number) => void,
    context: ConnectorContext,
  ): Promise<TableDefinition>;
}

export interface Sweep {
  readonly hasChanged: boolean;
  /** Nothing, if only a write can make more work. */
  readonly againInMs?: number;
}

/** Something that each row of a table must meet. A column's id is its place among the table's. */
export interface RowRule {
  /** A row for which this is true meets it. */
  readonly proof: Expr;
  /** NULL for a row that meets it, and for any other the fields of the error, as JSON. */
  readonly fault: Expr;
}

/** Files that are to be part of a table as they are. */
export interface Registration {
  readonly files: readonly SourceFile[];
  /** For each column, what it is where a file lacks it. Nothing, if that differs by row. */
  readonly defaults: readonly (Value | undefined)[];
  readonly rules: readonly RowRule[];
}

/** A kind of table that Pitlane itself stores. Its tables' handles are their definitions. */
/** For a kind whose rows lie in the store in the order of their keys. */
export interface Ranges {
  /** Nothing, for a table whose rows go with those of another. */
  whole(table: TableDefinition): KeyRange | undefined;
  keyTypes(table: TableDefinition): readonly SqlType[];
  /** Where the rows begin whose keys start with these values. */
  keyAt(table: TableDefinition, values: Row): Key;
}

export interface TableKind<Split = unknown> extends Connector<TableDefinition, Split> {
  /** Refuses a definition that this kind cannot store, or adds the hidden columns it needs. */
  define(table: TableDefinition): TableDefinition;
  /** By name. What they return is yet to be defined. */
  readonly options?: ReadonlyMap<string, TableOption>;
  /** Refuses a definition whose options no longer suit its columns. */
  checkOptions?(table: TableDefinition, environment: Environment): void;
  /** What `CREATE INDEX` may name after `USING`, besides `btree` and `hash`. */
  readonly indexMethods?: readonly string[];
  /** Builds an index of one of those for the rows that the table has. */
  fillIndex?(
    table: TableDefinition,
    index: IndexDefinition,
    context: ConnectorContext,
  ): Promise<void>;
  /** Whether rows that were stored under one definition cannot be read under the other. */
  needsRewrite?(before: TableDefinition, after: TableDefinition): boolean;
  drop(table: TableDefinition, txn: Transaction): void;
  /** Deletes an interleaved table's rows, which `drop` leaves to the root of its hierarchy. */
  evict?(table: TableDefinition, txn: Transaction): Promise<void>;
  /**
   * How rows get in. `append` takes checked rows of the visible columns in bulk, and returns how
   * many. Unique keys and foreign keys need a kind that can `open` its rows. Any other sees to its
   * own indexes, in `tend`.
   */
  readonly writes:
    | {
        append(
          table: TableDefinition,
          rows: RowSource,
          context: ConnectorContext,
          mode?: AppendMode,
        ): Promise<number>;
        readonly canRemove?: boolean;
      }
    | { open(table: TableDefinition, context: ConnectorContext): RowStore };
  /** Adds the rows of Parquet files without rewriting them, and returns how many. */
  register?(
    table: TableDefinition,
    files: Registration,
    context: ConnectorContext,
  ): Promise<number>;
  readonly ranges?: Ranges;
  readonly history?: History;
  readonly layouts?: Layouts;
  readonly structures?: Structures;
  readonly replication?: Replication;
  /** Brings the table into memory for `residentScan`, if there is room. */
  preload?(table: TableDefinition, context: ConnectorContext): Promise<void>;
  /**
   * Does one piece of the background work that is due, and says whether there was any. Each call
   * has a transaction of its own, and two may run at once.
   */
  tend?(table: TableDefinition, context: ConnectorContext): Promise<boolean>;
  /** In milliseconds, or nothing if the table needs no tending. Without it there is no pause. */
  pauseBeforeTending?(table: TableDefinition): number | undefined;
  /**
   * Does the work that time alone makes due, such as expiry. It is called a while after each write,
   * and again when it asks to be. A failure here holds no tending back.
   */
  sweep?(table: TableDefinition, context: ConnectorContext): Promise<Sweep>;
  /** For the `sys` schema. Nothing, if the table has no segments to speak of. */
  inspect?(table: TableDefinition, context: ConnectorContext): Promise<StorageReport | undefined>;
  /** Reads all that the table stores, and fails on the first damage, by name. */
  verify?(table: TableDefinition, context: ConnectorContext, withKeys: Indexer): Promise<void>;
  /** Does now the merging that is due. Where it `isAsked` by name, it may also build what is optional. */
  compact?(table: TableDefinition, context: ConnectorContext, isAsked?: boolean): Promise<void>;
}
