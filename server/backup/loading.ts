/** Fills an empty store from a backup, under a mark that keeps servers from opening it meanwhile. */
import { createWriteStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { sqlError } from '../../catalog/errors.ts';
import { type KeyRange, type KeyValueStore, prefixRange } from '../../catalog/store/key-value.ts';
import type { ObjectStore } from '../../catalog/store/objects.ts';
import type { PendingWrite, Timestamp } from '../../catalog/txn/transaction.ts';
import {
  COUNTERS_PREFIX,
  FIRST_USER_KEY,
  HORIZON_KEY,
  timestampRecord,
  valueSuffix,
} from '../../catalog/txn/version-keys.ts';
import { ENTRIES_FILE, fileOfObject, unpackEntries } from './format.ts';
import { isMarked, setMark } from './mark.ts';
import type { Backup } from './reading.ts';
import { readRecords } from './records.ts';

const BATCH_BYTES = 3 * 2 ** 20;
const REMOVED_AT_ONCE = 1024;
const OBJECTS_AT_ONCE = 32;
const STAGED_BYTES = 64 * 2 ** 20;

const VERSIONS: KeyRange = { start: FIRST_USER_KEY, end: '\xff' };

/** A data directory or a cluster. */
export interface Target {
  /** For messages. */
  readonly name: string;
  /** A batch need not be atomic, and may have no conditions. */
  readonly store: KeyValueStore;
  readonly home: KeyValueStore;
  /** A cluster's id. */
  readonly database?: string;
  /** Fails if a server, or another restore, has it open. */
  requireAlone(): Promise<void>;
  /** Has every later commit get a later timestamp, whatever the clocks say. */
  startAfter(timestamp: Timestamp): Promise<unknown>;
}

async function empty(store: KeyValueStore, { start, end }: KeyRange): Promise<void> {
  for (;;) {
    const [page = []] = await store.scan([{ start, end, limit: REMOVED_AT_ONCE }]);
    if (page.length === 0) return;
    await store.write({ changes: page.map(({ key }) => [key, null]) });
    start = page.at(-1)!.key;
  }
}

async function requireNoVersions({ store, name }: Target): Promise<void> {
  const [versions = []] = await store.scan([{ ...VERSIONS, limit: 1 }]);
  if (versions.length === 0) return;
  throw sqlError('objectNotInPrerequisiteState', `${name} already holds a database`, {
    hint: 'Restore into a new one, on which no server has ever run.',
  });
}

/** What an earlier restore left unfinished counts as nothing. */
export async function requireEmpty(target: Target): Promise<void> {
  if (!(await isMarked(target.store))) await requireNoVersions(target);
}

/** A server that starts meanwhile either finds the mark, or is found after it has been set. */
async function takeOver(target: Target): Promise<void> {
  const { store } = target;
  await target.requireAlone();
  if (await isMarked(store)) {
    await empty(store, VERSIONS);
    return empty(store, prefixRange(COUNTERS_PREFIX));
  }
  await requireNoVersions(target);
  await setMark(store, true);
  try {
    await target.requireAlone();
    await requireNoVersions(target);
  } catch (error) {
    await setMark(store, false);
    throw error;
  }
}

/** One batch is written while the next is read. */
async function loadEntries(backup: Backup, store: KeyValueStore): Promise<void> {
  let changes: PendingWrite[] = [];
  let bytes = 0;
  let writing: Promise<unknown> = Promise.resolve();
  for await (const page of readRecords(backup.read(ENTRIES_FILE))) {
    for (const { key, value, timestamp } of unpackEntries(page))
      changes.push([key + valueSuffix(timestamp), value]);
    if ((bytes += page.length) < BATCH_BYTES) continue;
    await writing;
    writing = store.write({ changes });
    writing.catch(() => undefined);
    [changes, bytes] = [[], 0];
  }
  await writing;
  for (const [id, value] of Object.entries(backup.summary.counters))
    changes.push([COUNTERS_PREFIX + id, Buffer.from(value)]);
  await store.write({ changes });
}

/** The store takes files over, so each is first copied to `temp`. */
async function loadObjects(backup: Backup, objects: ObjectStore, temp: string) {
  const staged = new Map<string, string>();
  let bytes = 0;
  for (const name of backup.objects) {
    const copy = join(temp, name);
    await pipeline(backup.read(fileOfObject(name)), createWriteStream(copy));
    staged.set(name, copy);
    bytes += (await stat(copy)).size;
    if (staged.size < OBJECTS_AT_ONCE && bytes < STAGED_BYTES) continue;
    await objects.putAll(staged);
    staged.clear();
    bytes = 0;
  }
  if (staged.size > 0) await objects.putAll(staged);
}

/** Afterwards the past ends at the snapshot, as if all before it had been collected. */
export async function load(backup: Backup, target: Target, objects: ObjectStore, temp: string) {
  const { store } = target;
  const { timestamp } = backup.summary;
  await takeOver(target);
  await loadEntries(backup, store);
  await loadObjects(backup, objects, temp);
  await store.write({ changes: [timestampRecord(HORIZON_KEY, timestamp)] });
  await target.startAfter(timestamp);
  await setMark(store, false);
}
