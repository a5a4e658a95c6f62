/** The actions of `ALTER TABLE` that add, drop and adjust columns. */
import type { AlterTableCmd } from 'libpg-query';
import { sqlError } from '../../../catalog/errors.ts';
import {
  type ColumnDefinition,
  primaryKeyOf,
  type TableDefinition,
  visibleColumns,
} from '../../../catalog/schema/objects.ts';
import { literal } from '../../plan/build.ts';
import type { Expr } from '../../plan/nodes.ts';
import type { Scope } from '../../sql/bind/scope.ts';
import { constantValue } from '../../sql/fold.ts';
import { expect, itemsOf, match, required } from '../../sql/parse.ts';
import type { StatementContext } from '../context.ts';
import { scopeFor } from '../scope.ts';
import { bindStored } from '../../sql/bind/stored-expressions.ts';
import { holdWriters, verifyNotNull } from '../writes/existing-rows.ts';
import {
  completeColumn,
  declareColumn,
  identityOf,
  refuseNestedGeneration,
  requireStorable,
  storeDefault,
  withColumn,
  withIdentity,
} from './columns.ts';
import { columnPart, objectPart } from './dependencies.ts';
import { findColumn, requireColumn, undefinedColumn } from './lookup.ts';
import { failOrSkip } from './notices.ts';
import { changeOnline } from './online.ts';
import { dropParts } from './removal.ts';
import { alterSequence, identitySequenceOf, sequenceOptions } from './sequences.ts';
import { needsRewrite, rewriteAs, saveTable } from './table-changes.ts';

export type Action = (
  table: TableDefinition,
  command: AlterTableCmd,
  context: StatementContext,
) => unknown;

/** How the grammar spells `ALWAYS` in `SET GENERATED`. */
const ALWAYS = 'a'.charCodeAt(0);

const shown = (table: TableDefinition, column: { name?: string }) =>
  `column "${column.name}" of relation "${table.name}"`;

export function duplicateColumn(relation: { name: string }, name: string | undefined) {
  return sqlError(
    'duplicateColumn',
    `column "${name}" of relation "${relation.name}" already exists`,
  );
}

function initialValue(column: ColumnDefinition, valueOf: (id: number) => Expr, scope: Scope): Expr {
  const stored = column.generated ?? column.default;
  if (!stored) return literal(column.type, null);
  return scope.binder.coercer.assign(bindStored(stored, valueOf, scope), column);
}

/** Returns whether the column was added. A value that is the same for every row is stored once. */
export async function addColumn(
  table: TableDefinition,
  command: AlterTableCmd,
  context: StatementContext,
): Promise<boolean> {
  const written = expect(command.def, 'ColumnDef');
  if (findColumn(table, written.colname)) {
    failOrSkip(duplicateColumn(table, written.colname), command.missing_ok, context);
    return false;
  }
  const declared = declareColumn(written, table.lastColumnId + 1, context);
  const columns = [...visibleColumns(table), declared, ...table.columns.filter((c) => c.hidden)];
  requireStorable(columns.filter(({ hidden }) => !hidden));
  const widened = { ...table, columns, lastColumnId: declared.id };
  const column = await completeColumn(widened, declared, written, context);
  const changed = withColumn(widened, column);
  refuseNestedGeneration(changed);
  const scope = await scopeFor(undefined, context);
  const noColumn = () => literal(column.type, null);
  const missing = column.generated
    ? undefined
    : constantValue(initialValue(column, noColumn, scope), context);
  const added = { ...column, missing: missing ?? undefined };
  if (missing === undefined || needsRewrite(table, withColumn(changed, added), context)) {
    await rewriteAs(table, changed, context, (valueOf, rowScope) => [
      ...visibleColumns(table).map(({ id }) => valueOf(id)),
      initialValue(column, valueOf, rowScope),
    ]);
    return true;
  }
  const saved = saveTable(withColumn(changed, added), context);
  if (added.notNull && missing === null) {
    await holdWriters(saved, context);
    await verifyNotNull(saved, added, context);
  }
  return true;
}

export const dropColumn: Action = (table, { name, missing_ok, behavior }, context) => {
  const column = findColumn(table, name);
  if (!column) return failOrSkip(undefinedColumn(table, name), missing_ok, context);
  return dropParts([columnPart(table, column)], behavior, context);
};

function refuseIdentity(table: TableDefinition, column: ColumnDefinition): void {
  if (column.identity)
    throw sqlError('syntaxError', `${shown(table, column)} is an identity column`);
}

export const changeDefault: Action = (table, { name, def }, context) => {
  const column = requireColumn(table, name);
  refuseIdentity(table, column);
  if (column.generated)
    throw sqlError('syntaxError', `${shown(table, column)} is a generated column`);
  saveTable(
    withColumn(table, { ...column, default: def && storeDefault(def, column, context) }),
    context,
  );
};

export const setNotNull: Action = async (table, { name }, context) => {
  const column = requireColumn(table, name);
  if (column.notNull) return;
  if (await changeOnline(table, { kind: 'not null', id: column.id }, 'public', context)) return;
  await holdWriters(table, context);
  await verifyNotNull(table, column, context);
  saveTable(withColumn(table, { ...column, notNull: true }), context);
};

export const dropNotNull: Action = async (table, { name }, context) => {
  const column = requireColumn(table, name);
  refuseIdentity(table, column);
  if (primaryKeyOf(table) && table.rowKey.includes(column.id)) {
    throw sqlError('invalidTableDefinition', `column "${name}" is in a primary key`);
  }
  const element = { kind: 'not null', id: column.id } as const;
  if (column.notNull && (await changeOnline(table, element, 'absent', context))) return;
  saveTable(withColumn(table, { ...column, notNull: false }), context);
};

function notReady(table: TableDefinition, column: ColumnDefinition, state: string) {
  return sqlError('objectNotInPrerequisiteState', `${shown(table, column)} ${state}`);
}

export const addIdentity: Action = async (table, { name, def }, context) => {
  const column = requireColumn(table, name);
  const written = expect(def, 'Constraint');
  if (column.identity) throw notReady(table, column, 'is already an identity column');
  if (!column.notNull) {
    throw notReady(table, column, 'must be declared NOT NULL before identity can be added');
  }
  if (column.default ?? column.generated)
    throw notReady(table, column, 'already has a default value');
  const marked = { ...column, identity: identityOf(written) };
  const options = sequenceOptions(written.options);
  saveTable(withColumn(table, await withIdentity(table, marked, options, context)), context);
};

export const setIdentity: Action = async (table, { name, def }, context) => {
  const column = requireColumn(table, name);
  if (!column.identity) throw notReady(table, column, 'is not an identity column');
  const options = sequenceOptions(itemsOf(def));
  await alterSequence(identitySequenceOf(column, context.catalog.current), options, context);
  const when = match(options.get('generated'), 'Integer');
  if (!when) return;
  const identity = required(when.ival) === ALWAYS ? 'always' : 'by default';
  saveTable(withColumn(table, { ...column, identity }), context);
};

export const dropIdentity: Action = (table, { name, missing_ok }, context) => {
  const column = requireColumn(table, name);
  if (!column.identity) {
    return failOrSkip(notReady(table, column, 'is not an identity column'), missing_ok, context);
  }
  const sequence = identitySequenceOf(column, context.catalog.current);
  saveTable(withColumn(table, { ...column, identity: undefined, default: undefined }), context);
  return dropParts([objectPart(sequence)], 'DROP_RESTRICT', context);
};

export const dropExpression: Action = (table, { name, missing_ok }, context) => {
  const column = requireColumn(table, name);
  if (column.generated)
    return saveTable(withColumn(table, { ...column, generated: undefined }), context);
  return failOrSkip(
    notReady(table, column, 'is not a stored generated column'),
    missing_ok,
    context,
  );
};
