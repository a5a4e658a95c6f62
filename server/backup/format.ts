/**
 * What a backup is made of. Its files are written in this order:
 *
 * | File           | Holds                                                            |
 * | -------------- | ---------------------------------------------------------------- |
 * | `entries`      | every key, in order, with its value and its commit's timestamp   |
 * | `objects/NAME` | the segments that those name, and their filters                  |
 * | `backup.json`  | the `Summary`                                                    |
 * | `SHA256SUMS`   | the checksum of each of those. Without it a backup is incomplete |
 */
import type { StampedEntry, Timestamp } from '../../catalog/txn/transaction.ts';
import { decodeTimestamp, encodeTimestamp } from '../../catalog/txn/version-keys.ts';

export const BACKUP_FORMAT = 1;

export const ENTRIES_FILE = 'entries';
export const OBJECTS_FOLDER = 'objects';
export const SUMMARY_FILE = 'backup.json';
export const SUMS_FILE = 'SHA256SUMS';

export interface Summary {
  /** The version of this layout, and that of the keys and objects within it. */
  readonly format: number;
  readonly dataFormat: number;
  /** The snapshot. No entry is later. */
  readonly timestamp: Timestamp;
  readonly entries: number;
  readonly objects: number;
  /** By id. They lie outside transactions, and were read after the snapshot was taken. */
  readonly counters: Readonly<Record<string, string>>;
}

/** One file of a backup. All of its chunks must be read before the next file is asked for. */
export interface BackupFile {
  readonly name: string;
  readonly chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>;
}

export const fileOfObject = (name: string) => `${OBJECTS_FOLDER}/${name}`;

/** Nothing, unless the file is an object's and its name leads nowhere else. */
export function objectOfFile(file: string): string | undefined {
  const [, folder, name] = /^(\w+)\/(\w[\w.-]*)$/.exec(file) ?? [];
  return folder === OBJECTS_FOLDER ? name : undefined;
}

/** An entry is the lengths of its key and value, its timestamp, and then those two. */
const TIMESTAMP_AT = 6;
const HEADER_BYTES = TIMESTAMP_AT + encodeTimestamp(0).length;

/** One record of the entries' file. */
export function packEntries(entries: readonly StampedEntry[]): Buffer {
  const size = entries.reduce((sum, { key, value }) => sum + key.length + value.length, 0);
  const page = Buffer.allocUnsafe(size + entries.length * HEADER_BYTES);
  let at = 0;
  for (const { key, value, timestamp } of entries) {
    at = page.writeUInt32BE(value.length, page.writeUInt16BE(key.length, at));
    at += page.write(encodeTimestamp(timestamp) + key, at, 'latin1');
    page.set(value, at);
    at += value.length;
  }
  return page;
}

export function* unpackEntries(page: Buffer): Generator<StampedEntry> {
  for (let at = 0; at < page.length;) {
    const keyEnd = at + HEADER_BYTES + page.readUInt16BE(at);
    const end = keyEnd + page.readUInt32BE(at + 2);
    yield {
      timestamp: decodeTimestamp(page.toString('latin1', at + TIMESTAMP_AT, at + HEADER_BYTES), 0),
      key: page.toString('latin1', at + HEADER_BYTES, keyEnd),
      value: page.subarray(keyEnd, end),
    };
    at = end;
  }
}
