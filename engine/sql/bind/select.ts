/** Binds one `SELECT`, clause by clause in the order they take effect. */
import type { Node, SelectStmt } from 'libpg-query';
import { sqlError } from '../../../catalog/errors.ts';
import { filter, passThrough, project, reference } from '../../plan/build.ts';
import type { AggregateCall, Assignment, Expr, Plan, SortKey } from '../../plan/nodes.ts';
import { columnsOf, referencesOf, sameExpr } from '../../plan/traverse.ts';
import { atNode, expect, match, refuse, required } from '../parse.ts';
import { bindFrom } from './from.ts';
import { Grouping } from './grouping.ts';
import {
  bareName,
  bindLimit,
  bindSortKeys,
  findTarget,
  requireComparable,
  type Target,
} from './ordering.ts';
import { outputName } from './outputs.ts';
import { expandStar, forClause, type Scope } from './scope.ts';

export function bindTargets(nodes: readonly Node[] = [], scope: Scope): Target[] {
  return nodes.flatMap((node) => {
    const { name, val } = expect(node, 'ResTarget');
    const ref = match(val, 'ColumnRef');
    const star = ref && expandStar(scope, ref);
    if (star) return star.map((column) => ({ name: column.name, expr: reference(column) }));
    return { name: name ?? outputName(val), expr: scope.binder.expr(required(val), scope) };
  });
}

export function bindWhere(input: Plan, node: Node | undefined, scope: Scope): Plan {
  if (!node) return input;
  const { binder } = scope;
  const condition = binder.expr(node, forClause(scope, 'WHERE'));
  return filter(input, [binder.coercer.toBoolean(condition, 'WHERE')]);
}

/** Here a bare name means an input column before it means an output, unlike in `ORDER BY`. */
function bindGroupKey(node: Node, targets: readonly Target[], scope: Scope): Expr {
  const isInput = scope.columns.some(({ name }) => name === bareName(node));
  const key =
    (isInput ? undefined : findTarget(node, targets, 'GROUP BY')) ??
    scope.binder.expr(node, forClause(scope, 'GROUP BY'));
  const used = referencesOf(key);
  if (scope.aggregates?.some(({ column }) => used.has(column.id))) {
    throw sqlError(
      'groupingError',
      'aggregate functions are not allowed in GROUP BY',
      atNode(node),
    );
  }
  return requireComparable(key, scope);
}

export function distinct(input: Plan, scope: Scope): Plan {
  const keys = columnsOf(input).map(passThrough);
  for (const { expr } of keys) requireComparable(expr, scope);
  if (keys.length === 0) return { kind: 'limit', input, count: 1, offset: 0 };
  return { kind: 'aggregate', input, keys, aggregates: [] };
}

/** Computes the select list, then applies `DISTINCT`, `ORDER BY` and `LIMIT`. */
export function finishSelect(
  input: Plan,
  clauses: { readonly targets: readonly Target[]; readonly order: readonly SortKey[] },
  statement: SelectStmt,
  scope: Scope,
): Plan {
  const { ids, coercer } = scope.binder;
  const outputs = clauses.targets.map(({ name, expr }) => ids.assign(name, expr));
  const computed: Assignment[] = [...outputs];
  const keys = clauses.order.map((key) => {
    let source = computed.find(({ expr }) => sameExpr(expr, key.expr));
    if (!source && statement.distinctClause) {
      const message = 'for SELECT DISTINCT, ORDER BY expressions must appear in select list';
      throw sqlError('invalidColumnReference', message, coercer.positionOf(key.expr));
    }
    if (!source) computed.push((source = ids.assign('sort_key', key.expr)));
    return { ...key, expr: reference(source.column) };
  });
  let plan = project(input, computed);
  if (statement.distinctClause) plan = distinct(plan, scope);
  if (keys.length > 0) plan = { kind: 'sort', input: plan, keys };
  plan = bindLimit(plan, statement, scope);
  if (computed.length === outputs.length) return plan;
  return project(
    plan,
    outputs.map(({ column }) => passThrough(column)),
  );
}

export function bindSelect(statement: SelectStmt, empty: Scope): Plan {
  const { binder } = empty;
  refuse({
    'SELECT INTO': statement.intoClause,
    WINDOW: statement.windowClause,
    'DISTINCT ON': statement.distinctClause?.some((node) => Object.keys(node).length > 0),
    'GROUPING SETS, ROLLUP or CUBE': statement.groupClause?.some((n) => match(n, 'GroupingSet')),
  });
  const { plan: from, ...names } = bindFrom(statement.fromClause, empty);
  const aggregates: AggregateCall[] = [];
  const scope: Scope = { ...empty, ...names, aggregates };
  const targets = bindTargets(statement.targetList, scope);
  const input = bindWhere(from, statement.whereClause, scope);
  const having =
    statement.havingClause &&
    binder.coercer.toBoolean(binder.expr(statement.havingClause, scope), 'HAVING');
  const order = bindSortKeys(statement.sortClause, targets, scope);
  const keys = (statement.groupClause ?? []).map((node) => bindGroupKey(node, targets, scope));
  if (keys.length === 0 && aggregates.length === 0 && !having) {
    return finishSelect(input, { targets, order }, statement, scope);
  }

  const grouping = new Grouping(input, keys, scope);
  const restate = <T extends { expr: Expr }>(item: T) => ({
    ...item,
    expr: grouping.restate(item.expr),
  });
  const clauses = { targets: targets.map(restate), order: order.map(restate) };
  const conditions = having ? [grouping.restate(having)] : [];
  return finishSelect(filter(grouping.plan(aggregates), conditions), clauses, statement, scope);
}
