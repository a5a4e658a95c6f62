/** Computes bound expressions over batches of rows that are on the coordinator. */
import { INT4 } from '../../../catalog/types.ts';
import { rowsOfBatch } from '../../../catalog/values/value.ts';
import type { Row } from '../../connector.ts';
import type { Environment } from '../../environment.ts';
import { compileAll, computeAll, placesOf } from '../../exec/direct/evaluator.ts';
import { Query } from '../../exec/query.ts';
import { type Ids, nth, passThrough, project, valuesOf } from '../../plan/build.ts';
import type { Column, ColumnId, Expr, Plan } from '../../plan/nodes.ts';
import { allNodes, expressionsOf, mapChildren, referencesOf } from '../../plan/traverse.ts';
import { isVolatile } from '../../sql/evaluate.ts';
import { fold } from '../../sql/fold.ts';
import { refuse } from '../../sql/parse.ts';
import { aside, type StatementContext } from '../context.ts';

/** Gives the expressions' values for each row, in order. Calls must not overlap. */
export type RowFunction = (rows: readonly Row[]) => Promise<Row[]>;

export interface RowExpressions {
  /** The columns of the rows that will be given. */
  readonly inputs: readonly Column[];
  readonly outputs: readonly Expr[];
  readonly ids: Ids;
  /** Puts a plan under the `WITH` queries that the expressions may read. */
  readonly underCommonTables?: (plan: Plan) => Plan;
}

/** The statement's `WITH` queries are computed again for each batch, and must not differ. */
function readsVolatile(plan: Plan): boolean {
  if (plan.kind !== 'with') return false;
  const exprs = allNodes(plan.definition).flatMap(expressionsOf);
  return exprs.some(isVolatile) || readsVolatile(plan.input);
}

/** Plans once, over a `shared` node that each batch then takes the place of. */
async function onKernel(bound: RowExpressions, context: StatementContext): Promise<RowFunction> {
  const { inputs, outputs, ids, underCommonTables = (plan) => plan } = bound;
  const used = new Set<ColumnId>();
  for (const output of outputs) referencesOf(output, used);
  const places = inputs.flatMap(({ id }, place) => (used.has(id) ? place : []));
  const ordinal = ids.column('ordinal', INT4);
  const columns = [ordinal, ...places.map((place) => nth(inputs, place))];
  const id = ids.next();
  const computed = project({ kind: 'shared', id, name: 'rows', columns }, [
    passThrough(ordinal),
    ...outputs.map((output) => ids.assign('value', output)),
  ]);
  const plan = await context.prepare(underCommonTables(computed), ids, context).planFor(context);
  const query = await Query.ofOptimized(plan, ids, aside(context));
  refuse({ 'a volatile WITH query in RETURNING or ON CONFLICT': readsVolatile(plan) });
  return async (rows) => {
    if (rows.length === 0) return [];
    const numbered = rows.map((row, at) => [at, ...places.map((place) => row[place] ?? null)]);
    const batch = valuesOf(columns, numbered);
    const fill = (node: Plan): Plan =>
      node.kind === 'shared' && node.id === id ? batch : mapChildren(node, fill);
    const results = new Array<Row>(rows.length);
    await query.overSameSplits(fill(plan)).forEachBatch((part) => {
      for (const [at, ...values] of rowsOfBatch(part)) results[at as number] = values;
    });
    return results;
  };
}

/** Nothing, if some part takes the kernel. It serves any statement with the same time zone. */
export function inJavaScript({ inputs, outputs }: RowExpressions, environment: Environment) {
  const folded = outputs.map((output) => fold(output, { ...environment, defersSession: true }));
  const compiled = compileAll(folded, placesOf(inputs), environment.settings);
  return (
    compiled &&
    ((rows: readonly Row[], run: Environment): Row[] =>
      rows.map((row) => computeAll(compiled, row, run)))
  );
}

/** Uses JavaScript where that suffices. Subqueries see the tables as they are at this call. */
export async function rowFunction(
  bound: RowExpressions,
  context: StatementContext,
): Promise<RowFunction> {
  const compute = inJavaScript(bound, context);
  return compute ? (rows) => Promise.resolve(compute(rows, context)) : onKernel(bound, context);
}
