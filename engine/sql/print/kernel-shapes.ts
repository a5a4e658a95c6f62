/** Restates the plan nodes that the kernel cannot run as they are, mostly for their correlation. */
import {
  compare,
  filter,
  hasMatch,
  literal,
  not,
  nth,
  ONE_ROW,
  passThrough,
  project,
  reference,
  TRUE,
} from '../../plan/build.ts';
import { arrayOf, BOOL } from '../../../catalog/types.ts';
import type { Assignment, Column, ColumnId, Expr, JoinNode, Plan } from '../../plan/nodes.ts';
import {
  allNodes,
  columnsOf,
  expressionsOf,
  hasSubquery,
  inputsOf,
  isCorrelated,
  mapArguments,
  mapExpressions,
  mapInputs,
  reads,
  referencesOf,
} from '../../plan/traverse.ts';
import { isVolatile } from '../evaluate.ts';
import type { Surroundings } from './dialect.ts';
import { printExpr } from './expressions.ts';
import { withTwinsLabelled } from './kernel-parents.ts';

/** The columns that a node's own expressions take from the queries around it. */
function borrowedBy(node: Plan): ColumnId[] {
  const used = new Set<ColumnId>();
  for (const expr of expressionsOf(node)) referencesOf(expr, used);
  for (const { id } of inputsOf(node).flatMap(columnsOf)) used.delete(id);
  return [...used];
}

/** A left join, and the right side's rows that it leaves out. */
function splitFullJoin(node: JoinNode): Plan {
  const { left, right, condition } = node;
  const padding = columnsOf(left).map((column) => ({ column, expr: literal(column.type, null) }));
  const unmatched = project(filter(right, [not(hasMatch(left, condition))]), [
    ...padding,
    ...columnsOf(right).map(passThrough),
  ]);
  const inputs: Plan[] = [{ ...node, type: 'left' }, unmatched];
  return { kind: 'unionAll', columns: columnsOf(node), inputs };
}

/**
 * The kernel joins a lateral side only by plain comparisons, and allows no correlation or subquery in the
 * condition of an outer join. Such a condition filters the right side instead, laterally.
 */
function reshapeJoin(node: JoinNode): Plan {
  if (node.type === 'full') {
    return hasSubquery(node.condition) || isCorrelated(node) ? splitFullJoin(node) : node;
  }
  if (node.type === 'inner') {
    return borrowedBy(node).length > 0
      ? filter({ ...node, condition: TRUE }, [node.condition])
      : node;
  }
  if (node.type !== 'left' || node.condition === TRUE) return node;
  const isBeyondKernel =
    reads(node.right, node.left) || hasSubquery(node.condition) || borrowedBy(node).length > 0;
  return isBeyondKernel
    ? { ...node, right: filter(node.right, [node.condition]), condition: TRUE }
    : node;
}

/**
 * The kernel finds no outer column from a window or near a lambda. And SQL gives an aggregate of
 * outer columns alone to the outer query.
 */
function needsOwnColumns(node: Plan, outer: Surroundings, borrowed: readonly Column[]): boolean {
  if (node.kind === 'window' || node.kind === 'aggregate') return true;
  const columns = [...inputsOf(node).flatMap(columnsOf), ...borrowed];
  const types = new Map(columns.map(({ id, type }) => [id, type]));
  const sketch: Surroundings = {
    dialect: outer.dialect,
    column: (id) => ({ sql: 'column', type: types.get(id) ?? outer.column(id).type }),
    subquery: () => 'subquery',
  };
  return expressionsOf(node).some((expr) => printExpr(expr, sketch).sql.includes('lambda '));
}

/** Copies the outer columns into the node's input, under the same ids. */
function withOwnColumns(node: Plan, borrowed: readonly Column[]): Plan {
  const widen = (input: Plan) =>
    project(input, [...columnsOf(input), ...borrowed].map(passThrough));
  const columns = columnsOf(node);
  if (node.kind !== 'values') return project(mapInputs(node, widen), columns.map(passThrough));
  const inputs = node.rows.map((row) =>
    project(
      widen(ONE_ROW),
      columns.map((column, place) => ({ column, expr: nth(row, place) })),
    ),
  );
  return { kind: 'unionAll', columns, inputs };
}

/** The kernel takes a subquery's windows for part of the window around it, so compute it first. */
function withSubqueriesFirst(node: Plan): Plan {
  const computed: Assignment[] = [];
  const rest = mapExpressions(node, (expr) => {
    if (!hasSubquery(expr)) return expr;
    // No column of the plan has a negative id.
    const column = { id: -1 - computed.length, name: 'subquery', type: expr.type };
    computed.push({ column, expr });
    return reference(column);
  });
  const widen = (input: Plan) =>
    project(input, [...columnsOf(input).map(passThrough), ...computed]);
  return project(mapInputs(rest, widen), columnsOf(node).map(passThrough));
}

function readsShared(plan: Plan): boolean {
  return allNodes(plan).some(({ kind }) => kind === 'shared');
}

/** `x = ANY (rows)` as a scalar subquery, which gathers the outcomes of comparing `x` with each. */
function anyAsScalar(expr: Expr): Expr {
  const test = mapArguments(expr, anyAsScalar);
  if (test.kind !== 'subquery' || !test.operator || !readsShared(test.plan)) return test;
  const [operand, item] = [nth(test.args, 0), nth(columnsOf(test.plan), 0)];
  if (isVolatile(operand) || isCorrelated(test.plan)) return test;
  const outcomes = { ...item, type: arrayOf(BOOL) };
  const args = [compare(test.operator, operand, reference(item))];
  const gather = { column: outcomes, signature: ':array_of_rows(any)', args, distinct: true };
  const signature = ':any_true(bool[])';
  const plan = project({ kind: 'aggregate', input: test.plan, keys: [], aggregates: [gather] }, [
    {
      column: { ...item, type: BOOL },
      expr: { kind: 'call', type: BOOL, signature, args: [reference(outcomes)] },
    },
  ]);
  return { kind: 'subquery', form: 'scalar', type: BOOL, args: [], plan };
}

/**
 * Under a correlation the kernel takes every read of a `WITH` query for correlated, and then cannot
 * run a full, semi or anti join, or an uncorrelated `ANY` over it. The optimizer copies what it can
 * out of the way, which leaves recursive and volatile queries.
 */
function reshapeOverShared(node: Plan): Plan {
  if (node.kind !== 'join' || node.type === 'inner' || node.type === 'left') {
    return mapExpressions(node, anyAsScalar);
  }
  if (!readsShared(node)) return node;
  if (node.type === 'full') {
    // Each side will be computed twice.
    return allNodes(node).flatMap(expressionsOf).some(isVolatile) ? node : splitFullJoin(node);
  }
  const test = hasMatch(node.right, node.condition);
  return filter(node.left, [node.type === 'semi' ? test : not(test)]);
}

/** The very node, if the kernel can take it. `outer` is what it can see around it. */
export function reshape(node: Plan, outer?: Surroundings): Plan {
  const restated = outer?.isPerRow ? reshapeOverShared(node) : node;
  if (restated !== node) return restated;
  const joined = node.kind === 'join' ? reshapeJoin(node) : node;
  const labelled = joined === node ? withTwinsLabelled(node, outer) : joined;
  if (labelled !== node || node.kind === 'join') return labelled;
  // The kernel drops such an aggregate's input, and then misses the outer columns that it used.
  if (node.kind === 'aggregate' && columnsOf(node).length === 0) return ONE_ROW;
  if (node.kind === 'window' && expressionsOf(node).some(hasSubquery))
    return withSubqueriesFirst(node);
  if (!outer) return node;
  const borrowed = borrowedBy(node).map((id) => ({
    id,
    name: 'outer',
    type: outer.column(id).type,
  }));
  const mustCopy = borrowed.length > 0 && needsOwnColumns(node, outer, borrowed);
  return mustCopy ? withOwnColumns(node, borrowed) : node;
}
