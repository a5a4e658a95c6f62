/** Places aggregates and windows, which need each group's rows in one task (F1 Query §3.3). */
import { splitAggregate } from '../aggregate-steps.ts';
import type { AggregateNode, Expr, Plan, WindowNode } from '../nodes.ts';
import {
  gather,
  isAmong,
  keepsTogether,
  type Placed,
  shuffle,
  spreadThrough,
} from './distribution.ts';
import { byRangesOf } from './key-ranges.ts';
import { isPortable, type Placer } from './placer.ts';

/** The same rows with each group in one task, if that takes no exchange. */
function inPlace(input: Placed, keys: readonly Expr[], placer: Placer): Placed | undefined {
  if (keepsTogether(input, keys)) return input;
  for (const key of keys) {
    const ranged = byRangesOf(input, key, placer);
    if (ranged) return ranged;
  }
  return undefined;
}

/** Rows that are expected to be few are counted, and hashed only if they turn out to be many. */
function grouped(node: Plan, allKeys: readonly Expr[], user: Plan, placer: Placer): Placed {
  const keys = allKeys.filter(isPortable);
  if (keys.length === 0) return { plan: placer.whole(node, false) };
  const input = placer.placeInput(node, user);
  const together = inPlace(input, keys, placer);
  if (together) return together;
  const rows = placer.estimates.rows(node);
  if (rows <= placer.capacity.taskRows) return { plan: gather(placer.store(node), rows) };
  return shuffle(input, rows, { kind: 'hash', keys, count: placer.costs.partitionsFor(rows) });
}

function aggregateOver(node: AggregateNode, input: Placed, placer: Placer): Placed {
  return { plan: placer.over(node, input), spread: spreadThrough(input.spread, node.keys) };
}

export function placeAggregate(node: AggregateNode, placer: Placer): Placed {
  const { halves } = placer.findings;
  const keys = node.keys.map(({ expr }) => expr);
  if (node.method === 'stream')
    return aggregateOver(node, { plan: placer.whole(node.input, false) }, placer);
  if (node.step === 'partial')
    return aggregateOver(node, placer.placeInput(node.input, node), placer);
  if (node.step === undefined) {
    const input = inPlace(placer.placeInput(node.input, node), keys, placer);
    if (input) return aggregateOver(node, input, placer);
    // Each task first aggregates its own rows, which also defuses a heavy group.
    const final = halves.get(node) ?? splitAggregate(node, placer.ids);
    if (final) halves.set(node, final);
    if (final) return placer.place(final);
  }
  return aggregateOver(node, grouped(node.input, keys, node, placer), placer);
}

export function placeWindow(node: WindowNode, placer: Placer): Placed {
  const [first = [], ...others] = node.calls.map(({ over }) => over.partition);
  const common = first.filter((key) => others.every((partition) => isAmong(key, partition)));
  const input = grouped(node.input, common, node, placer);
  return { plan: placer.over(node, input), spread: input.spread };
}
