/** What a commit leaves in the groups, on its way and afterwards. This is part of the format. */
import { type Key, type KeyRange, prefixRange } from '../store/key-value.ts';
import { mergeRanges } from '../txn/ranges.ts';
import type { PendingWrite, Timestamp } from '../txn/transaction.ts';
import { encodeTimestamp } from '../txn/version-keys.ts';
import type { Footprint } from '../txn/write-set.ts';
import { COMMITS_PREFIX, DECISIONS_PREFIX, PREPARED_PREFIX, WRITES_PREFIX } from './keys.ts';

const PART_BYTES = 2 ** 20;
const HEADER_BYTES = 6;
const DELETION = -1;

/** What a commit touches in one group. */
export interface Touch {
  readonly footprint: Footprint;
  /** Only a commit that does not wait has these. Whoever writes there must commit later. */
  readonly reads?: readonly KeyRange[];
}

/** A promise, in one group, that the commit's writes there can still be applied. */
export interface Prepared extends Touch {
  readonly id: string;
  /** The member that is committing it. */
  readonly owner: string;
  /** Of two that are in each other's way, the one with the higher gives way. */
  readonly age: number;
  /** Its timestamp will be above this. */
  readonly lower: Timestamp;
  /** The group in which it is decided. */
  readonly coordinator: number;
  /** How many records hold its writes. The coordinator's come with the decision. */
  readonly parts: number;
}

/** It is kept until every other group has applied the commit. Where there is none, there was none. */
export interface Decision {
  readonly timestamp: Timestamp;
  readonly others: readonly number[];
}

export const preparedKey = (id: string): Key => PREPARED_PREFIX + id;
export const decisionKey = (id: string): Key => DECISIONS_PREFIX + id;
/** It holds a `Touch`, until every server has seen it. */
export const commitKey = (timestamp: Timestamp): Key => COMMITS_PREFIX + encodeTimestamp(timestamp);

/** For ranges that each end just after a key: ranges of the store that hold their keys' versions. */
export function aroundVersions(ranges: readonly KeyRange[]): KeyRange[] {
  return mergeRanges(
    ranges.map(({ start, end }) => ({ start, end: prefixRange(end.slice(0, -1)).end })),
  );
}

export function partKeys({ id, parts }: Pick<Prepared, 'id' | 'parts'>): Key[] {
  return Array.from({ length: parts }, (_, part) => `${WRITES_PREFIX}${id}.${part}`);
}

/** Each write is its key's length in two bytes, its value's in four, and then those two. */
export function packWrites(writes: readonly PendingWrite[]): Uint8Array[] {
  const parts: Uint8Array[] = [];
  for (let first = 0, end = 0; first < writes.length; first = end) {
    let size = 0;
    for (; end < writes.length && size < PART_BYTES; end++)
      size += HEADER_BYTES + writes[end]![0].length + (writes[end]![1]?.length ?? 0);
    const part = Buffer.allocUnsafe(size);
    let at = 0;
    for (const [key, value] of writes.slice(first, end)) {
      at = part.writeInt32BE(value?.length ?? DELETION, part.writeUInt16BE(key.length, at));
      at += part.write(key, at, 'latin1');
      if (value) part.set(value, at);
      at += value?.length ?? 0;
    }
    parts.push(part);
  }
  return parts;
}

export function unpackWrites(stored: Uint8Array): PendingWrite[] {
  const part = Buffer.from(stored.buffer, stored.byteOffset, stored.length);
  const writes: PendingWrite[] = [];
  for (let at = 0; at < part.length;) {
    const length = part.readInt32BE(at + 2);
    const start = at + HEADER_BYTES + part.readUInt16BE(at);
    const end = start + Math.max(length, 0);
    const key = part.toString('latin1', at + HEADER_BYTES, start);
    writes.push([key, length === DELETION ? null : part.subarray(start, end)]);
    at = end;
  }
  return writes;
}
