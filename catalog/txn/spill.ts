/**
 * The writes that a large transaction has moved from its buffer to the store. They are versions in
 * their final places, under provisional timestamps that only their owner sees until it commits.
 * It holds locks on their keys, so no other version comes between them and that commit.
 */
import type { Key, KeyRange, KeyValueStore } from '../store/key-value.ts';
import { spillNotes } from './collection.ts';
import { type Spilled, tally } from './journal.ts';
import { lowerBound, mergeRanges } from './ranges.ts';
import { spanRecord, type SpanTable } from './spans.ts';
import type { TimestampSource } from './timestamps.ts';
import { type PendingWrite, type Span, type Timestamp, UNCOMMITTED } from './transaction.ts';
import { tombstoneSuffix, valueSuffix } from './version-keys.ts';
import type { Journal, Layer } from './write-set.ts';

/** Others' commits wait for no more than one batch of this many versions. */
const BATCH_ENTRIES = 8192;
const NO_BYTES = new Uint8Array(0);

interface Stamped extends Layer {
  readonly timestamp: Timestamp;
  /** Whether no older value lies below any of its keys. */
  readonly isFresh: boolean;
}

export class Spill {
  /** By the journal's own key. */
  readonly journals = new Map<Key, Spilled>();
  /** Resolves when the store has all that was added. Once a write has failed, it always rejects. */
  landed: Promise<void> = Promise.resolve();
  /** By region, a range around the keys written there. */
  private hulls = new Map<Key, KeyRange>();
  private readonly slot: number;
  private standing: Span[] = [];
  private readonly undone: Span[] = [];
  /** Whether later versions can join the last standing span, as they can until a rollback. */
  private canExtend = false;
  /** The layers on their way to the store, oldest first. */
  private inFlight: Stamped[] = [];
  private hasEnded = false;

  constructor(
    private readonly store: KeyValueStore,
    private readonly timestamps: TimestampSource,
    private readonly table: SpanTable,
  ) {
    this.slot = table.takeSlot();
  }

  get isEmpty(): boolean {
    return this.standing.length === 0;
  }

  /** They hold all that it has written. */
  get ranges(): KeyRange[] {
    return mergeRanges([...this.hulls.values()]);
  }

  /** Its ranges, widened to hold those of the next layers. They must be locked before `add`. */
  widen(next: ReadonlyMap<Key, KeyRange>): Map<Key, KeyRange> {
    const hulls = new Map(this.hulls);
    for (const [region, { start, end }] of next) {
      const old = hulls.get(region) ?? { start, end };
      hulls.set(region, {
        start: old.start < start ? old.start : start,
        end: old.end > end ? old.end : end,
      });
    }
    return hulls;
  }

  /** Starts to write the layers, which lie in the locked `hulls`. */
  add(
    layers: readonly Layer[],
    hulls: Map<Key, KeyRange>,
    journals: ReadonlyMap<Key, Journal>,
    isFresh: boolean,
  ): void {
    this.hulls = hulls;
    const stamped: Stamped[] = [];
    for (const layer of layers) {
      const timestamp = this.timestamps.next();
      if (layer.savepoint) layer.savepoint.undoesFrom = timestamp;
      if (layer.keys.length === 0) continue;
      stamped.push({ ...layer, timestamp, isFresh: isFresh && !layer.values.includes(null) });
      for (const [key, { range }] of journals) {
        const sum = tally(this.journals.get(key), range, layer);
        if (sum) this.journals.set(key, sum);
      }
    }
    if (stamped.length === 0) return;
    const first = this.canExtend ? this.standing.pop()!.first : stamped[0]!.timestamp;
    const span = { slot: this.slot, first, last: stamped.at(-1)!.timestamp, commit: null };
    this.standing.push(span);
    this.canExtend = true;
    this.publish();
    this.inFlight = this.inFlight.concat(stamped);
    this.landed = this.landed.then(() => this.write(stamped, span));
    this.landed.catch(() => undefined);
  }

  /** What the store may not have yet: `null` if the key is deleted, `undefined` if not written. */
  get(key: Key): Uint8Array | null | undefined {
    for (let index = this.inFlight.length - 1; index >= 0; index--) {
      const { keys, values } = this.inFlight[index]!;
      if (key > keys[keys.length - 1]!) continue;
      const at = lowerBound(keys, key);
      if (keys[at] === key) return values[at];
    }
    return undefined;
  }

  /** The same for ascending, disjoint ranges, beneath the writes that are still buffered there. */
  within(ranges: readonly KeyRange[], buffered: PendingWrite[]): PendingWrite[] {
    const writes = new Map<Key, Uint8Array | null>();
    for (const { keys, values } of this.inFlight) {
      for (const { start, end } of ranges) {
        for (let at = lowerBound(keys, start); at < keys.length && keys[at]! < end; at++) {
          writes.set(keys[at]!, values[at]!);
        }
      }
    }
    if (writes.size === 0) return buffered;
    for (const [key, value] of buffered) writes.set(key, value);
    return [...writes].sort(([a], [b]) => (a < b ? -1 : 1));
  }

  /** Every span, as the owner sees it. */
  spans(): Span[] {
    return this.table.all.map((span) =>
      this.standing.includes(span) ? { ...span, commit: UNCOMMITTED } : span,
    );
  }

  undoFrom(timestamp: Timestamp): void {
    this.inFlight = this.inFlight.filter((layer) => layer.timestamp < timestamp);
    this.standing = this.standing.flatMap((span) => {
      if (span.last < timestamp) return span;
      this.canExtend = false;
      this.undone.push({ ...span, first: Math.max(span.first, timestamp) });
      return span.first < timestamp ? { ...span, last: timestamp - 1 } : [];
    });
    this.publish();
  }

  /** What the commit writes, to make the versions its own. */
  records(commit: Timestamp): PendingWrite[] {
    return [...this.standing.map((span) => ({ ...span, commit })), ...this.undone].map(spanRecord);
  }

  /** Once the records are synced, and before any snapshot includes the commit. */
  noteCommit(commit: Timestamp): void {
    this.standing = this.standing.map((span) => ({ ...span, commit }));
    this.publish();
  }

  /** Leaves its spans to the collector, which must not start while a write is under way. */
  end(): Promise<void> {
    this.hasEnded = true;
    const release = () => {
      this.inFlight = [];
      this.table.releaseSlot(this.slot);
    };
    return this.landed.then(release, release);
  }

  private publish(): void {
    this.table.update(this.slot, [...this.standing, ...this.undone]);
  }

  private async write(layers: readonly Stamped[], span: Span): Promise<void> {
    for (const changes of this.batchesOf(layers)) {
      if (this.hasEnded) return;
      changes.push(spanRecord(span));
      await this.store.write({ changes });
    }
    this.inFlight = this.inFlight.filter(({ timestamp }) => timestamp > span.last);
  }

  /** Each has the notes by which the collector finds its versions. */
  private *batchesOf(layers: readonly Stamped[]): Generator<PendingWrite[]> {
    const { slot } = this;
    let changes: PendingWrite[] = [];
    for (const { keys, values, isFresh, timestamp } of layers) {
      const asValue = valueSuffix(timestamp, slot);
      const asTombstone = tombstoneSuffix(timestamp, slot);
      for (let first = 0; first < keys.length; first += BATCH_ENTRIES) {
        const end = Math.min(keys.length, first + BATCH_ENTRIES);
        for (let at = first; at < end; at++) {
          const key = keys[at]!;
          const value = values[at];
          changes.push(value ? [key + asValue, value] : [key + asTombstone, NO_BYTES]);
        }
        changes.push(...spillNotes({ slot, timestamp, first, isFresh }, keys.slice(first, end)));
        if (changes.length < BATCH_ENTRIES) continue;
        yield changes;
        changes = [];
      }
    }
    if (changes.length > 0) yield changes;
  }
}
