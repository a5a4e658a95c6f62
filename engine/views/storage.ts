/** What a materialized view keeps: a table of rows, and the version of each source that they show. */
import { sqlError } from '../../catalog/errors.ts';
import { viewProgressKey } from '../../catalog/keyspace.ts';
import type { Catalog } from '../../catalog/schema/catalog.ts';
import type {
  Materialization,
  ObjectId,
  TableDefinition,
  ViewDefinition,
} from '../../catalog/schema/objects.ts';
import { deserialize, serialize } from '../../catalog/serial.ts';
import type { ReadOptions, Timestamp, Transaction } from '../../catalog/txn/transaction.ts';
import type { Connectors } from '../connectors.ts';
import { nth } from '../plan/build.ts';
import type { Table } from '../plan/nodes.ts';
import { asTable, kindOfTable } from '../statements/tables.ts';

export type MaterializedView = ViewDefinition & { readonly materialized: Materialization };

/** Stands as the connector of a maintained view's scan, until it is known how to read the view. */
export const MAINTAINED = 'maintained view';

export interface StorageContext {
  readonly catalog: Catalog;
  readonly txn: Transaction;
  readonly connectors: Connectors;
}

export interface Followed {
  readonly table: ObjectId;
  /** A table that is truncated or rewritten has a new one, and no history. */
  readonly storage: ObjectId;
  readonly version: Timestamp;
}

export function isMaterialized(view: ViewDefinition): view is MaterializedView {
  return view.materialized !== undefined;
}

export function isMaintained(view: ViewDefinition): view is MaterializedView {
  return view.materialized?.layout !== undefined && !view.materialized.isEmpty;
}

/** Under the view's present name. */
export function tableOfView({ materialized, name }: MaterializedView): TableDefinition {
  return { ...materialized.table, name };
}

/** What a query that names the view scans. */
export function materializedTable(view: MaterializedView): Table {
  const { id, name, columns, materialized } = view;
  if (materialized.isEmpty) {
    throw sqlError(
      'objectNotInPrerequisiteState',
      `materialized view "${name}" has not been populated`,
      {
        hint: 'Use the REFRESH MATERIALIZED VIEW command.',
      },
    );
  }
  if (materialized.layout)
    return { connector: MAINTAINED, oid: id, name, fields: columns, handle: id };
  const table = asTable(tableOfView(view));
  const fields = table.fields.map((field, place) => ({ ...field, name: nth(columns, place).name }));
  return { ...table, fields };
}

/** One entry for each source of the view's shape. */
export async function progressOf(view: ViewDefinition, txn: Transaction, options?: ReadOptions) {
  const [stored] = await txn.get([viewProgressKey(view.id)], options);
  return stored ? deserialize<Followed[]>(stored) : [];
}

/** Tells the sources too, which keep what the view has yet to read. */
export async function recordProgress(
  view: ViewDefinition,
  progress: readonly Followed[],
  context: StorageContext,
): Promise<void> {
  const { catalog, txn } = context;
  const before = await progressOf(view, txn);
  const versions = new Map<ObjectId, Timestamp | undefined>([
    ...before.map(({ table }) => [table, undefined] as const),
    ...progress.map(({ table, version }) => [table, version] as const),
  ]);
  const follower = { id: view.id, isAwaited: !view.hidden };
  for (const [id, version] of versions) {
    const table = catalog.current.objects.get(id);
    if (table?.object !== 'table') continue;
    await kindOfTable(table, context).history?.follow(table, follower, version, txn);
  }
  if (progress.length > 0) txn.put(viewProgressKey(view.id), serialize(progress));
  else txn.delete(viewProgressKey(view.id));
}

export async function dropHiddenView(view: ViewDefinition, context: StorageContext) {
  await dropMaterialization(view, context);
  context.catalog.remove(view.id);
}

export async function dropMaterialization(view: ViewDefinition, context: StorageContext) {
  if (!isMaterialized(view)) return;
  await recordProgress(view, [], context);
  kindOfTable(view.materialized.table, context).drop(view.materialized.table, context.txn);
}
