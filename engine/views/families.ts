/**
 * Which views must move together. A table that is read at its queryable timestamp shows only what
 * all of its views show, so those form a family, with the other such tables that they read. No reader
 * waits for a hidden view.
 */
import type { ObjectId, TableDefinition } from '../../catalog/schema/objects.ts';
import { kindOfTable } from '../statements/tables.ts';
import { tablesBeneath, type ViewContext, viewsReading } from './definitions.ts';
import { isMaintained, type MaterializedView } from './storage.ts';

export interface Family {
  /** Oldest first. */
  readonly views: readonly MaterializedView[];
  /** The tables whose readers wait for it. */
  readonly held: readonly TableDefinition[];
}

function familyOf(first: MaterializedView, context: ViewContext): Family {
  if (first.hidden) return { views: [first], held: [] };
  const catalog = context.catalog.current;
  const views = new Set([first]);
  const held = new Set<TableDefinition>();
  for (const view of views) {
    for (const table of tablesBeneath(view, catalog)) {
      if (!kindOfTable(table, context).history?.lags) continue;
      held.add(table);
      for (const other of viewsReading(table.id, catalog)) if (!other.hidden) views.add(other);
    }
  }
  return { views: [...views].sort((a, b) => a.id - b.id), held: [...held] };
}

/** The families of these views, and of the views that read these tables. */
export function familiesOf(ids: readonly ObjectId[], context: ViewContext): Family[] {
  const catalog = context.catalog.current;
  const families: Family[] = [];
  for (const id of ids) {
    const object = catalog.objects.get(id);
    const views =
      object?.object === 'view' && isMaintained(object) ? [object] : viewsReading(id, catalog);
    for (const view of views)
      if (!families.some((family) => family.views.includes(view)))
        families.push(familyOf(view, context));
  }
  return families;
}
