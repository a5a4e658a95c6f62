/** A block that sees through left joins too, as from a fact table to its dimensions, and through `IN`. */
import { type Block, blockOf, joinOf } from '../plan/blocks.ts';
import { filter } from '../plan/build.ts';
import type { Expr, Plan } from '../plan/nodes.ts';

/** The rows of a block with these sources, and with its expressions said in their columns. */
export function rowsOf(
  sources: readonly Plan[],
  { outerJoins = [], conditions }: Pick<Block, 'outerJoins' | 'conditions'>,
  express = (expr: Expr) => expr,
): Plan {
  const joined = outerJoins.reduce(
    (left, { type, right, condition }): Plan => ({
      kind: 'join',
      type,
      left,
      right,
      condition: express(condition),
    }),
    joinOf(sources, []),
  );
  return filter(joined, conditions.map(express));
}

/** The node, or what it aggregates. */
export function topOf(node: Plan): Plan {
  return node.kind === 'aggregate' ? node.input : node;
}

export function starOf(node: Plan): Block {
  return blockOf(topOf(node), { throughLeftJoins: true });
}
