/**
 * Keeps the optimized plans of queries that come again. Splits are cut afresh for every run, so a
 * plan depends on the catalog, the role and the settings, and not on the data.
 */
import type { Node } from 'libpg-query';
import type { ObjectId } from '../../catalog/schema/objects.ts';
import type { CatalogSnapshot } from '../../catalog/schema/snapshot.ts';
import type { Environment } from '../environment.ts';
import { type PreparedQuery, Query } from '../exec/query.ts';
import { temporarySchemaOf } from '../names.ts';
import { withPartials } from '../partials/reuse.ts';
import type { Ids } from '../plan/build.ts';
import type { Settings } from '../settings.ts';
import type { BoundStatement, StatementContext } from './context.ts';

/** What a plan was made under. */
export interface Circumstances {
  readonly catalog: WeakRef<CatalogSnapshot>;
  readonly role: ObjectId;
  readonly temporarySchema: ObjectId | undefined;
  readonly settings: string;
  readonly used: readonly ObjectId[];
}

interface CachedPlan {
  readonly circumstances: Circumstances;
  readonly prepared: PreparedQuery;
  readonly ids: Ids;
}

/** An entry lasts as long as its parse tree, which the parser's own cache bounds. */
const plans = new WeakMap<Node, CachedPlan>();
const fingerprints = new WeakMap<Settings, string>();

/** It leaves out two that differ from client to client, and that no plan depends on. */
function fingerprintOf(settings: Settings): string {
  let fingerprint = fingerprints.get(settings);
  if (!fingerprint) {
    fingerprint = JSON.stringify({ ...settings, application_name: '', read_timestamp: '' });
    fingerprints.set(settings, fingerprint);
  }
  return fingerprint;
}

/** Once the statement has been bound. */
export function circumstancesOf(environment: Environment): Circumstances {
  const { catalog, session, settings } = environment;
  return {
    catalog: new WeakRef(catalog.current),
    role: session.role,
    temporarySchema: temporarySchemaOf(environment),
    settings: fingerprintOf(settings),
    used: [...catalog.used],
  };
}

/** If they do, the transaction comes to depend on all that the plan does. */
export function stillHold(circumstances: Circumstances, environment: Environment): boolean {
  const { catalog, session, settings } = environment;
  const areSame =
    circumstances.catalog.deref() === catalog.current &&
    circumstances.role === session.role &&
    circumstances.settings === fingerprintOf(settings) &&
    circumstances.temporarySchema === temporarySchemaOf(environment);
  if (areSame) for (const id of circumstances.used) catalog.use(id);
  return areSame;
}

async function queryOf(
  { prepared, ids }: Omit<CachedPlan, 'circumstances'>,
  context: StatementContext,
) {
  const plan = await prepared.planFor(context);
  context.workload.note(prepared.simplified, plan, context);
  return Query.ofOptimized(await withPartials(plan, ids, context), ids, context);
}

export async function planQuery(
  statement: Node,
  context: StatementContext,
  bind: (context: StatementContext) => Promise<BoundStatement>,
): Promise<Query> {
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
