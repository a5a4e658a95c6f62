/** What the SQL printer asks of the system it prints for. */
import type { SqlType } from '../../../catalog/types.ts';
import type { Value } from '../../../catalog/values/value.ts';
import type {
  AggregateCall,
  CallExpr,
  CastExpr,
  ColumnId,
  Expr,
  JoinType,
  Plan,
  ScanNode,
  SortKey,
} from '../../plan/nodes.ts';
import type { Operand } from '../functions/definition.ts';

/**
 * A printed expression, safe to use as an operand. Its type may have fewer digits than the plan's,
 * where statistics or constants prove that no value needs more.
 */
export interface Term extends Operand {
  readonly sql: string;
  readonly volatile?: boolean;
  /** Cheaper SQL, which is the same wherever it is finite. See `ScalarBody.finiteOnly`. */
  readonly unchecked?: string;
  /** For an integer column, the most digits that any of its values has, where that is known. */
  readonly digits?: number;
  /** What else the dialect knows of the value. It follows a column through derived tables. */
  readonly note?: unknown;
}

/** What an expression can see where it is printed. */
export interface Surroundings {
  readonly dialect: Dialect;
  /** Inside a `CASE` or `COALESCE`, which some rows may not reach. */
  readonly isConditional?: boolean;
  /** Inside a correlated subquery or a lateral side, at any depth. */
  readonly isPerRow?: boolean;
  /** Inside one of those that may fail on a row which belongs to no outer row. */
  readonly isFallible?: boolean;
  column(id: ColumnId): Term;
  subquery(plan: Plan, outer: Surroundings): string;
}

/** What follows `FROM`, and the conditions that belong with it in `WHERE`. */
export interface FromClause {
  readonly from: string;
  readonly where?: readonly string[];
}

/** A leaf of the plan as a query with the columns `f0`, `f1` and so on. */
export interface Source {
  readonly query: string;
  /** See `ScanPlan.digits`. */
  readonly digits?: readonly (number | undefined)[];
}

/** The printed parts of an aggregate call. */
export interface AggregateParts {
  readonly args: readonly Term[];
  readonly filter?: string;
  readonly order?: string;
  readonly over?: string;
  /** The one argument holds the results of a partial aggregation. */
  readonly merging?: boolean;
}

export interface Dialect {
  /** Whether the reader may filter beneath a limit by what lies above it. */
  readonly leaksPastLimits?: boolean;
  /** Whether a subquery's aggregate keeps its row for an empty input only if it has a count. */
  readonly losesEmptyAggregates?: boolean;
  /** The very node, if the reader can take it. `outer` is what it can see around it. */
  reshape(node: Plan, outer?: Surroundings): Plan;
  /** Where a scan or a receive finds its rows. It may also take over a `values` node. */
  source(node: Plan): Source | undefined;
  /** For a scan with no source: a table of the reader's own, and a term for each column. */
  table?(scan: ScanNode, alias: string): FromClause & { readonly terms: readonly Term[] };
  join(type: JoinType, left: string, right: string, condition: string): FromClause;
  /** Takes over the expressions that the reader spells in its own way. */
  expression?(expr: Expr, around: Surroundings): Term | undefined;
  /** The same for a conjunct of `WHERE` or `ON`, where NULL is as good as false. */
  condition?(expr: Expr, around: Surroundings): string;
  sortKey(key: SortKey, around: Surroundings): string;
  /** A group's value, and what to group by if not by that. */
  groupKey(term: Term): { readonly value: Term; readonly by?: string };
  /** One of the query's results. */
  output(term: Term, type: SqlType): string;
  literal(type: SqlType, value: Value): string;
  /** What to compare, sort or group by in the term's place. For most types, its own SQL. */
  comparable(term: Term): string;
  /** The term's value, in a form that the reader cannot trace back to a column. */
  opaque(term: Term): string;
  call(expr: CallExpr, args: readonly Term[]): Term;
  cast(expr: CastExpr, operand: Term): Term;
  /** `body`, with each of `values` computed once however often it is used. */
  bind(values: readonly Term[], body: (names: Term[]) => string): string;
  /** The array of `body` for each element of `array`. */
  each(array: Term, body: (element: Term) => string): string;
  /** The one value of a query's rows. To have several is an error only where the value is used. */
  onlyValue(query: string, type: SqlType): string;
  aggregate(call: AggregateCall, parts: AggregateParts): Term;
  /** For a set that need not be held as an array, its rows as a source, then their numbers. */
  stream(set: CallExpr, args: readonly Term[], numbered: boolean): Source | undefined;
  /** Select-list items that repeat a row for the arrays' elements, and last their numbers. */
  unnest(arrays: readonly Term[], numbered: boolean): string[];
  /** The term in exactly this type. */
  typed(sql: string, type: SqlType): string;
}
