/**
 * Puts a log in front of a store. A commit of LMDB's writes a path of pages for each key, and syncs
 * twice. Here a small batch costs one short write, and reaches the store later along with hundreds of
 * others. Until then this thread reads it from memory, and other threads do not see it.
 */
import { join } from 'node:path';
import { sqlError, toSqlError } from '../errors.ts';
import { CommitLog, loggedBytes, type LogRecord } from './commit-log.ts';
import type { Entry, Key, KeyRange, KeyValueStore, RangeRequest, WriteBatch } from './key-value.ts';
import { storeError } from './lmdb-database.ts';
import { RecentWrites } from './recent-writes.ts';

const LOG_FILE = 'commits.log';
const LOG_BYTES = 4 * 2 ** 20;

/** A larger batch gains little from the log, and goes straight to the store. */
const MAX_LOGGED_ENTRIES = 256;
const MAX_LOGGED_SHARE = 1 / 32;

const APPLY_DELAY_MS = 40;
const RETRY_DELAY_MS = 1000;

/** In the store beneath: the number of the last record that it holds. It is no key of a caller's. */
const APPLIED_KEY: Key = '\0'.repeat(4);

type Change = readonly [Key, Uint8Array | null];

interface Queued {
  readonly batch: WriteBatch;
  /** For one that goes to the log. */
  readonly entries?: readonly Entry[];
  readonly bytes: number;
  resolve(applied: boolean | Promise<boolean>): void;
  reject(error: unknown): void;
}

export class LoggedStore implements KeyValueStore {
  readonly maxKeyBytes: number;
  private readonly queue: Queued[] = [];
  private draining: Promise<void> | undefined;
  /** Oldest first. The last takes new writes, and the others are on their way to the store. */
  private recent: readonly RecentWrites[] = [new RecentWrites()];
  private applying: Promise<void> | undefined;
  private timer: NodeJS.Timeout | undefined;
  private closing: Promise<void> | undefined;
  /** The number of the last record. */
  private logged: number;

  private constructor(
    private readonly store: KeyValueStore,
    private readonly log: CommitLog,
    private readonly maxBatchBytes: number,
    private applied: number,
    records: readonly LogRecord[],
  ) {
    this.maxKeyBytes = store.maxKeyBytes;
    this.logged = applied;
    for (const record of records) if (record.number > applied) this.remember(record);
  }

  /** It comes to own the store, whose directory the log is kept in. */
  static async open(
    store: KeyValueStore,
    directory: string,
    logBytes = LOG_BYTES,
  ): Promise<LoggedStore> {
    try {
      const [stored] = await store.get([APPLIED_KEY]);
      const applied = Number(Buffer.from(stored ?? []).toString());
      const { log, records } = await CommitLog.open(join(directory, LOG_FILE), logBytes);
      if ((records[0]?.number ?? 0) > applied + 1) {
        await log.close();
        throw sqlError('dataCorrupted', `the store in "${directory}" is older than its log`);
      }
      if ((records.at(-1)?.number ?? 0) <= applied) log.rewind();
      return new LoggedStore(store, log, logBytes * MAX_LOGGED_SHARE, applied, records);
    } catch (error) {
      await store.close();
      throw storeError(`could not open the log in "${directory}"`, error);
    }
  }

  async get(keys: readonly Key[]): Promise<(Uint8Array | undefined)[]> {
    const { recent } = this;
    const stored = await this.store.get(keys);
    return keys.map((key, place) =>
      recent.reduce((older, writes) => writes.get(key) ?? older, stored[place]),
    );
  }

  scan(requests: readonly RangeRequest[]): Promise<Entry[][]> {
    const { recent } = this;
    const stored = this.store.scan(requests);
    if (this.applied === this.logged) return stored;
    return stored.then((answers) =>
      requests.map((request, place) =>
        recent.reduce((older, writes) => writes.overlay(older, request), answers[place]!),
      ),
    );
  }

  async scanBackward(request: RangeRequest): Promise<Entry[]> {
    const { recent } = this;
    const stored = await this.store.scanBackward(request);
    return recent.reduce((older, writes) => writes.overlay(older, request, -1), stored);
  }

  async sample(range: KeyRange, most: number) {
    await this.share().catch(() => undefined);
    return this.store.sample(range, most);
  }

  write({ conditions, changes }: WriteBatch): Promise<boolean> {
    return new Promise((resolve, reject) => {
      try {
        if (this.closing) throw sqlError('adminShutdown', 'the store is closed');
        const batch = { conditions, changes: [...changes] };
        const entries = conditions?.length ? undefined : this.entriesOf(batch.changes);
        const bytes = entries?.reduce((sum, entry) => sum + loggedBytes(entry), 0) ?? 0;
        this.queue.push({
          batch,
          entries: bytes > this.maxBatchBytes ? undefined : entries,
          bytes,
          resolve,
          reject,
        });
        this.draining ??= this.drain();
      } catch (error) {
        reject(toSqlError(error));
      }
    });
  }

  /** Resolves once other threads can read all that has been written. */
  async share(): Promise<void> {
    for (const { logged } = this; this.applied < logged;) await (this.applying ??= this.apply());
  }

  close(): Promise<void> {
    return (this.closing ??= (async () => {
      await this.draining;
      // What cannot be applied now is still in the log at the next start.
      await this.share().catch(() => undefined);
      clearTimeout(this.timer);
      await Promise.all([this.log.close(), this.store.close()]);
    })());
  }

  /** Nothing, if they remove a key, are many, or are for the store to refuse. */
  private entriesOf(changes: readonly Change[]): Entry[] | undefined {
    if (changes.length > MAX_LOGGED_ENTRIES) return undefined;
    const entries: Entry[] = [];
    for (const [key, value] of changes) {
      const isSound =
        key.length > 0 && key.length <= this.maxKeyBytes && !/[\u0100-\uffff]/.test(key);
      if (!isSound || !(value instanceof Uint8Array)) return undefined;
      entries.push({ key, value });
    }
    return entries;
  }

  /** The batches that arrive during one write, or one turn of the event loop, share the next. */
  private async drain(): Promise<void> {
    const { queue } = this;
    do {
      if (this.draining === undefined) await new Promise(setImmediate);
      const isLogged = queue[0]!.entries !== undefined;
      let [count, bytes] = [0, 0];
      while (count < queue.length && (queue[count]!.entries !== undefined) === isLogged) {
        if (isLogged && bytes > this.maxBatchBytes) break;
        bytes += queue[count++]!.bytes;
      }
      const group = queue.splice(0, count);
      try {
        await (isLogged ? this.append(group, bytes) : this.bypass(group));
      } catch (error) {
        const failure = storeError('could not write to the log', error);
        for (const each of group) each.reject(failure);
      }
    } while (queue.length > 0);
    this.draining = undefined;
  }

  private async append(group: readonly Queued[], bytes: number): Promise<void> {
    if (!this.log.hasRoomFor(bytes)) {
      await this.share();
      this.log.rewind();
    }
    const record = {
      number: this.logged + 1,
      entries: group.flatMap(({ entries }) => entries ?? []),
    };
    await this.log.append(record).catch((error: unknown) => {
      // It may be whole on the disk all the same, so the store must pass its number first.
      this.logged = record.number;
      throw error;
    });
    this.remember(record);
    for (const each of group) each.resolve(true);
  }

  private async bypass(group: readonly Queued[]): Promise<void> {
    await this.share();
    const outcomes = group.map(({ batch }) => this.store.write(batch));
    group.forEach((each, place) => each.resolve(outcomes[place]!));
    await Promise.allSettled(outcomes);
  }

  private remember({ number, entries }: LogRecord): void {
    const writes = this.recent.at(-1)!;
    for (const entry of entries) writes.put(entry);
    this.logged = number;
    this.applyAfter(APPLY_DELAY_MS);
  }

  private applyAfter(delayMs: number): void {
    this.timer ??= setTimeout(() => {
      this.timer = undefined;
      if (!this.closing) this.share().catch(() => this.applyAfter(RETRY_DELAY_MS));
    }, delayMs).unref();
  }

  private async apply(): Promise<void> {
    const { recent, logged } = this;
    const next = recent.at(-1)!.entries.length > 0 ? new RecentWrites() : recent.at(-1)!;
    if (!recent.includes(next)) this.recent = [...recent, next];
    const changes = recent.flatMap(({ entries }) =>
      entries.map(({ key, value }): Change => [key, value]),
    );
    try {
      await this.store.write({ changes: [...changes, [APPLIED_KEY, Buffer.from(String(logged))]] });
      [this.applied, this.recent] = [logged, [next]];
    } finally {
      this.applying = undefined;
    }
  }
}
