/** Tables that are stored within their parent's rows (Spanner SQL §2), and what that rules out. */
import type { Node } from 'libpg-query';
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import {
  columnOf,
  type Interleaving,
  type ObjectId,
  primaryKeyOf,
  type TableDefinition,
} from '../../../catalog/schema/objects.ts';
import type { CatalogSnapshot } from '../../../catalog/schema/snapshot.ts';
import { fullTypeName, sameType, type SqlType } from '../../../catalog/types.ts';
import { qualifiedName } from '../../names.ts';
import { nth } from '../../plan/build.ts';
import { splitIdentifiers } from '../../sql/identifiers.ts';
import { expect } from '../../sql/parse.ts';
import type { StatementContext } from '../context.ts';
import { readOptions } from '../options.ts';
import { requireRowStore, requireTable } from '../tables.ts';
import { defineForeignKey } from './constraints.ts';

const OPTION = 'interleave_in';
const MAX_DEPTH = 32;

export function namesParent(option: Node): boolean {
  return expect(option, 'DefElem').defname === OPTION;
}

function ancestorsBelow(parent: TableDefinition): Interleaving['ancestors'] {
  const own = { storage: parent.storage, keyColumns: parent.rowKey.length };
  return [...(parent.interleaving?.ancestors ?? []), own];
}

function childrenOf(parent: ObjectId, catalog: CatalogSnapshot): TableDefinition[] {
  return catalog.all('table').filter(({ interleaving }) => interleaving?.parent === parent);
}

export function rootOf(table: TableDefinition, catalog: CatalogSnapshot): TableDefinition {
  const { interleaving } = table;
  return interleaving ? rootOf(catalog.get('table', interleaving.parent), catalog) : table;
}

/** The table, placed under the storage that its ancestors have now. */
export function underAncestors(table: TableDefinition, catalog: CatalogSnapshot): TableDefinition {
  if (!table.interleaving) return table;
  const ancestors = ancestorsBelow(catalog.get('table', table.interleaving.parent));
  return { ...table, interleaving: { ...table.interleaving, ancestors } };
}

function areStoredAlike(a: SqlType, b: SqlType): boolean {
  if (a.kind === 'numeric' && b.kind === 'numeric') return a.scale === b.scale;
  return (a.kind === 'text' && b.kind === 'text') || sameType(a, b);
}

/** Why the table's key does not extend the parent's, if it does not. */
function mismatch(table: TableDefinition, parent: TableDefinition): string | undefined {
  const keyless = [parent, table].find((each) => !primaryKeyOf(each));
  if (keyless) return `Table "${keyless.name}" has no primary key.`;
  if (table.rowKey.length < parent.rowKey.length)
    return `The key of "${parent.name}" has more columns.`;
  for (const [place, id] of parent.rowKey.entries()) {
    const [own, other] = [columnOf(table, nth(table.rowKey, place)), columnOf(parent, id)];
    if (areStoredAlike(own.type, other.type)) continue;
    const [ownType, otherType] = [fullTypeName(own.type), fullTypeName(other.type)];
    return `Column "${own.name}" is of type ${ownType}, and the parent's "${other.name}" of type ${otherType}.`;
  }
  return undefined;
}

function requireExtends(table: TableDefinition, parent: TableDefinition): void {
  const detail = mismatch(table, parent);
  if (!detail) return;
  const message = `the primary key of "${table.name}" must begin with that of its parent "${parent.name}"`;
  throw sqlError('invalidTableDefinition', message, { detail });
}

/**
 * A new table as a child of the one that the options name, and the foreign key that it is yet to be
 * given. A parent's row takes its descendants along, whether it goes or changes its key.
 */
export async function interleave(
  table: TableDefinition,
  options: readonly Node[],
  context: StatementContext,
) {
  const name = readOptions(options).get(OPTION);
  if (typeof name !== 'string')
    throw sqlError('invalidParameterValue', `option "${OPTION}" needs the name of a table`);
  const pktable = qualifiedName(splitIdentifiers(name, '.'));
  const parent = requireTable(pktable, context);
  if (parent.id === table.id)
    throw sqlError('invalidTableDefinition', 'a table cannot be interleaved in itself');
  for (const each of [table, parent]) {
    requireRowStore(each, 'interleaving', context);
    if (each.onCommit) throw unsupported('interleaving a table that has ON COMMIT');
  }
  requireExtends(table, parent);
  const ancestors = ancestorsBelow(parent);
  if (ancestors.length > MAX_DEPTH)
    throw sqlError('programLimitExceeded', `a table can have at most ${MAX_DEPTH} ancestors`);
  const fk_attrs = table.rowKey
    .slice(0, parent.rowKey.length)
    .map((id): Node => ({ String: { sval: columnOf(table, id).name } }));
  const written = { pktable, fk_attrs, fk_upd_action: 'c', fk_del_action: 'c' };
  const foreignKey = await defineForeignKey(table, written, context);
  const interleaving = { parent: parent.id, foreignKey: foreignKey.id, ancestors };
  return { child: { ...table, interleaving }, foreignKey };
}

/** A parent's rows cannot move away from its children's, nor a child's from under its parent's. */
export function requireRewritable(changed: TableDefinition, catalog: CatalogSnapshot): void {
  const [child] = childrenOf(changed.id, catalog);
  if (child) {
    const detail = `Table "${child.name}" is interleaved in "${changed.name}".`;
    throw unsupported('rewriting the parent of an interleaved table', { detail });
  }
  if (changed.interleaving)
    requireExtends(changed, catalog.get('table', changed.interleaving.parent));
}

export function requireDroppable(table: TableDefinition, constraint: ObjectId): void {
  if (table.interleaving?.foreignKey !== constraint) return;
  throw unsupported(`dropping the foreign key that interleaves "${table.name}" in its parent`, {
    hint: 'Copy its rows to a table that is not interleaved.',
  });
}
