import { isVolatile } from '../../sql/evaluate.ts';
import { nth, project, reference } from '../build.ts';
import type { Plan, WithNode } from '../nodes.ts';
import {
  allNodes,
  columnsOf,
  expressionsOf,
  isCorrelated,
  mapChildren,
  subqueriesOf,
} from '../traverse.ts';
import type { Rule } from './rule.ts';

function readersIn(plan: Plan, { id }: WithNode): number {
  return allNodes(plan).filter((node) => node.kind === 'shared' && node.id === id).length;
}

/**
 * The correlated subqueries of a node, and the sides of a join that the kernel is given as lateral:
 * those that are, and those of an outer join with a subquery in its condition.
 */
function runPerRow(node: Plan): Plan[] {
  if (node.kind !== 'join') return subqueriesOf(node).filter(isCorrelated);
  const subqueries = subqueriesOf(node);
  const isMadeLateral = subqueries.length > 0 && (node.type === 'left' || node.type === 'full');
  return isMadeLateral
    ? [...subqueries, node.left, node.right]
    : [...subqueries, node.right].filter(isCorrelated);
}

/** Not valid for a volatile query, which must run once. */
function canInline({ definition }: WithNode): boolean {
  return !allNodes(definition).flatMap(expressionsOf).some(isVolatile);
}

function inlined({ id, definition, input }: WithNode): Plan {
  const sources = columnsOf(definition);
  const visit = (node: Plan): Plan => {
    if (node.kind !== 'shared' || node.id !== id) return mapChildren(node, visit);
    return project(
      definition,
      node.columns.map((column, index) => ({ column, expr: reference(nth(sources, index)) })),
    );
  };
  return visit(input);
}

/**
 * Puts a `WITH` query that is read once where it is read, so that filters reach into it, and drops
 * one that is never read. It also copies one that a correlated subquery reads: see below.
 */
export const inlineShared: Rule = {
  name: 'inline-shared',
  apply(node, context) {
    if (node.kind !== 'with') return node;
    const readers = readersIn(node.input, node);
    if (readers === 0) return inlineShared.apply(node.input, context);
    const isReadPerRow = () =>
      allNodes(node.input)
        .flatMap(runPerRow)
        .some((part) => readersIn(part, node) > 0);
    return canInline(node) && (readers === 1 || isReadPerRow())
      ? inlineShared.apply(inlined(node), context)
      : node;
  },
};

function withoutSharing(node: Plan): Plan {
  return node.kind === 'with' && canInline(node)
    ? withoutSharing(inlined(node))
    : mapChildren(node, withoutSharing);
}

/** Copies each `WITH` query that lies under a correlation, where the kernel confuses its columns. */
export const unshareUnderCorrelation: Rule = {
  name: 'unshare-under-correlation',
  apply(node) {
    const perRow = runPerRow(node);
    return perRow.length > 0
      ? mapChildren(node, (child) => (perRow.includes(child) ? withoutSharing(child) : child))
      : node;
  },
};
