/** What the key-value store has of each segment that a delta lists: its description, and any held rows. */
import { LRUCache } from 'lru-cache';
import { sqlError } from '../../catalog/errors.ts';
import { descriptionsPrefix, manifestPrefix } from '../../catalog/keyspace.ts';
import { deserialize, serialize } from '../../catalog/serial.ts';
import type { Key } from '../../catalog/store/key-value.ts';
import type { Transaction } from '../../catalog/txn/transaction.ts';
import { isHeld, shareable } from './held.ts';
import type { Description, Segment, WrittenSegment } from './segment.ts';

const UNREAD_BYTES = 2 ** 24;

/** In the key of a description, this follows the name of a file that lies in a replica's store. */
export const IN_REPLICA = '@';

/** Files are described under a prefix of their own, which is all that their collector has to read. */
function keysOf(storage: number, segment: Segment): [description: Key, rows?: Key] {
  const name = segment.replica === undefined ? segment.name : segment.name + IN_REPLICA;
  if (!isHeld(segment)) return [`${descriptionsPrefix(storage)}${name}\0`];
  const stem = `${manifestPrefix(storage)}h${segment.name}\0`;
  return [`${stem}z`, `${stem}r`];
}

export class Listings {
  /** By name: held segments that were just written, and so need not be read back. */
  readonly #unread = new LRUCache<string, WrittenSegment>({
    maxSize: UNREAD_BYTES,
    sizeCalculation: ({ segment }) => segment.bytes + 1024,
  });

  put(storage: number, written: WrittenSegment, txn: Transaction): void {
    const { segment, ...description } = written;
    const [described, rows] = keysOf(storage, segment);
    txn.put(described, serialize(description));
    if (!rows || !segment.held) return;
    txn.put(rows, segment.held);
    this.#unread.set(segment.name, written);
  }

  delete(storage: number, segment: Segment, txn: Transaction): void {
    for (const key of keysOf(storage, segment)) if (key) txn.delete(key);
  }

  async read(storage: number, segments: readonly Segment[], txn: Pick<Transaction, 'get'>) {
    const known = segments.map(({ name }) => this.#unread.get(name));
    const keys = segments
      .flatMap((segment, place) => (known[place] ? [] : keysOf(storage, segment)))
      .filter((key) => key !== undefined);
    const values = (await txn.get(keys, { untracked: true })).values();
    return segments.map((listed, place): WrittenSegment => {
      const next = (what: string) => {
        const { value } = values.next();
        if (value) return value;
        throw sqlError('dataCorrupted', `segment ${listed.name} has lost its ${what}`);
      };
      this.#unread.delete(listed.name);
      const description = known[place] ?? deserialize<Description>(next('zone maps'));
      if (!isHeld(listed)) return { segment: listed, ...description };
      const held = shareable(known[place]?.segment.held ?? next('rows'));
      return { ...description, segment: { ...listed, held } };
    });
  }
}
