/** Binds `ORDER BY`, `LIMIT` and `OFFSET`, and references to the select list. */
import type { Node, SelectStmt } from 'libpg-query';
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import { INT8, typeName } from '../../../catalog/types.ts';
import type { Value } from '../../../catalog/values/value.ts';
import { compare, filter, literal, reference, TRUE } from '../../plan/build.ts';
import type { Expr, Plan, SortKey, Window } from '../../plan/nodes.ts';
import { sameExpr } from '../../plan/equality.ts';
import { referencesOf } from '../../plan/traverse.ts';
import { constantValue } from '../fold.ts';
import { at, atNode, expect, match, namesOf, required } from '../parse.ts';
import { call } from './calls.ts';
import { bindComparison, isComparable } from './comparisons.ts';
import { called, forClause, ownsColumn, type Scope } from './scope.ts';

/** An item of the select list. */
export interface Target {
  readonly name: string;
  readonly expr: Expr;
}

/** The name, if the node is one unqualified name. */
export function bareName(node: Node): string | undefined {
  const [field, more] = match(node, 'ColumnRef')?.fields ?? [];
  return more ? undefined : match(field, 'String')?.sval;
}

/** The item of the select list that the node names, by position or by its output name. */
export function findTarget(node: Node, targets: readonly Target[], clause: string, scope: Scope) {
  const constant = match(node, 'A_Const');
  if (constant) {
    if (!constant.ival) {
      throw sqlError('syntaxError', `non-integer constant in ${clause}`, at(constant));
    }
    const position = constant.ival.ival ?? 0;
    const target = targets[position - 1];
    if (target) return target.expr;
    const message = `${clause} position ${position} is not in select list`;
    throw sqlError('invalidColumnReference', message, at(constant));
  }
  const name = bareName(node);
  const [first, ...others] = name === undefined ? [] : called(name, targets, scope.binder);
  if (first && others.some((other) => !sameExpr(other.expr, first.expr))) {
    throw sqlError('ambiguousColumn', `${clause} "${name}" is ambiguous`, atNode(node));
  }
  return first?.expr;
}

export function requireComparable(expr: Expr, scope: Scope): Expr {
  if (isComparable(expr.type)) return expr;
  const message = `could not identify an equality operator for type ${typeName(expr.type)}`;
  throw sqlError('undefinedFunction', message, scope.binder.coercer.positionOf(expr));
}

export function bindSortKeys(
  nodes: readonly Node[] = [],
  targets: readonly Target[] | undefined,
  scope: Scope,
): SortKey[] {
  return nodes.map((node) => {
    const written = expect(node, 'SortBy');
    const key = required(written.node);
    const using = namesOf(written.useOp).at(-1);
    if (using !== undefined && using !== '<' && using !== '>') {
      throw unsupported(`ORDER BY USING ${using}`, at(written));
    }
    const expr =
      (targets && findTarget(key, targets, 'ORDER BY', scope)) ?? scope.binder.expr(key, scope);
    const descending = written.sortby_dir === 'SORTBY_DESC' || using === '>';
    const nulls = written.sortby_nulls;
    const nullsFirst =
      nulls === 'SORTBY_NULLS_DEFAULT' ? descending : nulls === 'SORTBY_NULLS_FIRST';
    return { expr: requireComparable(expr, scope), descending, nullsFirst };
  });
}

/** The constant, where it is one. NULL stands for no limit and for no offset. */
function bindCount(node: Node | undefined, clause: 'LIMIT' | 'OFFSET', scope: Scope): Expr {
  const { binder } = scope;
  const written = node ? binder.expr(node, forClause(scope, clause)) : literal(INT8, null);
  const expr = binder.coercer.assign(written, { name: clause, type: INT8 });
  if ([...referencesOf(expr)].some((id) => ownsColumn(scope, id))) {
    throw sqlError(
      'invalidColumnReference',
      `argument of ${clause} must not contain variables`,
      atNode(node),
    );
  }
  const count = constantValue(expr, binder.environment) as bigint | null | undefined;
  if (count === undefined) return expr;
  if (count === null || count >= 0n) return literal(INT8, count);
  throw sqlError(
    clause === 'LIMIT' ? 'invalidLimit' : 'invalidOffset',
    `${clause} must not be negative`,
  );
}

/** Adds a column that numbers the rows, as the window function of that name does. */
export function numbered(input: Plan, name: string, over: Window, { binder }: Scope): [Plan, Expr] {
  const column = binder.ids.column(name, INT8);
  const calls = [{ column, signature: `${name}()`, args: [], distinct: false, over }];
  return [{ kind: 'window', input, calls }, reference(column)];
}

export function sorted(input: Plan, keys: readonly SortKey[]): Plan {
  return keys.length > 0 ? { kind: 'sort', input, keys } : input;
}

/** Sorts and limits. It may add columns. */
export function bindLimit(
  input: Plan,
  order: readonly SortKey[],
  statement: SelectStmt,
  scope: Scope,
): Plan {
  const count = bindCount(statement.limitCount, 'LIMIT', scope);
  const offset = bindCount(statement.limitOffset, 'OFFSET', scope);
  const withTies = statement.limitOption === 'LIMIT_OPTION_WITH_TIES';
  if (count.kind === 'literal' && offset.kind === 'literal' && !withTies) {
    const size = (value: Value) => Math.min(Number(value), Number.MAX_SAFE_INTEGER);
    const limit = {
      count: count.value === null ? null : size(count.value),
      offset: size(offset.value),
    };
    const rows = sorted(input, order);
    return limit.count === null && limit.offset === 0
      ? rows
      : { kind: 'limit', input: rows, ...limit };
  }
  const over = { partition: [], order };
  const [counted, place] = numbered(input, 'row_number', over, scope);
  const [ranked, rank] = withTies ? numbered(counted, 'rank', over, scope) : [counted, place];
  const skipped: Expr = { kind: 'coalesce', type: INT8, args: [offset, literal(INT8, 0n)] };
  const isPast = bindComparison('>', [call('-', [rank, skipped], scope, {}), count], scope, {});
  const kept = [
    compare('>', place, skipped),
    compare('distinct', isPast, TRUE),
    compare('distinct', count, literal(INT8, 0n)),
  ];
  return sorted(filter(ranked, kept), order);
}
