/** What waits for a quorum of stores: a Mesa table's commit, and a Napa table's queryable timestamp. */
import { sqlError, toSqlError } from '../../../catalog/errors.ts';
import { objectKey } from '../../../catalog/keyspace.ts';
import type { TableDefinition } from '../../../catalog/schema/objects.ts';
import { prefixRange } from '../../../catalog/store/key-value.ts';
import type { Timestamp } from '../../../catalog/txn/transaction.ts';
import { abandonable, withChildSignal } from '../../../engine/exec/signals.ts';
import { LATEST } from '../../../engine/plan/nodes.ts';
import type { Delta } from '../deltas.ts';
import type { Manifest } from '../manifest.ts';
import { newStem } from '../segment.ts';
import { quorumOf, replicasOf } from './options.ts';
import { replicaIn, type Site } from './site.ts';

/** Once a write has its quorum, it waits this long for the other stores. */
const GRACE_MS = 50;

/**
 * The version that a quorum has reached. It is kept as a follower under the table's own id, so it
 * never falls, and the deltas that readers need of it stay apart.
 */
export function quorumVersion(table: TableDefinition, { followers }: Manifest): Timestamp {
  return quorumOf(table) > 1 ? (followers.get(table.id)?.version ?? 0) : LATEST;
}

async function setQuorumVersion(site: Site, version: Timestamp | undefined): Promise<void> {
  const { layer, table, context } = site;
  context.catalog.use(table.id);
  layer.manifests.claim(table.storage, 'quorum', context.txn);
  const follower = { id: table.id, isAwaited: false };
  await layer.manifests.follow(table.storage, follower, version, context.txn);
}

function readersWait({ table, policy }: Site): boolean {
  return policy.firstUnserved !== undefined && quorumOf(table) > 1;
}

async function isDefinedHere({ table, context }: Site): Promise<boolean> {
  const range = prefixRange(objectKey(table.id));
  for await (const page of context.txn.scan(range, { untracked: true }))
    if (page.some(({ timestamp }) => timestamp === LATEST)) return true;
  return false;
}

/**
 * Starts or ends the keeping of the version, and says whether it did. The transaction that creates,
 * rewrites or alters the table starts it at its own commit, or readers would lose rows they had.
 */
export async function settleQuorum(site: Site): Promise<boolean> {
  const isKept = site.manifest.followers.has(site.table.id);
  if (isKept === readersWait(site)) return false;
  await setQuorumVersion(site, isKept ? undefined : (await isDefinedHere(site)) ? LATEST : 0);
  return true;
}

/** Moves the version as far as a quorum could serve, and says whether it moved. */
export async function advanceQuorum(site: Site): Promise<boolean> {
  const { table, manifest, policy } = site;
  if (!readersWait(site)) return false;
  const reaches = replicasOf(table).map((name) => {
    const { version, forest } = replicaIn(site, name);
    return Math.min(version, (policy.firstUnserved?.(table, forest.roots) ?? LATEST) - 1);
  });
  const reached = reaches.sort((a, b) => b - a)[quorumOf(table) - 2] ?? 0;
  const from = quorumVersion(table, manifest);
  const edge = manifest.table
    .cover(from, reached)
    .findLast(({ last }) => last <= reached && manifest.table.span(0, last));
  if (edge) await setQuorumVersion(site, edge.last);
  return edge !== undefined;
}

function noQuorum(table: TableDefinition, failures: Iterable<readonly [string, string]>) {
  const stores = `${quorumOf(table)} of its ${replicasOf(table).length + 1} stores`;
  return sqlError('ioError', `table "${table.name}" has no quorum: it needs ${stores}`, {
    detail: [...failures].map(([name, why]) => `Replica "${name}": ${why}`).join('\n') || undefined,
    hint: 'Bring a replica back, or lower the table option "quorum".',
  });
}

/** Fails if some commit up to the timestamp still waits for the quorum. */
export function requireQuorumAt(site: Site, timestamp: Timestamp): void {
  const { table, manifest } = site;
  const version = readersWait(site) ? quorumVersion(table, manifest) : LATEST;
  if (manifest.table.cover(version, timestamp).every(({ first }) => first <= version)) return;
  const failures = [...manifest.replicas].flatMap(([name, { error }]) =>
    error === undefined ? [] : [[name, error] as const],
  );
  throw noQuorum(table, failures);
}

/** By replica, the copies that were made in time. Those that are away are tried only at need. */
async function copiesOf(site: Site, deltas: readonly Delta[], onFailure: (name: string) => void) {
  const { layer, table, context } = site;
  const needed = quorumOf(table) - 1;
  const copies = new Map<string, Delta[]>();
  const failures = new Map<string, string>();
  const attempt = (names: readonly string[]) =>
    withChildSignal(context.signal, async (own) => {
      const { signal } = own;
      let timer: NodeJS.Timeout | undefined;
      const copying = names.map(async (name) => {
        try {
          copies.set(name, await layer.stores.copy(deltas, name, { txn: context.txn, signal }));
          if (copies.size >= needed) timer ??= setTimeout(() => own.abort(), GRACE_MS);
        } catch (error) {
          if (signal.aborted) return;
          failures.set(name, toSqlError(error).message);
          onFailure(name);
        }
      });
      await abandonable(Promise.all(copying), signal).catch(() => context.signal.throwIfAborted());
      clearTimeout(timer);
    });
  const isAway = (name: string) => replicaIn(site, name).error !== undefined;
  await attempt(replicasOf(table).filter((name) => !isAway(name)));
  if (copies.size < needed) await attempt(replicasOf(table).filter(isAway));
  if (copies.size < needed) throw noQuorum(table, failures);
  return copies;
}

/** Whether this transaction's rows are read as soon as it commits, and so need their quorum first. */
export async function writersWait(site: Site): Promise<boolean> {
  const { table, manifest } = site;
  if (!readersWait(site)) return quorumOf(table) > 1;
  const kept = manifest.followers.get(table.id);
  return kept ? kept.version === LATEST : (await isDefinedHere(site)) && settleQuorum(site);
}

/** Puts the transaction's new singletons in a quorum of stores, to be committed along with them. */
export async function stage(site: Site, onFailure: (replica: string) => void): Promise<void> {
  const { layer, table, manifest, context } = site;
  const { txn } = context;
  const staged = [...manifest.replicas.values()].flatMap((replica) => replica.staged);
  const done = new Set(staged.map(({ order }) => order));
  const own = manifest.table.roots.filter(({ last, order }) => last === LATEST && !done.has(order));
  if (own.length === 0) return;
  for (const [replica, copies] of await copiesOf(site, own, onFailure)) {
    for (const { order, segments, retractions } of copies) {
      const name = newStem(txn.snapshot);
      layer.publish(table.storage, { name, order, replica, segments, retractions }, txn);
    }
  }
}
