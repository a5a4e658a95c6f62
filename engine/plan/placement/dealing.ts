/** Deals rows out to all workers before costly calls, where they would lie in too few tasks. */
import { canSplit } from '../aggregate-steps.ts';
import { reference } from '../build.ts';
import type { AggregateNode, Plan, SortNode } from '../nodes.ts';
import { allNodes, columnsOf, expressionsOf, referencesOf } from '../traverse.ts';
import { widthFor } from './costs.ts';
import { BY_CHANCE, exchange, type Placed } from './distribution.ts';
import type { Placer } from './placer.ts';

/** A table is cut no finer than its blocks, which hold about this many rows. */
const LEAST_SPLIT_ROWS = 8192;

/** The calls must cost this many tasks' worth, to pay for the exchange. */
const LEAST_WORTH = 4;

/** The nodes, from this one down, whose rows can come in any order without changing its result. */
export function orderFreeUnder(node: AggregateNode | SortNode): Plan[] {
  const isMerged =
    node.kind === 'aggregate' && node.step !== 'final' && !node.method && canSplit(node);
  if (!isMerged && (node.kind === 'aggregate' || node.presorted || node.isMerge)) return [];
  const nodes: Plan[] = isMerged ? [node] : [];
  for (
    let below = node.input;
    below.kind === 'project' || below.kind === 'filter';
    below = below.input
  )
    nodes.push(below);
  return nodes;
}

/** By a hash of what `user` reads, so that a task that runs again sends the same rows. */
export function dealtOut(placed: Placed, input: Plan, user: Plan, placer: Placer): Placed {
  const { estimates, capacity, isDistributed } = placer;
  const work = estimates.callWork(user);
  if (!isDistributed || capacity.workers < 2 || work < LEAST_WORTH * capacity.taskRows)
    return placed;
  const rows = estimates.rows(input);
  const hasCrossed = allNodes(placed.plan).some(
    ({ kind }) => kind === 'exchange' || kind === 'receive',
  );
  if (placed.spread && (hasCrossed || rows >= LEAST_SPLIT_ROWS * capacity.workers)) return placed;
  const used = new Set<number>();
  for (const expr of expressionsOf(user)) referencesOf(expr, used);
  const keys = columnsOf(input)
    .filter(({ id }) => used.has(id))
    .map(reference);
  if (keys.length === 0) return placed;
  const count = widthFor(work, 0, capacity);
  return {
    plan: exchange('hash', placed.plan, rows, { kind: 'hash', keys, count }),
    spread: BY_CHANCE,
  };
}
