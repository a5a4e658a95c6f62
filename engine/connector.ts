/**
 * What the engine knows about tables. A connector has two halves: `Connector` plans on the
 * coordinator, and `WorkerConnector` moves rows on the workers. What passes between them (handles,
 * splits, requests and replies) is plain data that only the connector understands.
 */
import type { ObjectId } from '../catalog/schema/objects.ts';
import type { Transaction } from '../catalog/txn/transaction.ts';
import type { Field } from '../catalog/types.ts';
import type { Batch, Value } from '../catalog/values/value.ts';
import type { ColumnSeeker } from './column-seeker.ts';
import type { Environment } from './environment.ts';
import type { Ids } from './plan/build.ts';
import type { Expr, FirstRows, Plan, ScanNode, SomeFields, Table } from './plan/nodes.ts';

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
  /** By field, for those of which only part is used. A connector is free to give them whole. */
  readonly wanted?: Readonly<Partial<Record<number, SomeFields>>>;
  /** Conjuncts the connector accepted. A column's id is its place in the table's fields. */
  readonly filters: readonly Expr[];
  readonly first?: FirstRows;
}

export function scanRequest({ table, columns, filters, first }: ScanNode): ScanRequest {
  const request = { table, fields: columns.map(({ field }) => field), filters, first };
  if (!columns.some(({ wanted }) => wanted)) return request;
  return {
    ...request,
    wanted: Object.fromEntries(columns.map(({ field, wanted }) => [field, wanted])),
  };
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
  /** For each split, a name for what it reads. The same name goes to the same worker, if free. */
  readonly affinities?: readonly string[];
}

export interface FieldStatistics {
  readonly min?: Value;
  readonly max?: Value;
  readonly distinct?: number;
  /** The share of the scan's rows that pass its pushed comparisons of this field with constants. */
  readonly shareInRanges?: number;
  /** Unlike the rest, this is no estimate: `false` promises that no row has a NULL. */
  readonly mayBeNull: boolean;
  /** Nor is this: it promises that no row has a value below the given one. */
  isAtLeast?(least: NonNullable<Value>): boolean;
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
  /** It has one split however many are wanted, so more workers make it no faster. */
  readonly isIndivisible?: boolean;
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
  /** Plans a query in this transaction, as one task. By default it has the session's time zone. */
  readonly query: (plan: Plan, ids: Ids, timezone?: string) => Promise<RowSource>;
  /** The request's. What `query` reads stays out of them, unless the connector adds it. */
  readonly statistics: { rowsScanned: number };
}

/** The rows of a planned query, which may be taken once, in either of two ways. */
export interface RowSource {
  readonly fields: readonly Field[];
  /** The rows, if the coordinator has them already. */
  readonly known?: readonly Row[];
  /** Brings the rows to the coordinator, no faster than it takes them. Returns how many. */
  forEachBatch(consume: (batch: Batch) => void | Promise<void>): Promise<number>;
  /** Leaves the rows on a worker, and hands them to the named connector's `write` there. */
  writeWith<Reply>(connector: string, request: unknown): Promise<Reply>;
}

/** Reads a few rows of one table on the coordinator. It serves any transaction. */
export interface Seeker {
  /** By the table's key, no part of which is NULL. */
  get(key: Row, context: ConnectorContext): Promise<Row | undefined>;
  /** The same for each of some keys, in one read. It takes no locks. */
  getAll(keys: readonly Row[], context: ConnectorContext): Promise<(Row | undefined)[]>;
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

/** Some of a table's rows, which are the same wherever and whenever this name is listed. */
export interface ScanPart {
  readonly name: string;
  /** How many of them the scan would read. */
  readonly rows: number;
  /** For each condition asked about: true only if every row of the part passes. */
  readonly passes: readonly boolean[];
}

/** A connector that has this honours `Table.parts`. */
export interface Parting<Handle = unknown> {
  /** Fields with the same name have the same values in any one part. */
  nameField(table: Table<Handle>, field: number): string;
  /**
   * Disjoint parts of the scan, which need not make up all of it. It counts as a read of the table.
   * The conditions are over the table's fields, as the scan's filters are.
   */
  list(
    scan: ScanRequest<Handle>,
    conditions: readonly Expr[],
    context: ConnectorContext,
  ): Promise<ScanPart[]>;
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
  /**
   * Any process of a cluster can read its splits, and gets the same rows each time. Without this
   * they are read on the server's own threads, as are all writes and calls.
   */
  readonly isPortable?: boolean;
  /** Its rows lie in the order of a key, so a scan gains by knowing which come `first`. */
  readonly isOrdered?: boolean;
  /** It knows the bounds of each block, so a scan under a sort and a limit gains by `first` too. */
  readonly hasZoneMaps?: boolean;
  /** Must not count as a read of the transaction. Without it, tables are taken to be small. */
  describeScan?(scan: ScanRequest<Handle>, context: ConnectorContext): Promise<ScanStatistics>;
  /** For the fast path. Its rows have the given fields. */
  seeker?(
    table: Table<Handle>,
    fields: readonly number[],
  ): Seeker | ColumnSeeker<ConnectorContext> | undefined;
  /** Lets the engine keep what it has computed over rows that never change. */
  readonly parts?: Parting<Handle>;
  /** The same for any filters, by keeping the whole table in memory. It is asked only of views. */
  residentScan?(
    table: Table<Handle>,
    fields: readonly number[],
  ): ColumnSeeker<ConnectorContext> | undefined;
  /** Cuts a scan into at most `width` splits, of about equal size. */
  planScan(
    scan: ScanRequest<Handle>,
    width: number,
    context: ConnectorContext,
  ): Promise<ScanPlan<Split>>;
}

export type Row = readonly Value[];
