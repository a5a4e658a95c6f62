/** Binds an assignment to part of a column: `a[2]`, `a.b`, or `a.b[2].c`. */
import type { Node, ResTarget } from 'libpg-query';
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import { INT4, typeName } from '../../../catalog/types.ts';
import { nth } from '../../plan/build.ts';
import type { Expr } from '../../plan/nodes.ts';
import { call } from '../../sql/bind/calls.ts';
import { computedOnce } from '../../sql/bind/comparisons.ts';
import { fieldsOf, recordFrom } from '../../sql/bind/records.ts';
import type { Scope } from '../../sql/bind/scope.ts';
import { at, match, required } from '../../sql/parse.ts';

/** The whole with its part changed. `value` is absent for `DEFAULT`. A NULL record gains fields. */
export function withPart(
  whole: Expr,
  value: Expr | undefined,
  written: ResTarget,
  scope: Scope,
): Expr {
  const { coercer } = scope.binder;
  const where = at(written);
  if (!value) throw unsupported('setting part of a column to DEFAULT', where);
  const change = (old: Expr, name: string, [step, ...rest]: readonly Node[]): Expr => {
    const { type } = old;
    if (!step) return coercer.assign(value, { name, type });
    const field = match(step, 'String')?.sval;
    if (field !== undefined) {
      const failure = `cannot assign to field "${field}" of column "${name}" because`;
      if (type.kind !== 'record') {
        const message = `${failure} its type ${typeName(type)} is not a composite type`;
        throw sqlError('datatypeMismatch', message, where);
      }
      const place = type.fields.findIndex((each) => each.name === field);
      if (place < 0) {
        const message = `${failure} there is no such column in data type ${typeName(type)}`;
        throw sqlError('undefinedColumn', message, where);
      }
      const fields = fieldsOf(old);
      return recordFrom(type, fields.with(place, change(nth(fields, place), field, rest)));
    }
    const subscript = match(step, 'A_Indices');
    if (!subscript || type.kind === 'jsonb')
      throw unsupported('assigning to part of a value', where);
    if (type.kind !== 'array')
      throw sqlError('datatypeMismatch', `cannot subscript type ${typeName(type)}`, where);
    if (match(rest[0], 'A_Indices')) throw unsupported('a multidimensional array', where);
    if (subscript.is_slice) throw unsupported('assigning to an array slice', where);
    const given = scope.binder.expr(required(subscript.uidx), scope);
    return computedOnce(
      coercer.assign(given, { name: 'array subscript', type: INT4 }),
      scope,
      (index) => {
        const element = change(call(':subscript', [old, index], scope, where), name, rest);
        const args = [old, index, element];
        return { kind: 'call', signature: ':with_element(T[], int4, T)', type, args };
      },
    );
  };
  return change(whole, required(written.name), required(written.indirection));
}
