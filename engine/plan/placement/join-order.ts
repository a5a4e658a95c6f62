/**
 * Orders each tree of inner joins, since exchanges fix the order between fragments. It joins again
 * and again the two inputs with the smallest result, and makes a cross product only if it must.
 */
import { and, conjuncts, nth, passThrough, project } from '../build.ts';
import type { Estimates } from '../estimates.ts';
import type { ColumnId, Expr, JoinNode, Plan } from '../nodes.ts';
import {
  columnIdsOf,
  columnsOf,
  isCorrelated,
  mapChildren,
  reads,
  referencesOf,
} from '../traverse.ts';
import { isPortable } from './placer.ts';

interface Input {
  readonly plan: Plan;
  readonly rows: number;
}

function isMovable(node: Plan): node is JoinNode {
  if (node.kind !== 'join' || node.type !== 'inner') return false;
  return isPortable(node.condition) && !reads(node.right, node.left);
}

function ordered(leaves: readonly Input[], allConditions: readonly Expr[], estimates: Estimates) {
  let inputs = [...leaves];
  const conditions = new Map(allConditions.map((each) => [each, [...referencesOf(each)]]));
  while (inputs.length > 1) {
    const owners = new Map<ColumnId, number>();
    inputs.forEach(({ plan }, place) => columnIdsOf(plan).forEach((id) => owners.set(id, place)));
    // The conditions that each pair of inputs is enough for.
    const links = new Map<number, Expr[]>();
    for (const [condition, used] of conditions) {
      const places = [...new Set(used.map((id) => owners.get(id) ?? 0))].sort((a, b) => a - b);
      const pair = nth([...places, 0], 0) * inputs.length + (places[1] ?? 0);
      if (places.length === 2) links.set(pair, [...(links.get(pair) ?? []), condition]);
    }
    if (links.size === 0) {
      const bySize = [...inputs.keys()].sort((a, b) => nth(inputs, a).rows - nth(inputs, b).rows);
      links.set(nth(bySize, 0) * inputs.length + nth(bySize, 1), []);
    }
    const joins = [...links].map(([pair, linking]) => {
      const sides = [
        nth(inputs, Math.floor(pair / inputs.length)),
        nth(inputs, pair % inputs.length),
      ];
      const [left, right] = sides.sort((a, b) => b.rows - a.rows) as [Input, Input];
      const rows = left.rows * right.rows * estimates.joinShare(linking, left.rows, right.rows);
      return { left, right, linking, rows };
    });
    const { left, right, linking, rows } = joins.reduce((a, b) => (b.rows < a.rows ? b : a));
    const applied = inputs.length === 2 ? [...conditions.keys()] : linking;
    for (const condition of applied) conditions.delete(condition);
    const condition = and(applied);
    const plan: Plan = {
      kind: 'join',
      type: 'inner',
      left: left.plan,
      right: right.plan,
      condition,
    };
    inputs = [...inputs.filter((input) => input !== left && input !== right), { plan, rows }];
  }
  return nth(inputs, 0).plan;
}

export function orderJoins(node: Plan, estimates: Estimates): Plan {
  if (!isMovable(node) || isCorrelated(node))
    return mapChildren(node, (child) => orderJoins(child, estimates));
  const leaves: Input[] = [];
  const conditions: Expr[] = [];
  const flatten = (tree: Plan): void => {
    if (!isMovable(tree)) {
      leaves.push({ plan: orderJoins(tree, estimates), rows: estimates.rows(tree) });
      return;
    }
    flatten(tree.left);
    flatten(tree.right);
    conditions.push(...conjuncts(tree.condition));
  };
  flatten(node);
  return project(ordered(leaves, conditions, estimates), columnsOf(node).map(passThrough));
}
