/** The coordinator's half of the segment layer, on which each columnar table kind is a policy. */
import { sqlError } from '../../catalog/errors.ts';
import type { ObjectId, TableDefinition } from '../../catalog/schema/objects.ts';
import type { Timestamp, Transaction } from '../../catalog/txn/transaction.ts';
import type { Transactions } from '../../catalog/txn/transactions.ts';
import type { ConnectorContext, RowSource, ScanPlan } from '../../engine/connector.ts';
import type { AppendMode } from '../../engine/table-kind.ts';
import { LARGE_ROWS, type SegmentCache } from './cache.ts';
import { type Contents, type Delta, type Forest, listedBy } from './deltas.ts';
import { FilterKeeper } from './filters/keeper.ts';
import { holdKnown } from './holding.ts';
import { Inventory } from './inventory.ts';
import { learnedIn, type Manifest, Manifests, type NewDelta, SHARING_MARK } from './manifest.ts';
import { Merger, type Subject } from './merger.ts';
import {
  filedSegments,
  piecesOf,
  type SegmentSplit,
  type WriteReply,
  type WriteRequest,
} from './reading.ts';
import { ReplicaCollector } from './replicas/collection.ts';
import { Failover } from './replicas/failover.ts';
import type { Stores } from './replicas/stores.ts';
import { Retention } from './retention.ts';
import { planSelection, type SegmentScan, type Selection } from './scan.ts';
import { type Arrangement, newStem, type Piece, SEGMENTS, writerSnapshot } from './segment.ts';

/** The deltas of a span that the caller has been promised. */
export function requireSpan(forest: Forest, since: Timestamp, until: Timestamp): Delta[] {
  const deltas = forest.span(since, until);
  if (deltas) return deltas;
  throw sqlError('objectNotInPrerequisiteState', 'that version of the table is no longer kept');
}

export class SegmentLayer {
  readonly manifests: Manifests;
  readonly retention: Retention;
  readonly merger: Merger;
  readonly filters: FilterKeeper;
  readonly failover: Failover;
  readonly #replicaCollector: ReplicaCollector;
  readonly #inventory: Inventory;
  /** The indexes that have filters and no definition, each with the time when that was first seen. */
  #strangers = new Map<ObjectId, Timestamp>();

  constructor(
    private readonly transactions: Transactions,
    readonly stores: Stores,
    private readonly cache: SegmentCache,
    readonly wake: (table: ObjectId) => void,
  ) {
    const objects = stores.objectsOf();
    this.failover = new Failover(objects, stores.replicas);
    this.#replicaCollector = new ReplicaCollector([...stores.replicas.values()]);
    this.#inventory = new Inventory(objects);
    this.filters = new FilterKeeper(objects, wake);
    this.manifests = new Manifests(transactions);
    this.retention = new Retention(transactions, this.manifests);
    this.merger = new Merger(this.manifests, this.retention, (...delta) => this.publish(...delta));
  }

  manifestOf({ storage }: TableDefinition, { txn }: { txn: Transaction }): Promise<Manifest> {
    return this.manifests.read(storage, txn);
  }

  /** With all that it takes to write files. */
  async subjectOf(
    table: TableDefinition,
    arrangement: Arrangement,
    context: ConnectorContext,
  ): Promise<Subject> {
    const { layoutKey: key } = arrangement;
    if (!key) return { table, arrangement };
    const derivation = learnedIn(await this.manifestOf(table, context), key);
    const order = arrangement.order.filter((column) => derivation ?? column !== key);
    const layoutKey = derivation && { ...key, derivation };
    return { table, arrangement: { ...arrangement, order, layoutKey } };
  }

  planScan(selection: Selection, scan: SegmentScan, width: number): ScanPlan<SegmentSplit> {
    const plan = planSelection(selection, scan, width);
    const pieces = plan.splits.flat().flatMap(piecesOf);
    this.cache.noteScanned(filedSegments(pieces));
    return plan;
  }

  /** For a scan that plans itself, of deltas whose small segments are soon merged away. */
  noteScannedBriefly(pieces: readonly Piece[]): void {
    const segments = pieces.map(({ segment }) => segment);
    this.cache.noteScanned(segments.filter(({ rows }) => rows >= LARGE_ROWS));
  }

  /**
   * Adds one delta, and says what it holds and how many rows came. The files are synced by the time
   * this returns, and the transaction's commit publishes them.
   */
  async append(
    table: TableDefinition,
    arrangement: Arrangement,
    rows: RowSource,
    mode: AppendMode,
    context: ConnectorContext,
    sizes: Pick<WriteRequest, 'mostHeld' | 'minPartitionRows'> = {},
  ): Promise<Contents & { readonly count: number }> {
    const { txn } = context;
    const { storage } = table;
    const name = newStem(txn.snapshot);
    const request: WriteRequest = {
      ...arrangement,
      ...sizes,
      filtered: mode === 'remove' ? undefined : arrangement.filtered,
      stem: name,
      rows: mode === 'update' ? 'pairs' : 'new',
    };
    const write = async () => {
      const { order, layoutKey } = (await this.subjectOf(table, arrangement, context)).arrangement;
      return rows.writeWith<WriteReply>(SEGMENTS, { ...request, order, layoutKey });
    };
    const { count, ...written } = holdKnown(rows, request, context) ?? (await write());
    const contents = mode === 'remove' ? { segments: [], retractions: written.segments } : written;
    const replaces = mode === 'replace' || undefined;
    if (replaces) {
      this.manifests.dependOnRows(storage, txn);
      this.manifests.dependOnMark(storage, SHARING_MARK, txn);
      const { deltas } = await this.manifestOf(table, context);
      this.manifests.remove(storage, [...deltas.values()], txn);
    }
    if (count > 0 || replaces)
      this.publish(storage, { name, order: name, replaces, ...contents }, txn);
    return { count, ...contents };
  }

  /** The delta may list segments of its `inputs`, which the transaction must have claimed. */
  publish(storage: number, delta: NewDelta, txn: Transaction, inputs: readonly Delta[] = []): void {
    if (delta.replica !== undefined) return this.manifests.add(storage, delta, txn);
    const earlier = new Set(listedBy(inputs));
    const carried = new Set(listedBy([delta]).filter((written) => earlier.has(written)));
    this.manifests.add(storage, delta, txn, carried);
    for (const written of earlier)
      if (!carried.has(written)) this.cache.noteMerging(written.segment);
    for (const written of delta.segments)
      if (!carried.has(written)) this.cache.noteWritten(written.segment);
  }

  /** With every commit so far, whatever the caller's own snapshot. */
  async latestManifest(storage: number): Promise<Manifest> {
    return (await this.transactions.run((txn) => this.manifests.read(storage, txn))).result;
  }

  /**
   * Deletes the files that no version of any manifest names. A file whose writer may still commit
   * is spared: its name carries that writer's snapshot, which is not below the oldest. That is read
   * before the manifests, so a commit in between is seen by one or the other.
   */
  async collect(committedIndexes: () => Promise<Iterable<ObjectId>>): Promise<void> {
    this.manifests.surveyWriters();
    const oldest = this.transactions.oldestSnapshot();
    const retained = await this.manifests.retainedNames();
    const names = await this.#inventory.names(retained);
    const standingOf = (name: string) => {
      if ((writerSnapshot(name) ?? Infinity) >= oldest) return 'new';
      return retained.has(name) ? 'kept' : 'gone';
    };
    const liveAmong = async (found: readonly ObjectId[]) =>
      this.#withUnfinished(new Set(await committedIndexes()), found, oldest);
    const garbage = [
      ...names.filter((name) => standingOf(name) === 'gone'),
      ...(await this.filters.garbageAmong(names, standingOf, liveAmong)),
    ];
    await this.#inventory.remove(garbage);
    await this.cache.retain(names.filter((name) => standingOf(name) !== 'gone'));
    await this.retention.releaseAll();
    if (this.stores.replicas.size > 0)
      this.#replicaCollector.start(await this.manifests.retainedNames('replicas'), oldest);
  }

  /** Another server may be building an index, until all that were open at its first filter have ended. */
  #withUnfinished(committed: Set<ObjectId>, found: readonly ObjectId[], oldest: Timestamp) {
    if (this.transactions.duties.server === undefined) return committed;
    const present = this.transactions.begin();
    present.rollback();
    const unknown = found.filter((id) => !committed.has(id));
    this.#strangers = new Map(
      unknown.map((id) => [id, this.#strangers.get(id) ?? present.snapshot]),
    );
    for (const [id, seenAt] of this.#strangers) if (seenAt >= oldest) committed.add(id);
    return committed;
  }
}
