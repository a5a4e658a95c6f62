/** Finds the subplans that run once and fork: `WITH` queries, and repeated subplans (F1 §3.3). */
import { isVolatile } from '../../sql/evaluate.ts';
import type { Ids } from '../build.ts';
import { fingerprint } from '../equality.ts';
import type { Plan } from '../nodes.ts';
import { allNodes, columnsOf, expressionsOf, isCorrelated, mapChildren } from '../traverse.ts';

export type Definitions = ReadonlyMap<number, Plan>;

/** Whether the node can run by itself: it reads no outer row, and no rows of a recursion. */
export function standsAlone(node: Plan, definitions: Definitions): boolean {
  const nodes = allNodes(node);
  const isDefined = (id: number) =>
    definitions.has(id) ||
    nodes.some((each) => (each.kind === 'with' || each.kind === 'recursive') && each.id === id);
  return nodes.every((each) => each.kind !== 'shared' || isDefined(each.id)) && !isCorrelated(node);
}

/** Reading a table twice costs less than sending its rows. A join or an aggregate may not. */
function isWorthSharing(node: Plan, definitions: Definitions): boolean {
  if (node.kind !== 'aggregate' && node.kind !== 'join' && node.kind !== 'window') return false;
  const nodes = allNodes(node);
  if (!nodes.some(({ kind }) => kind === 'scan')) return false;
  return !nodes.flatMap(expressionsOf).some(isVolatile) && standsAlone(node, definitions);
}

/** Takes them out of the plan, which reads each as `shared` rows. */
export function extractShared(root: Plan, ids: Ids): { plan: Plan; definitions: Definitions } {
  const definitions = new Map<number, Plan>();

  // Inlining may have copied a `WITH`, so each gets a new id.
  const hoist = (node: Plan, renamed: ReadonlyMap<number, number>): Plan => {
    if (node.kind === 'shared') return { ...node, id: renamed.get(node.id) ?? node.id };
    if (node.kind !== 'with') return mapChildren(node, (child) => hoist(child, renamed));
    const definition = hoist(node.definition, renamed);
    if (!standsAlone(definition, definitions))
      return { ...node, definition, input: hoist(node.input, renamed) };
    const id = ids.next();
    definitions.set(id, definition);
    return hoist(node.input, new Map([...renamed, [node.id, id]]));
  };
  const hoisted = hoist(root, new Map());

  // Only subplans of the same tables can be equal, and few of those share their tables.
  const tablesOf = (node: Plan) =>
    allNodes(node).map((each) => (each.kind === 'scan' ? each.table.name : each.kind[0]));
  const alike = new Map<string, Plan[]>();
  for (const node of allNodes(hoisted)) {
    if (!isWorthSharing(node, definitions)) continue;
    const outline = tablesOf(node).join();
    alike.set(outline, [...(alike.get(outline) ?? []), node]);
  }
  const twins = new Map<Plan, Plan>();
  for (const nodes of alike.values()) {
    const firsts = new Map<string, Plan>();
    for (const node of nodes.length > 1 ? nodes : []) {
      const print = fingerprint(node);
      const first = firsts.get(print);
      if (first) twins.set(first, first).set(node, first);
      else firsts.set(print, node);
    }
  }
  const numbers = new Map<Plan, number>();
  const share = (node: Plan): Plan => {
    const definition = twins.get(node);
    if (!definition) return mapChildren(node, share);
    const id = numbers.get(definition) ?? ids.next();
    numbers.set(definition, id);
    definitions.set(id, definition);
    return { kind: 'shared', id, name: 'repeated', columns: columnsOf(node) };
  };
  return { plan: share(hoisted), definitions };
}
