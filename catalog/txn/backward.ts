/** Reads ranges as they were at a snapshot, from their last key to their first. */
import { setImmediate as yieldToEventLoop } from 'node:timers/promises';
import type { Entry, KeyRange, KeyValueReader } from '../store/key-value.ts';
import type { Moment, RangeView, StampedEntry } from './transaction.ts';
import { isTombstone, userKey } from './version-keys.ts';
import { overlay, seekVersions, type Sieve } from './versions.ts';
import { seenAt } from './visibility.ts';

const SMALLEST_LIMIT = 8;

/** Of descending versions, among which each key has its newest at the snapshot. */
function visible(versions: readonly Entry[], moment: Moment, sieve?: Sieve): StampedEntry[] {
  const seen = versions.filter(({ key }) => seenAt(moment, key) !== undefined);
  return seen.flatMap(({ key: stored, value }, place) => {
    const [key, newer] = [userKey(stored), seen[place + 1]?.key];
    const isThere = !(newer && userKey(newer) === key) && !isTombstone(stored);
    return isThere && !sieve?.(key) ? { key, value, timestamp: seenAt(moment, stored)! } : [];
  });
}

async function* readRange(
  store: KeyValueReader,
  { start, end }: KeyRange,
  { moment, most, sieve }: { moment: Moment; most: number; sieve?: Sieve },
): AsyncGenerator<StampedEntry[]> {
  for (let limit = SMALLEST_LIMIT; start < end;) {
    const versions = await store.scanBackward({ start, end, limit });
    const last = versions[limit - 1];
    end = last ? userKey(last.key) : start;
    const unwanted = last && sieve?.(end);
    if (unwanted) end = unwanted.start;
    else if (last) {
      // The oldest version comes first, so the one that counts may lie far on. A seek finds it.
      const [newest] = (await seekVersions(store, [end], moment))[0]!;
      if (newest && newest.key < last.key) versions.push(newest);
    }
    const page = visible(versions, moment, sieve);
    yield page;
    limit = Math.max(SMALLEST_LIMIT, Math.min(4 * page.length, most));
  }
}

async function* readCommitted(store: KeyValueReader, view: RangeView, most: number, sieve?: Sieve) {
  let page: StampedEntry[] = [];
  let work = 0;
  for (const range of view.ranges.toReversed()) {
    for await (const part of readRange(store, range, { moment: view, most, sieve })) {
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
