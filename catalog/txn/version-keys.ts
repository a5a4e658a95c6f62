/**
 * How versions are laid out in the store. A stored key is the user's key and eight more bytes: the
 * commit's timestamp in seven, inverted so that the newest version comes first, and one whose
 * lowest bit tells a value from a tombstone. Its other bits are zero, or for a spilled version the
 * slot of its span. Keys that start with a zero byte are this layer's own.
 */
import { prefixRange, type Key, type KeyRange } from '../store/key-value.ts';
import type { PendingWrite, Timestamp } from './transaction.ts';

const TIMESTAMP_BYTES = 7;
export const SUFFIX_BYTES = TIMESTAMP_BYTES + 1;
export const MAX_SLOT = 127;
const AFTER_EVERY_SUFFIX = '\xff'.repeat(SUFFIX_BYTES);

export const FIRST_USER_KEY = '\x01';
export const LAST_COMMIT_KEY = '\x00t';
/** The latest horizon that anything was collected at. */
export const HORIZON_KEY = '\x00h';
/** No commit may lie at or below this, since the past has been read up to it. */
export const SEALED_KEY = '\x00s';
export const COUNTERS_PREFIX = '\x00c';
export const OVERWRITES_PREFIX = '\x00o';
export const DISCARDS_PREFIX = '\x00d';
export const SPANS_PREFIX = '\x00p';
export const SPILLED_PREFIX = '\x00q';

/** Big-endian, so that later timestamps sort later. */
export function encodeTimestamp(timestamp: Timestamp): Key {
  return timestampBytes(timestamp, 0);
}

export function decodeTimestamp(key: Key, start: number): Timestamp {
  return readTimestamp(key, start, 0);
}

export function timestampRecord(key: Key, timestamp: Timestamp): PendingWrite {
  return [key, Buffer.from(encodeTimestamp(timestamp), 'latin1')];
}

/** Zero, where there is no record. */
export function recordedTimestamp(value: Uint8Array | undefined): Timestamp {
  return value ? decodeTimestamp(Buffer.from(value).toString('latin1'), 0) : 0;
}

/** Also where to seek to: it sorts before a tombstone of the same time and every older version. */
export function valueSuffix(timestamp: Timestamp, slot = 0): Key {
  return timestampBytes(timestamp, 0xff) + String.fromCharCode(2 * slot);
}

export function tombstoneSuffix(timestamp: Timestamp, slot = 0): Key {
  return timestampBytes(timestamp, 0xff) + String.fromCharCode(2 * slot + 1);
}

export function userKey(stored: Key): Key {
  return stored.slice(0, -SUFFIX_BYTES);
}

export function versionTimestamp(stored: Key): Timestamp {
  return readTimestamp(stored, stored.length - SUFFIX_BYTES, 0xff);
}

export function isTombstone(stored: Key): boolean {
  return (stored.charCodeAt(stored.length - 1) & 1) === 1;
}

export function slotOf(stored: Key): number {
  return stored.charCodeAt(stored.length - 1) >> 1;
}

/** A bound after every version of the key, and before any other key. */
export function afterVersions(key: Key): Key {
  return key + AFTER_EVERY_SUFFIX;
}

/**
 * A range of the store that holds every version of the range's keys. It may hold versions of other
 * keys as well, because a key that is a prefix of a bound sorts before that bound, while its
 * versions may sort after it.
 */
export function storedRange(range: KeyRange): KeyRange {
  const start = range.start < FIRST_USER_KEY ? FIRST_USER_KEY : range.start;
  const { end } = range;
  if (start >= end) return { start, end: start };
  let shared = 0;
  while (shared < start.length && start[shared] === end[shared]) shared++;
  const shortestPrefixInRange = end.slice(0, Math.min(shared + 1, start.length));
  if (shortestPrefixInRange === end) return { start, end };
  if (/[^\xff]/.test(shortestPrefixInRange)) {
    return { start, end: prefixRange(shortestPrefixInRange).end };
  }
  return { start, end: afterVersions('\xff'.repeat(end.length)) };
}

function timestampBytes(timestamp: Timestamp, mask: number): Key {
  const high = Math.floor(timestamp / 2 ** 32);
  const low = timestamp >>> 0;
  return String.fromCharCode(
    (high >>> 16) ^ mask,
    ((high >>> 8) & 0xff) ^ mask,
    (high & 0xff) ^ mask,
    (low >>> 24) ^ mask,
    ((low >>> 16) & 0xff) ^ mask,
    ((low >>> 8) & 0xff) ^ mask,
    (low & 0xff) ^ mask,
  );
}

function readTimestamp(key: Key, start: number, mask: number): Timestamp {
  let timestamp = 0;
  for (let index = start; index < start + TIMESTAMP_BYTES; index++) {
    timestamp = timestamp * 0x100 + (key.charCodeAt(index) ^ mask);
  }
  return timestamp;
}
