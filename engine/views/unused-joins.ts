/**
 * Drops the left joins that a query takes no column from, as most queries on a view of a star do
 * not. Not valid where a row may have two matches, so the right side must be joined on a unique key.
 */
import type { CatalogSnapshot } from '../../catalog/schema/snapshot.ts';
import { blockOf } from '../plan/blocks.ts';
import { conjuncts } from '../plan/build.ts';
import type { ColumnId, Expr, JoinNode, Plan } from '../plan/nodes.ts';
import { pruneColumns } from '../plan/rules/prune-columns.ts';
import {
  allNodes,
  columnIdsOf,
  columnsOf,
  expressionsOf,
  inputsOf,
  mapChildren,
  mapInputs,
  mapSubqueries,
  outerReferencesOf,
  referencesOf,
  substitute,
  update,
} from '../plan/traverse.ts';
import { isVolatile } from '../sql/evaluate.ts';
import { equalitiesOn, isPlainScan, uniqueKeysOf } from './unique-keys.ts';

function isLookup(node: Plan, catalog: CatalogSnapshot): node is JoinNode {
  if (node.kind !== 'join' || node.type !== 'left') return false;
  const { sources, conditions, computed } = blockOf(node.right);
  const [scan, another] = sources;
  if (!scan || another || !isPlainScan(scan, catalog)) return false;
  if (allNodes(node).flatMap(expressionsOf).some(isVolatile)) return false;
  const own = columnIdsOf(scan);
  const all = [...conditions, ...conjuncts(substitute(node.condition, computed))];
  const isFromOutside = ([, other]: [Expr, Expr]) =>
    ![...referencesOf(other)].some((id) => own.has(id));
  return uniqueKeysOf(scan).some((key) =>
    key.every(({ id }) => equalitiesOn(id, all).some(isFromOutside)),
  );
}

export function withoutUnusedJoins(root: Plan, catalog: CatalogSnapshot): Plan {
  if (!allNodes(root).some((node) => isLookup(node, catalog))) return root;
  const whole = (node: Plan) => visit(node, columnIdsOf(node));
  const visit = (node: Plan, needed: ReadonlySet<ColumnId>): Plan => {
    if (node.kind === 'unionAll' || node.kind === 'recursive') return mapChildren(node, whole);
    if (node.kind === 'with')
      return update(node, { definition: whole(node.definition), input: visit(node.input, needed) });
    if (isLookup(node, catalog) && !columnsOf(node.right).some(({ id }) => needed.has(id)))
      return visit(node.left, needed);
    const below = new Set(needed);
    for (const expr of expressionsOf(node)) referencesOf(expr, below);
    for (const input of inputsOf(node).slice(1))
      for (const id of outerReferencesOf(input)) below.add(id);
    return mapInputs(mapSubqueries(node, whole), (input) => visit(input, below));
  };
  const pruned = pruneColumns(root);
  const dropped = whole(pruned);
  return dropped === pruned ? root : withoutUnusedJoins(dropped, catalog);
}
