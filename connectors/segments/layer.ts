/** The coordinator's half of the segment layer, on which each columnar table kind is a policy. */
import type { ObjectStore } from '../../catalog/store/objects.ts';
import type { TableDefinition } from '../../catalog/schema/objects.ts';
import type { ReadOptions, Transaction } from '../../catalog/txn/transaction.ts';
import type { Transactions } from '../../catalog/txn/transactions.ts';
import type {
  ConnectorContext,
  RowSource,
  ScanPlan,
  ScanRequest,
  ScanStatistics,
} from '../../engine/connector.ts';
import type { SegmentCache } from './cache.ts';
import { mergesDue } from './compaction.ts';
import { Manifests } from './manifest.ts';
import { planSegmentScan } from './scan.ts';
import {
  type CallRequest,
  newStem,
  type SegmentSplit,
  type WriteRequest,
  writerSnapshot,
  type WrittenSegment,
} from './segment.ts';
import { segmentStatistics } from './statistics.ts';

/** The name under which workers know the layer's other half. */
export const SEGMENTS = 'segments';

export class SegmentLayer {
  readonly #manifests: Manifests;

  constructor(
    private readonly transactions: Transactions,
    private readonly objects: ObjectStore,
    private readonly cache: SegmentCache,
  ) {
    this.#manifests = new Manifests(transactions);
  }

  async describeScan(
    { table: { handle: table }, fields, filters }: ScanRequest<TableDefinition>,
    txn: Transaction,
  ): Promise<ScanStatistics> {
    const segments = await this.#segmentsOf(table, txn, { untracked: true });
    return segmentStatistics(segments, { columns: table.columns, fields, filters });
  }

  async planScan(
    { table: { handle: table }, fields, filters }: ScanRequest<TableDefinition>,
    width: number,
    txn: Transaction,
  ): Promise<ScanPlan<SegmentSplit>> {
    const segments = await this.#segmentsOf(table, txn);
    const plan = planSegmentScan(segments, { columns: table.columns, fields, filters }, width);
    this.cache.noteScanned([...new Set(plan.splits.flat().map(({ segment }) => segment))]);
    return plan;
  }

  /** The files are synced by the time this returns, and the transaction's commit publishes them. */
  async append(
    table: TableDefinition,
    rows: RowSource,
    { txn }: ConnectorContext,
  ): Promise<number> {
    const request: WriteRequest = { columns: table.columns, stem: newStem(txn.snapshot) };
    const written = await rows.writeWith<WrittenSegment[]>(SEGMENTS, request);
    this.#add(table, written, txn);
    return written.reduce((sum, { segment }) => sum + segment.rows, 0);
  }

  /** Segments that are added meanwhile are left alone, and do not fail the transaction. */
  async compact(table: TableDefinition, { txn, workers, signal }: ConnectorContext): Promise<void> {
    for (;;) {
      const groups = mergesDue(await this.#manifests.list(table.storage, txn, { untracked: true }));
      if (groups.length === 0) return;
      for (const segments of groups) {
        const stem = newStem(txn.snapshot);
        const request: CallRequest = { kind: 'merge', columns: table.columns, stem, segments };
        const merged = await workers.call<WrittenSegment[]>(SEGMENTS, request, signal);
        await this.#manifests.remove(table.storage, segments, txn);
        this.#add(table, merged, txn);
      }
    }
  }

  drop(table: TableDefinition, txn: Transaction): void {
    this.#manifests.drop(table.storage, txn);
  }

  /**
   * Deletes the files that no version of any manifest names. A file whose writer may still commit
   * is spared: its name carries that writer's snapshot, which the horizon cannot pass. The horizon
   * is read before the manifests, so a commit in between is seen by one or the other.
   */
  async collect(): Promise<void> {
    const horizon = this.transactions.horizon();
    const names = await this.objects.list();
    const retained = await this.#manifests.retainedNames();
    const garbage = names.filter(
      (name) => !retained.has(name) && (writerSnapshot(name) ?? Infinity) < horizon,
    );
    await this.objects.remove(garbage);
    for (const name of garbage) this.#manifests.forget(name);
    await this.cache.retain(garbage.length > 0 ? await this.objects.list() : names);
  }

  async #segmentsOf({ storage }: TableDefinition, txn: Transaction, options?: ReadOptions) {
    const segments: WrittenSegment[] = [];
    for (const segment of await this.#manifests.list(storage, txn, options))
      segments.push({ segment, zoneMaps: await this.#manifests.zoneMapsOf(storage, segment, txn) });
    return segments;
  }

  #add(table: TableDefinition, written: readonly WrittenSegment[], txn: Transaction): void {
    for (const each of written) {
      this.#manifests.add(table.storage, each, txn);
      this.cache.noteWritten(each.segment);
    }
  }
}
