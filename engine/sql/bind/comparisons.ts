/** Binds comparisons of values, of rows, and of a value with a list. */
import { type ErrorNotes, sqlError } from '../../../catalog/errors.ts';
import { BOOL, FLOAT8, type SqlType } from '../../../catalog/types.ts';
import { and, compare, isNull, not, nth, or, reference } from '../../plan/build.ts';
import type { Comparison, Expr } from '../../plan/nodes.ts';
import { hasSubquery, someExpr } from '../../plan/traverse.ts';
import { isVolatile } from '../evaluate.ts';
import { call, undefinedOperator } from './calls.ts';
import { fieldsOf, isRowConstructor } from './records.ts';
import type { Scope } from './scope.ts';

const MAX_REPEATED_PARTS = 200;

export const OPPOSITES: Readonly<Partial<Record<string, Comparison>>> = {
  '=': '<>',
  '<>': '=',
  '<': '>=',
  '<=': '>',
  '>': '<=',
  '>=': '<',
};

export function asComparison(name: string): Comparison | undefined {
  return Object.hasOwn(OPPOSITES, name) ? (name as Comparison) : undefined;
}

export function isComparable(type: SqlType): boolean {
  if (type.kind === 'record') return type.fields.every((field) => isComparable(field.type));
  return type.kind === 'array' ? isComparable(type.element) : type.kind !== 'json';
}

export function comparisonType(
  operator: string,
  sides: readonly Expr[],
  scope: Scope,
  where: ErrorNotes,
) {
  const type = scope.binder.coercer.commonType(sides);
  if (!type || !isComparable(type)) throw undefinedOperator(operator, sides.slice(0, 2), where);
  const isMixed = sides.some((side) => !['float4', 'unknown'].includes(side.type.kind));
  return type.kind === 'float4' && isMixed ? FLOAT8 : type;
}

/** Lengths and precisions do not matter to a comparison, so they cause no cast. */
export function forComparison(expr: Expr, type: SqlType, scope: Scope): Expr {
  const own = expr.type;
  const isReady =
    (own.kind === 'text' && type.kind === 'text') ||
    (own.kind === 'numeric' && type.kind === 'numeric' && own.scale === type.scale);
  return isReady ? expr : scope.binder.coercer.cast(expr, type);
}

/** Field by field: the first pair that differs decides, and a NULL before that makes it NULL. */
export function compareRows(
  operator: Comparison,
  left: readonly Expr[],
  right: readonly Expr[],
  scope: Scope,
  where: ErrorNotes,
): Expr {
  if (left.length !== right.length)
    throw sqlError('syntaxError', 'unequal number of entries in row expressions', where);
  const pair = (by: Comparison, place: number) =>
    bindComparison(by, [nth(left, place), nth(right, place)], scope, where);
  const pairs = left.map((_, place) => pair(operator, place));
  if (operator === '=' || operator === 'notDistinct') return and(pairs);
  if (operator === '<>' || operator === 'distinct') return or(pairs);
  const strictly = operator.charAt(0) as Comparison;
  return pairs.reduceRight((rest, _, place) =>
    or([pair(strictly, place), and([pair('=', place), rest])]),
  );
}

export function bindComparison(
  operator: Comparison,
  sides: readonly [Expr, Expr],
  scope: Scope,
  where: ErrorNotes,
): Expr {
  const [left, right] = sides;
  const isBareNull = (side: Expr) =>
    side.kind === 'literal' &&
    side.type.kind === 'unknown' &&
    side.value === null &&
    !side.parameter;
  const record = sides.find(({ type }) => type.kind === 'record');
  // This asks after the record itself, and needs none of its fields.
  if (record && sides.some(isBareNull) && (operator === 'distinct' || operator === 'notDistinct'))
    return operator === 'distinct' ? not(isNull(record)) : isNull(record);
  // Values of a composite type compare as wholes, in which NULL fields are equal and sort last.
  const areRows = sides.every(({ type }) => type.kind === 'record' && !type.composite);
  if (areRows && sides.some(isRowConstructor)) {
    return compareRows(operator, fieldsOf(left), fieldsOf(right), scope, where);
  }
  const type = comparisonType(asComparison(operator) ?? '=', sides, scope, where);
  return compare(operator, forComparison(left, type, scope), forComparison(right, type, scope));
}

/** Whether the value may be written out wherever it is needed. */
export function isRepeatable(value: Expr, evenSubquery = false): boolean {
  let parts = 0;
  const isLarge = someExpr(value, () => ++parts > MAX_REPEATED_PARTS);
  return !isLarge && !isVolatile(value) && (evenSubquery || !hasSubquery(value));
}

/**
 * Repeating a value is best for the optimizer, but not one that is volatile or has grown large.
 * `inLambda` says that it will stand where the kernel allows no subquery.
 */
export function computedOnce(
  value: Expr,
  scope: Scope,
  use: (value: Expr) => Expr,
  inLambda = false,
): Expr {
  if (isRepeatable(value, !inLambda)) return use(value);
  const column = scope.binder.ids.column('value', value.type);
  const body = use(reference(column));
  return { kind: 'let', id: column.id, type: body.type, args: [value, body] };
}

export function bindIn(value: Expr, list: readonly Expr[], scope: Scope, where: ErrorNotes): Expr {
  const all = [value, ...list];
  if (list.length <= 1 || isRowConstructor(value) || !scope.binder.coercer.commonType(all)) {
    return or(list.map((item) => bindComparison('=', [value, item], scope, where)));
  }
  const type = comparisonType('=', all, scope, where);
  return { kind: 'in', type: BOOL, args: all.map((expr) => forComparison(expr, type, scope)) };
}

export function applyOperator(
  name: string,
  sides: readonly [Expr, Expr],
  scope: Scope,
  where: ErrorNotes,
): Expr {
  const comparison = asComparison(name);
  return comparison
    ? bindComparison(comparison, sides, scope, where)
    : call(name, sides, scope, where);
}
