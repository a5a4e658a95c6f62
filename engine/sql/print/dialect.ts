/** What the SQL printer asks of the system it prints for. */
import type { SqlType } from '../../../catalog/types.ts';
import type { Value } from '../../../catalog/values/value.ts';
import type { AggregateCall, CallExpr, CastExpr, GenerateNode, Plan } from '../../plan/nodes.ts';
import type { Operand } from '../functions/definition.ts';

/**
 * A printed expression, safe to use as an operand. Its type may have fewer digits than the plan's,
 * where statistics or constants prove that no value needs more.
 */
export interface Term extends Operand {
  readonly sql: string;
  readonly volatile?: boolean;
}

/** A leaf of the plan as a query with the columns `f0`, `f1` and so on. */
export interface Source {
  readonly query: string;
  /** See `ScanPlan.digits`. */
  readonly digits?: readonly (number | undefined)[];
}

export interface Dialect {
  literal(type: SqlType, value: Value): string;
  /** What to compare, sort or group by in the term's place. For most types, its own SQL. */
  comparable(term: Term): string;
  /** The term's value, in a form that the reader cannot trace back to a column. */
  opaque(term: Term): string;
  call(expr: CallExpr, args: readonly Term[]): Term;
  cast(expr: CastExpr, operand: Term): Term;
  /** `body`, with each of `values` computed once however often it is used. */
  bind(values: readonly Term[], body: (names: Term[]) => string): string;
  /** With `merging`, the one argument holds the results of a partial aggregation. */
  aggregate(call: AggregateCall, args: readonly Term[], filter?: Term, merging?: boolean): Term;
  generate(node: GenerateNode, args: readonly Term[]): string;
  /** Where a scan or a receive finds its rows. It may also take over a `values` node. */
  source(node: Plan): Source | undefined;
}
