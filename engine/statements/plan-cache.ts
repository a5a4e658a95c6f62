/**
 * Keeps the optimized plans of queries that come again. Splits are cut afresh for every run, so a
 * plan depends on the catalog, the role and the settings, and not on the data.
 */
import type { Node } from 'libpg-query';
import type { ObjectId } from '../../catalog/schema/objects.ts';
import type { CatalogSnapshot } from '../../catalog/schema/snapshot.ts';
import { type PreparedQuery, Query } from '../exec/query.ts';
import { temporarySchemaName } from '../names.ts';
import type { Ids } from '../plan/build.ts';
import type { BoundStatement, StatementContext } from './context.ts';

interface CachedPlan {
  readonly catalog: WeakRef<CatalogSnapshot>;
  readonly circumstances: string;
  readonly prepared: PreparedQuery;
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
  const { catalog } = context;
  const circumstances = circumstancesOf(context);
  const cached = plans.get(statement);
  if (cached?.catalog.deref() === catalog.current && cached.circumstances === circumstances) {
    for (const id of cached.used) catalog.use(id);
    return Query.ofOptimized(await cached.prepared(context), cached.ids, context);
  }
  let isRepeatable = context.parameters.length === 0;
  const environment = { ...context, onUnrepeatable: () => (isRepeatable = false) };
  const bound = await bind(environment);
  const { ids } = bound.binder;
  const prepared = context.prepare(bound.plan, ids, environment);
  if (isRepeatable) {
    const used = [...catalog.used];
    plans.set(statement, {
      catalog: new WeakRef(catalog.current),
      circumstances,
      prepared,
      ids,
      used,
    });
  }
  return Query.ofOptimized(await prepared(context), ids, context);
}
