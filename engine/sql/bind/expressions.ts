/** Binds an expression: resolves its names, and gives every part a type. */
import type {
  A_ArrayExpr,
  A_Const,
  CollateClause,
  GroupingFunc,
  RowExpr,
  BoolExpr,
  CaseExpr,
  ColumnRef,
  Node,
  SQLValueFunction,
  TypeCast,
} from 'libpg-query';
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import {
  arrayOf,
  BOOL,
  DATE,
  INT4,
  isFloat,
  type SqlType,
  TIME,
  TIMESTAMP,
  TIMESTAMPTZ,
  UNKNOWN,
  OID,
} from '../../../catalog/types.ts';
import { and, literal, not, nth, or, reference } from '../../plan/build.ts';
import type { Expr } from '../../plan/nodes.ts';
import { sameExpr } from '../../plan/equality.ts';
import { at, atNode, describeKind, expect, match, namesOf, required } from '../parse.ts';
import { call } from './calls.ts';
import { bindComparison, computedOnce } from './comparisons.ts';
import { bindDecoding } from './decoding.ts';
import { bindFunctionCall } from './function-calls.ts';
import { bindForm } from './googlesql/forms.ts';
import { bindPath } from './googlesql/names.ts';
import { bindIndirection, bindStar } from './indirection.ts';
import { bindIntervalWithFields } from './interval-fields.ts';
import { numberLiteral } from './literals.ts';
import { requireComparable } from './ordering.ts';
import { bindBooleanTest, bindNullTest, bindOperator } from './predicates.ts';
import { rowOf } from './records.ts';
import { wholeRow } from './whole-rows.ts';
import { called, findColumn, findRelation, type Scope } from './scope.ts';
import { bindSubquery } from './subqueries.ts';
import { bindType } from './type-names.ts';

const UNTYPED_NULL = literal(UNKNOWN, null);

function bindConstant(written: A_Const): Expr {
  // The tree leaves out zero and false.
  if (written.ival) return literal(INT4, written.ival.ival ?? 0);
  if (written.boolval) return literal(BOOL, written.boolval.boolval ?? false);
  if (written.sval) return literal(UNKNOWN, written.sval.sval ?? '');
  if (written.fval) return numberLiteral(required(written.fval.fval), at(written));
  if (written.bsval) throw unsupported('a bit string', at(written));
  return literal(UNKNOWN, null);
}

/** `t.tableoid`, by which psql joins a system table to its comments. */
function bindTableOid(ref: ColumnRef, scope: Scope): Expr | undefined {
  const { fields = [] } = ref;
  if (fields.length < 2 || match(fields.at(-1), 'String')?.sval !== 'tableoid') return undefined;
  const { oid, columns, presence } = findRelation(scope, ref);
  if (oid === undefined || called('tableoid', columns, scope.binder).length > 0) return undefined;
  const value = literal(OID, oid);
  if (!presence) return value;
  return { kind: 'case', type: OID, args: [reference(presence), value, literal(OID, null)] };
}

function bindColumn(ref: ColumnRef, scope: Scope): Expr {
  const oid = bindTableOid(ref, scope);
  if (oid) return oid;
  const isStar = match(ref.fields?.at(-1), 'A_Star') && ref.fields?.length !== 1;
  const found = isStar ? findRelation(scope, ref) : findColumn(scope, ref);
  if ('columns' in found) return wholeRow(found);
  return { ...(scope.binder.values?.get(found.id) ?? reference(found)) };
}

function bindRow(written: RowExpr, scope: Scope): Expr {
  const fields = (written.args ?? []).flatMap(
    (arg) => bindStar(arg, scope)?.map(({ expr }) => expr) ?? scope.binder.expr(arg, scope),
  );
  if (fields.length === 0) throw unsupported('a row with no fields', at(written));
  return rowOf(fields.map((expr, place) => ({ name: `f${place + 1}`, expr })));
}

/** Each of these means code-point order, which is the only one. */
const COLLATIONS = ['C', 'POSIX', 'default', 'ucs_basic'];

function bindCollate(written: CollateClause, scope: Scope): Expr {
  const name = namesOf(written.collname).at(-1) ?? '';
  if (!COLLATIONS.includes(name)) throw unsupported(`the collation "${name}"`, at(written));
  return scope.binder.expr(required(written.arg), scope);
}

function bindGrouping(written: GroupingFunc, scope: Scope): Expr {
  if (!scope.aggregates || !scope.groupings) {
    throw sqlError(
      'groupingError',
      `grouping operations are not allowed in ${scope.clause}`,
      at(written),
    );
  }
  const keys = required(written.args).map((arg) => scope.binder.expr(arg, scope));
  const isSame = (other: readonly Expr[]) =>
    other.length === keys.length && other.every((key, place) => sameExpr(key, nth(keys, place)));
  const same = scope.groupings.find((other) => isSame(other.keys));
  if (same) return reference(same.column);
  const column = scope.binder.ids.column('grouping', INT4);
  scope.groupings.push({ column, keys });
  return reference(column);
}

function bindCast(written: TypeCast, scope: Scope): Expr {
  const interval = bindIntervalWithFields(written, scope.binder.coercer);
  if (interval) return interval;
  const { binder } = scope;
  const type = bindType(required(written.typeName), binder.environment);
  // A float may have digits that no numeric could hold on the way.
  const digits = match(written.arg, 'A_Const')?.fval?.fval;
  if (isFloat(type) && digits?.match(/^[\d.]+e[+-]?\d+$/i)) {
    return binder.coercer.cast(literal(UNKNOWN, digits), type);
  }
  const array = match(written.arg, 'A_ArrayExpr');
  if (array && type.kind === 'array') return bindArray(array, scope, type.element);
  const operand = binder.expr(required(written.arg), scope);
  return (
    bindDecoding(operand, type, binder) ?? binder.coercer.castExplicitly(operand, type, at(written))
  );
}

function bindArray(written: A_ArrayExpr, scope: Scope, elementType?: SqlType): Expr {
  const { binder } = scope;
  let elements = (written.elements ?? []).map((element) => binder.expr(element, scope));
  if (elements.some(({ type }) => type.kind === 'array')) {
    throw unsupported('a multidimensional array', at(written));
  }
  if (elementType) {
    if (elements.length === 0) return literal(arrayOf(elementType), []);
    elements = elements.map((element) =>
      binder.coercer.castExplicitly(element, elementType, at(written)),
    );
  } else if (elements.length === 0) {
    throw sqlError('indeterminateDatatype', 'cannot determine type of empty array', {
      ...at(written),
      hint: 'Cast it, as in ARRAY[]::integer[].',
    });
  }
  return call(':array', binder.coercer.unifyAll(elements, 'ARRAY'), scope, at(written));
}

function bindBoolean(written: BoolExpr, scope: Scope): Expr {
  const { binder } = scope;
  const word = required(written.boolop).replace('_EXPR', '');
  const args = required(written.args).map((arg) =>
    binder.coercer.toBoolean(binder.expr(arg, scope), word),
  );
  if (word === 'NOT') return not(nth(args, 0));
  return word === 'AND' ? and(args) : or(args);
}

function bindCase(written: CaseExpr, scope: Scope): Expr {
  if (!written.arg) return bindBranches(written, undefined, scope);
  const subject = scope.binder.coercer.settle(scope.binder.expr(written.arg, scope));
  return computedOnce(subject, scope, (value) => bindBranches(written, value, scope));
}

function bindBranches(written: CaseExpr, subject: Expr | undefined, scope: Scope): Expr {
  const { binder } = scope;
  const branches = required(written.args).map((node) => {
    const branch = expect(node, 'CaseWhen');
    const when = binder.expr(required(branch.expr), scope);
    const condition = subject
      ? bindComparison('=', [subject, when], scope, at(branch))
      : binder.coercer.toBoolean(when, 'CASE/WHEN');
    return { condition, result: binder.expr(required(branch.result), scope) };
  });
  const otherwise = written.defresult ? binder.expr(written.defresult, scope) : UNTYPED_NULL;
  const results = [otherwise, ...branches.map(({ result }) => result)];
  const type = binder.coercer.requireCommonType(results, 'CASE');
  const typed = (result: Expr) => binder.coercer.widen(result, type);
  const pairs = branches.flatMap(({ condition, result }) => [condition, typed(result)]);
  return { kind: 'case', type, args: [...pairs, typed(otherwise)] };
}

const CLOCK_KEYWORDS: Readonly<Partial<Record<string, SqlType>>> = {
  CURRENT_DATE: DATE,
  CURRENT_TIMESTAMP: TIMESTAMPTZ,
  LOCALTIME: TIME,
  LOCALTIMESTAMP: TIMESTAMP,
};

const KEYWORD_FUNCTIONS: Readonly<Partial<Record<string, string>>> = { USER: 'current_user' };

function bindKeyword(written: SQLValueFunction, scope: Scope): Expr {
  const [, keyword = '', precise] = /^SVFOP_(.*?)(_N)?$/.exec(required(written.op)) ?? [];
  if (keyword === 'CURRENT_TIME') throw unsupported('time with time zone', at(written));
  const type = CLOCK_KEYWORDS[keyword];
  if (!type)
    return call(KEYWORD_FUNCTIONS[keyword] ?? keyword.toLowerCase(), [], scope, at(written));
  const rounded = precise
    ? ({ ...type, digits: Math.min(written.typmod ?? 0, 6) } as SqlType)
    : type;
  return scope.binder.coercer.cast(call('now', [], scope, at(written)), rounded);
}

/** A set is computed for every row, so it cannot stand where only some rows would reach it. */
function withoutSets(scope: Scope, clause: string): Scope {
  return scope.sets ? { ...scope, sets: undefined, clause } : scope;
}

function bindPart(node: Node, scope: Scope): Expr {
  const { binder } = scope;
  const each = (nodes: Node[] = [], within = scope) => nodes.map((arg) => binder.expr(arg, within));
  if ('A_Const' in node) return bindConstant(node.A_Const);
  if ('ColumnRef' in node)
    return bindPath(node.ColumnRef, scope) ?? bindColumn(node.ColumnRef, scope);
  if ('A_Expr' in node) return bindOperator(node.A_Expr, scope);
  if ('BoolExpr' in node) return bindBoolean(node.BoolExpr, scope);
  if ('FuncCall' in node)
    return bindForm(node.FuncCall, scope) ?? bindFunctionCall(node.FuncCall, scope);
  if ('TypeCast' in node) return bindCast(node.TypeCast, scope);
  if ('CaseExpr' in node) return bindCase(node.CaseExpr, withoutSets(scope, 'CASE'));
  if ('SubLink' in node) return bindSubquery(node.SubLink, scope);
  if ('BooleanTest' in node) return bindBooleanTest(node.BooleanTest, scope);
  if ('A_ArrayExpr' in node) return bindArray(node.A_ArrayExpr, scope);
  if ('A_Indirection' in node) return bindIndirection(node.A_Indirection, scope);
  if ('SQLValueFunction' in node) return bindKeyword(node.SQLValueFunction, scope);
  if ('NullTest' in node) return bindNullTest(node.NullTest, scope);
  if ('RowExpr' in node) return bindRow(node.RowExpr, scope);
  if ('CollateClause' in node) return bindCollate(node.CollateClause, scope);
  if ('GroupingFunc' in node) return bindGrouping(node.GroupingFunc, scope);
  if ('CoalesceExpr' in node) {
    const args = binder.coercer.unifyAll(
      each(node.CoalesceExpr.args, withoutSets(scope, 'COALESCE')),
      'COALESCE',
    );
    return { kind: 'coalesce', type: nth(args, 0).type, args };
  }
  if ('MinMaxExpr' in node) {
    const name = node.MinMaxExpr.op === 'IS_LEAST' ? 'least' : 'greatest';
    const args = binder.coercer.unifyAll(each(node.MinMaxExpr.args), name.toUpperCase());
    requireComparable(nth(args, 0), scope);
    return call(`:${name}`, args, scope, atNode(node));
  }
  if ('ParamRef' in node) {
    const { number = 0 } = node.ParamRef;
    const parameter = binder.parameters[number - 1];
    if (parameter) return { ...parameter };
    throw sqlError('undefinedParameter', `there is no parameter $${number}`, atNode(node));
  }
  if ('SetToDefault' in node) {
    throw sqlError('syntaxError', 'DEFAULT is not allowed in this context', atNode(node));
  }
  throw unsupported(`the ${describeKind(node)} expression`, atNode(node));
}

export function bindExpression(node: Node, scope: Scope): Expr {
  return scope.binder.coercer.locate(bindPart(node, scope), atNode(node));
}
