/**
 * Copies the wanted leaves of a Parquet file, as they are stored, into a smaller file. By itself the
 * kernel skips a struct's fields only outside lists, and only if it need not tell whether it is NULL.
 */
import { type FileHandle, open } from 'node:fs/promises';
import { baseOf, type SqlType } from '../../../catalog/types.ts';
import type { Wanted } from '../../../engine/plan/nodes.ts';
import type { TaskContext } from '../../../engine/worker-connector.ts';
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
const FILE = { schema: 2, rows: 3, groups: 4, keyValues: 5, orders: 7 };
const ELEMENT = { repetition: 3, name: 4, children: 5, converted: 6, logical: 10 };
const GROUP = { chunks: 1, rows: 3, sorting: 4, offset: 5 };
const CHUNK = { path: 1, offset: 2, about: 3, indexes: [4, 5, 6, 7] };
const ABOUT = {
  values: 5,
  plainSize: 6,
  size: 7,
  data: 9,
  index: 10,
  dictionary: 11,
  bloom: [14, 15],
};
const PAGE = { size: 3, data: 5, dataV2: 8, values: 1 };
const REPEATED = 2;
const LIST = 3;

const MAGIC = Buffer.from('PAR1');
const COPIED_AT_ONCE = 1 << 22;
const MAX_PAGE_HEADER = 1 << 14;

/** Copying a byte costs well under what decoding it does, but not nothing. */
const MIN_SPARED_SHARE = 0.25;
const MIN_SPARED_BYTES = 1 << 16;

/** The whole of a column or field, or some of its fields by their names in the file. */
export type Kept = 'all' | ReadonlyMap<string, Kept>;

export function keptOf(
  type: SqlType,
  wanted: Wanted = 'all',
  nameOf: (name: string, place: number) => string = (name) => name,
): Kept {
  const base = baseOf(type);
  if (wanted === 'all' || base.kind !== 'record') return 'all';
  return new Map(
    base.fields.flatMap((field, place) => {
      const part = wanted.fields[place];
      return part ? [[nameOf(field.name, place), keptOf(field.type, part, nameOf)]] : [];
    }),
  );
}

/** Whether the kernel would read more than is wanted. */
export function needsExcerpt(type: SqlType, wanted: Wanted = 'all'): boolean {
  if (wanted === 'all') return false;
  if (type.kind !== 'record' || wanted.isTested) return true;
  return type.fields.some((field, place) => needsExcerpt(field.type, wanted.fields[place]));
}

interface SchemaNode {
  readonly element: Struct;
  readonly children: readonly SchemaNode[];
  /** The places of its chunks in each row group. */
  readonly leaves: readonly number[];
}

function treeOf(elements: readonly Struct[]): SchemaNode {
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

function parentOf(element: Struct, children: readonly SchemaNode[]): SchemaNode {
  return { element, children, leaves: children.flatMap(({ leaves }) => leaves) };
}

const nameOf = ({ element }: SchemaNode) => textIn(element, ELEMENT.name);

/** Anything but a plain struct or a list of today's three levels stays whole. */
function trimmed(node: SchemaNode, kept: Kept, bytesOf: (node: SchemaNode) => number): SchemaNode {
  const { element, children } = node;
  const [first] = children;
  if (kept === 'all' || !first || numberIn(element, ELEMENT.repetition) === REPEATED) return node;
  if (numberIn(element, ELEMENT.converted) === LIST) {
    const [item, other] = first.children;
    const isList =
      children.length === 1 && numberIn(first.element, ELEMENT.repetition) === REPEATED;
    if (!isList || !item || other || /^array$|_tuple$/.test(nameOf(first))) return node;
    return parentOf(element, [parentOf(first.element, [trimmed(item, kept, bytesOf)])]);
  }
  // The kernel renames fields whose names differ only in letter case.
  const names = new Set(children.map((child) => nameOf(child).toLowerCase()));
  if (
    element.has(ELEMENT.converted) ||
    element.has(ELEMENT.logical) ||
    names.size < children.length
  )
    return node;
  const wanted = children.flatMap((child) => {
    const part = kept.get(nameOf(child));
    return part ? trimmed(child, part, bytesOf) : [];
  });
  if (wanted.length > 0) return parentOf(element, wanted);
  // Any one leaf tells which structs are NULL, and how long the lists around them are.
  const least = children.map((child) => trimmed(child, new Map(), bytesOf));
  return parentOf(element, least.sort((a, b) => bytesOf(a) - bytesOf(b)).slice(0, 1));
}

function elementsOf({ element, children }: SchemaNode): Struct[] {
  return [
    edited(element, { [ELEMENT.children]: children.length }),
    ...children.flatMap(elementsOf),
  ];
}

async function readExactly(file: FileHandle, position: number, length: number): Promise<Buffer> {
  const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(length), 0, length, position);
  if (bytesRead < length) throw new RangeError('a file ends early');
  return buffer;
}

async function footerOf(file: FileHandle): Promise<Struct> {
  const { size } = await file.stat();
  const tail = await readExactly(file, Math.max(size - 8, 0), 8);
  const length = tail.readUInt32LE();
  if (!tail.subarray(4).equals(MAGIC) || length > size - 8) throw new RangeError('no plain footer');
  return readStruct(await readExactly(file, size - 8 - length, length)).struct;
}

function aboutOf(group: Struct, leaf: number) {
  const chunk = itemAt(structsIn(group, GROUP.chunks), leaf);
  const about = structIn(chunk, CHUNK.about);
  if (!about || textIn(chunk, CHUNK.path)) throw new RangeError('a chunk is elsewhere');
  return { chunk, about };
}

const without = (ids: readonly number[]) => Object.fromEntries(ids.map((id) => [id, undefined]));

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
async function copyChunk(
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

async function append(output: Output, bytes: Buffer): Promise<void> {
  await output.file.writeFile(bytes);
  output.size += bytes.length;
}

export interface ExcerptRequest {
  readonly path: string;
  /** Nothing, for a column that is not wanted. */
  readonly keep: (name: string, place: number) => Kept | undefined;
  /** The row groups that hold none of these rows are left out. */
  readonly rows?: { readonly from: number; readonly to: number };
}

export interface Excerpt {
  readonly path: string;
  /** Where each of its columns is in the file. */
  readonly places: readonly number[];
  /** The number in the file of its first row. */
  readonly firstRow: number;
}

async function writeExcerpt(source: FileHandle, { keep, rows }: ExcerptRequest, task: TaskContext) {
  const footer = await footerOf(source);
  let [firstRow, end, count] = [0, 0, 0];
  const groups = structsIn(footer, FILE.groups).filter((group) => {
    const start = end;
    end += numberIn(group, GROUP.rows) ?? 0;
    if (rows && end <= rows.from) firstRow = end;
    const isWanted = end > start && (!rows || (end > rows.from && start < rows.to));
    if (isWanted) count += end - start;
    return isWanted;
  });
  const root = treeOf(structsIn(footer, FILE.schema));
  const sizes = root.leaves.map(() => 0);
  for (const group of groups) {
    const chunks = structsIn(group, GROUP.chunks);
    if (chunks.length !== sizes.length)
      throw new RangeError('a row group is not as the schema says');
    chunks.forEach((chunk, leaf) => {
      const about = structIn(chunk, CHUNK.about);
      sizes[leaf] = itemAt(sizes, leaf) + ((about && numberIn(about, ABOUT.plainSize)) ?? 0);
    });
  }
  const bytesOf = ({ leaves }: SchemaNode) =>
    leaves.reduce((sum, leaf) => sum + itemAt(sizes, leaf), 0);
  const columns = root.children.flatMap((whole, place) => {
    const kept = keep(nameOf(whole), place);
    return kept ? { place, whole, part: trimmed(whole, kept, bytesOf) } : [];
  });
  const schema = parentOf(
    root.element,
    columns.map(({ part }) => part),
  );
  const all = columns.reduce((sum, { whole }) => sum + bytesOf(whole), 0);
  if (all - bytesOf(schema) < Math.max(all * MIN_SPARED_SHARE, MIN_SPARED_BYTES)) return undefined;

  const path = task.temporaryPath();
  const output = { file: await open(path, 'w'), size: 0 };
  try {
    await append(output, MAGIC);
    const copies: Struct[] = [];
    for (const group of groups) {
      task.signal.throwIfAborted();
      const chunks: Struct[] = [];
      for (const leaf of schema.leaves) chunks.push(await copyChunk(group, leaf, source, output));
      copies.push(
        edited(group, { [GROUP.chunks]: chunks, ...without([GROUP.sorting, GROUP.offset]) }),
      );
    }
    const orders = structsIn(footer, FILE.orders);
    const bytes = writeStruct(
      edited(footer, {
        [FILE.schema]: elementsOf(schema),
        [FILE.rows]: count,
        [FILE.groups]: copies,
        [FILE.keyValues]: undefined,
        [FILE.orders]: schema.leaves.flatMap((leaf) => orders[leaf] ?? []),
      }),
    );
    const length = Buffer.alloc(4);
    length.writeUInt32LE(bytes.length);
    await append(output, Buffer.concat([bytes, length, MAGIC]));
  } finally {
    await output.file.close();
  }
  return { path, places: columns.map(({ place }) => place), firstRow };
}

/** Nothing, where it would spare little, or the file is odd. The kernel then reads that itself. */
export async function excerptOf(
  request: ExcerptRequest,
  task: TaskContext,
): Promise<Excerpt | undefined> {
  const source = await open(request.path).catch(() => undefined);
  try {
    return source && (await writeExcerpt(source, request, task));
  } catch (error) {
    if (error instanceof RangeError) return undefined;
    throw error;
  } finally {
    await source?.close();
  }
}
