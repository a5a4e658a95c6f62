/** Brings a view's stored rows up to a version of its tables, by ordinary queries (Napa §7). */
import type { TableDefinition } from '../../catalog/schema/objects.ts';
import type { Timestamp } from '../../catalog/txn/transaction.ts';
import type { AppendMode } from '../table-kind.ts';
import { Query } from '../exec/query.ts';
import { Ids } from '../plan/build.ts';
import type { Plan } from '../plan/nodes.ts';
import type { StatementContext } from '../statements/context.ts';
import { kindOfTable } from '../statements/tables.ts';
import { appendRows } from '../statements/writes/store.ts';
import { inZone, type Maintained } from './definitions.ts';
import { passes } from './fallibility.ts';
import {
  changedRows,
  computedRows,
  deltaRows,
  instanceOf,
  liveGroups,
  storedRows,
  union,
} from './plans.ts';
import { isRewrittenWhole } from './size.ts';
import { spoiledGroups, withGroupsRedone } from './spoiled-groups.ts';
import { areKnown, type Gap, gapsOf, isClosed, versionsOf } from './standing.ts';
import { stateTable } from './state.ts';
import { type MaterializedView, recordProgress, tableOfView } from './storage.ts';

/** Gives the view a new and empty table, for a shape or for its own columns. */
export async function withNewTable(
  view: MaterializedView,
  maintained: Omit<Maintained, 'view'> | undefined,
  context: StatementContext,
): Promise<MaterializedView> {
  const { catalog, connectors, txn } = context;
  const { table: old, timezone, searchPath, orderBy } = view.materialized;
  kindOfTable(old, context).drop(old, txn);
  const table = stateTable(view, await catalog.newId(), maintained?.shape, connectors);
  const changed = {
    ...view,
    materialized: { table, timezone, searchPath, orderBy, layout: maintained?.layout },
  };
  catalog.put(changed);
  return changed;
}

class Maintenance {
  readonly #ids = new Ids();

  constructor(
    private readonly maintained: Maintained,
    private readonly context: StatementContext,
  ) {}

  async recompute(versions: readonly Timestamp[]): Promise<void> {
    const { shape } = this.maintained;
    const instance = instanceOf(
      shape,
      versions.map((until) => ({ until })),
      this.#ids,
    );
    await this.#write([computedRows(shape, instance, this.#ids)], 'replace');
  }

  async apply(gaps: readonly Gap[]): Promise<void> {
    const { maintained, context } = this;
    const { shape } = maintained;
    const ids = this.#ids;
    if (!shape.grouping) {
      await this.#write(changedRows(shape, gaps, 'added', ids), 'add');
      return this.#write(changedRows(shape, gaps, 'removed', ids), 'remove');
    }
    const spoiled = await spoiledGroups(maintained, gaps, ids, context);
    if (!spoiled) return this.recompute(gaps.map(({ until }) => until));
    const stored = storedRows(maintained, ids);
    const delta = deltaRows(shape, gaps, ids);
    if (spoiled.length === 0 && !(await isRewrittenWhole(stored, context)))
      return this.#write(delta, 'add');
    const groups = liveGroups(union([stored, ...delta], ids), shape.grouping.measures, ids);
    return this.#write([withGroupsRedone(shape, groups, spoiled, gaps, ids)], 'replace');
  }

  async #write(parts: readonly Plan[], mode: AppendMode): Promise<void> {
    if (parts.length === 0) return;
    const rows = await Query.plan(union(parts, this.#ids), this.#ids, this.context);
    await appendRows(tableOfView(this.maintained.view), rows, this.context, mode);
  }
}

/** Its reads are of fixed versions, so it conflicts with no writer of the tables. */
export async function advance(
  found: Maintained,
  versionOf: (table: TableDefinition) => Promise<Timestamp>,
  outer: StatementContext,
  { isFromScratch = false } = {},
): Promise<void> {
  const { shape, layout } = found;
  const context = inZone(found.view.materialized.timezone, outer);
  const versions = await versionsOf(found, versionOf);
  const gaps = await gapsOf(found, versions, context);
  if (!isFromScratch && areKnown(gaps) && gaps.every(isClosed)) return;
  for (const { id } of [found.view, ...shape.tables]) context.catalog.use(id);
  const isLaidOut = layout === found.view.materialized.layout;
  const view = isLaidOut ? found.view : await withNewTable(found.view, found, context);
  const maintenance = new Maintenance({ ...found, view }, context);
  const isApplied = !isFromScratch && areKnown(gaps) && (await passes(maintenance.apply(gaps)));
  if (!isApplied) await maintenance.recompute(versions);
  const progress = shape.tables.map(({ id, storage }, source) => ({
    table: id,
    storage,
    version: versions[source] ?? 0,
  }));
  await recordProgress(view, progress, context);
}
