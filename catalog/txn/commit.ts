/** The commit step: writes a transaction's versions to the store, and makes them visible. */
import type { Key, KeyValueStore } from '../store/key-value.ts';
import { collectionNotes } from './collection.ts';
import { encodeChange, summarize } from './journal.ts';
import type { ReadSet } from './read-set.ts';
import type { Spill } from './spill.ts';
import type { TimestampSource } from './timestamps.ts';
import type { PendingWrite, Timestamp } from './transaction.ts';
import { LAST_COMMIT_KEY, timestampRecord, tombstoneSuffix, valueSuffix } from './version-keys.ts';
import type { Footprint, WriteSet } from './write-set.ts';

const NO_BYTES = new Uint8Array(0);

/** A transaction that has passed the conflict check. */
interface Validated {
  readonly reads: ReadSet;
  readonly writes: WriteSet;
  readonly footprint: Footprint;
  /** All of it is in the store. */
  readonly spilled: Spill | undefined;
}

/** One batch for each commit. The store gives those that arrive together one sync. */
export class Committer {
  private last: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly store: KeyValueStore,
    private readonly timestamps: TimestampSource,
  ) {}

  /** The timestamp is taken at once. `finished` resolves when new snapshots include the commit. */
  start(transaction: Validated) {
    const timestamp = this.timestamps.startCommit();
    const finished = this.write(transaction, timestamp, this.last);
    this.last = finished.catch(() => undefined);
    return { timestamp, finished };
  }

  /** Resolves when every commit started so far has succeeded or failed. */
  async settled(): Promise<void> {
    await this.last;
  }

  private async write(
    transaction: Validated,
    timestamp: Timestamp,
    earlier: Promise<unknown>,
  ): Promise<void> {
    try {
      await this.store.write({ changes: changesOf(transaction, timestamp) });
      transaction.spilled?.noteCommit(timestamp);
    } finally {
      // No snapshot can include this commit while an earlier one is unfinished.
      await earlier;
      this.timestamps.finishCommit(timestamp);
    }
  }
}

function* changesOf(
  { reads, writes, footprint, spilled }: Validated,
  timestamp: Timestamp,
): Generator<PendingWrite> {
  const asValue = valueSuffix(timestamp);
  const asTombstone = tombstoneSuffix(timestamp);
  const overwritten: Key[] = [];
  for (const key of footprint.keys) {
    const value = writes.get(key);
    yield value ? [key + asValue, value] : [key + asTombstone, NO_BYTES];
    // A key read as absent has at most a tombstone below it, whose own commit left a note.
    if (!value || !reads.foundAbsent(key)) overwritten.push(key);
  }
  for (const [key, journal] of writes.journals) {
    const change = summarize(journal, footprint.keys, writes, spilled?.journals.get(key));
    if (!change) continue;
    yield [key + asValue, encodeChange(change)];
    overwritten.push(key);
  }
  yield* collectionNotes(timestamp, overwritten, footprint.discards);
  if (spilled) yield* spilled.records(timestamp);
  yield timestampRecord(LAST_COMMIT_KEY, timestamp);
}
