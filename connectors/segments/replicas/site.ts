/** What all work on a table's replicas starts from. */
import type { TableDefinition } from '../../../catalog/schema/objects.ts';
import type { Timestamp } from '../../../catalog/txn/transaction.ts';
import type { ConnectorContext } from '../../../engine/connector.ts';
import type { Delta } from '../deltas.ts';
import type { SegmentLayer } from '../layer.ts';
import type { Manifest } from '../manifest.ts';
import type { MergeStrategy } from '../merger.ts';
import type { Arrangement } from '../segment.ts';
import { NEW_REPLICA, type Replica } from './state.ts';

export interface ReplicaPolicy {
  arrangementOf(table: TableDefinition): Arrangement;
  mergesOf(table: TableDefinition): MergeStrategy;
  /**
   * The first commit that a store with these deltas could not serve. With this, readers wait for the
   * quorum (Napa §6). Without it, writers do (Mesa §3.2.1).
   */
  readonly firstUnserved?: (table: TableDefinition, roots: readonly Delta[]) => Timestamp;
}

/** One table, as one transaction found it. */
export interface Site {
  readonly layer: SegmentLayer;
  readonly policy: ReplicaPolicy;
  readonly table: TableDefinition;
  readonly manifest: Manifest;
  readonly context: ConnectorContext;
}

/** Does the work in a transaction of its own, unless the table is gone. */
export type AtSite = <T>(work: (site: Site) => T | Promise<T>) => Promise<T | undefined>;

export function replicaIn({ manifest }: Site, name: string): Replica {
  return manifest.replicas.get(name) ?? NEW_REPLICA;
}

/** Rather than repeat a transaction of this server that does the same work, waits to see its result. */
export async function takeTurn({ layer, table, context }: Site, work: string): Promise<void> {
  const name = `${work} of ${table.storage}`;
  if (layer.merger.isFree(name, context.txn)) layer.merger.hold(name, context.txn);
  else await layer.merger.take(name, context);
}

/** Of two transactions that change one replica's record, the second fails. */
export function record(site: Site, name: string, state?: Pick<Replica, 'version' | 'error'>): void {
  const { layer, table, context } = site;
  context.catalog.use(table.id);
  layer.manifests.claim(table.storage, `replica ${name}`, context.txn);
  layer.manifests.setReplica(table.storage, name, state, context.txn);
}

/** The deltas must be there until the commit, and go with it. */
export function discard({ layer, table, context }: Site, deltas: readonly Delta[]): void {
  context.catalog.use(table.id);
  layer.manifests.claimDeltas(table.storage, deltas, context.txn);
  layer.manifests.remove(table.storage, deltas, context.txn);
}
