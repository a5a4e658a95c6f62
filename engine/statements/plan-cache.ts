/**
 * Keeps the optimized plans of queries that come again. Splits are cut afresh for every run, so a
 * plan depends on the catalog, the role and the settings, and not on the data.
 */
import type { Node } from 'libpg-query';
import type { ObjectId } from '../../catalog/schema/objects.ts';
import type { CatalogSnapshot } from '../../catalog/schema/snapshot.ts';
import { Query } from '../exec/query.ts';
import { temporarySchemaName } from '../names.ts';
import type { Ids } from '../plan/build.ts';
import type { Plan } from '../plan/nodes.ts';
import { optimize } from '../plan/optimize.ts';
import type { BoundStatement, StatementContext } from './context.ts';

interface CachedPlan {
  readonly catalog: WeakRef<CatalogSnapshot>;
  readonly circumstances: string;
  readonly plan: Plan;
  readonly ids: Ids;
  readonly used: readonly ObjectId[];
}

/** An entry lasts as long as its parse tree, which the parser's own cache bounds. */
const plans = new WeakMap<Node, CachedPlan>();

function circumstancesOf({ settings, session, catalog }: StatementContext): string {
  const temporarySchema = catalog.current.schema(temporarySchemaName(session))?.id;
  return JSON.stringify([session.role, temporarySchema, settings]);
}

export async function planQuery(
  statement: Node,
  context: StatementContext,
  bind: (context: StatementContext) => Promise<BoundStatement>,
): Promise<Query> {
  const { catalog, connectors } = context;
  const circumstances = circumstancesOf(context);
  const cached = plans.get(statement);
  if (cached?.catalog.deref() === catalog.current && cached.circumstances === circumstances) {
    for (const id of cached.used) catalog.use(id);
    return Query.ofOptimized(cached.plan, cached.ids, context);
  }
  let isRepeatable = context.parameters.length === 0;
  const environment = { ...context, onUnrepeatable: () => (isRepeatable = false) };
  const bound = await bind(environment);
  const { ids } = bound.binder;
  const plan = optimize(bound.plan, { connectors: connectors.all, environment });
  if (isRepeatable) {
    const used = [...catalog.used];
    plans.set(statement, { catalog: new WeakRef(catalog.current), circumstances, plan, ids, used });
  }
  return Query.ofOptimized(plan, ids, context);
}
