/** `ALTER COLUMN … TYPE`. A statement's changes are made together, each from the row as it was. */
import type { AlterTableCmd } from 'libpg-query';
import { sqlError } from '../../../catalog/errors.ts';
import {
  type ColumnDefinition,
  columnOf,
  type IndexKey,
  type StoredExpression,
  type TableDefinition,
  visibleColumns,
} from '../../../catalog/schema/objects.ts';
import { sameType, type SqlType, typeName } from '../../../catalog/types.ts';
import { literal } from '../../plan/build.ts';
import { canCast, canCoerce } from '../../sql/bind/coerce.ts';
import { isRowConstructor } from '../../sql/bind/records.ts';
import type { Scope } from '../../sql/bind/scope.ts';
import { expect } from '../../sql/parse.ts';
import { dropHiddenView } from '../../views/storage.ts';
import type { StatementContext } from '../context.ts';
import { scopeFor } from '../scope.ts';
import { bindStored } from '../../sql/bind/stored-expressions.ts';
import { columnType, requireIdentityType, requireStorable, withColumn } from './columns.ts';
import { requireComparableColumns, storeCondition } from './constraints.ts';
import { expressionKey, storePredicate } from './create-index.ts';
import { hiddenViewsOn, viewsUsing } from './dependencies.ts';
import { storeAgain, storeExpression, withCurrentCalls } from './expressions.ts';
import { indexUses, requireKeyType } from './index-keys.ts';
import { requireColumn } from './lookup.ts';
import { alterSequence, identitySequenceOf } from './sequences.ts';
import { rewriteAs, saveTable } from './table-changes.ts';

interface Change {
  readonly old: ColumnDefinition;
  readonly column: ColumnDefinition;
  readonly using?: StoredExpression;
}

function cannotCast(what: string, type: SqlType, hint?: string) {
  const message = `${what} cannot be cast automatically to type ${typeName(type)}`;
  return sqlError('datatypeMismatch', message, { hint });
}

function refuseIfUsed(table: TableDefinition, { id }: ColumnDefinition, context: StatementContext) {
  const [view] = viewsUsing(table.id, id, context.catalog.current);
  const generated = table.columns.find((each) => each.generated?.columns.some((c) => c.id === id));
  const user = view ? 'a view or rule' : 'a generated column';
  if (!view && !generated) return;
  throw sqlError('featureNotSupported', `cannot alter type of a column used by ${user}`, {
    detail: `"${(view ?? generated)?.name}" depends on it.`,
  });
}

/** A quoted default was read as the old type, and must go on being read so. */
function convertedDefault(old: ColumnDefinition, type: SqlType, scope: Scope) {
  const stored = old.default;
  if (!stored || stored.drawsIdentity) return stored;
  const written = bindStored(stored, () => literal(type, null), scope).type;
  const isQuoted = written.kind === 'unknown';
  if (!canCast(isQuoted ? old.type : written, type, 'assignment')) {
    throw cannotCast(`default for column "${old.name}"`, type);
  }
  if (!isQuoted || old.type.kind === type.kind) return stored;
  return { ...stored, sql: `${stored.sql}::${typeName(old.type)}` };
}

function readChange(
  table: TableDefinition,
  command: AlterTableCmd,
  scope: Scope,
  context: StatementContext,
): Change {
  const old = requireColumn(table, command.name);
  const written = expect(command.def, 'ColumnDef');
  const type = columnType(written, context);
  requireStorable([{ ...old, type }]);
  if (old.identity) requireIdentityType(type);
  if (old.generated && written.raw_default) {
    const message = 'cannot specify USING when altering type of generated column';
    throw sqlError('invalidColumnDefinition', message);
  }
  const using =
    written.raw_default &&
    storeExpression(
      written.raw_default,
      {
        clause: 'transform expression',
        table,
        coerce: (expr, coercer) =>
          isRowConstructor(expr) && canCoerce(expr, type, 'assignment')
            ? coercer.cast(expr, type)
            : expr,
      },
      context,
    );
  if (!canCast(using?.type ?? old.type, type, 'assignment')) {
    throw using
      ? cannotCast(`result of USING clause for column "${old.name}"`, type, 'Add an explicit cast.')
      : cannotCast(`column "${old.name}"`, type, `Add "USING ${old.name}::${typeName(type)}".`);
  }
  refuseIfUsed(table, old, context);
  const column = { ...old, type, default: convertedDefault(old, type, scope) };
  return { old, column, using: using?.stored };
}

/** Text that may only grow longer is stored as it was. */
function keepsValues({ old: { type: from }, column: { type: to }, using }: Change): boolean {
  if (using) return false;
  if (from.kind !== 'text' || to.kind !== 'text') return sameType(from, to);
  const arePlain = [from, to].every(({ declared = 'varchar' }) => declared === 'varchar');
  return arePlain && (to.length ?? Infinity) >= (from.length ?? Infinity);
}

/** The table's checks and indexes, bound again now that these columns have other types. */
function retyped(
  table: TableDefinition,
  ids: number[],
  context: StatementContext,
): TableDefinition {
  const isAffected = ({ columns }: StoredExpression) => columns.some(({ id }) => ids.includes(id));
  const condition = (stored: StoredExpression, store: typeof storeCondition) =>
    isAffected(stored)
      ? storeAgain(withCurrentCalls(stored, context.catalog.current), (tree) =>
          store(tree, table, context),
        )
      : stored;
  const retypedKey = (key: IndexKey): IndexKey => {
    if ('column' in key) return { ...key, type: requireKeyType(columnOf(table, key.column).type) };
    if (!isAffected(key.expression)) return key;
    const { descending, nullsFirst } = key;
    const fresh = storeAgain(withCurrentCalls(key.expression, context.catalog.current), (tree) =>
      expressionKey(tree, table, context),
    );
    return { ...fresh, descending, nullsFirst };
  };
  // A check need only bind. An index's constants are settled anew, since its entries rest on them.
  for (const check of table.checks) condition(check.condition, storeCondition);
  const kept = table.indexes.filter(
    (index) => !index.hidden || !ids.some((id) => indexUses(index, id)),
  );
  return {
    ...table,
    indexes: kept.map((index) => ({
      ...index,
      keys: index.keys.map(retypedKey),
      predicate: index.predicate && condition(index.predicate, storePredicate),
    })),
  };
}

/** The foreign keys, to the table or from it, that have one of these columns at either end. */
function referencesThrough(table: TableDefinition, ids: number[], { catalog }: StatementContext) {
  const touches = (columns: readonly number[]) => columns.some((id) => ids.includes(id));
  const own = table.foreignKeys.filter(({ columns }) => touches(columns));
  return [
    ...own.map((foreignKey) => ({ table, foreignKey })),
    ...catalog.current
      .referencesTo(table.id)
      .filter((each) => touches(each.foreignKey.parentColumns)),
  ];
}

export async function alterTypes(
  table: TableDefinition,
  commands: readonly AlterTableCmd[],
  context: StatementContext,
): Promise<void> {
  const { catalog } = context;
  const scope = await scopeFor(undefined, context);
  const changes = commands.map((command) => readChange(table, command, scope, context));
  const ids = changes.map(({ old }) => old.id);
  if (new Set(ids).size < ids.length) {
    throw sqlError('featureNotSupported', 'cannot alter type of a column twice');
  }
  const typed = changes.reduce((each, { column }) => withColumn(each, column), table);
  const changed = retyped(typed, ids, context);
  for (const { table: child, foreignKey } of referencesThrough(changed, ids, context)) {
    const [own, parent] = [child.id, foreignKey.parent].map((id) =>
      id === table.id ? changed : catalog.current.get('table', id),
    );
    if (own && parent) requireComparableColumns(own, foreignKey, parent);
  }
  for (const { column } of changes.filter(({ old }) => old.identity)) {
    await alterSequence(
      identitySequenceOf(column, catalog.current),
      new Map(),
      context,
      column.type,
    );
  }
  for (const view of new Set(ids.flatMap((id) => hiddenViewsOn(table.id, catalog.current, id))))
    await dropHiddenView(view, context);
  if (changes.every(keepsValues)) {
    saveTable(changed, context);
    return;
  }
  await rewriteAs(table, changed, context, (valueOf, rowScope) =>
    visibleColumns(changed).map((column) => {
      const { using } = changes.find(({ old }) => old.id === column.id) ?? {};
      const value = using ? bindStored(using, valueOf, rowScope) : valueOf(column.id);
      return rowScope.binder.coercer.assign(value, column);
    }),
  );
}
