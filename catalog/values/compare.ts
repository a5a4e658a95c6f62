/** SQL's order of values, which is also the order of their keys. */
import type { SqlType } from '../types.ts';
import { parseJsonTree } from './json-tree.ts';
import { orderKey } from './jsonb-order.ts';
import { MICROS_PER_DAY, type Interval, type Value } from './value.ts';

/** Negative, zero or positive as `a` sorts before, with or after `b`. */
export function compareValues(type: SqlType, a: NonNullable<Value>, b: NonNullable<Value>): number {
  switch (type.kind) {
    case 'bool':
      return Number(a) - Number(b);
    case 'int2':
    case 'int4':
    case 'date':
      return order(a as number, b as number);
    case 'int8':
    case 'numeric':
    case 'time':
    case 'timestamp':
    case 'timestamptz':
      return order(a as bigint, b as bigint);
    case 'float4':
    case 'float8':
    case 'quotient':
      return order(a as number, b as number) || Number(Number.isNaN(a)) - Number(Number.isNaN(b));
    case 'interval':
      return order(intervalSpan(a as Interval), intervalSpan(b as Interval));
    case 'text':
    case 'uuid':
    case 'json':
    case 'unknown':
      return compareText(a as string, b as string);
    case 'jsonb':
      return Buffer.compare(
        orderKey(parseJsonTree(a as string)),
        orderKey(parseJsonTree(b as string)),
      );
    case 'bytea':
      return Buffer.compare(a as Uint8Array, b as Uint8Array);
    case 'array':
      return compareLists(() => type.element, a as readonly Value[], b as readonly Value[]);
    case 'record':
      return compareLists(
        (place) => type.fields[place]!.type,
        a as readonly Value[],
        b as readonly Value[],
      );
  }
}

/** The microseconds by which PostgreSQL orders an interval: a month counts as 30 days. */
export function intervalSpan({ months, days, micros }: Interval): bigint {
  return BigInt(months * 30 + days) * MICROS_PER_DAY + micros;
}

function order<T extends number | bigint>(a: T, b: T): number {
  if (a < b) return -1;
  return a > b ? 1 : 0;
}

/** By code point. JavaScript's `<` goes by UTF-16 unit, which puts U+10000 before U+E000. */
function compareText(a: string, b: string): number {
  const shared = Math.min(a.length, b.length);
  for (let index = 0; index < shared; index++) {
    if (a.charCodeAt(index) !== b.charCodeAt(index)) {
      return order(a.codePointAt(index)!, b.codePointAt(index)!);
    }
  }
  return order(a.length, b.length);
}

function compareLists(
  typeAt: (place: number) => SqlType,
  a: readonly Value[],
  b: readonly Value[],
): number {
  const shared = Math.min(a.length, b.length);
  for (let index = 0; index < shared; index++) {
    const left = a[index] ?? null;
    const right = b[index] ?? null;
    const result =
      left === null || right === null
        ? Number(left === null) - Number(right === null)
        : compareValues(typeAt(index), left, right);
    if (result !== 0) return result;
  }
  return order(a.length, b.length);
}
