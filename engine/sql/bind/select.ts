/** Binds one `SELECT`, clause by clause in the order they take effect. */
import type { Node, SelectStmt } from 'libpg-query';
import { sqlError } from '../../../catalog/errors.ts';
import { INT8 } from '../../../catalog/types.ts';
import { compare, filter, literal, passThrough, project, reference } from '../../plan/build.ts';
import type {
  AggregateCall,
  Assignment,
  Column,
  ColumnId,
  Expr,
  Plan,
  SortKey,
  WindowCall,
} from '../../plan/nodes.ts';
import { sameExpr } from '../../plan/equality.ts';
import { columnsOf, mapWindowCall, referencesOf } from '../../plan/traverse.ts';
import { atNode, expect, required } from '../parse.ts';
import { bindFrom } from './from.ts';
import { inOwnDialect } from './googlesql/names.ts';
import { expandGroupBy } from './grouping-sets.ts';
import { Grouping } from './grouping.ts';
import { bindStar } from './indirection.ts';
import {
  bareName,
  bindLimit,
  bindSortKeys,
  findTarget,
  numbered,
  requireComparable,
  type Target,
} from './ordering.ts';
import { outputName } from './outputs.ts';
import { called, forClause, type Scope } from './scope.ts';
import { generateSets } from './sets.ts';

export function bindTargets(nodes: readonly Node[] = [], scope: Scope): Target[] {
  return nodes.flatMap((node) => {
    const { name, val } = expect(node, 'ResTarget');
    return (
      bindStar(val, scope) ?? {
        name: name ?? outputName(val),
        expr: scope.binder.expr(required(val), scope),
      }
    );
  });
}

export function bindWhere(input: Plan, node: Node | undefined, scope: Scope): Plan {
  if (!node) return input;
  const { binder } = scope;
  const condition = binder.expr(node, forClause(scope, 'WHERE'));
  return filter(input, [binder.coercer.toBoolean(condition, 'WHERE')]);
}

/** Here a bare name means an input column before it means an output, unlike in `ORDER BY` and in GoogleSQL. */
function bindGroupKey(node: Node, targets: readonly Target[], scope: Scope): Expr {
  const name = bareName(node);
  const { binder, columns } = scope;
  const isInput =
    !binder.isGoogleSql && name !== undefined && called(name, columns, binder).length > 0;
  const key =
    (isInput ? undefined : findTarget(node, targets, 'GROUP BY', scope)) ??
    scope.binder.expr(node, { ...forClause(scope, 'GROUP BY'), sets: scope.sets });
  const used = referencesOf(key);
  const isUsed = ({ column }: { column: Column }) => used.has(column.id);
  if (scope.aggregates?.some(isUsed) || scope.groupings?.some(isUsed)) {
    throw sqlError(
      'groupingError',
      'aggregate functions are not allowed in GROUP BY',
      atNode(node),
    );
  }
  if (scope.windows?.some(isUsed)) {
    throw sqlError('windowingError', 'window functions are not allowed in GROUP BY', atNode(node));
  }
  return requireComparable(key, scope);
}

export function distinct(input: Plan, scope: Scope): Plan {
  const keys = columnsOf(input).map(passThrough);
  for (const { expr } of keys) requireComparable(expr, scope);
  if (keys.length === 0) return { kind: 'limit', input, count: 1, offset: 0 };
  return { kind: 'aggregate', input, keys, aggregates: [] };
}

interface Clauses {
  readonly targets: readonly Target[];
  readonly order: readonly SortKey[];
  readonly distinctOn?: readonly Expr[];
}

function bindDistinctOn(
  statement: SelectStmt,
  { targets, order }: Clauses,
  scope: Scope,
): Expr[] | undefined {
  const nodes = statement.distinctClause?.filter((node) => Object.keys(node).length > 0);
  if (!nodes?.length) return undefined;
  const keys = nodes.map(
    (node) => findTarget(node, targets, 'DISTINCT ON', scope) ?? scope.binder.expr(node, scope),
  );
  const other = order.findIndex(({ expr }) => !keys.some((key) => sameExpr(key, expr)));
  const leads = (key: Expr) => order.slice(0, other).some(({ expr }) => sameExpr(key, expr));
  if (other < 0 || keys.every(leads)) return keys.map((key) => requireComparable(key, scope));
  const message = 'SELECT DISTINCT ON expressions must match initial ORDER BY expressions';
  throw sqlError('invalidColumnReference', message, atNode(nodes[0]));
}

/** Computes the select list, then applies `DISTINCT`, `ORDER BY` and `LIMIT`. */
export function finishSelect(
  input: Plan,
  clauses: Clauses,
  statement: SelectStmt,
  scope: Scope,
): Plan {
  const { ids, coercer } = scope.binder;
  const outputs = clauses.targets.map(({ name, expr }) => ids.assign(name, expr));
  const computed: Assignment[] = [...outputs];
  const isDistinct = statement.distinctClause !== undefined && !clauses.distinctOn;
  const columnFor = (wanted: Expr) => {
    let source = computed.find(({ expr }) => sameExpr(expr, wanted));
    if (!source && isDistinct) {
      const message = 'for SELECT DISTINCT, ORDER BY expressions must appear in select list';
      throw sqlError('invalidColumnReference', message, coercer.positionOf(wanted));
    }
    if (!source) computed.push((source = ids.assign('sort_key', wanted)));
    return reference(source.column);
  };
  const order = clauses.order.map((key) => ({ ...key, expr: columnFor(key.expr) }));
  const partition = clauses.distinctOn?.map(columnFor);
  let plan = project(input, computed);
  if (isDistinct) plan = distinct(plan, scope);
  if (partition) {
    const [rows, place] = numbered(plan, 'row_number', { partition, order }, scope);
    plan = filter(rows, [compare('=', place, literal(INT8, 1n))]);
  }
  plan = bindLimit(plan, order, statement, scope);
  if (columnsOf(plan).length === outputs.length) return plan;
  return project(
    plan,
    outputs.map(({ column }) => passThrough(column)),
  );
}

/** Removes from `sets`, and returns, those that the expressions need, however indirectly. */
function takeSets(sets: Assignment[], users: readonly Expr[]): Assignment[] {
  const needed = new Set<ColumnId>();
  for (const expr of users) referencesOf(expr, needed);
  for (const { column, expr } of sets.toReversed())
    if (needed.has(column.id)) referencesOf(expr, needed);
  const all = sets.splice(0);
  sets.push(...all.filter(({ column }) => !needed.has(column.id)));
  return all.filter(({ column }) => needed.has(column.id));
}

export function bindSelect(statement: SelectStmt, outer: Scope): Plan {
  const { scope: empty, qualify } = inOwnDialect(statement, outer);
  const { binder } = empty;
  if (statement.intoClause) throw sqlError('syntaxError', 'SELECT ... INTO is not allowed here');
  const { plan: from, ...names } = bindFrom(statement.fromClause, empty);
  const [aggregates, windows, sets]: [AggregateCall[], WindowCall[], Assignment[]] = [[], [], []];
  const namedWindows = statement.windowClause?.map((node) => expect(node, 'WindowDef'));
  const scope: Scope = {
    ...empty,
    ...names,
    aggregates,
    windows,
    sets,
    groupings: [],
    namedWindows,
  };
  const targets = bindTargets(statement.targetList, scope);
  let plan = bindWhere(from, statement.whereClause, scope);
  const later = binder.isGoogleSql ? { ...scope, aliases: targets } : scope;
  const inHaving = { ...forClause(later, 'HAVING'), aggregates };
  const having =
    statement.havingClause &&
    binder.coercer.toBoolean(binder.expr(statement.havingClause, inHaving), 'HAVING');
  const qualified = qualify
    ? [binder.coercer.toBoolean(binder.expr(qualify, later), 'QUALIFY')]
    : [];
  const order = bindSortKeys(statement.sortClause, targets, later);
  const distinctOn = bindDistinctOn(statement, { targets, order }, scope);
  const keys = expandGroupBy(statement.groupClause ?? [], (node) =>
    bindGroupKey(node, targets, scope),
  );

  const isGrouped = statement.groupClause ?? having ?? aggregates[0] ?? scope.groupings?.[0];
  if (isGrouped) plan = generateSets(plan, takeSets(sets, keys.flat()));
  const grouping = isGrouped && new Grouping(plan, keys, statement.groupDistinct ?? false, scope);
  const restate = (expr: Expr) => (grouping ? grouping.restate(expr) : expr);
  const restated = <T extends { expr: Expr }>(item: T) => ({ ...item, expr: restate(item.expr) });
  const clauses = {
    targets: targets.map(restated),
    order: order.map(restated),
    distinctOn: distinctOn?.map(restate),
  };
  const calls = windows.map((call) => mapWindowCall(call, restate));
  const lateSets = sets.map(restated);
  const conditions = having ? [restate(having)] : [];
  const lateConditions = qualified.map(restate);
  if (grouping) plan = filter(grouping.plan(), conditions);

  if (calls.length > 0) {
    const keys = calls.flatMap(({ over }) => [
      ...over.partition,
      ...over.order.map(({ expr }) => expr),
    ]);
    plan = { kind: 'window', input: generateSets(plan, takeSets(lateSets, keys)), calls };
  }
  plan = generateSets(filter(plan, lateConditions), lateSets);
  return finishSelect(plan, clauses, statement, scope);
}
