/** Binds operators, comparisons and the predicates built on them. */
import type { A_Expr, BooleanTest, SubLink } from 'libpg-query';
import { type ErrorNotes, sqlError, unsupported } from '../../../catalog/errors.ts';
import { BOOL, FLOAT8, isFloat, isInteger, type SqlType } from '../../../catalog/types.ts';
import {
  and,
  compare,
  FALSE,
  isNull,
  literal,
  not,
  nth,
  or,
  project,
  reference,
  TRUE,
} from '../../plan/build.ts';
import type { Comparison, Expr } from '../../plan/nodes.ts';
import { columnsOf, someExpr } from '../../plan/traverse.ts';
import { isVolatile } from '../evaluate.ts';
import { asNumeric } from '../functions/numeric-types.ts';
import { at, expect, itemsOf, namesOf, required } from '../parse.ts';
import { call, undefinedOperator } from './calls.ts';
import { castOutputs, settleOutputs } from './outputs.ts';
import type { Scope } from './scope.ts';

const MAX_REPEATED_PARTS = 200;

const OPPOSITES: Readonly<Partial<Record<string, Comparison>>> = {
  '=': '<>',
  '<>': '=',
  '<': '>=',
  '<=': '>',
  '>': '<=',
  '>=': '<',
};

function asComparison(name: string): Comparison | undefined {
  return Object.hasOwn(OPPOSITES, name) ? (name as Comparison) : undefined;
}

export function isComparable(type: SqlType): boolean {
  return type.kind === 'array' ? isComparable(type.element) : type.kind !== 'json';
}

/** jsonb is held as text, whose order is not jsonb's. */
export function requireOrdered(type: SqlType, where: ErrorNotes): void {
  if (type.kind === 'array') requireOrdered(type.element, where);
  if (type.kind === 'jsonb') throw unsupported('ordering jsonb values', where);
}

function comparisonType(operator: string, sides: readonly Expr[], scope: Scope, where: ErrorNotes) {
  const type = scope.binder.coercer.commonType(sides);
  if (!type || !isComparable(type)) throw undefinedOperator(operator, sides.slice(0, 2), where);
  if (operator !== '=' && operator !== '<>') requireOrdered(type, where);
  const isMixed = sides.some((side) => !['float4', 'unknown'].includes(side.type.kind));
  return type.kind === 'float4' && isMixed ? FLOAT8 : type;
}

/** Lengths and precisions do not matter to a comparison, so they cause no cast. */
function forComparison(expr: Expr, type: SqlType, scope: Scope): Expr {
  const own = expr.type;
  const isReady =
    (own.kind === 'text' && type.kind === 'text') ||
    (own.kind === 'numeric' && type.kind === 'numeric' && own.scale === type.scale);
  return isReady ? expr : scope.binder.coercer.cast(expr, type);
}

export function bindComparison(
  operator: Comparison,
  sides: readonly [Expr, Expr],
  scope: Scope,
  where: ErrorNotes,
): Expr {
  const type = comparisonType(asComparison(operator) ?? '=', sides, scope, where);
  const [left, right] = sides;
  return compare(operator, forComparison(left, type, scope), forComparison(right, type, scope));
}

/** Repeating a value is best for the optimizer, but not one that is volatile or has grown large. */
export function computedOnce(value: Expr, scope: Scope, use: (value: Expr) => Expr): Expr {
  let parts = 0;
  if (!someExpr(value, () => ++parts > MAX_REPEATED_PARTS) && !isVolatile(value)) return use(value);
  const column = scope.binder.ids.column('value', value.type);
  const body = use(reference(column));
  return { kind: 'let', id: column.id, type: body.type, args: [value, body] };
}

function bindIn(value: Expr, list: readonly Expr[], scope: Scope, where: ErrorNotes): Expr {
  const all = [value, ...list];
  if (list.length === 1 || !scope.binder.coercer.commonType(all)) {
    return or(list.map((item) => bindComparison('=', [value, item], scope, where)));
  }
  const type = comparisonType('=', all, scope, where);
  return { kind: 'in', type: BOOL, args: all.map((expr) => forComparison(expr, type, scope)) };
}

/** `NULLIF` yields its first argument as `=` takes it, which converts only across families. */
function nullIfType(value: Expr, other: Expr, compared: SqlType): SqlType {
  const { type } = value;
  if (type.kind === 'unknown') return compared;
  const isExact = isInteger(type) || type.kind === 'numeric' || type.kind === 'quotient';
  if (isExact && isFloat(other.type)) return FLOAT8;
  return isInteger(type) && !isInteger(compared) ? asNumeric(type) : type;
}

export function bindOperator(written: A_Expr, scope: Scope): Expr {
  const { binder } = scope;
  const where = at(written);
  const name = namesOf(written.name).at(-1) ?? '';
  const right = () => binder.expr(required(written.rexpr), scope);
  const list = () => itemsOf(written.rexpr).map((item) => binder.expr(item, scope));
  if (!written.lexpr) return call(name, [right()], scope, where);
  const left = binder.expr(written.lexpr, scope);
  const versus = (operator: Comparison, other: Expr) =>
    bindComparison(operator, [left, other], scope, where);
  switch (required(written.kind)) {
    case 'AEXPR_OP':
    case 'AEXPR_LIKE':
    case 'AEXPR_ILIKE': {
      const comparison = asComparison(name);
      return comparison ? versus(comparison, right()) : call(name, [left, right()], scope, where);
    }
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
      const found = bindIn(left, list(), scope, where);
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
    case 'AEXPR_SIMILAR':
      throw unsupported('SIMILAR TO', where);
    case 'AEXPR_OP_ANY':
    case 'AEXPR_OP_ALL':
      throw unsupported('ANY or ALL over an array', where);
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

export function bindSubquery(written: SubLink, scope: Scope): Expr {
  const { binder } = scope;
  const where = at(written);
  const tested = written.testexpr && binder.expr(written.testexpr, scope);
  const plan = settleOutputs(binder.query(expect(written.subselect, 'SelectStmt'), scope), binder);
  const form = written.subLinkType;
  if (form === 'EXISTS_SUBLINK') {
    // Its select list is never computed, and so cannot fail.
    const rows = plan.kind === 'project' ? project(plan.input, []) : plan;
    return { kind: 'subquery', form: 'exists', type: BOOL, args: [], plan: rows };
  }
  const [column, extra] = columnsOf(plan);
  if (!column || extra) throw sqlError('syntaxError', 'subquery must return one column', where);
  if (form === 'EXPR_SUBLINK') {
    return { kind: 'subquery', form: 'scalar', type: column.type, args: [], plan };
  }
  if (!tested) throw unsupported('ARRAY(subquery)', where);
  const name = namesOf(written.operName).at(-1) ?? '=';
  // `x < ALL (…)` is `NOT (x >= ANY (…))`, NULLs included.
  const operator = form === 'ALL_SUBLINK' ? OPPOSITES[name] : asComparison(name);
  if (!operator) throw unsupported(`${name} over a subquery`, where);
  const type = comparisonType(name, [tested, reference(column)], scope, where);
  const any: Expr = {
    kind: 'subquery',
    form: 'any',
    type: BOOL,
    operator,
    args: [forComparison(tested, type, scope)],
    plan: castOutputs(plan, binder, (output) => forComparison(output, type, scope)),
  };
  return form === 'ALL_SUBLINK' ? not(any) : any;
}
