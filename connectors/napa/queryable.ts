/** The queryable timestamp (Napa §6). It is worked out from the manifest, and never stored. */
import type { TableDefinition } from '../../catalog/schema/objects.ts';
import type { Timestamp } from '../../catalog/txn/transaction.ts';
import { LATEST } from '../../engine/plan/nodes.ts';
import type { Delta, Forest } from '../segments/deltas.ts';
import type { HeldBack } from '../segments/kind.ts';
import type { Follower, Manifest } from '../segments/manifest.ts';
import { maxDeltasOf } from './definition.ts';

/** The first commit that would take more than `count` deltas to read. */
function firstBeyond(roots: readonly Delta[], count: number): Timestamp {
  let start = roots[count]?.first ?? LATEST;
  // A delta that holds part of that commit is held back whole.
  for (const { first, last } of roots.slice(0, count).toReversed())
    if (last >= start) start = first;
  return start;
}

/** Readers may have seen all that came before a follower was added, so it never holds that back. */
function firstPending(forest: Forest, { version, addedAt }: Follower): Timestamp {
  let seen = Math.max(version, addedAt);
  for (const { first, last } of forest.cover(seen, LATEST)) {
    if (first > seen) return first;
    seen = last;
  }
  return LATEST;
}

export function heldBack(table: TableDefinition, { table: forest, followers }: Manifest): HeldBack {
  const committed = forest.roots.filter(({ last }) => last < LATEST);
  const crowded = firstBeyond(committed, maxDeltasOf(table));
  const awaited = [...followers.values()].filter(({ isAwaited }) => isAwaited);
  const pending = awaited.map((follower) => firstPending(forest, follower));
  const held = (first: Timestamp) => (first < LATEST ? first : undefined);
  return { fromFollowers: held(crowded), fromReaders: held(Math.min(crowded, ...pending)) };
}
