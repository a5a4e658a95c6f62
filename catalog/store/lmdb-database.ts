/** Opens an LMDB database the way every thread must, and reads from it. */
import { getSystemErrorName } from 'node:util';
import { open, type RootDatabase } from 'lmdb';
import { SqlError, sqlError, sqlState, type Condition } from '../errors.ts';
import { MAX_KEY_BYTES } from './batches.ts';
import type { Entry, Key, RangeRequest } from './key-value.ts';
import { copyBytes } from './slab.ts';

/** Values read from it lie in a buffer that the next read overwrites. */
export type Database = RootDatabase<Uint8Array, Key>;

/** Address space only. The map grows past this by itself, but each step leaves a mapping behind. */
const INITIAL_MAP_BYTES = 2 ** 36;

/** A seek costs several steps, so a cursor first tries this many towards its target. */
const STEPS_BEFORE_SEEK = 2;

const keyEncoder = {
  writeKey(key: Key, target: Uint8Array, start: number): number {
    for (let index = 0; index < key.length; index++) target[start + index] = key.charCodeAt(index);
    return start + key.length;
  },
  readKey: (source: Buffer, start: number, end: number): Key =>
    source.toString('latin1', start, end),
};

const unchanged = (bytes: Uint8Array) => bytes;

export function openDatabase(directory: string, access: 'read' | 'write'): Database {
  try {
    return open<Uint8Array, Key>({
      path: directory,
      noSubdir: false,
      readOnly: access === 'read',
      mapSize: INITIAL_MAP_BYTES,
      maxReaders: 1024,
      keyEncoder,
      encoder: { encode: unchanged, decode: unchanged },
      // With this on, a commit is visible and resolves before its sync, and `flushed` never settles
      // if that sync fails. With it off, a commit resolves after its sync or is rejected.
      overlappingSync: false,
      // With this on, lmdb-js makes a promise of its own, which a failed commit rejects unhandled.
      eventTurnBatching: false,
    });
  } catch (error) {
    throw storeError(`could not open the store in "${directory}"`, error);
  }
}

export function readValue(database: Database, key: Key): Uint8Array | undefined {
  if (key.length === 0 || key.length > MAX_KEY_BYTES) return undefined;
  const value = database.getBinaryFast(key);
  return value && copyBytes(value, value.length);
}

export function readRanges(database: Database, requests: readonly RangeRequest[]): Entry[][] {
  let end = '';
  for (const request of requests) if (request.end > end) end = request.end;
  const cursor = new Cursor(database, end);
  try {
    return requests.map((request) => cursor.read(request));
  } finally {
    cursor.close();
  }
}

export function readBackward(database: Database, { start, end, limit }: RangeRequest): Entry[] {
  const entries: Entry[] = [];
  if (start >= end || limit <= 0) return entries;
  const bounds = { start: end.slice(0, MAX_KEY_BYTES), end: '\0', inclusiveEnd: true };
  for (const { key, value } of database.getRange({ ...bounds, reverse: true })) {
    if (key < start) break;
    if (key < end) entries.push({ key, value: copyBytes(value, value.length) });
    if (entries.length >= limit) break;
  }
  return entries;
}

/** One cursor for many ranges, so that ranges which ascend closely need no seek each. */
class Cursor {
  private iterator: Iterator<Entry> | undefined;
  private current: Entry | undefined;
  /** `current` is the first entry for any start above this, up to its own key. */
  private passed: Key = '';

  constructor(
    private readonly database: Database,
    private readonly end: Key,
  ) {}

  read({ start, end, limit }: RangeRequest): Entry[] {
    const entries: Entry[] = [];
    if (start >= end || limit <= 0) return entries;
    this.moveTo(start);
    while (this.current && this.current.key < end) {
      const { key, value } = this.current;
      entries.push({ key, value: copyBytes(value, value.length) });
      if (entries.length >= limit) break;
      this.step();
    }
    return entries;
  }

  close(): void {
    this.iterator?.return?.();
  }

  private moveTo(start: Key): void {
    if (this.iterator && start > this.passed) {
      for (let steps = 0; steps < STEPS_BEFORE_SEEK && this.isBefore(start); steps++) this.step();
      if (!this.isBefore(start)) return;
    }
    this.close();
    // LMDB takes no bound longer than a key, so such bounds are widened here and checked by us.
    const range = this.database.getRange({
      start: start.slice(0, MAX_KEY_BYTES),
      end: this.end.length > MAX_KEY_BYTES ? undefined : this.end,
    });
    this.iterator = range[Symbol.iterator]();
    do this.step();
    while (this.isBefore(start));
    this.passed = start;
  }

  private isBefore(start: Key): boolean {
    return this.current !== undefined && this.current.key < start;
  }

  private step(): void {
    if (this.current) this.passed = this.current.key;
    const next = this.iterator!.next();
    this.current = next.done ? undefined : next.value;
  }
}

const CONDITIONS: Readonly<Record<string, Condition>> = {
  ENOSPC: 'diskFull',
  EDQUOT: 'diskFull',
  EFBIG: 'diskFull',
  ENOMEM: 'outOfMemory',
  ENOENT: 'undefinedFile',
  EACCES: 'insufficientPrivilege',
  EROFS: 'insufficientPrivilege',
};

/** lmdb-js gives the system's error as a positive number, and LMDB's own as a negative one. */
export function storeError(action: string, cause: unknown): SqlError {
  if (cause instanceof SqlError) return cause;
  if (!(cause instanceof Error)) return sqlError('ioError', `${action}: ${String(cause)}`);
  const { code } = cause as { code?: unknown };
  const name = typeof code === 'number' && code > 0 ? getSystemErrorName(-code) : String(code);
  return new SqlError(
    { code: sqlState(CONDITIONS[name] ?? 'ioError'), message: `${action}: ${cause.message}` },
    { cause },
  );
}
