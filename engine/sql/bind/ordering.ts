/** Binds `ORDER BY`, `LIMIT` and `OFFSET`, and references to the select list. */
import type { Node, SelectStmt } from 'libpg-query';
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import { INT8, typeName } from '../../../catalog/types.ts';
import type { Expr, Plan, SortKey } from '../../plan/nodes.ts';
import { sameExpr } from '../../plan/traverse.ts';
import { constantValue } from '../fold.ts';
import { at, atNode, expect, match, namesOf, refuse, required } from '../parse.ts';
import { isComparable, requireOrdered } from './predicates.ts';
import { forClause, type Scope } from './scope.ts';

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
export function findTarget(node: Node, targets: readonly Target[], clause: string) {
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
  const [first, ...others] = targets.filter((target) => target.name === name);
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
    const expr = (targets && findTarget(key, targets, 'ORDER BY')) ?? scope.binder.expr(key, scope);
    requireOrdered(expr.type, atNode(key));
    const descending = written.sortby_dir === 'SORTBY_DESC' || using === '>';
    const nulls = written.sortby_nulls;
    const nullsFirst =
      nulls === 'SORTBY_NULLS_DEFAULT' ? descending : nulls === 'SORTBY_NULLS_FIRST';
    return { expr: requireComparable(expr, scope), descending, nullsFirst };
  });
}

function bindCount(node: Node | undefined, clause: 'LIMIT' | 'OFFSET', scope: Scope) {
  if (!node) return null;
  const { binder } = scope;
  const written = binder.expr(node, forClause(scope, clause));
  const expr = binder.coercer.assign(written, { name: clause, type: INT8 });
  const count = constantValue(expr, binder.environment) as bigint | null | undefined;
  if (count === undefined) throw unsupported(`a ${clause} that is not a constant`, atNode(node));
  if (count === null) return null;
  if (count >= 0n) return Math.min(Number(count), Number.MAX_SAFE_INTEGER);
  const condition = clause === 'LIMIT' ? 'invalidLimit' : 'invalidOffset';
  throw sqlError(condition, `${clause} must not be negative`);
}

export function bindLimit(input: Plan, statement: SelectStmt, scope: Scope): Plan {
  refuse({ 'WITH TIES': statement.limitOption === 'LIMIT_OPTION_WITH_TIES' });
  const count = bindCount(statement.limitCount, 'LIMIT', scope);
  const offset = bindCount(statement.limitOffset, 'OFFSET', scope) ?? 0;
  return count === null && offset === 0 ? input : { kind: 'limit', input, count, offset };
}
