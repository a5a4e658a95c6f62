/**
 * A file of numbered records, each synced as it is added. It has a fixed size and is written from its
 * start again and again, so a sync moves no metadata.
 *
 * A record is the CRC-32 of its remainder, its whole length (4 bytes each) and its number (6), then
 * for each entry the lengths of its key (2) and value (4), and those two. All are big-endian. The log
 * ends before the first record that is torn, or whose number does not follow.
 */
import { constants, fdatasync, write } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import { dirname } from 'node:path';
import { crc32 } from 'node:zlib';
import { syncDirectory } from './durable-files.ts';
import type { Entry } from './key-value.ts';

const HEADER_BYTES = 14;
const ENTRY_HEADER_BYTES = 6;

/** It spares a second call. Elsewhere the flag is missing, or does not reach the medium. */
const SYNCED = process.platform === 'linux' ? constants.O_DSYNC : 0;

export interface LogRecord {
  readonly number: number;
  readonly entries: readonly Entry[];
}

export function loggedBytes({ key, value }: Entry): number {
  return ENTRY_HEADER_BYTES + key.length + value.length;
}

function encode({ number, entries }: LogRecord): Buffer {
  let length = HEADER_BYTES;
  for (const entry of entries) length += loggedBytes(entry);
  const bytes = Buffer.allocUnsafe(length);
  bytes.writeUInt32BE(length, 4);
  let at = bytes.writeUIntBE(number, 8, 6);
  for (const { key, value } of entries) {
    at = bytes.writeUInt32BE(value.length, bytes.writeUInt16BE(key.length, at));
    for (let index = 0; index < key.length; index++) bytes[at++] = key.charCodeAt(index);
    bytes.set(value, at);
    at += value.length;
  }
  bytes.writeUInt32BE(crc32(bytes.subarray(4)));
  return bytes;
}

function decode(bytes: Buffer): LogRecord {
  const entries: Entry[] = [];
  for (let at = HEADER_BYTES; at < bytes.length;) {
    const valueStart = at + ENTRY_HEADER_BYTES + bytes.readUInt16BE(at);
    const key = bytes.toString('latin1', at + ENTRY_HEADER_BYTES, valueStart);
    at = valueStart + bytes.readUInt32BE(at + 2);
    entries.push({ key, value: new Uint8Array(bytes.subarray(valueStart, at)) });
  }
  return { number: bytes.readUIntBE(8, 6), entries };
}

function recordsIn(file: Buffer): { records: LogRecord[]; end: number } {
  const records: LogRecord[] = [];
  let end = 0;
  while (end + HEADER_BYTES <= file.length) {
    const bytes = file.subarray(end, end + file.readUInt32BE(end + 4));
    if (bytes.length < HEADER_BYTES || bytes.readUInt32BE() !== crc32(bytes.subarray(4))) break;
    const record = decode(bytes);
    if (records.length > 0 && record.number !== records.at(-1)!.number + 1) break;
    records.push(record);
    end += bytes.length;
  }
  return { records, end };
}

export class CommitLog {
  private constructor(
    private readonly file: FileHandle,
    private readonly size: number,
    private position: number,
  ) {}

  /** Gives the records that it holds too. New ones follow them. */
  static async open(path: string, size: number): Promise<{ log: CommitLog; records: LogRecord[] }> {
    const file = await open(path, constants.O_RDWR | constants.O_CREAT | SYNCED, 0o600);
    try {
      const held = await file.readFile();
      if (held.length < size) {
        await file.writeFile(Buffer.alloc(size - held.length));
        await file.sync();
        await syncDirectory(dirname(path));
      }
      const { records, end } = recordsIn(held);
      return { log: new CommitLog(file, size, end), records };
    } catch (error) {
      await file.close();
      throw error;
    }
  }

  hasRoomFor(entryBytes: number): boolean {
    return this.position + HEADER_BYTES + entryBytes <= this.size;
  }

  /** Only once no record in it is needed any more. */
  rewind(): void {
    this.position = 0;
  }

  /** One at a time. After a failure it has no more room. */
  append(record: LogRecord): Promise<void> {
    const bytes = encode(record);
    const { fd } = this.file;
    return new Promise((resolve, reject) => {
      const finish = (error: Error | null) => {
        this.position = error ? this.size : this.position + bytes.length;
        if (error) reject(error);
        else resolve();
      };
      write(fd, bytes, 0, bytes.length, this.position, (error, written) => {
        if (error ?? written < bytes.length) finish(error ?? new Error('the write was cut short'));
        else if (SYNCED) finish(null);
        else fdatasync(fd, finish);
      });
    });
  }

  close(): Promise<void> {
    return this.file.close();
  }
}
