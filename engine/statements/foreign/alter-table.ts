/** `ALTER FOREIGN TABLE`, which changes how we see a source's table, and never that table. */
import type { AlterTableCmd, AlterTableType } from 'libpg-query';
import { sqlError } from '../../../catalog/errors.ts';
import type {
  ForeignColumn,
  ForeignTableDefinition,
  ObjectId,
} from '../../../catalog/schema/objects.ts';
import { meantBy } from '../../sql/identifiers.ts';
import { expect, itemsOf, refuse } from '../../sql/parse.ts';
import type { StatementContext } from '../context.ts';
import { duplicateColumn } from '../ddl/alter-columns.ts';
import { columnType, requireStorable } from '../ddl/columns.ts';
import { columnPart, viewsUsing } from '../ddl/dependencies.ts';
import { failOrSkip, notice } from '../ddl/notices.ts';
import { dropParts } from '../ddl/removal.ts';
import { replaced } from '../ddl/table-changes.ts';
import { requireForeignColumn } from './columns.ts';
import { declareForeignColumn } from './create-table.ts';
import { changedOptions, checkTableOptions } from './options.ts';

type Action = (
  table: ForeignTableDefinition,
  command: AlterTableCmd,
  context: StatementContext,
) => void | Promise<void>;

type ColumnChange = (column: ForeignColumn, ...rest: Parameters<Action>) => Partial<ForeignColumn>;

function save(table: ForeignTableDefinition, context: StatementContext): void {
  requireStorable(table.columns);
  checkTableOptions(table, context);
  context.catalog.put(table);
}

function onColumn(change: ColumnChange): Action {
  return (table, command, context) => {
    const column = requireForeignColumn(table, command.name);
    const changed = { ...column, ...change(column, table, command, context) };
    save({ ...table, columns: replaced(table.columns, changed) }, context);
  };
}

const addColumn: Action = (table, { def, missing_ok: ifNotExists }, context) => {
  const column = declareForeignColumn(expect(def, 'ColumnDef'), table.lastColumnId + 1, context);
  if (table.columns.some(({ name }) => name === column.name))
    return failOrSkip(duplicateColumn(table, column.name), ifNotExists, context);
  save({ ...table, columns: [...table.columns, column], lastColumnId: column.id }, context);
};

const dropColumn: Action = (table, { name = '', missing_ok: ifExists, behavior }, context) => {
  if (ifExists && meantBy(name, table.columns).length === 0)
    return notice(context, `column "${name}" of relation "${table.name}" does not exist, skipping`);
  return dropParts([columnPart(table, requireForeignColumn(table, name))], behavior, context);
};

const changeType = onColumn(({ id, name }, table, { def }, context) => {
  const written = expect(def, 'ColumnDef');
  refuse({ 'USING on a foreign table': written.raw_default });
  const [view] = viewsUsing(table.id, id, context.catalog.current);
  if (!view) return { type: columnType(written, context) };
  throw sqlError('featureNotSupported', 'cannot alter type of a column used by a view or rule', {
    detail: `View ${view.name} depends on column "${name}".`,
  });
});

const ACTIONS: Readonly<Partial<Record<AlterTableType, Action>>> = {
  AT_AddColumn: addColumn,
  AT_AlterColumnGenericOptions: onColumn(({ options }, _, { def }) => ({
    options: changedOptions(options, itemsOf(def)),
  })),
  AT_AlterColumnType: changeType,
  AT_DropColumn: dropColumn,
  AT_DropNotNull: onColumn(() => ({ notNull: false })),
  AT_GenericOptions: (table, { def }, context) =>
    save({ ...table, options: changedOptions(table.options, itemsOf(def)) }, context),
  AT_SetNotNull: onColumn(() => ({ notNull: true })),
};

/** Says whether foreign tables have such an action. */
export async function alterForeignTable(
  id: ObjectId,
  command: AlterTableCmd,
  context: StatementContext,
): Promise<boolean> {
  const action = ACTIONS[command.subtype ?? 'AT_AddColumn'];
  await action?.(context.catalog.current.get('foreign table', id), command, context);
  return action !== undefined;
}

export function renameForeignColumn(
  table: ForeignTableDefinition,
  old: string,
  name: string,
  context: StatementContext,
): void {
  const column = { ...requireForeignColumn(table, old), name };
  if (table.columns.some((each) => each.name === name)) throw duplicateColumn(table, name);
  context.catalog.put({ ...table, columns: replaced(table.columns, column) });
}
