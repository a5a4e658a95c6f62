/** The embedded key-value store, on LMDB: one writing thread, and readers in any thread. */
import { sqlError, toSqlError } from '../errors.ts';
import { checkChange, MAX_KEY_BYTES } from './batches.ts';
import { syncDirectory } from './durable-files.ts';
import type {
  Entry,
  Key,
  KeyRange,
  KeySample,
  KeyValueReader,
  KeyValueStore,
  RangeRequest,
  WriteBatch,
} from './key-value.ts';
import {
  openDatabase,
  readBackward,
  readRanges,
  readValue,
  storeError,
  type Database,
} from './lmdb-database.ts';

const MAX_SKIPPED_AT_ONCE = 32_768;

/** The caller must be the directory's only writer, which the data directory's lock ensures. */
export function openLmdb(directory: string): KeyValueStore {
  return new LmdbStore(directory);
}

/** For another thread of the process in which `openLmdb` has opened the directory. */
export function openLmdbReader(directory: string): KeyValueReader {
  return new LmdbReader(openDatabase(directory, 'read'));
}

class LmdbReader implements KeyValueReader {
  private closing: Promise<void> | undefined;

  constructor(protected readonly database: Database) {}

  async get(keys: readonly Key[]): Promise<(Uint8Array | undefined)[]> {
    return this.read(() => keys.map((key) => readValue(this.database, key)));
  }

  async scan(requests: readonly RangeRequest[]): Promise<Entry[][]> {
    return this.read(() => readRanges(this.database, requests));
  }

  async scanBackward(request: RangeRequest): Promise<Entry[]> {
    return this.read(() => readBackward(this.database, request));
  }

  /** LMDB cannot find a key by its rank, so this skips along, in steps that double. */
  async sample({ start, end }: KeyRange, most: number): Promise<KeySample> {
    let keys: Key[] = [];
    let [step, entries, sinceRest] = [1, 0, 0];
    for (let from = start, offset = 0; ;) {
      const [key] = this.read(() => [
        ...this.database.getKeys({ start: from, end, offset, limit: 1 }),
      ]);
      if (key === undefined) return { entries: entries + Math.floor(offset / 2), keys };
      entries += offset || 1;
      if ((entries - 1) % step === 0) keys.push(key);
      if (keys.length > most) [keys, step] = [keys.filter((_, at) => at % 2 === 0), 2 * step];
      [from, offset] = [key, Math.min(step - ((entries - 1) % step), MAX_SKIPPED_AT_ONCE)];
      if ((sinceRest += offset) < MAX_SKIPPED_AT_ONCE) continue;
      sinceRest = 0;
      await new Promise(setImmediate);
    }
  }

  close(): Promise<void> {
    return (this.closing ??= this.finishWrites().then(() => this.database.close()));
  }

  protected async finishWrites(): Promise<void> {}

  /** lmdb-js keeps a snapshot until a timer fires, which would hide another thread's writes. */
  protected afterRead(): void {
    this.database.resetReadTxn();
  }

  protected checkOpen(): void {
    if (this.closing) throw sqlError('adminShutdown', 'the store is closed');
  }

  private read<T>(body: () => T): T {
    this.checkOpen();
    try {
      return body();
    } catch (error) {
      throw storeError('could not read from the store', error);
    } finally {
      this.afterRead();
    }
  }
}

interface QueuedBatch {
  readonly conditions: NonNullable<WriteBatch['conditions']>;
  readonly keys: Key[];
  readonly values: (Uint8Array | null)[];
  resolve(applied: boolean): void;
  reject(error: Error): void;
}

/**
 * One LMDB transaction is under way at a time. The batches that arrive meanwhile form the next
 * one: they share its sync, and all fail if it does.
 */
class LmdbStore extends LmdbReader implements KeyValueStore {
  readonly maxKeyBytes = MAX_KEY_BYTES;
  private queue: QueuedBatch[] = [];
  private writing: Promise<void> | undefined;
  /** Whether the names of LMDB's files are known to be durable, which LMDB does not see to. */
  private directorySynced = false;

  constructor(private readonly directory: string) {
    super(openDatabase(directory, 'write'));
  }

  async write({ conditions = [], changes }: WriteBatch): Promise<boolean> {
    this.checkOpen();
    // Gathered first, because lmdb-js commits the part of a batch that came before an exception.
    const keys: Key[] = [];
    const values: (Uint8Array | null)[] = [];
    try {
      for (const [key, value] of changes) {
        checkChange(key, value);
        keys.push(key);
        values.push(value);
      }
    } catch (error) {
      throw toSqlError(error);
    }
    return new Promise((resolve, reject) => {
      this.queue.push({ conditions, keys, values, resolve, reject });
      this.writing ??= this.drain();
    });
  }

  protected override async finishWrites(): Promise<void> {
    await this.writing;
  }

  /** lmdb-js renews this thread's snapshot whenever this thread commits. */
  protected override afterRead(): void {}

  private async drain(): Promise<void> {
    do {
      // Lets the writers that the last group has just woken join this one.
      await new Promise(setImmediate);
      const group = this.queue;
      this.queue = [];
      try {
        const applied = await this.commit(group);
        for (const batch of group) batch.resolve(applied.has(batch));
      } catch (error) {
        const failure = storeError('could not write to the store', await causeOf(error));
        for (const batch of group) batch.reject(failure);
      }
    } while (this.queue.length > 0);
    this.writing = undefined;
  }

  private async commit(group: readonly QueuedBatch[]): Promise<Set<QueuedBatch>> {
    const { database } = this;
    if (!this.directorySynced) await syncDirectory(this.directory);
    this.directorySynced = true;
    const applied = this.selectApplicable(group);
    await database.batch(() => {
      for (const { keys, values } of applied) {
        for (let index = 0; index < keys.length; index++) {
          const value = values[index];
          void (value ? database.put(keys[index]!, value) : database.remove(keys[index]!));
        }
      }
    });
    return applied;
  }

  /** The batches whose conditions hold, each judged after those before it. */
  private selectApplicable(group: readonly QueuedBatch[]): Set<QueuedBatch> {
    const watched = new Map<Key, Uint8Array | null>();
    for (const { key } of group.flatMap((batch) => batch.conditions)) {
      watched.set(key, readValue(this.database, key) ?? null);
    }
    const applied = new Set<QueuedBatch>();
    for (const batch of group) {
      if (!batch.conditions.every(({ key, value }) => same(watched.get(key), value))) continue;
      applied.add(batch);
      if (watched.size === 0) continue;
      batch.keys.forEach((key, index) => {
        if (watched.has(key)) watched.set(key, batch.values[index] ?? null);
      });
    }
    return applied;
  }
}

function same(a: Uint8Array | null | undefined, b: Uint8Array | null): boolean {
  return a && b ? Buffer.compare(a, b) === 0 : a === b;
}

/** lmdb-js puts the reason for a failed commit in a second, already rejected promise. */
async function causeOf(error: unknown): Promise<unknown> {
  const { commitError } = error as { commitError?: Promise<never> };
  return Promise.race([commitError ?? error, error]).catch((cause: unknown) => cause);
}
