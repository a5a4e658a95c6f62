/**
 * The background work on one kind's replicas. All that it knows for certain is in the manifest, and
 * every step is a transaction, so any server may take any of them.
 */
import { type SqlError, toSqlError } from '../../../catalog/errors.ts';
import type { ObjectId, TableDefinition } from '../../../catalog/schema/objects.ts';
import type { Timestamp } from '../../../catalog/txn/transaction.ts';
import type { ConnectorContext } from '../../../engine/connector.ts';
import type { Errand, Mending, OnTable, Replication } from '../../../engine/replication.ts';
import { LATEST } from '../../../engine/plan/nodes.ts';
import { listedBy } from '../deltas.ts';
import { damagedSegmentIn, missingSegment } from '../segment.ts';
import type { SegmentLayer } from '../layer.ts';
import { follow, subjectOf } from './following.ts';
import { replicasOf } from './options.ts';
import { advanceQuorum, requireQuorumAt, settleQuorum } from './quorum.ts';
import { locate, restore } from './repair.ts';
import { type AtSite, discard, record, type ReplicaPolicy, replicaIn, type Site } from './site.ts';
import { deltasOf } from './state.ts';

/** Makes the manifest agree with the table's options, and says whether it did not. */
export async function settle(site: Site): Promise<boolean> {
  const wanted = replicasOf(site.table);
  const joining = wanted.filter((name) => !replicaIn(site, name).isEnrolled);
  const leaving = [...site.manifest.replicas].filter(([name]) => !wanted.includes(name));
  for (const name of joining) record(site, name, { version: 0 });
  for (const [name, replica] of leaving) {
    discard(site, deltasOf(replica));
    record(site, name, undefined);
  }
  return (await settleQuorum(site)) || joining.length + leaving.length > 0;
}

export class ReplicaKeeper implements Replication {
  /** The replicas whose stores had all their files, since the start and their last failure. */
  readonly #trusted = new Set<string>();

  constructor(
    private readonly layer: SegmentLayer,
    private readonly policy: ReplicaPolicy,
  ) {}

  async siteOf(table: TableDefinition, context: ConnectorContext): Promise<Site> {
    const { layer, policy } = this;
    return { layer, policy, table, context, manifest: await layer.manifestOf(table, context) };
  }

  /** A write to the store has failed, so it is looked at. */
  suspect(table: ObjectId, name: string): void {
    this.#trusted.delete(`${table} ${name}`);
    this.layer.wake(table);
  }

  /** Copying is apart from merging, so that a long merge holds no new version back. */
  errandsOf(table: TableDefinition): Errand[] {
    return replicasOf(table).flatMap((name) => [
      {
        name: `copying to replica ${name}`,
        run: (onTable) => this.#thenAdvance(onTable, (at) => this.#copy(name, at)),
      },
      {
        name: `merging replica ${name}`,
        run: (onTable) => this.#thenAdvance(onTable, (at) => this.#merge(name, 'tend', at)),
      },
    ]);
  }

  async catchUp(timestamp: Timestamp, onTable: OnTable): Promise<void> {
    const at = this.#atSite(onTable);
    await this.#forEachReplica(at, async (name) => {
      await this.#copy(name, at);
      await this.#merge(name, 'compact', at);
    });
    await at(advanceQuorum);
    await at((site) => requireQuorumAt(site, timestamp));
  }

  /** Where one file is lost so may others be, and those are restored with it. */
  async mend(error: SqlError, onTable: OnTable): Promise<Mending> {
    const name = damagedSegmentIn(error);
    const at = this.#atSite(onTable);
    const found = name === undefined ? undefined : await at((site) => locate(site.manifest, name));
    if (name !== undefined && !found) return 'unknown';
    const replica = found?.delta.replica;
    if (replica === undefined && (await this.layer.failover.isAway())) return 'bypassed';
    if (name === undefined) return 'lost';
    const missing = await at(({ layer, manifest }) => {
      const beside = [...manifest.deltas.values()].filter((delta) => delta.replica === replica);
      return layer.stores.missingFrom(replica, beside);
    });
    if (!(await this.#restore(name, at))) return 'lost';
    for (const other of missing ?? []) if (!(await this.#restore(other.name, at))) break;
    return 'restored';
  }

  isPrimaryBypassed(): boolean {
    return this.layer.failover.isBypassed();
  }

  async inspect(table: TableDefinition, context: ConnectorContext) {
    const site = await this.siteOf(table, context);
    return replicasOf(table).map((name) => {
      const replica = replicaIn(site, name);
      const { version, forest, error } = replica;
      const [pending] = site.manifest.table.cover(version, LATEST);
      const sizes = listedBy(deltasOf(replica)).map(({ segment }) => segment.bytes);
      return {
        name,
        version: version || undefined,
        oldestPending: pending && Math.max(pending.first, version),
        deltas: forest.roots.length,
        bytes: sizes.reduce((sum, bytes) => sum + bytes, 0),
        error,
      };
    });
  }

  #atSite(onTable: OnTable): AtSite {
    return (work) => onTable(async (table, context) => work(await this.siteOf(table, context)));
  }

  async #thenAdvance(onTable: OnTable, work: (at: AtSite) => Promise<boolean>): Promise<boolean> {
    const at = this.#atSite(onTable);
    const hasWorked = await work(at);
    return (await at(advanceQuorum)) === true || hasWorked;
  }

  /** One that fails stops no other. Its record says why. */
  async #forEachReplica(at: AtSite, work: (name: string) => Promise<unknown>): Promise<void> {
    await Promise.allSettled(((await at(({ table }) => replicasOf(table))) ?? []).map(work));
  }

  async #copy(name: string, at: AtSite): Promise<boolean> {
    const ifWanted = (work: (site: Site) => Promise<boolean> | boolean) =>
      at((site) => replicasOf(site.table).includes(name) && work(site));
    await at(settle);
    try {
      const hasCopied = await ifWanted(async (site) => {
        await this.#audit(site, name);
        return follow(site, name);
      });
      return hasCopied === true;
    } catch (thrown) {
      const error = toSqlError(thrown).message;
      await ifWanted((site) => {
        const { version, error: recorded } = replicaIn(site, name);
        if (error !== recorded) record(site, name, { version, error });
        return true;
      });
      throw thrown;
    }
  }

  /** A store may come back without its files. The error has them restored. */
  async #audit(site: Site, name: string): Promise<void> {
    const key = `${site.table.id} ${name}`;
    const replica = replicaIn(site, name);
    if (replica.error === undefined && this.#trusted.has(key)) return;
    const [missing] = await this.layer.stores.missingFrom(name, deltasOf(replica));
    if (missing) throw missingSegment(missing);
    this.#trusted.add(key);
  }

  async #merge(name: string, how: 'tend' | 'compact', at: AtSite): Promise<boolean> {
    const hasMerged = await at(async (site) => {
      const { table, context } = site;
      if (!replicasOf(table).includes(name) || replicaIn(site, name).error !== undefined) return;
      return this.layer.merger[how](subjectOf(site, name), this.policy.mergesOf(table), context);
    });
    return hasMerged === true;
  }

  /**
   * A replica is restored from the primary, whose own damage must then be restored first. The
   * primary may need the replicas to catch up, until they have an edge in common.
   */
  async #restore(name: string, at: AtSite, waiting = new Set<string>()): Promise<boolean> {
    const once = async () => (await at((site) => restore(site, name))) === true;
    try {
      if (await once()) return true;
      await this.#forEachReplica(at, (replica) => at((site) => follow(site, replica)));
      return await once();
    } catch (error) {
      const other = damagedSegmentIn(toSqlError(error));
      if (other === undefined) throw error;
      if (waiting.has(other)) return false;
      waiting.add(other);
      return (await this.#restore(other, at, waiting)) && this.#restore(name, at, waiting);
    }
  }
}
