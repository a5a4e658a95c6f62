/** Keys that are read often and have not been written since some snapshot, with their values. */
import type { Soon } from '../soon.ts';
import { type Key, prefixRange } from '../store/key-value.ts';
import type { RecentCommits } from './conflicts.ts';
import { writesWithin } from './read-set.ts';
import type { Timestamp } from './transaction.ts';

type Stored = Uint8Array | undefined;

interface Source<Reader> {
  read(key: Key, snapshot: Timestamp): Promise<Stored>;
  /** Once it has ended, the commits since its snapshot may have been forgotten. */
  isOpen(reader: Reader): boolean;
}

export class Peeks<Reader extends { readonly snapshot: Timestamp }> {
  private readonly known = new Map<Key, { since: Timestamp; value: Stored }>();

  constructor(
    private readonly recent: RecentCommits,
    private readonly source: Source<Reader>,
  ) {}

  /** `forget` must have been told of every commit of the key up to the reader's snapshot. */
  peek(reader: Reader, key: Key): Soon<Stored> {
    const known = this.known.get(key);
    return known && known.since <= reader.snapshot ? known.value : this.peekAnew(reader, key);
  }

  forget(isWritten: (key: Key) => boolean): void {
    for (const key of this.known.keys()) if (isWritten(key)) this.known.delete(key);
  }

  private async peekAnew(reader: Reader, key: Key): Promise<Stored> {
    const { snapshot } = reader;
    const value = await this.source.read(key, snapshot);
    const isLatest =
      this.source.isOpen(reader) &&
      this.recent.isWhole(snapshot) &&
      !this.recent.latest(snapshot, (writes) => writesWithin(writes, [prefixRange(key)]));
    if (isLatest) this.known.set(key, { since: snapshot, value });
    return value;
  }
}
