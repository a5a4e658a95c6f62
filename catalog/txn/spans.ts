/**
 * What has become of the versions that transactions spilled. Each span has a record in the store,
 * written with its first version and again by its commit. One that a crash left without a commit
 * stays unseen. A span is forgotten once its versions are gone, or are older than every snapshot.
 */
import { sqlError } from '../errors.ts';
import { type KeyValueReader, prefixRange } from '../store/key-value.ts';
import type { PendingWrite, Span, Timestamp } from './transaction.ts';
import { encodeTimestamp, MAX_SLOT, SPANS_PREFIX } from './version-keys.ts';

export function spanRecord(span: Span): PendingWrite {
  return [SPANS_PREFIX + encodeTimestamp(span.first), Buffer.from(JSON.stringify(span))];
}

export class SpanTable {
  /** Replaced at each change, so that a reader can keep the list that it began with. */
  all: readonly Span[];
  /** By slot, those of the transactions that may still write. */
  private readonly open = new Map<number, readonly Span[]>();

  private constructor(private closed: readonly Span[]) {
    this.all = closed;
  }

  static empty(): SpanTable {
    return new SpanTable([]);
  }

  static async read(store: KeyValueReader): Promise<SpanTable> {
    const [records = []] = await store.scan([{ ...prefixRange(SPANS_PREFIX), limit: Infinity }]);
    return new SpanTable(
      records.map(({ value }) => JSON.parse(Buffer.from(value).toString()) as Span),
    );
  }

  takeSlot(): number {
    for (let slot = 1; slot <= MAX_SLOT; slot++) {
      if (this.open.has(slot)) continue;
      this.open.set(slot, []);
      return slot;
    }
    throw sqlError('programLimitExceeded', `more than ${MAX_SLOT} large transactions are open`, {
      hint: 'Try again once some of them have ended.',
    });
  }

  update(slot: number, spans: readonly Span[]): void {
    this.open.set(slot, spans);
    this.list();
  }

  /** Nothing more will be written in the slot's spans. */
  releaseSlot(slot: number): void {
    this.closed = this.closed.concat(this.open.get(slot) ?? []);
    this.open.delete(slot);
  }

  /** Those that were given up, and those that every snapshot from the horizon on includes. */
  due(horizon: Timestamp): Span[] {
    return this.closed.filter(({ commit }) => commit === null || commit <= horizon);
  }

  forget(span: Span): void {
    this.closed = this.closed.filter((each) => each !== span);
    this.list();
  }

  private list(): void {
    this.all = this.closed.concat(...this.open.values());
  }
}
