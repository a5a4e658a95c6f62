/** Turns the kernel's data chunks into batches, by reading their vectors' raw bytes. */
import type { DuckDBDataChunk } from '@duckdb/node-api';
import duckdb from '@duckdb/node-bindings';
import { INT4, type NumericType, type RecordType, type SqlType } from '../../../catalog/types.ts';
import { uuidFromHex } from '../../../catalog/values/bytes.ts';
import type { Batch, Value } from '../../../catalog/values/value.ts';
import { bitmapBytes, isValid, setBit } from './bitmap.ts';
import { assertHolds, decimalBytes, SLOT_BYTES } from './layout.ts';
import { cutBytes, cutText, readSlots } from './read-strings.ts';

/** A vector with at least one row. */
interface Source {
  readonly vector: duckdb.Vector;
  readonly count: number;
  readonly validity: Uint8Array | null;
}

interface ViewType<View> {
  new (buffer: ArrayBuffer, byteOffset: number, length: number): View;
  readonly BYTES_PER_ELEMENT: number;
}

/** The vector's own memory, as `perRow` elements for each row. */
function view<View>(source: Source, ViewArray: ViewType<View>, perRow = 1): View {
  const length = source.count * perRow;
  const bytes = duckdb.vector_get_data(source.vector, length * ViewArray.BYTES_PER_ELEMENT);
  return new ViewArray(bytes.buffer as ArrayBuffer, bytes.byteOffset, length);
}

function readEach({ count, validity }: Source, read: (row: number) => Value): Value[] {
  const values = new Array<Value>(count);
  for (let row = 0; row < count; row++) values[row] = isValid(validity, row) ? read(row) : null;
  return values;
}

function readNumbers(source: Source, ViewArray: ViewType<ArrayLike<number>>): Value[] {
  const numbers = view(source, ViewArray);
  return readEach(source, (row) => numbers[row]!);
}

function readInt64(source: Source): Value[] {
  const integers = view(source, BigInt64Array);
  return readEach(source, (row) => integers[row]!);
}

function readDecimals(source: Source, type: NumericType): Value[] {
  const bytes = decimalBytes(type);
  if (bytes === 8) return readInt64(source);
  if (bytes < 8) {
    const integers = bytes === 2 ? view(source, Int16Array) : view(source, Int32Array);
    return readEach(source, (row) => BigInt(integers[row]!));
  }
  const halves = view(source, BigInt64Array, 2);
  const words = new Int32Array(halves.buffer, halves.byteOffset, 2 * halves.length);
  return readEach(source, (row) => {
    const low = halves[2 * row]!;
    const sign = words[4 * row + 1]! >> 31;
    if (words[4 * row + 2] === sign && words[4 * row + 3] === sign) return low;
    return (halves[2 * row + 1]! << 64n) | BigInt.asUintN(64, low);
  });
}

/** The kernel holds a UUID as a little-endian integer, its top bit flipped so that it sorts. */
function readUuids(source: Source): Value[] {
  const reversed = Buffer.from(view(source, Uint8Array, 16)).reverse();
  for (let start = 0; start < reversed.length; start += 16) reversed[start]! ^= 0x80;
  const hex = reversed.toString('hex');
  return readEach(source, (row) => {
    const end = hex.length - 32 * row;
    return uuidFromHex(hex.slice(end - 32, end));
  });
}

function readIntervals(source: Source): Value[] {
  const words = view(source, Int32Array, 4);
  const times = new BigInt64Array(words.buffer, words.byteOffset, 2 * source.count);
  return readEach(source, (row) => ({
    months: words[4 * row]!,
    days: words[4 * row + 1]!,
    micros: times[2 * row + 1]!,
  }));
}

/** A list is a 64-bit offset into the child vector, and a 64-bit length. */
function readArrays(source: Source, elementType: SqlType): Value[] {
  const count = duckdb.list_vector_get_size(source.vector);
  if (count === 0) return readEach(source, () => []);
  const words = view(source, Uint32Array, 4);
  const vector = duckdb.list_vector_get_child(source.vector);
  const childValidity = readValidity(vector, count);
  // A slot that no list covers may never have been written, so it must not be read.
  const validity = new Uint8Array(bitmapBytes(count));
  for (let row = 0; row < source.count; row++) {
    if (!isValid(source.validity, row)) continue;
    const end = words[4 * row]! + words[4 * row + 2]!;
    for (let element = words[4 * row]!; element < end; element++) {
      if (isValid(childValidity, element)) setBit(validity, element);
    }
  }
  const elements = readVector({ vector, count, validity }, elementType);
  return readEach(source, (row) =>
    elements.slice(words[4 * row], words[4 * row]! + words[4 * row + 2]!),
  );
}

function readRecords(source: Source, { fields }: RecordType): Value[] {
  const { count } = source;
  const columns = fields.map(({ type }, place) => {
    const vector = duckdb.struct_vector_get_child(source.vector, place);
    const own = readValidity(vector, count);
    const validity =
      own && source.validity
        ? own.map((bits, at) => bits & source.validity![at]!)
        : (own ?? source.validity);
    return readVector({ vector, count, validity }, type);
  });
  return readEach(source, (row) => columns.map((values) => values[row] ?? null));
}

function readValidity(vector: duckdb.Vector, count: number): Uint8Array | null {
  return duckdb.vector_get_validity(vector, bitmapBytes(count));
}

function readVector(source: Source, type: SqlType): Value[] {
  assertHolds(source.vector, type);
  switch (type.kind) {
    case 'bool': {
      const bytes = view(source, Uint8Array);
      return readEach(source, (row) => bytes[row] !== 0);
    }
    case 'int2':
      return readNumbers(source, Int16Array);
    case 'int4':
    case 'date':
      return readNumbers(source, Int32Array);
    case 'float4':
      return readNumbers(source, Float32Array);
    case 'float8':
    case 'quotient':
      return readNumbers(source, Float64Array);
    case 'int8':
    case 'time':
    case 'timestamp':
    case 'timestamptz':
      return readInt64(source);
    case 'numeric':
      return readDecimals(source, type);
    case 'text':
    case 'unknown':
    case 'json':
    case 'jsonb':
      return readSlots(view(source, Uint8Array, SLOT_BYTES), source.validity, cutText);
    case 'bytea':
      return readSlots(view(source, Uint8Array, SLOT_BYTES), source.validity, cutBytes);
    case 'uuid':
      return readUuids(source);
    case 'interval':
      return readIntervals(source);
    case 'array':
      return readArrays(source, type.element);
    case 'record':
      return readRecords(source, type);
  }
}

/** Copies the first `types.length` columns out of a chunk. The batch outlives the chunk. */
export function readChunk(chunk: DuckDBDataChunk, types: readonly SqlType[]): Batch {
  const count = chunk.rowCount;
  if (count === 0) return { rowCount: 0, columns: types.map(() => []) };
  if (chunk.columnCount < types.length) {
    throw new Error(`the kernel returned ${chunk.columnCount} of ${types.length} columns`);
  }
  const columns = types.map((type, index) => {
    const vector = duckdb.data_chunk_get_vector(chunk.chunk, index);
    return readVector({ vector, count, validity: readValidity(vector, count) }, type);
  });
  // Using the chunk last keeps the collector from freeing its memory while that is being read.
  return { rowCount: chunk.rowCount, columns };
}

/** Copies out a chunk that has rows, and whose columns are all integers with no NULL. */
export function readIntegerChunk(chunk: DuckDBDataChunk): Int32Array[] {
  const columns: Int32Array[] = [];
  // Asking the chunk each time keeps the collector from freeing it meanwhile.
  for (let index = 0; index < chunk.columnCount; index++) {
    const vector = duckdb.data_chunk_get_vector(chunk.chunk, index);
    assertHolds(vector, INT4);
    columns.push(view({ vector, count: chunk.rowCount, validity: null }, Int32Array).slice());
  }
  return columns;
}
