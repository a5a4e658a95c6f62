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
  ABOUT,
  append,
  appendFooter,
  CHUNK,
  copyChunk,
  ELEMENT,
  FILE,
  footerOf,
  GROUP,
  MAGIC,
  nameOf,
  parentOf,
  type SchemaNode,
  treeOf,
  without,
} from './chunks.ts';
import { edited, numberIn, type Struct, structIn, structsIn } from './thrift.ts';

const REPEATED = 2;
const LIST = 3;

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
    await appendFooter(
      output,
      edited(footer, {
        [FILE.schema]: elementsOf(schema),
        [FILE.rows]: count,
        [FILE.groups]: copies,
        [FILE.keyValues]: undefined,
        [FILE.orders]: schema.leaves.flatMap((leaf) => orders[leaf] ?? []),
      }),
    );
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
