/** Packs columns of values into the flat buffers that the kernel and Arrow have in common. */
import type { Interval, Value } from '../../../catalog/values/value.ts';
import { bitmapBytes, setBit } from './bitmap.ts';

/** The validity bits of a column, or undefined if it has no NULL. */
export function packValidity(values: readonly Value[]): Uint8Array<ArrayBuffer> | undefined {
  if (!values.includes(null)) return undefined;
  const validity = new Uint8Array(bitmapBytes(values.length));
  for (let row = 0; row < values.length; row++) {
    if (values[row] !== null) setBit(validity, row);
  }
  return validity;
}

/** Also takes booleans, and bigints that are small enough. */
export function packNumbers<Packed extends Record<number, number>>(
  PackedArray: new (length: number) => Packed,
  values: readonly Value[],
): Packed {
  const packed = new PackedArray(values.length);
  for (let row = 0; row < values.length; row++) packed[row] = Number(values[row]);
  return packed;
}

export function packInt64(values: readonly Value[]): BigInt64Array<ArrayBuffer> {
  const packed = new BigInt64Array(values.length);
  for (let row = 0; row < values.length; row++) packed[row] = (values[row] as bigint | null) ?? 0n;
  return packed;
}

export function packInt128(values: readonly Value[]): BigInt64Array<ArrayBuffer> {
  const packed = new BigInt64Array(2 * values.length);
  for (let row = 0; row < values.length; row++) {
    const value = (values[row] as bigint | null) ?? 0n;
    packed[2 * row] = value;
    packed[2 * row + 1] = value >> 64n;
  }
  return packed;
}

/** Months and days in 32 bits each, then the time in 64, in whatever unit `ticks` gives. */
export function packIntervals(
  values: readonly Value[],
  ticks: (micros: bigint) => bigint,
): Int32Array<ArrayBuffer> {
  const packed = new Int32Array(4 * values.length);
  const times = new BigInt64Array(packed.buffer);
  for (let row = 0; row < values.length; row++) {
    const interval = values[row] as Interval | null;
    if (interval === null) continue;
    packed[4 * row] = interval.months;
    packed[4 * row + 1] = interval.days;
    times[2 * row + 1] = ticks(interval.micros);
  }
  return packed;
}

/** The elements of all the arrays, end to end. Row `n` has those from `offsets[n]` to the next. */
export function flattenArrays(values: readonly Value[]): {
  offsets: Int32Array;
  elements: Value[];
} {
  const offsets = new Int32Array(values.length + 1);
  const elements: Value[] = [];
  for (let row = 0; row < values.length; row++) {
    for (const element of (values[row] as readonly Value[] | null) ?? []) elements.push(element);
    offsets[row + 1] = elements.length;
  }
  return { offsets, elements };
}

/** One field of each record, NULL where the record is. */
export function fieldValues(records: readonly Value[], place: number): Value[] {
  return records.map((record) => (record as readonly Value[] | null)?.[place] ?? null);
}
