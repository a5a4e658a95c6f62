/** Reads keys and ranges as they were at a snapshot, from any thread. */
import { setImmediate as yieldToEventLoop } from 'node:timers/promises';
import {
  prefixRange,
  type Entry,
  type Key,
  type KeyRange,
  type KeyValueReader,
  type RangeRequest,
} from '../store/key-value.ts';
import {
  type Moment,
  type PendingWrite,
  type RangeView,
  type StampedEntry,
  UNCOMMITTED,
} from './transaction.ts';
import {
  afterVersions,
  isTombstone,
  storedRange,
  SUFFIX_BYTES,
  userKey,
  valueSuffix,
} from './version-keys.ts';
import { ceilingOf, seekPast, seenAt } from './visibility.ts';

const PAGE_ENTRIES = 2048;
/** A value counts as one more entry for each this many bytes, which keeps pages to a few MB. */
const BYTES_PER_ENTRY = 2048;
const RANGES_PER_REQUEST = 512;
const FIRST_LIMIT = 64;
const SMALLEST_LIMIT = 8;
/** This many keys are worth one more seek that may spare all of theirs. */
const MIN_PROBED = 64;

/** For a key that a reader does not want: a range around it, of which it wants no other either. */
export type Sieve = (key: Key) => KeyRange | undefined;

/** Each key's value at the snapshot. It costs one seek, however many commits have written the key. */
export async function readKeys(
  store: KeyValueReader,
  keys: readonly Key[],
  moment: Moment,
): Promise<(Uint8Array | undefined)[]> {
  const values: (Uint8Array | undefined)[] = [];
  for (let first = 0; first < keys.length; first += PAGE_ENTRIES) {
    if (first > 0) await yieldToEventLoop();
    const page = keys.slice(first, first + PAGE_ENTRIES);
    if (page.length >= MIN_PROBED && (await liesInGap(store, page))) {
      values.push(...page.map(() => undefined));
      continue;
    }
    const found = await seekVersions(store, page, moment);
    page.forEach((key, index) => {
      const version = found[index]![0];
      const exists = version?.key.length === key.length + SUFFIX_BYTES && !isTombstone(version.key);
      values.push(exists ? version.value : undefined);
    });
  }
  return values;
}

/** Whether the store has nothing from the lowest key to the highest, as when a load appends. */
async function liesInGap(store: KeyValueReader, keys: readonly Key[]): Promise<boolean> {
  let [lowest, highest] = [keys[0]!, keys[0]!];
  for (const key of keys) {
    if (key > highest) highest = key;
    else if (key < lowest) lowest = key;
  }
  const [found] = await store.scan([{ start: lowest, end: afterVersions(highest), limit: 1 }]);
  return found!.length === 0;
}

/** For each key, the newest version that the reader sees, if there is one. */
export function seekVersions(
  store: KeyValueReader,
  keys: readonly Key[],
  moment: Moment,
): Promise<Entry[][]> {
  const suffix = valueSuffix(ceilingOf(moment));
  const finding = store.scan(
    keys.map((key) => ({ start: key + suffix, end: afterVersions(key), limit: 1 })),
  );
  if (moment.spans.length === 0) return finding;
  return finding.then((found) =>
    found.some((each) => isUnseen(each, moment)) ? skipUnseen(store, found, moment) : found,
  );
}

function isUnseen(found: readonly Entry[], moment: Moment): boolean {
  return found.length > 0 && seenAt(moment, found[0]!.key) === undefined;
}

async function skipUnseen(store: KeyValueReader, found: Entry[][], moment: Moment) {
  let places = found.map((_, at) => at);
  while ((places = places.filter((at) => isUnseen(found[at]!, moment))).length > 0) {
    const unseen = places.map((at) => found[at]![0]!.key);
    const older = await store.scan(
      unseen.map((key) => ({
        start: seekPast(moment, key),
        end: afterVersions(userKey(key)),
        limit: 1,
      })),
    );
    places.forEach((at, index) => (found[at] = older[index]!));
  }
  return found;
}

/**
 * The view's entries in key order, in pages that are never empty. The transaction that made the
 * view must stay open until the last page, or its versions may be collected meanwhile.
 */
export function readView(
  store: KeyValueReader,
  view: RangeView,
  pageEntries = PAGE_ENTRIES,
  sieve?: Sieve,
): AsyncIterable<StampedEntry[]> {
  const committed = readCommitted(store, view, pageEntries, sieve);
  const writes = sieve ? view.writes.filter(([key]) => !sieve(key)) : view.writes;
  return writes.length === 0 ? committed : overlay(committed, writes);
}

async function* readCommitted(
  store: KeyValueReader,
  view: RangeView,
  pageEntries: number,
  sieve?: Sieve,
): AsyncGenerator<StampedEntry[]> {
  let page: StampedEntry[] = [];
  let work = 0;
  const firstLimit = Math.min(FIRST_LIMIT, pageEntries);
  for (let first = 0; first < view.ranges.length; first += RANGES_PER_REQUEST) {
    const ranges = view.ranges.slice(first, first + RANGES_PER_REQUEST);
    // One request starts every range of the group, and finishes those that hold a key or two.
    const limit = Math.min(firstLimit, Math.floor((2 * RANGES_PER_REQUEST) / ranges.length));
    const scans = ranges.map((range) => new RangeScan(range, view, limit, sieve));
    const beginnings = await store.scan(scans.map((scan) => scan.request!));
    for (const [index, scan] of scans.entries()) {
      let versions = beginnings[index]!;
      for (;;) {
        work += scan.consume(versions, page);
        if (work > Math.max(pageEntries - firstLimit, firstLimit - 1)) {
          if (page.length > 0) yield page;
          page = [];
          work = 0;
          await yieldToEventLoop();
        }
        if (!scan.request) break;
        scan.shorten(pageEntries - page.length);
        versions = (await store.scan([scan.request]))[0]!;
      }
    }
  }
  if (page.length > 0) yield page;
}

/** Where the reading of one range stands. */
class RangeScan {
  /** What to read next, until the range is finished. */
  request: RangeRequest | undefined;

  constructor(
    private readonly range: KeyRange,
    private readonly moment: Moment,
    limit: number,
    private readonly sieve?: Sieve,
  ) {
    const { start, end } = storedRange(range);
    this.request = { start, end, limit };
  }

  shorten(limit: number): void {
    if (this.request && this.request.limit > limit) this.request = { ...this.request, limit };
  }

  /** Adds what is visible in the answer to `request` to the page, and returns the work it was. */
  consume(versions: readonly Entry[], page: StampedEntry[]): number {
    const { end, limit } = this.request!;
    let key = '';
    let settled = false;
    let keyCount = 0;
    let bytes = 0;
    let unwanted: KeyRange | undefined;
    for (const version of versions) {
      bytes += version.value.length;
      const next = userKey(version.key);
      if (next !== key) {
        key = next;
        settled = key < this.range.start || key >= this.range.end;
        if (!unwanted || key >= unwanted.end) unwanted = settled ? undefined : this.sieve?.(key);
        if (unwanted) settled = true;
        else keyCount++;
      }
      if (settled) continue;
      const timestamp = seenAt(this.moment, version.key);
      if (timestamp === undefined) continue;
      settled = true;
      if (!isTombstone(version.key)) page.push({ key, value: version.value, timestamp });
    }
    const work = Math.max(1, versions.length) + Math.floor(bytes / BYTES_PER_ENTRY);
    // A key that is the range's start rules out every longer key, and so ends a single-key range.
    const wasOnlyKey = settled && key === this.range.start && isSingleKey(this.range);
    if (versions.length < limit || key >= this.range.end || wasOnlyKey) {
      this.request = undefined;
      return work;
    }
    // The limit follows the keys found, not the versions, so long histories are sought past.
    const wanted = Math.min(4 * keyCount, Math.floor((PAGE_ENTRIES * versions.length) / work));
    const start =
      unwanted?.end ?? (settled ? afterVersions(key) : seekPast(this.moment, versions.at(-1)!.key));
    this.request = { start, end, limit: Math.max(SMALLEST_LIMIT, wanted) };
    return work;
  }
}

/** Whether everything in the range starts with the range's start. */
function isSingleKey({ start, end }: KeyRange): boolean {
  return end.startsWith(start) || end === prefixRange(start).end;
}

/** The committed entries with the writes, which must come in the same order. */
export async function* overlay(
  committed: AsyncIterable<StampedEntry[]>,
  writes: readonly PendingWrite[],
  descends = false,
): AsyncGenerator<StampedEntry[]> {
  let page: StampedEntry[] = [];
  let next = 0;
  const takeWrite = () => {
    const [key, value] = writes[next++]!;
    if (value) page.push({ key, value, timestamp: UNCOMMITTED });
  };
  for await (const entries of committed) {
    for (let index = 0; index < entries.length;) {
      const entry = entries[index]!;
      const written = writes[next]?.[0];
      const isLater =
        written === undefined || (descends ? written < entry.key : written > entry.key);
      if (isLater) page.push(entry);
      else takeWrite();
      if (isLater || written === entry.key) index++;
      if (page.length < PAGE_ENTRIES) continue;
      yield page;
      page = [];
      await yieldToEventLoop();
    }
    if (page.length > 0) yield page;
    page = [];
  }
  while (next < writes.length) {
    takeWrite();
    if (page.length < PAGE_ENTRIES) continue;
    yield page;
    page = [];
    await yieldToEventLoop();
  }
  if (page.length > 0) yield page;
}
