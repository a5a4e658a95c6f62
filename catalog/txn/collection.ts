/**
 * Removes the versions that no snapshot can see. Each commit leaves notes, keyed by its timestamp,
 * of the keys it overwrote and the ranges it discarded, so collection visits nothing else. A note
 * is removed after its work is done, and doing the work twice is harmless. A spill leaves notes of
 * all its keys, since its versions must go if it never commits.
 */
import { setImmediate as yieldToEventLoop } from 'node:timers/promises';
import {
  type Entry,
  type Key,
  type KeyRange,
  type KeyValueReader,
  type KeyValueStore,
  prefixRange,
} from '../store/key-value.ts';
import { LENGTH_BYTES, pack, unpack } from './packed-keys.ts';
import { spanRecord, type SpanTable } from './spans.ts';
import type { PendingWrite, Span, Timestamp } from './transaction.ts';
import {
  afterVersions,
  decodeTimestamp,
  DISCARDS_PREFIX,
  encodeTimestamp,
  HORIZON_KEY,
  OVERWRITES_PREFIX,
  SPILLED_PREFIX,
  storedRange,
  timestampRecord,
  tombstoneSuffix,
  userKey,
  valueSuffix,
} from './version-keys.ts';

const NOTE_BYTES = 1500;
const NOTES_PER_BATCH = 512;
const KEYS_PER_BATCH = 2048;
/** In a spill's note, what follows the timestamp. */
const FRESH = 'f';
const OVERWRITTEN = 'o';

export function* collectionNotes(
  timestamp: Timestamp,
  overwritten: readonly Key[],
  discards: readonly KeyRange[],
): Generator<PendingWrite> {
  const time = encodeTimestamp(timestamp);
  yield* notesOf(OVERWRITES_PREFIX + time, overwritten);
  let notes = 0;
  for (const { start, end } of discards) {
    yield [DISCARDS_PREFIX + time + ordinal(notes++), pack([start, end])];
  }
}

interface SpilledBatch {
  readonly slot: number;
  readonly timestamp: Timestamp;
  /** Tells apart the batches that share a timestamp. */
  readonly first: number;
  /** Its versions are all values, with no older value below them. */
  readonly isFresh: boolean;
}

export function spillNotes(batch: SpilledBatch, keys: readonly Key[]): PendingWrite[] {
  const { slot, timestamp, first, isFresh } = batch;
  const kind = isFresh ? FRESH : OVERWRITTEN;
  return notesOf(`${spilledAt(slot, timestamp)}${kind}${ordinal(first)}.`, keys);
}

function spilledAt(slot: number, timestamp: Timestamp): Key {
  return SPILLED_PREFIX + String.fromCharCode(slot) + encodeTimestamp(timestamp);
}

function notesOf(prefix: Key, keys: readonly Key[]): PendingWrite[] {
  const notes: PendingWrite[] = [];
  let first = 0;
  let bytes = 0;
  for (let index = 0; index < keys.length; index++) {
    bytes += LENGTH_BYTES + keys[index]!.length;
    if (bytes < NOTE_BYTES && index + 1 < keys.length) continue;
    notes.push([prefix + ordinal(notes.length), pack(keys.slice(first, index + 1))]);
    first = index + 1;
    bytes = 0;
  }
  return notes;
}

/** Does the work noted at or below the horizon. It pauses after each batch, and may be left there. */
export async function* collectInBatches(
  store: KeyValueStore,
  spans: SpanTable,
  horizon: Timestamp,
): AsyncGenerator<void> {
  for await (const keys of garbage(store, spans, horizon)) {
    // With the horizon in the same batch, no later run takes a half-collected past for whole.
    const removals = keys.map((key): PendingWrite => [key, null]);
    await store.write({ changes: [timestampRecord(HORIZON_KEY, horizon), ...removals] });
    await yieldToEventLoop();
    yield;
  }
}

/**
 * The ranges that have been discarded, ever or by some time, and whose keys may not be gone yet. In a
 * cluster, each is noted in whichever group decided its commit.
 */
export async function discardedRanges(groups: readonly KeyValueReader[], by?: Timestamp) {
  return (await Promise.all(groups.map((group) => discardsIn(group, by)))).flat();
}

async function discardsIn(store: KeyValueReader, by?: Timestamp): Promise<KeyRange[]> {
  const ranges: KeyRange[] = [];
  const time = by === undefined ? '' : encodeTimestamp(by);
  for (let range = { start: DISCARDS_PREFIX, end: prefixRange(DISCARDS_PREFIX + time).end }; ;) {
    const [notes = []] = await store.scan([{ ...range, limit: NOTES_PER_BATCH }]);
    for (const { value } of notes) {
      const [start, end] = unpack(value) as [Key, Key];
      ranges.push({ start, end });
    }
    const last = notes[NOTES_PER_BATCH - 1];
    if (!last) return ranges;
    range = { ...range, start: `${last.key}\x00` };
  }
}

/** The stored keys to remove. Each batch must be removed before the next is asked for. */
async function* garbage(
  store: KeyValueStore,
  spans: SpanTable,
  horizon: Timestamp,
): AsyncGenerator<Key[]> {
  const dueNotes = async (prefix: Key) => {
    const end = prefix + encodeTimestamp(horizon + 1);
    return (await store.scan([{ start: prefix, end, limit: NOTES_PER_BATCH }]))[0]!;
  };
  let notes: Entry[];
  while ((notes = await dueNotes(DISCARDS_PREFIX)).length > 0) {
    for (const note of notes) yield* discardedVersions(store, note);
  }
  while ((notes = await dueNotes(OVERWRITES_PREFIX)).length > 0) {
    yield* overwrittenVersions(store, notes, ({ key }) =>
      tombstoneSuffix(decodeTimestamp(key, OVERWRITES_PREFIX.length)),
    );
  }
  const due = spans.due(horizon);
  // One stored record may cover several spans, which a rollback to a savepoint cut apart. So all get
  // their own at once. This also undoes a commit that was reported as failed, yet reached the disk.
  const abandoned = due.filter(({ commit }) => commit === null);
  if (abandoned.length > 0) await store.write({ changes: abandoned.map(spanRecord) });
  for (const span of due) {
    yield* garbageOfSpan(store, span);
    spans.forget(span);
  }
}

/** What its versions replaced if it was committed, and else those versions. Its record goes last. */
async function* garbageOfSpan(store: KeyValueStore, span: Span): AsyncGenerator<Key[]> {
  const { slot, first, last, commit } = span;
  const request = { start: spilledAt(slot, first), end: spilledAt(slot, last + 1) };
  const timeOf = ({ key }: Entry) => decodeTimestamp(key, SPILLED_PREFIX.length + 1);
  const isFresh = ({ key }: Entry) => key[request.start.length] === FRESH;
  const limit = commit === null ? Math.ceil(NOTES_PER_BATCH / 16) : NOTES_PER_BATCH;
  let notes: Entry[];
  while ((notes = (await store.scan([{ ...request, limit }]))[0]!).length > 0) {
    if (commit === null) {
      yield notes.flatMap((note) => {
        const suffixes = [valueSuffix(timeOf(note), slot)];
        if (!isFresh(note)) suffixes.push(tombstoneSuffix(timeOf(note), slot));
        const keys = unpack(note.value);
        return [...suffixes.flatMap((suffix) => keys.map((key) => key + suffix)), note.key];
      });
    } else if (notes.some(isFresh)) yield notes.filter(isFresh).map(({ key }) => key);
    else yield* overwrittenVersions(store, notes, (note) => tombstoneSuffix(timeOf(note), slot));
  }
  yield [spanRecord(span)[0]];
}

async function* discardedVersions(store: KeyValueStore, note: Entry): AsyncGenerator<Key[]> {
  const [start, end] = unpack(note.value) as [Key, Key];
  let request = { ...storedRange({ start, end }), limit: KEYS_PER_BATCH };
  for (;;) {
    const stored = (await store.scan([request]))[0]!.map(({ key }) => key);
    const inside = stored.filter((key) => userKey(key) >= start && userKey(key) < end);
    if (stored.length < request.limit || userKey(stored.at(-1)!) >= end) {
      yield [...inside, note.key];
      return;
    }
    yield inside;
    request = { ...request, start: `${stored.at(-1)}\x00` };
  }
}

/** The garbage behind as many of the notes as make a batch. */
async function* overwrittenVersions(
  store: KeyValueStore,
  notes: readonly Entry[],
  tombstoneSuffixOf: (note: Entry) => Key,
): AsyncGenerator<Key[]> {
  const newestWrites = new Map<Key, Key>();
  const finishing: Key[] = [];
  for (const note of notes) {
    const suffix = tombstoneSuffixOf(note);
    for (const key of unpack(note.value)) newestWrites.set(key, suffix);
    finishing.push(note.key);
    if (newestWrites.size >= KEYS_PER_BATCH) break;
  }
  // Each range starts just after the noted write if that was a value, and at it if a tombstone.
  let ranges = [...newestWrites].map(([key, suffix]) => ({
    start: key + suffix,
    end: afterVersions(key),
  }));
  while (ranges.length > 0) {
    const limit = Math.max(3, Math.floor(KEYS_PER_BATCH / ranges.length));
    const found = await store.scan(ranges.map(({ start, end }) => ({ start, end, limit })));
    const batch: Key[] = [];
    ranges = ranges.filter(({ start }, index) => {
      const unfinished = found[index]!.length === limit;
      // A tombstone goes last, or the value it hides would come back.
      for (const { key } of found[index]!) if (!unfinished || key !== start) batch.push(key);
      return unfinished;
    });
    yield ranges.length > 0 ? batch : batch.concat(finishing);
  }
}

function ordinal(count: number): Key {
  return count.toString(36);
}
