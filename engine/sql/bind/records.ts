/** Rows as values: making them, and taking them apart. */
import { INT4, recordOf, TEXT } from '../../../catalog/types.ts';
import { isNull, literal, nth, reference } from '../../plan/build.ts';
import type { Expr } from '../../plan/nodes.ts';
import type { Relation } from './scope.ts';

const ROW = ':row(...any)';

/** An untyped literal stays so among the arguments, since comparing two rows may yet type it. */
export function rowOf(fields: readonly { readonly name: string; readonly expr: Expr }[]): Expr {
  const type = recordOf(
    fields.map(({ name, expr }) => ({
      name,
      type: expr.type.kind === 'unknown' ? TEXT : expr.type,
    })),
  );
  return { kind: 'call', signature: ROW, type, args: fields.map(({ expr }) => expr) };
}

export function isRowConstructor(expr: Expr): boolean {
  return expr.kind === 'call' && expr.signature === ROW;
}

export function fieldsOf(record: Expr): readonly Expr[] {
  if (record.kind === 'call' && record.signature === ROW) return record.args;
  return (record.type.kind === 'record' ? record.type.fields : []).map(({ type }, place) => ({
    kind: 'call',
    signature: ':field(record, int4)',
    type,
    args: [record, literal(INT4, place)],
  }));
}

/** Where an outer join found no match, the row is NULL, and not a row of NULLs. */
export function wholeRow({ columns, presence, isFunction }: Relation): Expr {
  if (isFunction && columns.length === 1) return reference(nth(columns, 0));
  const row = rowOf(columns.map((column) => ({ name: column.name, expr: reference(column) })));
  if (!presence) return row;
  return {
    kind: 'case',
    type: row.type,
    args: [isNull(reference(presence)), literal(row.type, null), row],
  };
}
