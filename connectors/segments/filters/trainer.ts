/** Decides when a segment's filter is trained on its index's misses, and has a worker do it. */
import type { ObjectId, TableDefinition } from '../../../catalog/schema/objects.ts';
import type { ConnectorContext } from '../../../engine/connector.ts';
import type { CallRequest } from '../reading.ts';
import { type Segment, SEGMENTS } from '../segment.ts';
import type { FilterSite } from './method.ts';
import { filterIndexesOf } from './methods.ts';
import { FRESH_MISSES } from './misses.ts';
import type { FilterShelf } from './shelf.ts';

/** Training reads the whole column, so in the background a filter rests this long after it. */
const REST_MS = 300_000;

/** A smaller segment's filter has too few bytes to be worth a thought. */
const MIN_ROWS = 4096;

export class FilterTrainer {
  /** By index: the count of its misses at the last training, and the time. */
  readonly #trained = new WeakMap<Segment, Map<ObjectId, { count: number; at: number }>>();

  constructor(private readonly shelf: FilterShelf) {}

  /** In the background it stops after one filter, so that merges have their turn, and says so. */
  async train(
    table: TableDefinition,
    segments: readonly Segment[],
    context: ConnectorContext,
    isAsked: boolean,
  ) {
    for (const index of filterIndexesOf(table)) {
      for (const segment of this.shelf.misses.countOf(index.id) > 0 ? segments : []) {
        const wasDue = await this.#trainIfDue(table, { segment, index }, context, isAsked);
        if (wasDue && !isAsked) return true;
      }
    }
    return false;
  }

  /** Says whether it was due. When asked for, it is so after any new miss. */
  async #trainIfDue(
    table: TableDefinition,
    { segment, index }: FilterSite,
    context: ConnectorContext,
    isAsked: boolean,
  ) {
    const { misses } = this.shelf;
    const now = { count: misses.countOf(index.id), at: performance.now() };
    if (segment.rows < MIN_ROWS) return false;
    const trained = this.#trained.get(segment) ?? new Map<ObjectId, typeof now>();
    const last = trained.get(index.id) ?? { count: 0, at: -Infinity };
    // A log that was let go of counts anew.
    const fresh = now.count < last.count ? now.count : now.count - last.count;
    if (isAsked ? fresh === 0 : fresh < FRESH_MISSES || now.at < last.at + REST_MS) return false;
    this.shelf.close(segment, index);
    const header = await this.shelf.read(table, segment, index, async (pages) =>
      pages.read(pages.count - 1),
    );
    if (!header) return false;
    // Noted first, so that a segment that cannot be read holds up no other.
    this.#trained.set(segment, trained.set(index.id, now));
    const experience = { header, misses: misses.sampleOf(index.id) };
    const request: CallRequest = { kind: 'retrain', segment, index, ...experience };
    if (await context.workers.call(SEGMENTS, request, context.signal))
      this.shelf.close(segment, index);
    return true;
  }
}
