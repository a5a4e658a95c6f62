/** Rows as values: making them, and taking them apart. */
import { compositeOf, INT4, recordOf, type RecordType, TEXT } from '../../../catalog/types.ts';
import { literal } from '../../plan/build.ts';
import type { Expr } from '../../plan/nodes.ts';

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

/** A record of this type, from fields that have their types already. */
export function recordFrom(type: RecordType, args: readonly Expr[]): Expr {
  return { kind: 'call', signature: ROW, type, args };
}

/** One that has been cast to a composite type is a value like any other. */
export function isRowConstructor(expr: Expr): boolean {
  return expr.kind === 'call' && expr.signature === ROW && !compositeOf(expr.type);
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
