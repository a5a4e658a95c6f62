/** Hands batches to the kernel, by copying raw bytes into the vectors of a data chunk. */
import { DuckDBDataChunk, type DuckDBAppender } from '@duckdb/node-api';
import duckdb from '@duckdb/node-bindings';
import { isNested, type NumericType, type SqlType } from '../../../catalog/types.ts';
import type { Batch, Value } from '../../../catalog/values/value.ts';
import {
  decimalBytes,
  INLINE_OFFSET,
  logicalType,
  MAX_INLINE_BYTES,
  SLOT_BYTES,
} from './layout.ts';
import {
  fieldValues,
  flattenArrays,
  packInt128,
  packInt64,
  packIntervals,
  packNumbers,
  packValidity,
} from './pack.ts';

type Packed = ArrayBufferView<ArrayBuffer>;

function copy(vector: duckdb.Vector, packed: Packed): void {
  duckdb.copy_data_to_vector(vector, 0, packed.buffer, packed.byteOffset, packed.byteLength);
}

function packDecimals(values: readonly Value[], type: NumericType): Packed {
  const bytes = decimalBytes(type);
  if (bytes === 2) return packNumbers(Int16Array, values);
  if (bytes === 4) return packNumbers(Int32Array, values);
  return bytes === 8 ? packInt64(values) : packInt128(values);
}

/** The kernel holds a UUID as a little-endian integer, its top bit flipped so that it sorts. */
function packUuids(values: readonly Value[]): Packed {
  const packed = Buffer.alloc(16 * values.length);
  values.forEach((value, row) => {
    if (value === null) return;
    const start = packed.length - 16 * (row + 1);
    packed.write((value as string).replaceAll('-', ''), start, 16, 'hex');
    packed[start]! ^= 0x80;
  });
  return packed.reverse();
}

/** Fills a zeroed slot with a short blob or a short ASCII string; false for any other value. */
function inline(slots: Uint8Array, start: number, value: string | Uint8Array): boolean {
  if (value.length > MAX_INLINE_BYTES) return false;
  if (typeof value === 'string') {
    for (let index = 0; index < value.length; index++) {
      const code = value.charCodeAt(index);
      if (code >= 0x80) return false;
      slots[start + INLINE_OFFSET + index] = code;
    }
  } else {
    slots.set(value, start + INLINE_OFFSET);
  }
  slots[start] = value.length;
  return true;
}

/** What does not fit a slot takes a call each, since the kernel must own its memory. */
function writeSlots(vector: duckdb.Vector, values: readonly (string | Uint8Array | null)[]): void {
  const slots = new Uint8Array(SLOT_BYTES * values.length);
  const remaining: number[] = [];
  values.forEach((value, row) => {
    if (value !== null && !inline(slots, SLOT_BYTES * row, value)) remaining.push(row);
  });
  copy(vector, slots);
  for (const row of remaining) {
    const value = values[row]!;
    if (typeof value === 'string') duckdb.vector_assign_string_element(vector, row, value);
    else duckdb.vector_assign_string_element_len(vector, row, value);
  }
}

/** A list is a 64-bit offset into the child vector, and a 64-bit length. */
function writeArrays(vector: duckdb.Vector, elementType: SqlType, values: readonly Value[]): void {
  const { offsets, elements } = flattenArrays(values);
  const words = new Uint32Array(4 * values.length);
  for (let row = 0; row < values.length; row++) {
    words[4 * row] = offsets[row]!;
    words[4 * row + 2] = offsets[row + 1]! - offsets[row]!;
  }
  copy(vector, words);
  if (elements.length === 0) return;
  duckdb.list_vector_reserve(vector, elements.length);
  duckdb.list_vector_set_size(vector, elements.length);
  writeVector(duckdb.list_vector_get_child(vector), elementType, elements);
}

function writeData(vector: duckdb.Vector, type: SqlType, values: readonly Value[]): void {
  switch (type.kind) {
    case 'bool':
      return copy(vector, packNumbers(Uint8Array, values));
    case 'int2':
      return copy(vector, packNumbers(Int16Array, values));
    case 'int4':
    case 'date':
      return copy(vector, packNumbers(Int32Array, values));
    case 'float4':
      return copy(vector, packNumbers(Float32Array, values));
    case 'float8':
    case 'quotient':
      return copy(vector, packNumbers(Float64Array, values));
    case 'int8':
    case 'time':
    case 'timestamp':
    case 'timestamptz':
      return copy(vector, packInt64(values));
    case 'numeric':
      return copy(vector, packDecimals(values, type));
    case 'text':
    case 'unknown':
    case 'json':
    case 'jsonb':
    case 'bytea':
      return writeSlots(vector, values as readonly (string | Uint8Array | null)[]);
    case 'uuid':
      return copy(vector, packUuids(values));
    case 'interval':
      return copy(
        vector,
        packIntervals(values, (micros) => micros),
      );
    case 'array':
      return writeArrays(vector, type.element, values);
    case 'record':
      return type.fields.forEach((field, place) =>
        writeVector(
          duckdb.struct_vector_get_child(vector, place),
          field.type,
          fieldValues(values, place),
        ),
      );
  }
}

export function writeVector(vector: duckdb.Vector, type: SqlType, values: readonly Value[]): void {
  const validity = packValidity(values);
  if (validity) {
    duckdb.vector_ensure_validity_writable(vector);
    duckdb.copy_data_to_vector_validity(vector, 0, validity.buffer, 0, validity.length);
  }
  // Most fields of a wide record are NULL in every row, where few are wanted.
  if (!validity || isNested(type) || validity.some(Boolean)) writeData(vector, type, values);
}

/** Appends a batch of any size. Flushing or closing the appender is left to the caller. */
export function appendBatch(
  appender: DuckDBAppender,
  types: readonly SqlType[],
  batch: Batch,
): void {
  if (batch.rowCount === 0) return;
  const capacity = duckdb.vector_size();
  const chunk = new DuckDBDataChunk(duckdb.create_data_chunk(types.map(logicalType)));
  for (let start = 0; start < batch.rowCount; start += capacity) {
    const end = Math.min(start + capacity, batch.rowCount);
    types.forEach((type, index) => {
      const values = batch.columns[index]?.slice(start, end);
      // Rows left unwritten would be whatever the vector's memory held before.
      if (values?.length !== end - start) throw new Error(`column ${index} of a batch lacks rows`);
      writeVector(duckdb.data_chunk_get_vector(chunk.chunk, index), type, values);
    });
    chunk.rowCount = end - start;
    appender.appendDataChunk(chunk);
    chunk.reset();
  }
}
