/** Reads ranges as they were at a snapshot, from their last key to their first. */
import { setImmediate as yieldToEventLoop } from 'node:timers/promises';
import type { Entry, KeyRange, KeyValueReader } from '../store/key-value.ts';
import type { RangeView, StampedEntry, Timestamp } from './transaction.ts';
import {
  afterVersions,
  isTombstone,
  userKey,
  valueSuffix,
  versionTimestamp,
} from './version-keys.ts';
import { overlay, type Sieve } from './versions.ts';

const SMALLEST_LIMIT = 8;

/** Of descending versions, among which each key has its newest at the snapshot. */
function visible(versions: readonly Entry[], snapshot: Timestamp, sieve?: Sieve): StampedEntry[] {
  return versions.flatMap(({ key: stored, value }, place) => {
    const [key, timestamp] = [userKey(stored), versionTimestamp(stored)];
    const newer = versions[place + 1]?.key;
    const isReplaced = newer && userKey(newer) === key && versionTimestamp(newer) <= snapshot;
    const isThere = timestamp <= snapshot && !isReplaced && !isTombstone(stored);
    return isThere && !sieve?.(key) ? { key, value, timestamp } : [];
  });
}

async function* readRange(
  store: KeyValueReader,
  { start, end }: KeyRange,
  { snapshot, most, sieve }: { snapshot: Timestamp; most: number; sieve?: Sieve },
): AsyncGenerator<StampedEntry[]> {
  for (let limit = SMALLEST_LIMIT; start < end;) {
    const versions = await store.scanBackward({ start, end, limit });
    const last = versions[limit - 1];
    end = last ? userKey(last.key) : start;
    const unwanted = last && sieve?.(end);
    if (unwanted) end = unwanted.start;
    else if (last && versionTimestamp(last.key) < snapshot) {
      // The oldest version comes first, so the one that counts may lie far on. A seek finds it.
      const request = { start: end + valueSuffix(snapshot), end: afterVersions(end), limit: 1 };
      const [newest] = (await store.scan([request]))[0]!;
      if (newest && newest.key !== last.key) versions.push(newest);
    }
    const page = visible(versions, snapshot, sieve);
    yield page;
    limit = Math.max(SMALLEST_LIMIT, Math.min(4 * page.length, most));
  }
}

async function* readCommitted(store: KeyValueReader, view: RangeView, most: number, sieve?: Sieve) {
  let page: StampedEntry[] = [];
  let work = 0;
  for (const range of view.ranges.toReversed()) {
    for await (const part of readRange(store, range, { snapshot: view.snapshot, most, sieve })) {
      page.push(...part);
      if ((work += Math.max(part.length, SMALLEST_LIMIT)) < most) continue;
      if (page.length > 0) yield page;
      [page, work] = [[], 0];
      await yieldToEventLoop();
    }
  }
  if (page.length > 0) yield page;
}

/** As `readView`, but descending. No key may be a proper prefix of a range's bound. */
export function readViewBackward(
  store: KeyValueReader,
  view: RangeView,
  pageEntries: number,
  sieve?: Sieve,
): AsyncIterable<StampedEntry[]> {
  const committed = readCommitted(store, view, pageEntries, sieve);
  const writes = view.writes.filter(([key]) => !sieve?.(key)).reverse();
  return writes.length === 0 ? committed : overlay(committed, writes, true);
}
