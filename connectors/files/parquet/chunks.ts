/** Reads a Parquet file's footer, and copies its column chunks, as they are stored, into another file. */
import type { FileHandle } from 'node:fs/promises';
import { itemAt } from '../columns.ts';
import {
  edited,
  numberIn,
  readStruct,
  type Struct,
  structIn,
  structsIn,
  textIn,
  writeStruct,
} from './thrift.ts';

/** The ids of the fields that we use, in the structs of `parquet.thrift`. */
export const FILE = { version: 1, schema: 2, rows: 3, groups: 4, keyValues: 5, orders: 7 };
export const ELEMENT = { repetition: 3, name: 4, children: 5, converted: 6, logical: 10 };
export const GROUP = { chunks: 1, plainSize: 2, rows: 3, sorting: 4, offset: 5, size: 6 };
export const CHUNK = { path: 1, offset: 2, about: 3, indexes: [4, 5, 6, 7] };
export const ABOUT = {
  type: 1,
  encodings: 2,
  codec: 4,
  values: 5,
  plainSize: 6,
  size: 7,
  data: 9,
  index: 10,
  dictionary: 11,
  bloom: [14, 15],
};
const PAGE = { size: 3, data: 5, dataV2: 8, values: 1 };

export const MAGIC = Buffer.from('PAR1');
const COPIED_AT_ONCE = 1 << 22;
const MAX_PAGE_HEADER = 1 << 14;

export interface SchemaNode {
  readonly element: Struct;
  readonly children: readonly SchemaNode[];
  /** The places of its chunks in each row group. */
  readonly leaves: readonly number[];
}

export function treeOf(elements: readonly Struct[]): SchemaNode {
  let [next, leaf] = [0, 0];
  const read = (): SchemaNode => {
    const element = itemAt(elements, next++);
    const children = Array.from({ length: numberIn(element, ELEMENT.children) ?? 0 }, read);
    return children.length > 0
      ? parentOf(element, children)
      : { element, children, leaves: [leaf++] };
  };
  return read();
}

export function parentOf(element: Struct, children: readonly SchemaNode[]): SchemaNode {
  return { element, children, leaves: children.flatMap(({ leaves }) => leaves) };
}

export const nameOf = ({ element }: SchemaNode) => textIn(element, ELEMENT.name);

async function readExactly(file: FileHandle, position: number, length: number): Promise<Buffer> {
  const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(length), 0, length, position);
  if (bytesRead < length) throw new RangeError('a file ends early');
  return buffer;
}

export async function footerOf(file: FileHandle): Promise<Struct> {
  const { size } = await file.stat();
  const tail = await readExactly(file, Math.max(size - 8, 0), 8);
  const length = tail.readUInt32LE();
  if (!tail.subarray(4).equals(MAGIC) || length > size - 8) throw new RangeError('no plain footer');
  return readStruct(await readExactly(file, size - 8 - length, length)).struct;
}

export function aboutOf(group: Struct, leaf: number) {
  const chunk = itemAt(structsIn(group, GROUP.chunks), leaf);
  const about = structIn(chunk, CHUNK.about);
  if (!about || textIn(chunk, CHUNK.path)) throw new RangeError('a chunk is elsewhere');
  return { chunk, about };
}

export const without = (ids: readonly number[]) =>
  Object.fromEntries(ids.map((id) => [id, undefined]));

/**
 * The kernel reads pages until it has a chunk's values, whatever size the footer gives, and old
 * writers left a dictionary's header out of that. In a copy it would read on into another column.
 */
async function checkPages(file: FileHandle, start: number, size: number, values = 0) {
  let [at, found] = [0, 0];
  while (at < size) {
    const head = await readExactly(file, start + at, Math.min(size - at, MAX_PAGE_HEADER));
    const { struct: page, length } = readStruct(head);
    const stored = numberIn(page, PAGE.size) ?? -1;
    if (stored < 0) throw new RangeError('a page has no size');
    const data = structIn(page, PAGE.data) ?? structIn(page, PAGE.dataV2);
    found += (data && numberIn(data, PAGE.values)) ?? 0;
    at += length + stored;
  }
  if (at !== size || found !== values) throw new RangeError('a chunk is not as its footer says');
}

/** Appends a chunk's pages, and says where they now are. */
export async function copyChunk(
  group: Struct,
  leaf: number,
  from: FileHandle,
  to: Output,
): Promise<Struct> {
  const { chunk, about } = aboutOf(group, leaf);
  const [data = 0, dictionary = 0, size = 0] = [ABOUT.data, ABOUT.dictionary, ABOUT.size].map(
    (id) => numberIn(about, id),
  );
  // Some writers give zero for no dictionary, or for no data.
  const start = Math.min(...[data, dictionary].filter((offset) => offset >= MAGIC.length));
  if (start === Infinity) throw new RangeError('a chunk has no pages');
  await checkPages(from, start, size, numberIn(about, ABOUT.values));
  const moved = (offset: number) => (offset >= start ? offset - start + to.size : offset);
  const placed = edited(about, {
    [ABOUT.data]: moved(data),
    [ABOUT.dictionary]: moved(dictionary),
    ...without([ABOUT.index, ...ABOUT.bloom]),
  });
  for (let done = 0; done < size; done += COPIED_AT_ONCE)
    await append(to, await readExactly(from, start + done, Math.min(size - done, COPIED_AT_ONCE)));
  return edited(chunk, { [CHUNK.offset]: 0, [CHUNK.about]: placed, ...without(CHUNK.indexes) });
}

interface Output {
  readonly file: FileHandle;
  size: number;
}

export async function append(output: Output, bytes: Buffer): Promise<void> {
  await output.file.writeFile(bytes);
  output.size += bytes.length;
}

export async function appendFooter(output: Output, footer: Struct): Promise<void> {
  const bytes = writeStruct(footer);
  const length = Buffer.alloc(4);
  length.writeUInt32LE(bytes.length);
  await append(output, Buffer.concat([bytes, length, MAGIC]));
}
