/** A whole column in a few typed arrays, which can cross threads, and how its values are read. */
import type { SqlType } from '../../../catalog/types.ts';
import { rowDecoder } from '../../../catalog/values/row-codec.ts';
import type { Value } from '../../../catalog/values/value.ts';
import type { Integers, Vector } from '../../column-seeker.ts';

export type PackedColumn =
  | { readonly form: 'integers'; readonly data: Integers; readonly nulls?: Uint8Array }
  | {
      readonly form: 'plain';
      readonly data: Float64Array | BigInt64Array;
      readonly nulls?: Uint8Array;
    }
  /** A row's code is -1 for NULL. Else its value lies in `bytes`, from that place in `starts`. */
  | {
      readonly form: 'coded';
      readonly data: Integers;
      readonly starts: Uint32Array;
      readonly bytes: Uint8Array;
    };

const NUMBER_KINDS = /^(int2|int4|date)$/;
const BIGINT_KINDS = /^(int8|numeric|time|timestamp|timestamptz)$/;

/** These are coded as UTF-8, and all others as a stored row of one column. */
export const STRING_KINDS = /^(text|uuid|json|jsonb)$/;

/** For a type that is held as an integer: the value that one stands for. */
export function integerReader({ kind }: SqlType): ((integer: number) => Value) | undefined {
  if (kind === 'bool') return Boolean;
  if (BIGINT_KINDS.test(kind)) return BigInt;
  return NUMBER_KINDS.test(kind) ? Number : undefined;
}

/** In the narrowest array that holds them all. Nothing, if some may have been rounded. */
export function narrowest(integers: Integers): Integers | undefined {
  let most = 0;
  for (let row = 0; row < integers.length; row++) most = Math.max(most, Math.abs(integers[row]!));
  if (most > Number.MAX_SAFE_INTEGER) return undefined;
  if (most >= 2 ** 31) return integers;
  if (most >= 2 ** 15) return integers instanceof Int32Array ? integers : new Int32Array(integers);
  return most >= 2 ** 7 ? new Int16Array(integers) : new Int8Array(integers);
}

export function packedBytes(column: PackedColumn): number {
  if (column.form !== 'coded') return column.data.byteLength + (column.nulls?.length ?? 0);
  return column.data.byteLength + column.starts.byteLength + column.bytes.length;
}

/** Nothing, unless the values can be had as `integers`. */
export function packIntegers(type: SqlType, values: readonly Value[]): PackedColumn | undefined {
  if (!integerReader(type)) return undefined;
  const doubles = new Float64Array(values.length);
  let nulls: Uint8Array | undefined;
  for (let row = 0; row < values.length; row++) {
    if (values[row] === null) (nulls ??= new Uint8Array(values.length))[row] = 1;
    else doubles[row] = Number(values[row]);
  }
  const data = narrowest(doubles);
  return data && { form: 'integers', data, nulls };
}

/** A dictionary this small is decoded once and for all. */
const MAX_DECODED_VALUES = 512;
const MAX_DECODED_BYTES = 16_384;

function codedVector(type: SqlType, column: PackedColumn & { form: 'coded' }): Vector {
  const { data, starts, bytes } = column;
  const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  const decode = STRING_KINDS.test(type.kind) ? undefined : rowDecoder([{ id: 0, type }]);
  const valueOf = (code: number): Value => {
    const [start, end] = [starts[code], starts[code + 1]];
    return decode ? decode(bytes.subarray(start, end))[0]! : buffer.toString('utf8', start, end);
  };
  if (starts.length <= MAX_DECODED_VALUES && bytes.length <= MAX_DECODED_BYTES) {
    const values = Array.from({ length: starts.length - 1 }, (_, code) => valueOf(code));
    return { at: (row) => (data[row]! < 0 ? null : values[data[row]!]!), codes: data };
  }
  let [lastCode, last]: [number, Value] = [-1, null];
  return {
    at(row) {
      const code = data[row]!;
      if (code < 0) return null;
      if (code === lastCode) return last;
      last = valueOf(code);
      lastCode = code;
      return last;
    },
  };
}

export function vectorOf(type: SqlType, column: PackedColumn): Vector {
  if (column.form === 'coded') return codedVector(type, column);
  const { nulls } = column;
  if (column.form === 'plain') return { at: (row) => (nulls?.[row] ? null : column.data[row]!) };
  const [integers, read = Number] = [column.data, integerReader(type)];
  const codes = nulls ? undefined : integers;
  return { at: (row) => (nulls?.[row] ? null : read(integers[row]!)), integers, nulls, codes };
}
