/** Binds operators, and the predicates that the grammar spells as operators. */
import type { A_Expr, BooleanTest, NullTest } from 'libpg-query';
import { type ErrorNotes, sqlError } from '../../../catalog/errors.ts';
import {
  arrayOf,
  BOOL,
  FLOAT8,
  isFloat,
  isInteger,
  NUMERIC,
  type SqlType,
} from '../../../catalog/types.ts';
import type { Value } from '../../../catalog/values/value.ts';
import {
  and,
  compare,
  FALSE,
  isNull,
  literal,
  not,
  nth,
  or,
  reference,
  TRUE,
} from '../../plan/build.ts';
import type { Comparison, Expr } from '../../plan/nodes.ts';
import { referencesOf } from '../../plan/traverse.ts';
import { fold } from '../fold.ts';
import { asNumeric } from '../functions/numeric-types.ts';
import { at, itemsOf, match, namesOf, required } from '../parse.ts';
import { call } from './calls.ts';
import { withoutLength } from './coerce.ts';
import {
  applyOperator,
  bindComparison,
  bindIn,
  comparisonType,
  computedOnce,
} from './comparisons.ts';
import { fieldsOf } from './records.ts';
import type { Scope } from './scope.ts';
import { bindSubquery } from './subqueries.ts';

/** `NULLIF` yields its first argument as `=` takes it, which converts only across families. */
function nullIfType(value: Expr, other: Expr, compared: SqlType): SqlType {
  const { type } = value;
  if (type.kind === 'unknown' || type.kind === 'time') return compared;
  const isExact = isInteger(type) || type.kind === 'numeric' || type.kind === 'quotient';
  if (isExact && isFloat(other.type)) return FLOAT8;
  return isInteger(type) && !isInteger(compared) ? asNumeric(type) : type;
}

/** `x op ANY (array)`. With `all`, it is that no element fails the test. */
function bindOverArray(
  name: string,
  [left, right]: readonly [Expr, Expr],
  all: boolean,
  scope: Scope,
  where: ErrorNotes,
): Expr {
  const { coercer, ids, environment } = scope.binder;
  const own = withoutLength(coercer.settle(left).type);
  const typed =
    right.type.kind === 'unknown'
      ? coercer.cast(right, arrayOf(own.kind === 'numeric' ? NUMERIC : own))
      : right;
  const array = fold(typed, environment);
  if (array.type.kind !== 'array') {
    throw sqlError('wrongObjectType', 'op ANY/ALL (array) requires array on right side', where);
  }
  const { element: type } = array.type;
  const negatedIfAll = (test: Expr) => (all ? not(test) : test);
  // A list of constants is what connectors can seek and prune by.
  if (array.kind === 'literal' && array.value !== null && name === (all ? '<>' : '=')) {
    const list = (array.value as Value[]).map((value) => literal(type, value));
    return negatedIfAll(bindIn(left, list, scope, where));
  }
  const element = ids.column('element', type);
  const testEach = (value: Expr, elements = array): Expr => {
    const test = coercer.toBoolean(
      applyOperator(name, [value, reference(element)], scope, where),
      'ANY',
    );
    const tests: Expr = {
      kind: 'let',
      each: true,
      id: element.id,
      type: arrayOf(BOOL),
      args: [elements, negatedIfAll(test)],
    };
    return negatedIfAll(call(':any_true', [tests], scope, where));
  };
  if (referencesOf(left).size === 0 || referencesOf(array).size === 0) {
    return computedOnce(left, scope, testEach, true);
  }
  // The kernel cannot bind a lambda whose list comes from an outer query and whose body uses a
  // column of the inner one. Handing it both as one value leaves no column inside.
  const pair = call(':row', [left, array], scope, where);
  const held = ids.column('pair', pair.type);
  const fields = fieldsOf(reference(held));
  const body = testEach(nth(fields, 0), nth(fields, 1));
  return { kind: 'let', id: held.id, type: BOOL, args: [pair, body] };
}

/** Two or more constants of a list take a common type, so `real IN (0.1, 0.2)` finds what `=` misses. */
function asListed(value: Expr, list: readonly Expr[], { binder: { coercer } }: Scope) {
  const isConstant = (item: Expr) => referencesOf(item).size === 0;
  const constants = list.filter(isConstant);
  const type = constants.length > 1 ? coercer.commonType([value, ...constants]) : undefined;
  if (type?.kind !== 'float4') return list;
  return list.map((item) => (isConstant(item) ? coercer.cast(item, type) : item));
}

export function bindOperator(written: A_Expr, scope: Scope): Expr {
  const { binder } = scope;
  const where = at(written);
  const name = namesOf(written.name).at(-1) ?? '';
  const right = () => {
    const subquery = match(written.lexpr, 'RowExpr') && match(written.rexpr, 'SubLink');
    return subquery
      ? bindSubquery(subquery, scope, true)
      : binder.expr(required(written.rexpr), scope);
  };
  const list = () => itemsOf(written.rexpr).map((item) => binder.expr(item, scope));
  if (!written.lexpr) return call(name, [right()], scope, where);
  const left = binder.expr(written.lexpr, scope);
  const versus = (operator: Comparison, other: Expr) =>
    bindComparison(operator, [left, other], scope, where);
  switch (required(written.kind)) {
    case 'AEXPR_OP':
    case 'AEXPR_LIKE':
    case 'AEXPR_ILIKE':
    case 'AEXPR_SIMILAR':
      return applyOperator(name, [left, right()], scope, where);
    case 'AEXPR_DISTINCT':
      return versus('distinct', right());
    case 'AEXPR_NOT_DISTINCT':
      return versus('notDistinct', right());
    case 'AEXPR_NULLIF': {
      const other = right();
      const type = nullIfType(left, other, comparisonType('=', [left, other], scope, where));
      return computedOnce(binder.coercer.cast(left, type), scope, (value) => {
        const isSame = bindComparison('=', [value, other], scope, where);
        return { kind: 'case', type, args: [isSame, literal(type, null), value] };
      });
    }
    case 'AEXPR_IN': {
      const found = bindIn(left, asListed(left, list(), scope), scope, where);
      return name === '=' ? found : not(found);
    }
    case 'AEXPR_BETWEEN':
    case 'AEXPR_NOT_BETWEEN':
    case 'AEXPR_BETWEEN_SYM':
    case 'AEXPR_NOT_BETWEEN_SYM': {
      const ends = list();
      const orders = name.endsWith('SYMMETRIC') ? [ends, ends.toReversed()] : [ends];
      const within = or(
        orders.map((order) => and([versus('>=', nth(order, 0)), versus('<=', nth(order, 1))])),
      );
      return name.startsWith('NOT') ? not(within) : within;
    }
    case 'AEXPR_OP_ANY':
    case 'AEXPR_OP_ALL':
      return bindOverArray(name, [left, right()], written.kind === 'AEXPR_OP_ALL', scope, where);
  }
}

export function bindBooleanTest(written: BooleanTest, scope: Scope): Expr {
  const test = required(written.booltesttype);
  const operand = scope.binder.coercer.toBoolean(
    scope.binder.expr(required(written.arg), scope),
    test.replaceAll('_', ' '),
  );
  const holds = test.endsWith('UNKNOWN')
    ? isNull(operand)
    : compare('notDistinct', operand, test.endsWith('TRUE') ? TRUE : FALSE);
  return test.startsWith('IS_NOT') ? not(holds) : holds;
}

/** A row is NULL if all its fields are, and is not NULL only if none is. */
export function bindNullTest(written: NullTest, scope: Scope): Expr {
  const { binder } = scope;
  const operand = binder.expr(required(written.arg), scope);
  const parts = operand.type.kind === 'record' ? fieldsOf(operand) : [operand];
  const tests = parts.map((part) => isNull(binder.coercer.settle(part)));
  return and(written.nulltesttype === 'IS_NULL' ? tests : tests.map(not));
}
