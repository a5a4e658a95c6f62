/** Turns the kernel's data chunks into rows without keys, by copying their vectors' raw bytes. */
import type { DuckDBDataChunk } from '@duckdb/node-api';
import duckdb from '@duckdb/node-bindings';
import type { SqlType } from '../../../catalog/types.ts';
import type { BlockWriter } from '../../sort/rows.ts';
import { bitmapBytes, isValid, setBit } from '../vectors/bitmap.ts';
import { assertHolds, MAX_INLINE_BYTES, POINTER_OFFSET, SLOT_BYTES } from '../vectors/layout.ts';
import { maskWords, setPresent, type Shape, shapeOf, wordsFor } from './payload.ts';

/** Far less than a page, so the bytes between two strings are mapped if the strings are. */
const MAX_GAP_BYTES = 16;
const MAX_FETCHED_BYTES = 2 ** 20;

/** Strings and lists both take four words in a vector. */
const ENTRY_WORDS = 4;

const NO_WORDS = new Int32Array(0);

function readWords(vector: duckdb.Vector, count: number, bytes: number): Int32Array {
  const { buffer, byteOffset } = duckdb.vector_get_data(vector, count * bytes);
  if (bytes === 1) return new Int32Array(new Uint8Array(buffer, byteOffset, count));
  if (bytes === 2) return new Int32Array(new Int16Array(buffer, byteOffset, count));
  return new Int32Array(buffer, byteOffset, (count * bytes) / Int32Array.BYTES_PER_ELEMENT);
}

/** A copy of one vector. */
class Values {
  readonly validity: Uint8Array | null = null;
  private readonly shape: Shape;
  private readonly data: Int32Array = NO_WORDS;
  private readonly children: readonly Values[] = [];
  /** Stretches of the kernel's memory. A long string's pointer becomes a stretch and a place. */
  private readonly fetched: Uint8Array[] = [];

  /** A value that is not `used` may never have been written, so it must not be followed. */
  constructor(vector: duckdb.Vector, type: SqlType, count: number, used: Uint8Array | null) {
    assertHolds(vector, type);
    this.shape = shapeOf(type);
    if (count === 0) return;
    const own = duckdb.vector_get_validity(vector, bitmapBytes(count)) as Uint8Array | null;
    this.validity = own && used ? own.map((bits, at) => bits & used[at]!) : (own ?? used);
    if (type.kind === 'record') {
      this.children = type.fields.map((field, place) => {
        const child = duckdb.struct_vector_get_child(vector, place);
        return new Values(child, field.type, count, this.validity);
      });
      return;
    }
    this.data = readWords(vector, count, this.shape.bytes || SLOT_BYTES);
    if (this.shape.form === 'bytes') this.fetchStrings(count);
    if (type.kind === 'array') this.children = [this.elements(vector, type.element, count)];
  }

  write(index: number, out: BlockWriter): void {
    const { shape, data } = this;
    const entry = ENTRY_WORDS * index;
    if (shape.words > 0) out.append(data, shape.words * index, shape.words * (index + 1));
    else if (shape.form === 'record') writeTuple(this.children, index, out);
    else if (shape.form === 'array') this.writeArray(data[entry]!, data[entry + 2]!, out);
    else if (data[entry]! > MAX_INLINE_BYTES) this.writeLongString(entry, out);
    else out.append(data, entry, entry + 1 + wordsFor(data[entry]!));
  }

  private writeArray(first: number, count: number, out: BlockWriter): void {
    const elements = this.children[0]!;
    out.push(count);
    const mask = out.pushZeros(maskWords(count));
    for (let place = 0; place < count; place++) {
      if (!isValid(elements.validity, first + place)) continue;
      setPresent(out.words, mask, place);
      elements.write(first + place, out);
    }
  }

  private writeLongString(entry: number, out: BlockWriter): void {
    const length = this.data[entry]!;
    const bytes = this.fetched[this.data[entry + 2]!]!;
    let from = this.data[entry + 3]!;
    const end = from + length;
    out.push(length);
    let at = out.extend(wordsFor(length));
    const { words } = out;
    for (; from + 4 <= end; from += 4) {
      words[at++] =
        bytes[from]! |
        (bytes[from + 1]! << 8) |
        (bytes[from + 2]! << 16) |
        (bytes[from + 3]! << 24);
    }
    if (from === end) return;
    let last = 0;
    for (let shift = 0; from < end; shift += 8) last |= bytes[from++]! << shift;
    words[at] = last;
  }

  private elements(vector: duckdb.Vector, type: SqlType, count: number): Values {
    const size = duckdb.list_vector_get_size(vector);
    const used = new Uint8Array(bitmapBytes(size));
    for (let index = 0; index < count; index++) {
      if (!isValid(this.validity, index)) continue;
      const first = this.data[ENTRY_WORDS * index]!;
      const end = first + this.data[ENTRY_WORDS * index + 2]!;
      for (let element = first; element < end; element++) setBit(used, element);
    }
    return new Values(duckdb.list_vector_get_child(vector), type, size, used);
  }

  /** A call into the kernel costs more than a string does, so neighbours are fetched together. */
  private fetchStrings(count: number): void {
    const { data, fetched } = this;
    const pointers = data.slice();
    /** Strings that came from a dictionary point to the same few addresses again and again. */
    const entryByAddress = new Map<number, number>();
    let first = -1;
    let size = 0;
    const fetch = () => {
      const pointer = first * Int32Array.BYTES_PER_ELEMENT + POINTER_OFFSET;
      if (first >= 0) fetched.push(duckdb.get_data_from_pointer(pointers.buffer, pointer, size));
    };
    for (let index = 0; index < count; index++) {
      const entry = ENTRY_WORDS * index;
      const length = pointers[entry]!;
      if (length <= MAX_INLINE_BYTES || !isValid(this.validity, index)) continue;
      const address = pointers[entry + 2]!;
      const upper = pointers[entry + 3]!;
      const isNear = first >= 0 && upper === pointers[first + 3];
      let place = isNear ? (address >>> 0) - (pointers[first + 2]! >>> 0) : -1;
      if (place < 0 || place > Math.min(size + MAX_GAP_BYTES, MAX_FETCHED_BYTES)) {
        const twin = entryByAddress.get(address);
        if (twin !== undefined && pointers[twin + 3] === upper && pointers[twin] === length) {
          data.copyWithin(entry + 2, twin + 2, twin + ENTRY_WORDS);
          continue;
        }
        fetch();
        entryByAddress.set(address, entry);
        first = entry;
        place = size = 0;
      }
      size = Math.max(size, place + length);
      data[entry + 2] = fetched.length;
      data[entry + 3] = place;
    }
    fetch();
  }
}

function writeTuple(columns: readonly Values[], index: number, out: BlockWriter): void {
  const mask = out.pushZeros(maskWords(columns.length));
  for (let place = 0; place < columns.length; place++) {
    const column = columns[place]!;
    if (!isValid(column.validity, index)) continue;
    setPresent(out.words, mask, place);
    column.write(index, out);
  }
}

/** Each row's payload is one tuple, of the chunk's first `types.length` columns. */
export function writeRows(chunk: DuckDBDataChunk, types: readonly SqlType[], out: BlockWriter) {
  const columns = types.map(
    (type, place) =>
      new Values(duckdb.data_chunk_get_vector(chunk.chunk, place), type, chunk.rowCount, null),
  );
  // Using the chunk here keeps the collector from freeing its memory while that is being read.
  const { rowCount } = chunk;
  for (let index = 0; index < rowCount; index++) {
    const row = out.startRow(0);
    out.endKey(row);
    writeTuple(columns, index, out);
    out.endRow(row);
  }
}
