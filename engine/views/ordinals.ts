/** Numbers the values of a type in their order, so that each has a next one and can be bisected. */
import { isInteger, type SqlType } from '../../catalog/types.ts';
import { MAX_DATE, MIN_DATE } from '../../catalog/values/calendar.ts';
import {
  DATE_INFINITY,
  MICROS_PER_DAY,
  TIMESTAMP_INFINITY,
  type Value,
} from '../../catalog/values/value.ts';
import type { ValueRange } from '../plan/ranges.ts';

/** From the first up to, but not including, the second. */
export type Stretch = readonly [bigint, bigint];

export interface Ordinals {
  readonly all: Stretch;
  /** Without the infinities and NaN. */
  readonly finite: Stretch;
  of(value: NonNullable<Value>): bigint;
  at(ordinal: bigint): NonNullable<Value>;
}

function whole(all: Stretch, at: (ordinal: bigint) => number | bigint): Ordinals {
  return { all, finite: all, of: (value) => BigInt(value as number | bigint), at };
}

function withInfinities(plain: Ordinals, infinity: number | bigint): Ordinals {
  const [first, end] = plain.all;
  return {
    all: [first - 1n, end + 1n],
    finite: plain.all,
    of: (value) => (value === infinity ? end : value === -infinity ? first - 1n : plain.of(value)),
    at: (ordinal) => (ordinal === end ? infinity : ordinal < first ? -infinity : plain.at(ordinal)),
  };
}

/** A positive float's bits ascend with it. The two zeros are one value, and NaN is the greatest. */
function floats(bits: Pick<Ordinals, 'of' | 'at'>): Ordinals {
  const infinity = bits.of(Infinity);
  return {
    all: [-infinity, infinity + 2n],
    finite: [1n - infinity, infinity],
    of(value) {
      if (Number.isNaN(value)) return infinity + 1n;
      const size = bits.of(Math.abs(value as number));
      return (value as number) < 0 ? -size : size;
    },
    at: (ordinal) => (ordinal < 0n ? -(bits.at(-ordinal) as number) : bits.at(ordinal)),
  };
}

const word = new DataView(new ArrayBuffer(8));
const SINGLES = floats({
  of: (value) => (word.setFloat32(0, value as number), BigInt(word.getUint32(0))),
  at: (bits) => (word.setUint32(0, Number(bits)), word.getFloat32(0)),
});
const DOUBLES = floats({
  of: (value) => (word.setFloat64(0, value as number), word.getBigUint64(0)),
  at: (bits) => (word.setBigUint64(0, bits), word.getFloat64(0)),
});
const DATES = withInfinities(
  whole([BigInt(MIN_DATE), BigInt(MAX_DATE + 1)], Number),
  DATE_INFINITY,
);
const MOMENTS = withInfinities(
  whole([BigInt(MIN_DATE) * MICROS_PER_DAY, TIMESTAMP_INFINITY], BigInt),
  TIMESTAMP_INFINITY,
);

export function ordinalsOf(type: SqlType): Ordinals | undefined {
  if (isInteger(type) && !('declared' in type && type.declared)) {
    const half = 2n ** (8n * BigInt(type.kind.slice(3)) - 1n);
    return whole([-half, half], type.kind === 'int8' ? BigInt : Number);
  }
  if (type.kind === 'numeric') {
    const end = 10n ** BigInt(type.precision);
    return whole([1n - end, end], BigInt);
  }
  if (type.kind === 'timestamp' || type.kind === 'timestamptz') return MOMENTS;
  if (type.kind === 'date') return DATES;
  return type.kind === 'float8' ? DOUBLES : type.kind === 'float4' ? SINGLES : undefined;
}

/** The part of `within` that the range holds. It is empty if it does not end after its start. */
export function stretchOf({ low, high }: ValueRange, ordinals: Ordinals, within: Stretch): Stretch {
  const [first, end] = within;
  const from = low ? ordinals.of(low.value) + BigInt(!low.inclusive) : first;
  const to = high ? ordinals.of(high.value) + BigInt(high.inclusive) : end;
  return [from > first ? from : first, to < end ? to : end];
}
