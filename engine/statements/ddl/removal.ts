/** Removes objects and parts of tables, with whatever rests on them. */
import type { DropBehavior } from 'libpg-query';
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import { columnOf, primaryKeyOf, type TableDefinition } from '../../../catalog/schema/objects.ts';
import { nth } from '../../plan/build.ts';
import { dropMaterialization } from '../../views/storage.ts';
import type { StatementContext } from '../context.ts';
import { dropStorage } from '../tables.ts';
import { dropIndex } from '../writes/existing-rows.ts';
import { withColumn } from './columns.ts';
import { type Downfall, downfallOf, type Part } from './dependencies.ts';
import { requireDroppable, rootOf } from './interleaving.ts';
import { notice } from './notices.ts';
import { changeOnline } from './online.ts';
import { type CatalogContext, rewriteAs, saveTable } from './table-changes.ts';

function without<Item extends { id: number }>(list: readonly Item[], ids: readonly number[]) {
  return list.filter(({ id }) => !ids.includes(id));
}

/** Removes all but stored tables' indexes and columns, which may call for work on the rows. */
export async function removeDefinitions(
  parts: readonly Part[],
  context: CatalogContext,
): Promise<void> {
  const { catalog } = context;
  const going = parts.flatMap(({ kind, id }) =>
    kind === 'object' ? (catalog.current.objects.get(id) ?? []) : [],
  );
  const tables = going.filter((object) => object.object === 'table');
  for (const server of going.filter((object) => object.object === 'server'))
    context.connectors.wrappers.get(server.wrapper)?.forget(server);
  // Views go first, since they sign off with tables that may be going too.
  for (const { holder } of parts) {
    const object = catalog.current.objects.get(holder);
    if (object?.object === 'view') await dropMaterialization(object, context);
  }
  for (const table of tables)
    await dropStorage(table, context, !tables.includes(rootOf(table, catalog.current)));
  for (const { kind, holder, id } of parts) {
    const object = catalog.current.objects.get(holder);
    if (kind === 'object') {
      catalog.remove(id);
    } else if (object?.object === 'foreign table') {
      catalog.put({ ...object, columns: without(object.columns, [id]) });
    } else if (object?.object === 'table' && kind === 'default') {
      const column = { ...columnOf(object, id), default: undefined, identity: undefined };
      saveTable(withColumn(object, column), context);
    } else if (object?.object === 'table' && kind === 'constraint') {
      requireDroppable(object, id);
      const [checks, foreignKeys] = [
        without(object.checks, [id]),
        without(object.foreignKeys, [id]),
      ];
      saveTable({ ...object, checks, foreignKeys }, context);
    }
  }
}

/** A dropped column's values stay in the stored rows, unread, until those are next written. */
async function removeStoredParts(
  table: TableDefinition,
  parts: readonly Part[],
  context: StatementContext,
): Promise<void> {
  const idsOf = (kind: Part['kind']) =>
    parts.filter((part) => part.kind === kind && part.holder === table.id).map(({ id }) => id);
  const indexes = table.indexes.filter(({ id }) => idsOf('index').includes(id));
  const changed = {
    ...table,
    columns: without(table.columns, idsOf('column')),
    indexes: without(table.indexes, idsOf('index')),
  };
  if (indexes.some(({ constraint }) => constraint?.type === 'primary key')) {
    await rewriteAs(table, { ...changed, rowKey: [] }, context);
    return;
  }
  for (const index of indexes) await dropIndex(table, index, context);
  saveTable(changed, context);
}

function refusal(targets: readonly Part[], { cascades }: Downfall) {
  const message =
    targets.length === 1
      ? `cannot drop ${nth(targets, 0).description} because other objects depend on it`
      : 'cannot drop desired object(s) because other objects depend on them';
  const lines = cascades.map(
    ({ part, cause }) => `${part.description} depends on ${cause.description}`,
  );
  return sqlError('dependentObjectsExist', message, {
    detail: lines.join('\n'),
    hint: 'Use DROP ... CASCADE to drop the dependent objects too.',
  });
}

/** Says whether the part is one that can go online, and has started to. */
async function dropOnline({ kind, holder, id }: Part, context: StatementContext) {
  if (kind !== 'index' && kind !== 'constraint') return false;
  const table = context.catalog.current.get('table', holder);
  if (id === primaryKeyOf(table)?.id) return false;
  requireDroppable(table, id);
  const constraint = table.checks.some((check) => check.id === id) ? 'check' : 'foreign key';
  return changeOnline(table, { kind: kind === 'index' ? kind : constraint, id }, 'absent', context);
}

export async function dropParts(
  targets: readonly Part[],
  behavior: DropBehavior | undefined,
  context: StatementContext,
): Promise<void> {
  const { catalog } = context;
  const downfall = downfallOf(targets, catalog.current);
  const { parts, cascades } = downfall;
  if (cascades.length > 0 && behavior !== 'DROP_CASCADE') throw refusal(targets, downfall);
  const field = parts.find(
    ({ kind, holder }) =>
      kind === 'column' && catalog.current.objects.get(holder)?.object === 'type',
  );
  if (field) throw unsupported(`dropping ${field.description}`, { hint: 'Drop that type too.' });
  const lines = cascades.map(({ part }) => `drop cascades to ${part.description}`);
  if (lines.length === 1) notice(context, nth(lines, 0));
  if (lines.length > 1) {
    notice(context, `drop cascades to ${lines.length} other objects`, { detail: lines.join('\n') });
  }
  if (parts.length === 1 && (await dropOnline(nth(parts, 0), context))) return;
  await removeDefinitions(parts, context);
  const stored = parts.filter(({ kind }) => kind === 'index' || kind === 'column');
  for (const id of new Set(stored.map(({ holder }) => holder))) {
    const table = catalog.current.objects.get(id);
    if (table?.object === 'table') await removeStoredParts(table, stored, context);
  }
}
