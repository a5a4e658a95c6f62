/** A foreign table's columns: how they are named, and how they answer to the source's. */
import { type ErrorNotes, sqlError } from '../../../catalog/errors.ts';
import {
  FILES_SERVER_ID,
  type ForeignColumn,
  type ForeignTableDefinition,
} from '../../../catalog/schema/objects.ts';
import { type Field, INT4, type SqlType, TEXT } from '../../../catalog/types.ts';
import type { Expr, Table } from '../../plan/nodes.ts';
import { canCast, type Coercer } from '../../sql/bind/coerce.ts';
import { meantBy } from '../../sql/identifiers.ts';
import { nearMiss } from '../../sql/near-miss.ts';

export function sourceName({ name, options }: ForeignColumn): string {
  return options.column_name ?? name;
}

/** In any letter case, where that is unambiguous. */
export function requireForeignColumn<Column extends Field>(
  table: { readonly name: string; readonly columns: readonly Column[] },
  name = '',
  notes?: ErrorNotes,
): Column {
  const [column, another] = meantBy(name, table.columns);
  if (column && !another) return column;
  const shown = `column "${name}" of relation "${table.name}"`;
  if (another) throw sqlError('ambiguousColumn', `${shown} is ambiguous`, notes);
  const names = table.columns.map((each) => each.name);
  throw sqlError('undefinedColumn', `${shown} does not exist`, {
    ...nearMiss(name, names),
    ...notes,
  });
}

/** The place, among the fields of what was opened for the table, of one of its columns. */
export function fieldOf(column: ForeignColumn, table: ForeignTableDefinition, opened: Table) {
  if (table.server === FILES_SERVER_ID) return table.columns.indexOf(column);
  const source = { name: opened.name, columns: opened.fields };
  const detail = `Column "${column.name}" of foreign table "${table.name}" stands for it.`;
  return opened.fields.indexOf(requireForeignColumn(source, sourceName(column), { detail }));
}

/**
 * Between a declared type and the source's, either way. Types that no assignment converts go by way
 * of their text, as they do in `postgres_fdw`. Sources that have no booleans keep them as numbers.
 */
export function converted(value: Expr, type: SqlType, coercer: Coercer): Expr {
  if (canCast(value.type, type, 'assignment')) return coercer.cast(value, type);
  const isFlag = value.type.kind === 'bool' && canCast(INT4, type, 'assignment');
  return coercer.cast(coercer.cast(value, isFlag ? INT4 : TEXT), type);
}
