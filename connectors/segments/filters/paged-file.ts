/**
 * The object that holds a filter. It has the pages, then the length and CRC-32 of each, their count,
 * and a CRC-32 of that table. The last also covers the object's name and its segment's checksum, so
 * a filter never passes for another's.
 */
import { createWriteStream } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import { crc32 } from 'node:zlib';
import type { Segment } from '../segment.ts';
import type { FilterIndex } from './filter-index.ts';

/** An entry of the table is two words, and so is its end. */
const ENTRY_BYTES = 8;

/** A file of up to this size is read whole. */
const TAIL_BYTES = 8192;

export interface FilterObject {
  readonly name: string;
  readonly segment: Segment;
}

export interface PageTable {
  /** Where each page starts, and where the last ends. */
  readonly offsets: Float64Array;
  readonly checksums: Uint32Array;
  /** All of a small file's pages. */
  readonly pages?: readonly Uint8Array[];
}

export function filterObject(segment: Segment, { id, column, method }: FilterIndex): FilterObject {
  return { name: `${segment.name}.${id}-${column.id}.${method}`, segment };
}

/** Nothing, if this names no filter. */
export function ownersOf(name: string): { segment: string; index: number } | undefined {
  const [, segment, index] = /^(.+)\.(\d+)-\d+\.[a-z]+$/.exec(name) ?? [];
  return segment === undefined ? undefined : { segment, index: Number(index) };
}

function sealOf(table: Uint8Array, { name, segment }: FilterObject): number {
  return crc32(table, crc32(`${name} ${segment.checksum}`));
}

export function writePages(path: string, object: FilterObject, pages: AsyncIterable<Uint8Array>) {
  async function* contents() {
    const entries: number[] = [];
    for await (const page of pages) {
      entries.push(page.length, crc32(page));
      yield page;
    }
    const table = Uint32Array.from([...entries, entries.length / 2, 0]);
    table[table.length - 1] = sealOf(new Uint8Array(table.buffer, 0, table.byteLength - 4), object);
    yield new Uint8Array(table.buffer);
  }
  return pipeline(contents, createWriteStream(path, { highWaterMark: 2 ** 20 }));
}

async function readRange(file: FileHandle, start: number, end: number): Promise<Uint8Array> {
  if (start < 0) throw new Error('it is cut short');
  const bytes = new Uint8Array(end - start);
  const { bytesRead } = await file.read(bytes, 0, bytes.length, start);
  if (bytesRead < bytes.length) throw new Error('it is cut short');
  return bytes;
}

function checked(bytes: Uint8Array, { checksums }: PageTable, page: number): Uint8Array {
  if (crc32(bytes) === checksums[page]) return bytes;
  throw new Error(`page ${page} does not match its checksum`);
}

export async function withFile<T>(path: string, read: (file: FileHandle) => Promise<T>) {
  const file = await open(path);
  return read(file).finally(() => file.close());
}

export async function readTable(file: FileHandle, object: FilterObject): Promise<PageTable> {
  const { size } = await file.stat();
  const tail = await readRange(file, Math.max(0, size - TAIL_BYTES), size);
  const last = async (bytes: number) =>
    bytes <= tail.length ? tail.slice(-bytes) : readRange(file, size - bytes, size);
  const [count = 0, seal] = new Uint32Array((await last(ENTRY_BYTES)).buffer);
  const bytes = await last(ENTRY_BYTES * (count + 1));
  if (sealOf(bytes.subarray(0, -4), object) !== seal)
    throw new Error('it does not match its checksum');
  const entries = new Uint32Array(bytes.buffer);
  const table = { offsets: new Float64Array(count + 1), checksums: new Uint32Array(count) };
  const { offsets, checksums } = table;
  for (let page = 0; page < count; page++) {
    offsets[page + 1] = offsets[page]! + entries[2 * page]!;
    checksums[page] = entries[2 * page + 1]!;
  }
  if (size > TAIL_BYTES) return table;
  const pages = Array.from(checksums, (_, page) =>
    checked(tail.slice(offsets[page], offsets[page + 1]), table, page),
  );
  return { ...table, pages };
}

export async function readPage(file: FileHandle, table: PageTable, page: number) {
  const { offsets } = table;
  return checked(await readRange(file, offsets[page]!, offsets[page + 1]!), table, page);
}
