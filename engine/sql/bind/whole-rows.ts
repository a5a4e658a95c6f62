/** An item of `FROM` as a value. */
import { isNull, literal, nth, reference } from '../../plan/build.ts';
import type { Expr } from '../../plan/nodes.ts';
import { recordFrom, rowOf } from './records.ts';
import type { Relation } from './scope.ts';

/** Where an outer join found no match, the row is NULL, and not a row of NULLs. */
export function wholeRow({ columns, presence, isFunction, rowType, element }: Relation): Expr {
  if (element) return reference(element);
  if (isFunction && !rowType && columns.length === 1) return reference(nth(columns, 0));
  const row = rowType?.composite
    ? recordFrom(rowType, columns.map(reference))
    : rowOf(columns.map((column) => ({ name: column.name, expr: reference(column) })));
  if (!presence) return row;
  return {
    kind: 'case',
    type: row.type,
    args: [isNull(reference(presence)), literal(row.type, null), row],
  };
}
