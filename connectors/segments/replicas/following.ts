/**
 * Brings a replica up to its table. It is given singletons and merges them for itself (Mesa §3.2.1).
 * Only where those are gone, as they are for a new or long absent one, is it loaded with the
 * primary's merged deltas (§3.2.2).
 */
import type { Timestamp } from '../../../catalog/txn/transaction.ts';
import type { Delta, Forest } from '../deltas.ts';
import type { Subject } from '../merger.ts';
import { newStem } from '../segment.ts';
import { discard, record, replicaIn, type Site, takeTurn } from './site.ts';
import { deltasOf } from './state.ts';

function leavesOf(forest: Forest, deltas: readonly Delta[]): Delta[] {
  return forest.withDescendants(deltas).filter((delta) => forest.childrenOf(delta).length === 0);
}

/** The latest version up to `limit` at which both have an edge between deltas. Zero always is one. */
export function commonVersion(own: Forest, other: Forest, limit: Timestamp): Timestamp {
  const isEdge = (last: Timestamp) => last <= limit && own.span(0, last) && other.span(0, last);
  return own.roots.findLast(({ last }) => isEdge(last))?.last ?? 0;
}

function isCopyOf(original: Delta, { order, last }: Delta): boolean {
  return !original.inputs && original.order === order && original.last === last;
}

/**
 * Says whether it changed anything. With `damaged`, that delta is loaded afresh. What the replica
 * gives up it gains again in the same commit, so its version never falls.
 */
export async function follow(site: Site, name: string, damaged?: Delta): Promise<boolean> {
  const { layer, table, manifest, context } = site;
  const { txn } = context;
  const replica = replicaIn(site, name);
  const limit = Math.min(replica.version, (damaged?.first ?? Infinity) - 1);
  const since = commonVersion(replica.forest, manifest.table, limit);
  const wanted = leavesOf(manifest.table, manifest.table.cover(since, txn.snapshot));
  if (wanted.length === 0 && replica.error === undefined) return false;
  await takeTurn(site, `following replica ${name}`);
  const spare = new Set(deltasOf(replica).filter(({ last }) => last > since));
  const lacking = wanted.filter((original) => {
    const copy = [...spare].find(
      (own) => own !== damaged && !own.inputs && isCopyOf(original, own),
    );
    return !(copy && spare.delete(copy));
  });
  discard(site, [...spare]);
  for (const copy of await layer.stores.copy(lacking, name, context)) {
    const { first, last, order, inputs, segments, retractions } = copy;
    const delta = { first, last, order, inputs, segments, retractions, replica: name };
    layer.publish(table.storage, { ...delta, name: newStem(txn.snapshot) }, txn);
  }
  record(site, name, { version: wanted.at(-1)?.last ?? replica.version });
  return true;
}

export function subjectOf({ table, policy }: Site, replica: string): Subject {
  return { table, arrangement: { ...policy.arrangementOf(table), replica } };
}
