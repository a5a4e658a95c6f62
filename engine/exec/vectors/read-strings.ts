/**
 * Reads vectors of strings and blobs. A call into the kernel, or even into Node's UTF-8 decoder,
 * costs more than a short string does, so neighbouring values are fetched and decoded together.
 */
import { isAscii } from 'node:buffer';
import duckdb from '@duckdb/node-bindings';
import type { Value } from '../../../catalog/values/value.ts';
import { isValid } from './bitmap.ts';
import { INLINE_OFFSET, MAX_INLINE_BYTES, POINTER_OFFSET, SLOT_BYTES } from './layout.ts';

/** Far less than a page, so the bytes between two values are mapped if the values are. */
const MAX_GAP_BYTES = 16;

/** A string cut from a run keeps the run's text alive, so runs stay small. */
const MAX_RUN_BYTES = 16_384;

/** Copies one value out of some bytes of the kernel's. */
type Cut = (start: number, end: number) => Value;

function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

function isAsciiBetween(bytes: Uint8Array, start: number, end: number): boolean {
  let bits = 0;
  for (let position = start; position < end; position++) bits |= bytes[position]!;
  return bits < 0x80;
}

/** Unlike `TextDecoder`, a Buffer keeps a leading U+FEFF. */
export function cutText(bytes: Uint8Array): Cut {
  const buffer = asBuffer(bytes);
  const latin1 = buffer.toString('latin1');
  if (isAscii(buffer)) return (start, end) => latin1.slice(start, end);
  return (start, end) =>
    isAsciiBetween(buffer, start, end)
      ? latin1.slice(start, end)
      : buffer.toString('utf8', start, end);
}

export function cutBytes(bytes: Uint8Array): Cut {
  return (start, end) => new Uint8Array(bytes.subarray(start, end));
}

/** Reads the slots of a vector, and whatever they point to. */
export function readSlots(
  slots: Uint8Array,
  validity: Uint8Array | null,
  cutter: (bytes: Uint8Array) => Cut,
): Value[] {
  const count = slots.length / SLOT_BYTES;
  const words = new Uint32Array(slots.buffer, slots.byteOffset, 4 * count);
  const lengthOf = (row: number): number => words[4 * row]!;
  const addressOf = (row: number): number => words[4 * row + 2]!;
  const upperAddressOf = (row: number): number => words[4 * row + 3]!;

  const values = new Array<Value>(count).fill(null);
  const outOfLine: number[] = [];
  let cutInline: Cut | undefined;
  for (let row = 0; row < count; row++) {
    if (!isValid(validity, row)) continue;
    if (lengthOf(row) > MAX_INLINE_BYTES) {
      outOfLine.push(row);
      continue;
    }
    const start = row * SLOT_BYTES + INLINE_OFFSET;
    cutInline ??= cutter(slots);
    values[row] = cutInline(start, start + lengthOf(row));
  }

  // Values that came from a dictionary point to the same few addresses again and again.
  const rowByAddress = new Map<number, number>();
  for (let next = 0; next < outOfLine.length;) {
    const first = outOfLine[next]!;
    const base = addressOf(first);
    const upper = upperAddressOf(first);
    const twin = rowByAddress.get(base | 0);
    if (
      twin !== undefined &&
      upperAddressOf(twin) === upper &&
      lengthOf(twin) === lengthOf(first)
    ) {
      values[first] = values[twin]!;
      next++;
      continue;
    }
    rowByAddress.set(base | 0, first);

    let size = lengthOf(first);
    let runEnd = next + 1;
    for (; runEnd < outOfLine.length && size < MAX_RUN_BYTES; runEnd++) {
      const row = outOfLine[runEnd]!;
      const gap = addressOf(row) - base - size;
      if (gap < 0 || gap > MAX_GAP_BYTES || upperAddressOf(row) !== upper) break;
      size += gap + lengthOf(row);
    }
    const pointer = slots.byteOffset + first * SLOT_BYTES + POINTER_OFFSET;
    const cut = cutter(duckdb.get_data_from_pointer(slots.buffer as ArrayBuffer, pointer, size));
    for (; next < runEnd; next++) {
      const row = outOfLine[next]!;
      const start = addressOf(row) - base;
      values[row] = cut(start, start + lengthOf(row));
    }
  }
  return values;
}
