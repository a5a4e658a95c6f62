/** Packs the one column of a query's chunks. Numbers are copied as the kernel's raw bytes. */
import type { DuckDBDataChunk } from '@duckdb/node-api';
import duckdb from '@duckdb/node-bindings';
import { sqlError } from '../../../catalog/errors.ts';
import type { SqlType } from '../../../catalog/types.ts';
import { ByteWriter } from '../../../catalog/values/byte-writer.ts';
import { encodeRow } from '../../../catalog/values/row-codec.ts';
import type { Value } from '../../../catalog/values/value.ts';
import { bitmapBytes, isValid } from './bitmap.ts';
import { assertHolds, decimalBytes } from './layout.ts';
import { integerReader, narrowest, type PackedColumn, STRING_KINDS } from './packed-columns.ts';
import { readChunk } from './read.ts';

type Chunks = AsyncIterable<DuckDBDataChunk>;

export interface ColumnShape {
  readonly type: SqlType;
  readonly rows: number;
  /** Values of varying length are given up on once they take more than this. */
  readonly maxBytes: number;
}

/** Later values are still matched with these, and with the one before. */
const MAX_DICTIONARY = 2 ** 16;
const MAX_CODED_BYTES = 2 ** 30;

const NARROW = { 1: Int8Array, 2: Int16Array, 4: Int32Array };

/** The bytes that the kernel gives each value, for a type that is a number. */
export function fixedWidth(type: SqlType): 1 | 2 | 4 | 8 | 16 | undefined {
  if (type.kind === 'numeric') return decimalBytes(type);
  if (type.kind === 'bool') return 1;
  if (type.kind === 'int2') return 2;
  if (type.kind === 'int4' || type.kind === 'date' || type.kind === 'float4') return 4;
  return type.kind === 'float8' || integerReader(type) ? 8 : undefined;
}

function requireRows(found: number, rows: number): void {
  if (found !== rows) throw sqlError('dataCorrupted', `${found} rows came where ${rows} were due`);
}

/** The bytes of a NULL are zero. */
async function rawBytes(chunks: Chunks, { type, rows }: ColumnShape, width: number) {
  const bytes = new Uint8Array(rows * width);
  let nulls: Uint8Array | undefined;
  let first = 0;
  for await (const chunk of chunks) {
    const count = chunk.rowCount;
    if (first + count > rows) requireRows(first + count, rows);
    const vector = duckdb.data_chunk_get_vector(chunk.chunk, 0);
    assertHolds(vector, type);
    bytes.set(duckdb.vector_get_data(vector, count * width), first * width);
    const validity = duckdb.vector_get_validity(vector, bitmapBytes(count));
    for (let row = first; validity && row < first + count; row++) {
      if (isValid(validity, row - first)) continue;
      (nulls ??= new Uint8Array(rows))[row] = 1;
      bytes.fill(0, row * width, (row + 1) * width);
    }
    // Using the chunk last keeps the collector from freeing its memory while that is being read.
    first += chunk.rowCount;
  }
  requireRows(first, rows);
  return { buffer: bytes.buffer, nulls };
}

/** Nothing, for decimals of which some need over 64 bits. */
async function readFixed(
  chunks: Chunks,
  shape: ColumnShape,
  width: 1 | 2 | 4 | 8 | 16,
): Promise<PackedColumn | undefined> {
  const { buffer, nulls } = await rawBytes(chunks, shape, width);
  const { type, rows } = shape;
  if (type.kind === 'float8') return { form: 'plain', data: new Float64Array(buffer), nulls };
  if (type.kind === 'float4')
    return { form: 'plain', data: new Float64Array(new Float32Array(buffer)), nulls };
  if (width !== 8 && width !== 16)
    return { form: 'integers', data: narrowest(new NARROW[width](buffer))!, nulls };
  const words = new Int32Array(buffer);
  const doubles = new Float64Array(rows);
  for (let row = 0, at = 0; row < rows; row++, at += width / 4) {
    const sign = words[at + 1]! >> 31;
    if (width === 16 && (words[at + 2] !== sign || words[at + 3] !== sign)) return undefined;
    doubles[row] = words[at + 1]! * 2 ** 32 + (words[at]! >>> 0);
  }
  const data = narrowest(doubles);
  if (data) return { form: 'integers', data, nulls };
  const halves = new BigInt64Array(buffer);
  const wide = width === 8 ? halves : new BigInt64Array(rows).map((_, row) => halves[2 * row]!);
  return { form: 'plain', data: wide, nulls };
}

async function readCoded(chunks: Chunks, shape: ColumnShape): Promise<PackedColumn | undefined> {
  const { type, rows, maxBytes } = shape;
  const [codes, starts] = [new Int32Array(rows), new Uint32Array(rows + 1)];
  const dictionary = new Map<Value, number>();
  const out = new ByteWriter();
  const isString = STRING_KINDS.test(type.kind);
  let [row, count] = [0, 0];
  const add = (value: Value) => {
    if (isString) out.utf8(value as string);
    else out.raw(encodeRow([{ id: 0, type }], [value]));
    if (count < MAX_DICTIONARY && typeof value !== 'object') dictionary.set(value, count);
    starts[count + 1] = out.length;
    return count++;
  };
  let [last, code]: [Value, number] = [null, -1];
  for await (const chunk of chunks) {
    for (const value of readChunk(chunk, [type]).columns[0] ?? []) {
      if (value !== last) code = value === null ? -1 : (dictionary.get(value) ?? add(value));
      last = value;
      codes[row++] = code;
    }
    if (out.length > Math.min(maxBytes, MAX_CODED_BYTES)) return undefined;
  }
  requireRows(row, rows);
  const bytes = new Uint8Array(out.bytes.subarray(0, out.length));
  return { form: 'coded', data: narrowest(codes)!, starts: starts.slice(0, count + 1), bytes };
}

/** `read` runs the query, and may be called twice. Nothing, if the column is too large. */
export async function readColumn(read: () => Chunks, shape: ColumnShape) {
  const width = fixedWidth(shape.type);
  return (width && (await readFixed(read(), shape, width))) ?? readCoded(read(), shape);
}
