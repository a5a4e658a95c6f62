/**
 * A query with calls that cannot be lifted is run several times. This keeps volatile work out of
 * those runs, or a sequence would skip values, and each run would draw another sample of rows.
 */
import { conjuncts, filter, ONE_ROW, passThrough, project } from '../../plan/build.ts';
import type { Expr, Plan } from '../../plan/nodes.ts';
import { standsAlone } from '../../plan/placement/sharing.ts';
import {
  allNodes,
  columnsOf,
  expressionsOf,
  inputsOf,
  mapChildren,
  someExpr,
  subqueriesOf,
} from '../../plan/traverse.ts';
import { definitionOf } from '../../sql/functions/registry.ts';
import { hasServed, isServed, usesServers } from '../../sql/functions/served.ts';
import type { Tables } from './tables.ts';

/** A server's volatile function is no such work: its results are remembered from run to run. */
function differsByRun(expr: Expr): boolean {
  return someExpr(
    expr,
    (part) =>
      part.kind === 'call' &&
      Boolean(definitionOf('scalar', part.signature).volatile) &&
      !isServed(part),
  );
}

const isChanging = (node: Plan) => expressionsOf(node).some(differsByRun);
const hasChanging = (plan: Plan) => allNodes(plan).some(isChanging);

const isCalling = (expr: Expr) => usesServers(filter(ONE_ROW, [expr]));

/** Two nodes for one that has volatile expressions beside its calling subqueries. */
export function parted(node: Plan): Plan | undefined {
  const isMixed =
    subqueriesOf(node).some(usesServers) &&
    expressionsOf(node)
      .flatMap((expr) => (node.kind === 'filter' ? conjuncts(expr) : [expr]))
      .some((expr) => differsByRun(expr) && !isCalling(expr));
  if (!isMixed) return undefined;
  if (node.kind === 'filter') {
    const all = conjuncts(node.condition);
    const plain = all.filter((condition) => !isCalling(condition));
    return filter(filter(node.input, plain), all.filter(isCalling));
  }
  if (node.kind !== 'project') return undefined;
  const calling = node.assignments.filter(({ expr }) => isCalling(expr));
  return project(
    project(node.input, [...columnsOf(node.input).map(passThrough), ...calling]),
    node.assignments.map((each) => (calling.includes(each) ? passThrough(each.column) : each)),
  );
}

/** For a node whose children have been through this. At most `limit` of its rows will be read. */
export async function withVolatileOnce(tables: Tables, node: Plan, limit: number): Promise<Plan> {
  if (!usesServers(node) || !hasChanging(node)) return node;
  const calls = expressionsOf(node).some(hasServed) || subqueriesOf(node).some(usesServers);
  const inputs = inputsOf(node);
  const kept = new Map<Plan, Plan>();
  for (const input of inputs) {
    const others = inputs.filter((other) => other !== input);
    const isApart = usesServers(input)
      ? isChanging(node)
      : hasChanging(input) && (calls || others.some(usesServers));
    if (!isApart || !standsAlone(input, new Map())) continue;
    const isLimited = node.kind === 'project' && limit < Infinity;
    const wanted: Plan = isLimited ? { kind: 'limit', input, count: limit, offset: 0 } : input;
    kept.set(input, tables.rowsOf(await tables.keep(wanted)));
  }
  return mapChildren(node, (child) => kept.get(child) ?? child);
}
