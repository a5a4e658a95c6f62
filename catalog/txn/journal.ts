/**
 * A journal says where each commit wrote within a range of keys. It is one key, whose versions are
 * the log. The collector always leaves the newest version below its horizon, so a reader that needs
 * an older one can tell that it is gone.
 */
import { type Key, type KeyRange, type KeyValueReader, prefixRange } from '../store/key-value.ts';
import { pack, unpack } from './packed-keys.ts';
import { coarsenRanges, lowerBound, mergeRanges, rangesOf, stretchesOf } from './ranges.ts';
import type { Change, Timestamp } from './transaction.ts';
import { valueSuffix, versionTimestamp } from './version-keys.ts';
import type { Journal, Layer, WriteSet } from './write-set.ts';

const MAX_EXACT_KEYS = 1024;
const MAX_RANGES = 256;
const PAGE_CHANGES = 512;
const HEADER_BYTES = 9;
const MAX_COUNT = 2 ** 32 - 1;

interface Summary extends Pick<Change, 'added' | 'removed'> {
  readonly isExact: boolean;
  /** The keys themselves, or else the first and the last of each stretch. */
  readonly keys: readonly Key[];
}

/** What a transaction has spilled in a journal's range, rolled back or not. */
export interface Spilled {
  readonly written: number;
  readonly added: number;
  /** The first and the last key of each stretch. */
  readonly bounds: readonly Key[];
}

/** The bounds of a few stretches that hold the ascending keys and the stretches of `bounds`. */
function joinStretches(bounds: readonly Key[], keys: readonly Key[]): Key[] {
  const added =
    keys.length > MAX_RANGES ? stretchesOf(keys, MAX_RANGES) : keys.flatMap((key) => [key, key]);
  const ranges = mergeRanges([...rangesOf(bounds), ...rangesOf(added)]);
  return coarsenRanges(ranges, MAX_RANGES).flatMap(({ start, end }) => [start, end.slice(0, -1)]);
}

export function tally(
  sum: Spilled | undefined,
  range: KeyRange,
  { keys, values }: Layer,
): Spilled | undefined {
  const [first, end] = [lowerBound(keys, range.start), lowerBound(keys, range.end)];
  if (first === end) return sum;
  let added = sum?.added ?? 0;
  for (let at = first; at < end; at++) if (values[at]) added++;
  const bounds = joinStretches(sum?.bounds ?? [], keys.slice(first, end));
  return { written: (sum?.written ?? 0) + end - first, added, bounds };
}

/** `written` is ascending. There is nothing to say if none of it lies in the journal's range. */
export function summarize(
  { range, removed }: Journal,
  written: readonly Key[],
  writes: WriteSet,
  spilled?: Spilled,
): Summary | undefined {
  const keys = written.slice(lowerBound(written, range.start), lowerBound(written, range.end));
  if (keys.length === 0 && !spilled) return undefined;
  const added = keys.reduce((count, key) => count + (writes.get(key) ? 1 : 0), 0);
  if (spilled) {
    return {
      added: Math.min(added + spilled.added, MAX_COUNT),
      removed: Math.min(removed, keys.length + spilled.written, MAX_COUNT),
      isExact: false,
      keys: joinStretches(spilled.bounds, keys),
    };
  }
  const isExact = keys.length <= MAX_EXACT_KEYS;
  return {
    added,
    removed: Math.min(removed, keys.length),
    isExact,
    keys: isExact ? keys : stretchesOf(keys, MAX_RANGES),
  };
}

export function changeAt(timestamp: Timestamp, { added, removed, isExact, keys }: Summary): Change {
  const ranges: KeyRange[] = [];
  const step = isExact ? 1 : 2;
  for (let at = 0; at < keys.length; at += step) {
    ranges.push({ start: keys[at]!, end: prefixRange(keys[at + step - 1]!).end });
  }
  return { timestamp, added, removed, ranges };
}

export function encodeChange({ added, removed, isExact, keys }: Summary): Uint8Array {
  const header = Buffer.allocUnsafe(HEADER_BYTES);
  header.writeUInt32BE(added, 0);
  header.writeUInt32BE(removed, 4);
  header.writeUInt8(Number(isExact), 8);
  return Buffer.concat([header, pack(keys)]);
}

function decodeChange(value: Uint8Array): Summary {
  const bytes = Buffer.from(value.buffer, value.byteOffset, value.length);
  return {
    added: bytes.readUInt32BE(0),
    removed: bytes.readUInt32BE(4),
    isExact: bytes.readUInt8(8) === 1,
    keys: unpack(bytes.subarray(HEADER_BYTES)),
  };
}

/** What is left of the commits after `since` and up to `until`, newest first. */
export async function readJournal(
  store: KeyValueReader,
  key: Key,
  since: Timestamp,
  until: Timestamp,
): Promise<Change[]> {
  const changes: Change[] = [];
  const end = key + valueSuffix(since);
  for (let newest = until; newest > since; newest = changes.at(-1)!.timestamp - 1) {
    const start = key + valueSuffix(newest);
    const [page = []] = await store.scan([{ start, end, limit: PAGE_CHANGES }]);
    for (const version of page) {
      changes.push(changeAt(versionTimestamp(version.key), decodeChange(version.value)));
    }
    if (page.length < PAGE_CHANGES) break;
  }
  return changes;
}
