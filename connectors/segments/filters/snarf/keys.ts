/**
 * A value's key: a signed 64-bit integer that never falls as the value rises. The builder and the
 * prober both compute it here. Values that share one cost the reading of a block and no more.
 */
import type { SqlType, TypeKind } from '../../../../catalog/types.ts';
import type { Value } from '../../../../catalog/values/value.ts';
import type { ValueRange } from '../../../../engine/plan/ranges.ts';

const MOST = 2n ** 63n - 1n;
const LEAST = -MOST - 1n;

/** A type of more than 64 bits keeps this many of its values apart on each side of zero. */
const EXACT = 2n ** 62n;

const float = new Float64Array(1);
const floatBits = new BigInt64Array(float.buffer);

/** Both zeros are one value, and NaN is the greatest. */
function ordinalOfFloat(value: number): bigint {
  if (Number.isNaN(value)) return MOST;
  float[0] = Math.abs(value);
  return value < 0 ? -floatBits[0]! : floatBits[0]!;
}

const EXACT_AS_FLOAT = ordinalOfFloat(Number(EXACT));

/** Past `EXACT`, it counts doubles. There are under 2^59 of them up to 2^128. */
function squeezed(ordinal: bigint): bigint {
  if (ordinal < -EXACT) return -squeezed(-ordinal);
  return ordinal <= EXACT ? ordinal : EXACT + ordinalOfFloat(Number(ordinal)) - EXACT_AS_FLOAT;
}

function clamped(ordinal: bigint): bigint {
  if (ordinal > MOST) return MOST;
  return ordinal < LEAST ? LEAST : ordinal;
}

interface Scale {
  /** Rises strictly with the value, so an exclusive bound is an inclusive one, a step away. */
  ordinalOf(value: NonNullable<Value>): bigint;
  fit(ordinal: bigint): bigint;
}

const COUNTED: Scale = { ordinalOf: (value) => BigInt(value as number | bigint), fit: clamped };

const SCALES: Readonly<Partial<Record<TypeKind, Scale>>> = {
  int2: COUNTED,
  int4: COUNTED,
  int8: COUNTED,
  date: COUNTED,
  time: COUNTED,
  timestamp: COUNTED,
  timestamptz: COUNTED,
  numeric: { ...COUNTED, fit: squeezed },
  float4: { ordinalOf: (value) => ordinalOfFloat(Math.fround(value as number)), fit: clamped },
  float8: { ordinalOf: (value) => ordinalOfFloat(value as number), fit: clamped },
  uuid: {
    ordinalOf: (value) => BigInt(`0x${(value as string).replaceAll('-', '')}`),
    fit: squeezed,
  },
};

export function hasKeys({ kind }: SqlType): boolean {
  return kind in SCALES;
}

function scaleOf({ kind }: SqlType): Scale {
  const scale = SCALES[kind];
  if (scale) return scale;
  throw new Error(`values of type ${kind} have no keys`);
}

export function keyerOf(type: SqlType): (value: NonNullable<Value>) => bigint {
  const scale = scaleOf(type);
  return (value) => scale.fit(scale.ordinalOf(value));
}

/** Both ends are included. */
export type KeyRange = readonly [low: bigint, high: bigint];

export function keyRangesOf(ranges: readonly ValueRange[], type: SqlType): KeyRange[] {
  const scale = scaleOf(type);
  return ranges
    .map(({ low, high }): KeyRange => [
      low ? scale.fit(scale.ordinalOf(low.value) + (low.inclusive ? 0n : 1n)) : LEAST,
      high ? scale.fit(scale.ordinalOf(high.value) - (high.inclusive ? 0n : 1n)) : MOST,
    ])
    .filter(([low, high]) => low <= high);
}
