import { isVolatile } from '../../sql/evaluate.ts';
import { nth, project, reference } from '../build.ts';
import type { Plan } from '../nodes.ts';
import {
  allNodes,
  columnsOf,
  expressionsOf,
  isCorrelated,
  mapChildren,
  subqueriesOf,
} from '../traverse.ts';
import type { Rule } from './rule.ts';

/** Whether a reader lies in a correlated subquery or the lateral side of a join. */
function isReadPerRow(plan: Plan, isReader: (node: Plan) => boolean): boolean {
  return allNodes(plan)
    .flatMap((node) => [...subqueriesOf(node), ...(node.kind === 'join' ? [node.right] : [])])
    .some((part) => isCorrelated(part) && allNodes(part).some(isReader));
}

/**
 * Puts a `WITH` query that is read once where it is read, so that filters reach into it, and drops
 * one that is never read. Not valid for a volatile one: a subquery might run it many times.
 *
 * It also copies one that is mixed up in a correlation, where the kernel confuses its columns.
 */
export const inlineShared: Rule = {
  name: 'inline-shared',
  apply(node, context) {
    if (node.kind !== 'with') return node;
    const isReader = (each: Plan) => each.kind === 'shared' && each.id === node.id;
    const readers = allNodes(node.input).filter(isReader).length;
    if (readers === 0) return inlineShared.apply(node.input, context);
    if (allNodes(node.definition).flatMap(expressionsOf).some(isVolatile)) return node;
    if (readers > 1 && !isCorrelated(node) && !isReadPerRow(node.input, isReader)) return node;
    const sources = columnsOf(node.definition);
    const inline = (each: Plan): Plan => {
      if (!isReader(each)) return mapChildren(each, inline);
      const columns = columnsOf(each);
      return project(
        node.definition,
        columns.map((column, index) => ({ column, expr: reference(nth(sources, index)) })),
      );
    };
    return inlineShared.apply(inline(node.input), context);
  },
};
