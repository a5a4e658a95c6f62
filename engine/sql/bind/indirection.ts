/** Binds subscripts, slices, field selections and stars. */
import type { A_Indices, A_Indirection, Node } from 'libpg-query';
import { type ErrorNotes, sqlError, unsupported } from '../../../catalog/errors.ts';
import { compositeOf, INT4, TEXT, typeName } from '../../../catalog/types.ts';
import { literal, nth, reference } from '../../plan/build.ts';
import type { Expr } from '../../plan/nodes.ts';
import { googleName } from '../functions/googlesql/naming.ts';
import { atNode, expect, match, required } from '../parse.ts';
import { call, functionName } from './calls.ts';
import { asFields, changeStar } from './googlesql/names.ts';
import type { Target } from './ordering.ts';
import { fieldsOf } from './records.ts';
import { called, expandStar, type Scope } from './scope.ts';

function namedFields(record: Expr, where: ErrorNotes): Target[] {
  const { type } = record;
  if (type.kind !== 'record') {
    throw sqlError('wrongObjectType', `type ${typeName(type)} is not composite`, where);
  }
  return fieldsOf(record).map((expr, place) => ({ name: nth(type.fields, place).name, expr }));
}

function bindSubscript(value: Expr, written: A_Indices, scope: Scope, where: ErrorNotes): Expr {
  const { binder } = scope;
  if (value.type.kind === 'jsonb' && !written.is_slice) {
    return call('->', [value, binder.expr(required(written.uidx), scope)], scope, where);
  }
  if (value.type.kind !== 'array') {
    throw sqlError('datatypeMismatch', `cannot subscript type ${typeName(value.type)}`, where);
  }
  const bound = (node: Node | undefined, otherwise: number) =>
    node
      ? binder.coercer.assign(binder.expr(node, scope), { name: 'array subscript', type: INT4 })
      : literal(INT4, otherwise);
  const last = bound(written.uidx, 2 ** 31 - 1);
  return written.is_slice
    ? call(':slice', [value, bound(written.lidx, -1), last], scope, where)
    : call(':subscript', [value, last], scope, where);
}

export function bindIndirection({ arg, indirection = [] }: A_Indirection, scope: Scope): Expr {
  const where = atNode(arg);
  return indirection.reduce(
    (value, step, place) => {
      const subscript = match(step, 'A_Indices');
      if (subscript) {
        const isSecond = match(indirection[place - 1], 'A_Indices') && value.type.kind !== 'jsonb';
        if (isSecond) throw unsupported('a multidimensional array', where);
        return bindSubscript(value, subscript, scope, where);
      }
      if (match(step, 'A_Star')) return value;
      const name = expect(step, 'String').sval ?? '';
      if (scope.binder.isGoogleSql && value.type.kind === 'jsonb')
        return call('->', [value, literal(TEXT, name)], scope, where);
      const [field, another] = called(name, namedFields(value, where), scope.binder);
      if (another && another.name !== field?.name)
        throw sqlError('ambiguousColumn', `column reference "${name}" is ambiguous`, where);
      if (field) return field.expr;
      const message = compositeOf(value.type)
        ? `column "${name}" not found in data type ${typeName(value.type)}`
        : `could not identify column "${name}" in record data type`;
      throw sqlError('undefinedColumn', message, where);
    },
    scope.binder.expr(required(arg), scope),
  );
}

/** What `*`, `name.*` or `(row).*` stands for in a list, or nothing if the node is none of them. */
export function bindStar(node: Node | undefined, scope: Scope): Target[] | undefined {
  const changed = match(node, 'FuncCall');
  if (changed && functionName(changed) === googleName('star'))
    return changeStar(changed, (star) => bindStar(star, scope), scope);
  const ref = match(node, 'ColumnRef');
  const path = ref && asFields(ref, scope);
  if (path) return bindStar(path, scope);
  if (ref)
    return expandStar(scope, ref)?.map((column) => ({
      name: column.name,
      expr: reference(column),
    }));
  const written = match(node, 'A_Indirection');
  if (!written || !match(written.indirection?.at(-1), 'A_Star')) return undefined;
  return namedFields(bindIndirection(written, scope), atNode(written.arg));
}
