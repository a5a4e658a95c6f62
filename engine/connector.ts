/**
 * All that the engine knows about tables. A connector has two halves: `Connector` plans on the
 * coordinator, and `WorkerConnector` moves rows on the workers. What passes between them (handles,
 * splits, requests and replies) is plain data that only the connector understands.
 */
import type { SqlError } from '../catalog/errors.ts';
import type { IndexDefinition, ObjectId, TableDefinition } from '../catalog/schema/objects.ts';
import type { Timestamp, Transaction } from '../catalog/txn/transaction.ts';
import type { Field, SqlType } from '../catalog/types.ts';
import type { Batch, TextSettings, Value } from '../catalog/values/value.ts';
import type { Environment } from './environment.ts';
import type { Ids } from './plan/build.ts';
import type { Expr, FirstRows, Plan, ScanNode, Table } from './plan/nodes.ts';
import type { DelimitedLayout } from './results/encoder.ts';

/**
 * `exact`: the scan yields only rows that pass. `inexact`: it uses the filter to skip some rows,
 * and the engine applies it again. `advisory`: the same, but only some ways of reading the table can,
 * so `EXPLAIN` does not call it pushed. `unsupported`: the filter is of no use to it.
 */
export type FilterSupport = 'exact' | 'inexact' | 'advisory' | 'unsupported';

export interface ScanRequest<Handle = unknown> {
  readonly table: Table<Handle>;
  /** The fields wanted, by their place in the table. There may be none. */
  readonly fields: readonly number[];
  /** Conjuncts the connector accepted. A column's id is its place in the table's fields. */
  readonly filters: readonly Expr[];
  readonly first?: FirstRows;
}

export function scanRequest({ table, columns, filters, first }: ScanNode): ScanRequest {
  return { table, fields: columns.map(({ field }) => field), filters, first };
}

export interface ScanPlan<Split = unknown> {
  /** Disjoint parts that together make the scan. None, where no row can match. */
  readonly splits: readonly Split[];
  readonly estimatedRows: number;
  /**
   * For each integer or numeric field wanted, the most digits that any of its values has, where known.
   * Arithmetic that cannot outgrow 64 bits is several times faster.
   */
  readonly digits?: readonly (number | undefined)[];
  /** A few words for `EXPLAIN` on what will be read. */
  readonly summary?: string;
  /** For each split, a name for what it reads. It goes to the worker that last read that, if free. */
  readonly affinities?: readonly string[];
}

export interface FieldStatistics {
  readonly min?: Value;
  readonly max?: Value;
  readonly distinct?: number;
  /** Unlike the rest, this is no estimate: `false` promises that no row has a NULL. */
  readonly mayBeNull: boolean;
  /** Rows with close values are stored together, so a filter on a range reads little else. */
  readonly isClustered: boolean;
  /** The cost of finding the rows with one value, where an index can. */
  readonly seekCost?: number;
}

/** What the planner knows of a scan. A cost of 1 is that of a row of a cached segment. */
export interface ScanStatistics {
  /** How many rows it reads, with its pushed filters. */
  readonly rows: number;
  readonly rowCost: number;
  /** Tables with one root lie interleaved. `share` is how much of all their keys the scan spans. */
  readonly hierarchy?: { readonly root: ObjectId; readonly share: number };
  /** Where this scan differs from the connector's others. */
  readonly isSerial?: boolean;
  /** See `Connector.isRemote`. */
  readonly isRemote?: boolean;
  field?(field: number): FieldStatistics;
  /** For a clustered field: ascending values that cut the rows into at most `parts` like parts. */
  cuts?(field: number, parts: number): Promise<Value[]>;
}

/** Runs a request on some worker, through the named connector's `WorkerConnector.call`. */
export interface Workers {
  call<Reply>(
    connector: string,
    request: unknown,
    signal: AbortSignal,
    isShort?: boolean,
  ): Promise<Reply>;
}

/** What a connector is given while a statement runs. */
export interface ConnectorContext extends Environment {
  readonly txn: Transaction;
  readonly workers: Workers;
  /** Else the statement only reads, and a table may be read at its queryable timestamp. */
  readonly readsLatest: boolean;
  /** Plans a query in this transaction, as one task. */
  readonly query: (plan: Plan, ids: Ids) => Promise<RowSource>;
}

/** The rows of a planned query, which may be taken once, in either of two ways. */
export interface RowSource {
  readonly fields: readonly Field[];
  /** Brings the rows to the coordinator, no faster than it takes them. Returns how many. */
  forEachBatch(consume: (batch: Batch) => void | Promise<void>): Promise<number>;
  /** Leaves the rows on a worker, and hands them to the named connector's `write` there. */
  writeWith<Reply>(connector: string, request: unknown): Promise<Reply>;
}

/** Reads a few rows of one table on the coordinator. It serves any transaction. */
export interface Seeker {
  /** By the table's key, no part of which is NULL. */
  get(key: Row, context: ConnectorContext): Promise<Row | undefined>;
  /**
   * Some rows, among them all that pass the filters. `isInOrder` says that they come as `first` asks.
   * If there are over `most` to read, it gives nothing, or nothing in place of a page.
   */
  find(
    request: Pick<ScanRequest, 'filters' | 'first'>,
    most: number,
    context: ConnectorContext,
  ):
    | { pages: AsyncIterable<{ rows: Row[]; scanned: number } | undefined>; isInOrder: boolean }
    | undefined;
}

/** A plan that a connector can run by itself. */
export interface Absorption<Handle = unknown> {
  /** It has the plan's rows, in no order, and a field for each of its columns. */
  readonly table: Table<Handle>;
  /**
   * About how many rows it yields for each that the plan's scans would. Infinite, if it would take
   * far longer to compute them than we do.
   */
  readonly share: number;
}

export interface Connector<Handle = unknown, Split = unknown> {
  readonly name: string;
  /** Answers each conjunct of a scan's filter. All that are accepted come back in `planScan`. */
  filterSupport?(table: Table<Handle>, filters: readonly Expr[]): FilterSupport[];
  /**
   * Is offered uncorrelated plans over its own tables, those that it has made here among them. It
   * answers only where it would give the very rows that we would.
   */
  absorb?(plan: Plan): Absorption<Handle> | undefined;
  /**
   * Its rows come from another system. So any filter is worth sending, with or without an index, and
   * a scan is not repeated, since it may find other rows.
   */
  readonly isRemote?: boolean;
  /** A task reads its splits on one thread, so only more tasks make a scan faster. */
  readonly isSerial?: boolean;
  /** Its rows lie in the order of a key, so a scan gains by knowing which come `first`. */
  readonly isOrdered?: boolean;
  /** Must not count as a read of the transaction. Without it, tables are taken to be small. */
  describeScan?(scan: ScanRequest<Handle>, context: ConnectorContext): Promise<ScanStatistics>;
  /** For the fast path. Its rows have the given fields. */
  seeker?(table: Table<Handle>, fields: readonly number[]): Seeker;
  /** Cuts a scan into at most `width` splits, of about equal size. */
  planScan(
    scan: ScanRequest<Handle>,
    width: number,
    context: ConnectorContext,
  ): Promise<ScanPlan<Split>>;
}

export type Row = readonly Value[];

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
   * yet to read, and its queryable timestamp waits for it. This conflicts with no write.
   */
  follow(
    table: TableDefinition,
    follower: ObjectId,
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
export type TableOption = (table: TableDefinition, value: string | undefined) => TableDefinition;

export interface SegmentReport {
  readonly name: string;
  /** The index that it is part of, if not of the table itself. */
  readonly index?: string;
  /** Of its delta, and the commits that this covers. */
  readonly level: 'singleton' | 'cumulative' | 'base';
  readonly first: Timestamp;
  readonly last: Timestamp;
  /** Whether a read of the latest version takes it. */
  readonly isLive: boolean;
  readonly isRetraction: boolean;
  readonly rows: number;
  readonly bytes: number;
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
}

/** A kind of table that Pitlane itself stores. Its tables' handles are their definitions. */
export interface TableKind<Split = unknown> extends Connector<TableDefinition, Split> {
  /** Refuses a definition that this kind cannot store, or adds the hidden columns it needs. */
  define(table: TableDefinition): TableDefinition;
  /** By name. What they return is yet to be defined. */
  readonly options?: ReadonlyMap<string, TableOption>;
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
  readonly history?: History;
  /**
   * Does one piece of the background work that is due, and says whether there was any. Each call
   * has a transaction of its own, and two may run at once.
   */
  tend?(table: TableDefinition, context: ConnectorContext): Promise<boolean>;
  /** In milliseconds, or nothing if the table needs no tending. Without it there is no pause. */
  pauseBeforeTending?(table: TableDefinition): number | undefined;
  /** For the `sys` schema. Nothing, if the table has no segments to speak of. */
  inspect?(table: TableDefinition, context: ConnectorContext): Promise<StorageReport | undefined>;
  /** Reads all that the table stores, and fails on the first damage, by name. */
  verify?(table: TableDefinition, context: ConnectorContext, withKeys: Indexer): Promise<void>;
  /** Does now the merging that is due. Where it `isAsked` by name, it may also build what is optional. */
  compact?(table: TableDefinition, context: ConnectorContext, isAsked?: boolean): Promise<void>;
}

/** The constant arguments of a table function, such as `read_csv('a.csv', header => false)`. */
export interface TableArguments {
  readonly positional: readonly Value[];
  readonly named: ReadonlyMap<string, Value>;
}

/** A function in `FROM` whose columns depend on its arguments. */
export type TableFunction = (args: TableArguments, context: ConnectorContext) => Promise<Table>;

/** `COPY`'s options by lower-case name. One given without a value is `true`. */
export type CopyOptions = ReadonlyMap<string, string | boolean | readonly string[]>;

/** How `COPY` and foreign tables reach users' files. */
export interface FileAccess {
  /** Refuses a foreign table's options if one is unknown, missing or invalid. It touches no file. */
  checkDeclared(options: Readonly<Record<string, string>>): void;
  /**
   * A foreign table's files, with one field for each of `declared`, in order, or with their own
   * columns if none is declared. The engine casts each field to its declared type, and a text field
   * may hold any type's text form.
   */
  openDeclared(
    options: Readonly<Record<string, string>>,
    declared: readonly Field[],
    context: ConnectorContext,
  ): Promise<Table>;
  /**
   * The file as a table with one field for each of `targets`, in order. The engine casts each to
   * its target's type, and a text field may hold any type's text form.
   */
  open(
    path: string,
    options: CopyOptions,
    targets: readonly Field[],
    context: ConnectorContext,
  ): Promise<Table>;
  /** The same for what a client sends, which is kept at `path`. The caller removes that file. */
  receive(
    bytes: () => AsyncIterable<Uint8Array>,
    path: string,
    options: CopyOptions,
    targets: readonly Field[],
    context: ConnectorContext,
  ): Promise<Table>;
  /** The error that a load from one of those tables met, with the line and column of its cause. */
  locate(table: Table, error: SqlError, context: ConnectorContext): Promise<SqlError>;
  /** How rows are to be sent to a client. */
  layout(options: CopyOptions, fields: readonly Field[]): DelimitedLayout;
  /** Writes the rows, whole or not at all, and returns how many. */
  write(
    path: string,
    options: CopyOptions,
    rows: RowSource,
    context: ConnectorContext,
  ): Promise<number>;
}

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
  /** Copies rows into the kernel, where they stay until the task ends. */
  load(
    types: readonly SqlType[],
    batches: AsyncIterable<Batch> | Iterable<Batch>,
  ): Promise<KernelQuery>;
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
  /** Answers `Workers.call`. */
  call?(request: unknown, task: TaskContext): Promise<unknown>;
  /** Runs every few seconds, to let go of what is no longer needed. */
  tidy?(task: TaskContext): Promise<void>;
  /** Lets go of what the connector holds, before its thread ends. */
  close?(): Promise<void>;
}
