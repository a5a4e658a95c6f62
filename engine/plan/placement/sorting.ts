/**
 * Places sorts and limits. A gather takes its senders in order, so rows that are sorted within
 * tasks and spread over them by range stay in order.
 */
import type { LimitNode, Plan, SortNode } from '../nodes.ts';
import { BY_CHANCE, exchange, gather, type Placed } from './distribution.ts';
import { isPortable, type Placer } from './placer.ts';
import { quantiles } from './samples.ts';

function merge(runs: Plan, rows: number): Plan {
  return exchange('merge', runs, rows, { kind: 'run' });
}

function hasPortableKeys({ keys }: SortNode): boolean {
  return keys.every(({ expr }) => isPortable(expr));
}

export function placeSort(node: SortNode, placer: Placer): Placed {
  const { keys } = node;
  const input = hasPortableKeys(node)
    ? placer.placeInput(node.input, node)
    : { plan: placer.whole(node.input, false) };
  if (!input.spread) return { plan: placer.over(node, input) };
  const rows = placer.estimates.rows(node.input);
  if (node.method === 'ovc') return { plan: merge(placer.over(node, input), rows) };
  if (rows <= placer.capacity.taskRows)
    return { plan: placer.over(node, { plan: gather(placer.store(node.input), rows) }) };
  const count = placer.costs.partitionsFor(rows);
  const bounds = quantiles(node.input, keys, count, placer);
  const plan = exchange('range', input.plan, rows, { kind: 'range', keys, count, bounds });
  return { plan: placer.over(node, { plan, spread: BY_CHANCE }), spread: BY_CHANCE };
}

/** No task need send more rows than the limit and offset together. */
export function placeLimit(node: LimitNode, placer: Placer): Placed {
  const sort = node.input.kind === 'sort' && hasPortableKeys(node.input) ? node.input : undefined;
  if (node.count === null) return { plan: { ...node, input: placer.whole(node.input, false) } };
  const sorted = (input: Plan): Plan => (sort ? { ...sort, input } : input);
  const { plan, spread } = placer.place(sort ? sort.input : node.input);
  if (!spread) return { plan: { ...node, input: sorted(plan) } };
  const count = Math.min(node.count + node.offset, Number.MAX_SAFE_INTEGER);
  const own: Plan = { ...node, input: sorted(plan), count, offset: 0 };
  const rows = Math.min(count * placer.capacity.workers, placer.estimates.rows(node.input));
  const input = sort?.method ? merge(own, rows) : sorted(gather({ plan: own, spread }, rows));
  return { plan: { ...node, input } };
}
