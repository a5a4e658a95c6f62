/**
 * The typed relational plan and its expressions: immutable plain data, tagged by `kind`.
 *
 * Every column has a number that is defined once in the whole plan. An expression may use the
 * columns of its node's inputs, and those of the queries around it, which makes it correlated.
 */
import type { Fold } from '../../catalog/schema/objects.ts';
import type { LockMode, Timestamp } from '../../catalog/txn/transaction.ts';
import type { Field, SqlType } from '../../catalog/types.ts';
import type { Value } from '../../catalog/values/value.ts';

export type ColumnId = number;

export interface Column extends Field {
  readonly id: ColumnId;
}

export type Comparison = '=' | '<>' | '<' | '<=' | '>' | '>=' | 'distinct' | 'notDistinct';

export interface ColumnExpr {
  readonly kind: 'column';
  readonly type: SqlType;
  readonly id: ColumnId;
}

export interface LiteralExpr {
  readonly kind: 'literal';
  readonly type: SqlType;
  readonly value: Value;
  /** The `n` of the `$n` that this stands for, while that has no type. */
  readonly parameter?: number;
}

interface Operation<Kind extends string> {
  readonly kind: Kind;
  readonly type: SqlType;
  readonly args: readonly Expr[];
}

/**
 * The fields that are used of a record, or of each record in an array, by their places. The others
 * may be NULL. Unless `isTested`, a NULL record may also come as a record of NULLs.
 */
export interface SomeFields {
  readonly fields: Readonly<Partial<Record<number, Wanted>>>;
  readonly isTested?: boolean;
}

export type Wanted = SomeFields | 'all';

interface Fallible<Kind extends string> extends Operation<Kind> {
  /** For one from a user's function, what its errors begin with. It is no part of the meaning. */
  readonly writtenIn?: string;
}

/** A function or operator of the registry, named by its signature. */
export interface CallExpr extends Fallible<'call'> {
  readonly signature: string;
  /** Set by `prune-fields`, where only part of the result is used. */
  readonly wanted?: SomeFields;
}

export interface CastExpr extends Fallible<'cast'> {
  /** An explicit cast cuts text to its type's length; any other refuses what is too long. */
  readonly explicit: boolean;
}

/** Both sides have the same type, apart from precision and length. */
export interface CompareExpr extends Operation<'compare'> {
  readonly operator: Comparison;
}

/**
 * `scalar` is the plan's one value, `exists` is whether it has a row, and `any` compares the one
 * argument with each of its rows.
 */
export interface SubqueryExpr extends Operation<'subquery'> {
  readonly form: 'scalar' | 'exists' | 'any';
  readonly operator?: Comparison;
  readonly plan: Plan;
}

/** Computes the first argument once, for the second, which knows it as the column `id`. */
export interface LetExpr extends Operation<'let'> {
  readonly id: ColumnId;
  /** The first is an array: the second is computed for each element, and makes an array. */
  readonly each?: boolean;
}

export type Expr =
  | LetExpr
  | ColumnExpr
  | LiteralExpr
  | CallExpr
  | CastExpr
  | CompareExpr
  | SubqueryExpr
  | Operation<'and'>
  | Operation<'or'>
  | Operation<'not'>
  | Operation<'isNull'>
  | Operation<'coalesce'>
  /** The value, then the list. */
  | Operation<'in'>
  /** Pairs of condition and result, then the `ELSE` result. */
  | Operation<'case'>;

/** As a version: the transaction's snapshot, with its own writes. */
export const LATEST: Timestamp = Number.MAX_SAFE_INTEGER;

/** A table's rows as of a commit, or the difference from an earlier one. See `History`. */
export interface Version {
  readonly until: Timestamp;
  /** The rows at `since`, with those added and less those removed, are the rows at `until`. */
  readonly change?: { readonly since: Timestamp; readonly rows: 'added' | 'removed' };
}

export interface RowLock {
  readonly mode: LockMode;
  /** Otherwise another's lock is an error. */
  readonly waits: boolean;
}

/** An index's keys, and the conjuncts of its predicate. A column's id is its place in the table. */
export interface IndexTerms {
  readonly keys: readonly Expr[];
  readonly conditions: readonly Expr[];
}

/** Some of the parts that the table's connector has listed, or all of its rows but theirs. */
export interface PartChoice {
  readonly which: 'only' | 'except';
  readonly names: readonly string[];
}

/** A table as its connector described it. */
export interface Table<Handle = unknown> {
  readonly connector: string;
  /** Its number in the system tables, if it is listed there. */
  readonly oid?: number;
  /** For plans and messages. */
  readonly name: string;
  readonly fields: readonly (Field & { readonly hidden?: boolean })[];
  /** The fields, by their place, that tell one row from every other. */
  readonly key?: readonly number[];
  /** By field, for a table whose rows fold together by their other fields. */
  readonly folds?: readonly (Fold | undefined)[];
  /** A key may come in several rows, which would fold into its one. Filters are on keys alone. */
  readonly isUnfolded?: boolean;
  /** Without one, a scan reads what `History.current` names. With one, it counts as no read. */
  readonly version?: Version;
  /** The scan first locks all that it will read. */
  readonly lock?: RowLock;
  readonly parts?: PartChoice;
  /** By id, for the indexes that are partial or on expressions. */
  readonly indexTerms?: Readonly<Record<number, IndexTerms>>;
  /** Whatever the connector needs to find the table again: plain data. */
  readonly handle: Handle;
}

/** What a distributed plan adds to a scan. Fields are named by their place in the table. */
export interface ScanAccess {
  /**
   * How a fragment's tasks share the rows out: by the connector's splits, or by ranges of a field,
   * which are the same ranges for all such scans of the fragment. Otherwise each task reads all.
   */
  readonly share?: 'splits' | { readonly field: number };
  /** Only rows with these keys are wanted. They ascend, and are absent until they are known. */
  readonly lookup?: { readonly field: number; readonly count: number; keys?: readonly Value[] };
  /** Filters that a join above implies, which the connector is free to ignore. */
  readonly hints?: readonly Expr[];
}

/** Of the rows that pass the conditions too, only the first in this order are wanted. */
export interface FirstRows {
  readonly count: number;
  /** With none, any rows will do. */
  readonly keys: readonly SortKey[];
  readonly conditions: readonly Expr[];
}

export interface ScanNode {
  readonly kind: 'scan';
  /** Tells this scan from every other, once the plan is optimized. */
  readonly id: number;
  readonly table: Table;
  readonly columns: readonly (Column & { readonly field: number; readonly wanted?: SomeFields })[];
  /** What the connector took on. In these, a column's id is its place in the table's fields. */
  readonly filters: readonly Expr[];
  /** Over the fields likewise. The connector may yield other rows as well, and in any order. */
  readonly first?: FirstRows;
  /** How many of the filters, at their end, it took as mere advice. */
  readonly advisory?: number;
  readonly access?: ScanAccess;
}

export interface ValuesNode {
  readonly kind: 'values';
  readonly columns: readonly Column[];
  readonly rows: readonly (readonly Expr[])[];
}

/**
 * Repeats each input row for the rows of its sets, which are calls of set-returning functions.
 * Several sets advance together, and the shorter are padded with NULL.
 */
export interface GenerateNode {
  readonly kind: 'generate';
  readonly input: Plan;
  readonly sets: readonly Assignment[];
  /** Counts the rows made from each input row, from 1. */
  readonly ordinality?: Column;
}

export interface FilterNode {
  readonly kind: 'filter';
  readonly input: Plan;
  readonly condition: Expr;
}

/** A column and how it is computed. One that passes through keeps its id. */
export interface Assignment {
  readonly column: Column;
  readonly expr: Expr;
}

export interface ProjectNode {
  readonly kind: 'project';
  readonly input: Plan;
  readonly assignments: readonly Assignment[];
}

/**
 * A right join is bound as a left join. Semi and anti joins yield the left columns only. The right
 * side of an inner or left join may use the left's columns, which makes the join lateral.
 */
export type JoinType = 'inner' | 'left' | 'full' | 'semi' | 'anti';

/**
 * How the two sides' rows meet. All but `merge` are hash joins in the kernel, and differ in what
 * lies beneath them. A merge join's condition is equalities alone, each with its left side's
 * expression first and one type on both sides. Its inputs ascend by those, NULLs last.
 */
export type JoinStrategy = 'broadcast' | 'shuffle' | 'co-partitioned' | 'lookup' | 'merge';

export interface JoinNode {
  readonly kind: 'join';
  readonly type: JoinType;
  readonly strategy?: JoinStrategy;
  readonly left: Plan;
  readonly right: Plan;
  readonly condition: Expr;
}

export interface SortKey {
  readonly expr: Expr;
  readonly descending: boolean;
  readonly nullsFirst: boolean;
}

export interface AggregateCall {
  readonly column: Column;
  readonly signature: string;
  readonly args: readonly Expr[];
  readonly distinct: boolean;
  readonly filter?: Expr;
  readonly order?: readonly SortKey[];
}

/** With no offset, the bound is the partition's end in that direction. */
export interface FrameBound {
  readonly direction: 'preceding' | 'current row' | 'following';
  readonly offset?: LiteralExpr;
}

export interface Window {
  readonly partition: readonly Expr[];
  readonly order: readonly SortKey[];
  readonly frame?: {
    readonly unit: 'rows' | 'range' | 'groups';
    readonly start: FrameBound;
    readonly end: FrameBound;
    readonly exclude?: 'current row' | 'group' | 'ties';
  };
}

export interface WindowCall extends AggregateCall {
  readonly over: Window;
}

/** Adds a column for each call to its input's. */
export interface WindowNode {
  readonly kind: 'window';
  readonly input: Plan;
  readonly calls: readonly WindowCall[];
}

/** With no keys there is always one row. With no aggregates this is `DISTINCT`. */
export interface AggregateNode {
  readonly kind: 'aggregate';
  readonly input: Plan;
  readonly keys: readonly Assignment[];
  readonly aggregates: readonly AggregateCall[];
  /** Set on the two halves of an aggregation that is spread over tasks. */
  readonly step?: 'partial' | 'final';
  /** The input is ordered by the keys, and each group is folded as it passes. */
  readonly method?: 'stream';
  /** It makes this level of a shredded plan, where the outermost parents are 0. For `EXPLAIN`. */
  readonly level?: number;
}

/** The order lasts through the projections, filters and limits directly above. */
export interface SortNode {
  readonly kind: 'sort';
  readonly input: Plan;
  readonly keys: readonly SortKey[];
  /** Our own sort, with offset-value codes, in place of the kernel's. */
  readonly method?: 'ovc';
  /** The input is already ordered by this many of the leading keys. */
  readonly presorted?: number;
  /** The input is a `UNION ALL` of plans that are each in order, and need only be merged. */
  readonly isMerge?: boolean;
}

export interface LimitNode {
  readonly kind: 'limit';
  readonly input: Plan;
  readonly count: number | null;
  readonly offset: number;
}

/** Inputs are matched to the columns by position. The other set operations aggregate over this. */
export interface UnionAllNode {
  readonly kind: 'unionAll';
  readonly columns: readonly Column[];
  readonly inputs: readonly Plan[];
}

/** The anchor's rows, then the step's over and over. It reads the last round as `shared` rows. */
export interface RecursiveNode {
  readonly kind: 'recursive';
  readonly id: number;
  readonly columns: readonly Column[];
  readonly anchor: Plan;
  readonly step: Plan;
  /** A row that has been seen is dropped. */
  readonly distinct: boolean;
}

/** Computes `definition` once, for the `shared` nodes inside `input` that carry its id. */
export interface WithNode {
  readonly kind: 'with';
  readonly id: number;
  readonly name: string;
  readonly definition: Plan;
  readonly input: Plan;
}

/** Reads a `with` definition, whose columns match these by position. */
export interface SharedNode {
  readonly kind: 'shared';
  readonly id: number;
  readonly name: string;
  readonly columns: readonly Column[];
}

/**
 * Which rows each task of the receiving fragment gets. With `gather` its one task gets all, in the
 * order of the senders, and with `merge` in the order of their sorted runs. With `broadcast` every
 * task gets all. With the others each gets some partitions, which for `split` are of no meaning.
 */
export type ExchangeType = 'gather' | 'merge' | 'broadcast' | 'hash' | 'range' | 'split';

export interface HashPartitioning {
  readonly kind: 'hash';
  readonly keys: readonly Expr[];
  readonly count: number;
  /** Rows whose keys have one of these hashes are scattered over all partitions instead. */
  readonly heavy?: readonly Value[];
}

export interface RangePartitioning {
  readonly kind: 'range';
  readonly keys: readonly SortKey[];
  readonly count: number;
  /** The normalized keys at which all partitions but the first begin, once they are sampled. */
  readonly bounds?: readonly Value[];
}

/** How senders lay their rows out. Without one, each sender's rows are one partition. */
export type Partitioning = HashPartitioning | RangePartitioning | { readonly kind: 'run' };

/** Where the plan will be cut into fragments. */
export interface ExchangeNode {
  readonly kind: 'exchange';
  readonly type: ExchangeType;
  readonly input: Plan;
  readonly partitioning?: Partitioning;
  /** How many rows are expected to cross. */
  readonly rows: number;
  /** Exchanges with the same number read one fragment, which makes the plan a DAG. */
  readonly fork?: number;
}

/** What is left of an exchange after the cut. Columns match the fragment's by position. */
export interface ReceiveNode {
  readonly kind: 'receive';
  readonly type: ExchangeType;
  readonly fragment: number;
  readonly columns: readonly Column[];
  /** For a merge, the order of each run. */
  readonly order?: readonly SortKey[];
}

export type Plan =
  | ScanNode
  | ValuesNode
  | GenerateNode
  | FilterNode
  | ProjectNode
  | JoinNode
  | AggregateNode
  | SortNode
  | LimitNode
  | UnionAllNode
  | RecursiveNode
  | WindowNode
  | WithNode
  | SharedNode
  | ExchangeNode
  | ReceiveNode;
