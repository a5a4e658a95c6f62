/**
 * Keeps the optimized plans of queries that come again. Splits are cut afresh for every run, so a
 * plan depends on the catalog, the role and the settings, and not on the data.
 */
import type { Node } from 'libpg-query';
import { type PreparedQuery, Query, type Rows } from '../exec/query.ts';
import { withPartials } from '../partials/reuse.ts';
import type { Ids } from '../plan/build.ts';
import { type Circumstances, circumstancesOf, stillHold } from './circumstances.ts';
import type { BoundStatement, StatementContext } from './context.ts';
import { rowsFromViews } from './from-views.ts';

interface CachedPlan {
  readonly circumstances: Circumstances;
  readonly prepared: PreparedQuery;
  readonly ids: Ids;
}

/** An entry lasts as long as its parse tree, which the parser's own cache bounds. */
const plans = new WeakMap<Node, CachedPlan>();

async function queryOf(
  { prepared, ids }: Omit<CachedPlan, 'circumstances'>,
  context: StatementContext,
) {
  const plan = await prepared.planFor(context);
  context.workload.note(prepared.simplified, plan, context);
  const rows = await rowsFromViews(plan, context);
  return rows ?? Query.ofOptimized(await withPartials(plan, ids, context), ids, context);
}

export async function planQuery(
  statement: Node,
  context: StatementContext,
  bind: (context: StatementContext) => Promise<BoundStatement>,
): Promise<Rows> {
  const cached = plans.get(statement);
  if (cached && stillHold(cached.circumstances, context)) return queryOf(cached, context);
  let isRepeatable = context.parameters.length === 0;
  const environment = { ...context, onUnrepeatable: () => (isRepeatable = false) };
  const bound = await bind(environment);
  const { ids } = bound.binder;
  const prepared = context.prepare(bound.plan, ids, environment);
  if (isRepeatable)
    plans.set(statement, { circumstances: circumstancesOf(context), prepared, ids });
  return queryOf({ prepared, ids }, context);
}
