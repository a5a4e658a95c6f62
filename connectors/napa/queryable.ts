/** The queryable timestamp (Napa §6). It is worked out from the manifest, and never stored. */
import type { TableDefinition } from '../../catalog/schema/objects.ts';
import type { Timestamp } from '../../catalog/txn/transaction.ts';
import { LATEST } from '../../engine/plan/nodes.ts';
import type { Delta, Forest } from '../segments/deltas.ts';
import type { HeldBack } from '../segments/kind.ts';
import type { Follower, Manifest } from '../segments/manifest.ts';
import { quorumVersion } from '../segments/replicas/quorum.ts';
import { maxDeltasOf } from './definition.ts';

/** The first commit that would take more than `max_deltas` to read. */
export function firstCrowded(table: TableDefinition, roots: readonly Delta[]): Timestamp {
  const count = maxDeltasOf(table);
  let start = roots[count]?.first ?? LATEST;
  // A delta that holds part of that commit is held back whole.
  for (const { first, last } of roots.slice(0, count).toReversed())
    if (last >= start) start = first;
  return start;
}

/** Readers may have seen all that came before a follower was added, so it never holds that back. */
function firstPending(
  forest: Forest,
  { version, addedAt }: Omit<Follower, 'isAwaited'>,
): Timestamp {
  let seen = Math.max(version, addedAt);
  for (const { first, last } of forest.cover(seen, LATEST)) {
    if (first > seen) return first;
    seen = last;
  }
  return LATEST;
}

export function heldBack(table: TableDefinition, manifest: Manifest): HeldBack {
  const { table: forest, followers } = manifest;
  const committed = forest.roots.filter(({ last }) => last < LATEST);
  const unready = Math.min(
    firstCrowded(table, committed),
    firstPending(forest, { version: quorumVersion(table, manifest), addedAt: 0 }),
  );
  const awaited = [...followers.values()].filter(({ isAwaited }) => isAwaited);
  const pending = awaited.map((follower) => firstPending(forest, follower));
  const held = (first: Timestamp) => (first < LATEST ? first : undefined);
  return { fromFollowers: held(unready), fromReaders: held(Math.min(unready, ...pending)) };
}
