/**
 * Which group holds each key. A table's rows, indexes and manifest go together to a group that its
 * storage's id decides, and the rest of the keys are at home. Pieces of rows may be placed apart.
 */
import { RANGES_KEY, STORAGE_PARTS, STORAGE_PREFIX_BYTES } from '../keyspace.ts';
import { deserialize, serialize } from '../serial.ts';
import { type Entry, type Key, type KeyRange, prefixRange } from '../store/key-value.ts';
import type { Piece } from '../txn/authority.ts';
import { lowerBound } from '../txn/ranges.ts';
import type { Timestamp } from '../txn/transaction.ts';
import { versionTimestamp } from '../txn/version-keys.ts';
import { HOME } from './groups.ts';

/** In the home group, this finds the latest version of the map. */
export const LATEST_MAP = { ...prefixRange(RANGES_KEY), limit: 1 };

/** A group holds the keys from here to the next cut, or to the end of the table. */
type Cut = readonly [start: Key, group: number, label: string | null];

function storageOf(key: Key): Key | undefined {
  const isSpread = key.length >= STORAGE_PREFIX_BYTES && STORAGE_PARTS.includes(key[0]!);
  return isSpread ? key.slice(0, STORAGE_PREFIX_BYTES) : undefined;
}

/** Ids rise in steps that may share a factor with the number of groups. This is part of the format. */
function scatter(storage: Key): number {
  const id = Buffer.from(storage, 'latin1').readUInt32BE(1);
  const mixed = Math.imul(id ^ (id >>> 16), 0x45d9f3b);
  return Math.imul(mixed ^ (mixed >>> 16), 0x45d9f3b) >>> 8;
}

export class RangeMap {
  readonly #starts: readonly Key[];

  constructor(
    private readonly spread: number,
    private readonly cuts: readonly Cut[] = [],
    /** The commit that made it. */
    readonly since: Timestamp = 0,
  ) {
    this.#starts = cuts.map(([start]) => start);
  }

  /** Given what `LATEST_MAP` has found. It never goes back. */
  updated([stored]: readonly Entry[]): RangeMap {
    const since = stored ? versionTimestamp(stored.key) : 0;
    return stored && since > this.since ? this.decoded(stored.value, since) : this;
  }

  decoded(value: Uint8Array | undefined, since = 0): RangeMap {
    return new RangeMap(this.spread, value && deserialize<Cut[]>(value), since);
  }

  /** The stored form of the map in which a piece starts at the key, in that group. */
  encodedWith({ start, group, label }: Omit<Piece, 'end'>): Uint8Array {
    const cuts = this.cuts.filter(([other]) => other !== start);
    return serialize(
      [...cuts, [start, group, label ?? null] as const].sort(([a], [b]) => (a < b ? -1 : 1)),
    );
  }

  groupOf(key: Key): number {
    return storageOf(key) ? this.pieceAt(key).group : HOME;
  }

  /** For a key that belongs to a storage. */
  pieceAt(key: Key): Piece {
    const storage = storageOf(key)!;
    const next = lowerBound(this.#starts, `${key}\0`);
    const [before, after] = [this.cuts[next - 1], this.#starts[next]];
    const [start, group, label] = before?.[0].startsWith(storage)
      ? before
      : [storage, scatter(storage) % this.spread];
    const end = after?.startsWith(storage) ? after : prefixRange(storage).end;
    return { start, end, group, label: label ?? undefined };
  }

  /** Ascending. Nothing, for a range over several storages, whose keys may be in any group. */
  piecesOf({ start, end }: KeyRange): Piece[] | undefined {
    if (start >= end) return [];
    const storage = storageOf(start);
    if (!storage) {
      const reachesStorage = [...STORAGE_PARTS].some((part) => start[0]! <= part && part < end);
      return reachesStorage || start === '' ? undefined : [{ start, end, group: HOME }];
    }
    if (end > prefixRange(storage).end) return undefined;
    const pieces: Piece[] = [];
    for (let from = start; from < end; from = pieces.at(-1)!.end) {
      const piece = this.pieceAt(from);
      pieces.push({ ...piece, start: from, end: piece.end < end ? piece.end : end });
    }
    return pieces;
  }

  /** Those that may hold keys of the ranges, of so many groups. */
  groupsOf(ranges: readonly KeyRange[], count: number): number[] {
    const groups = new Set<number>();
    for (const range of ranges) {
      const pieces = this.piecesOf(range);
      if (!pieces) return Array.from({ length: count }, (_, group) => group);
      for (const { group } of pieces) groups.add(group);
    }
    return [...groups];
  }
}
