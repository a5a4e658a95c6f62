/** MySQL's types as ours, and how their values are sent each way. */
import {
  BYTEA,
  DATE,
  FLOAT4,
  FLOAT8,
  INT2,
  INT4,
  INT8,
  JSON_TYPE,
  numeric,
  type SqlType,
  TEXT,
  UUID,
} from '../../catalog/types.ts';
import { toHex } from '../../catalog/values/bytes.ts';
import { textFormatter } from '../../catalog/values/format.ts';
import type { Value } from '../../catalog/values/value.ts';
import { decimalType } from '../foreign/descriptions.ts';
import { unwritable } from '../foreign/errors.ts';
import { UTC } from '../foreign/insert.ts';
import type { RemoteOutput } from '../foreign/pushdown.ts';
import type { RemoteColumn } from '../foreign/remote.ts';
import { quoteText } from './connection.ts';

const UINT8 = numeric(20, 0);

/** Signed, and unsigned where that differs. */
const PLAIN = new Map<string, readonly [SqlType, SqlType?]>([
  ['tinyint', [INT2]],
  ['smallint', [INT2, INT4]],
  ['mediumint', [INT4]],
  ['int', [INT4, INT8]],
  ['bigint', [INT8, UINT8]],
  ['year', [INT2]],
  ['float', [FLOAT4]],
  ['double', [FLOAT8]],
  ['date', [DATE]],
  ['json', [JSON_TYPE]],
  ['uuid', [UUID]],
]);

const CLOCKS = { time: 'time', datetime: 'timestamp', timestamp: 'timestamptz' } as const;

/** Nothing, for a type that cannot be read. */
export function typeOf(declared: string): SqlType | undefined {
  const [, name = '', size = '0', scale = '0'] =
    /^(\w+)(?:\((\d+)(?:,(\d+))?\))?/.exec(declared) ?? [];
  const [signed, unsigned = signed] = PLAIN.get(name) ?? [];
  if (signed) return declared.includes(' unsigned') ? unsigned : signed;
  if (name === 'decimal') return decimalType(Number(size), Number(scale));
  if (name === 'bit') return Number(size) < 64 ? INT8 : UINT8;
  if (name === 'time' || name === 'datetime' || name === 'timestamp')
    return { kind: CLOCKS[name], digits: Number(size) };
  if (name === 'char' || name === 'varchar')
    return { kind: 'text', declared: name, length: Number(size) || undefined };
  if (/text$|^enum$|^set$|^inet[46]$/.test(name)) return TEXT;
  return /blob$|binary$/.test(name) ? BYTEA : undefined;
}

/** A `float` is otherwise sent with six digits, a `double(10,2)` with two decimals, and `bit` as bytes. */
export function transport(sql: string, { origin }: RemoteOutput): string {
  if (/^float|^double\(/.test(origin?.declared ?? '')) return `(${sql} + 0e0)`;
  return origin?.declared.startsWith('bit') ? `CAST(${sql} AS UNSIGNED)` : sql;
}

/** Refuses what strict mode would let through changed, and what has no spelling there. */
export function literalOf(column: RemoteColumn): (value: NonNullable<Value>) => string {
  const { type, declared } = column;
  const format = textFormatter(type, UTC);
  const decimals = /^(?:float|double)\(\d+,(\d+)/.exec(declared)?.[1];
  const fits = (value: NonNullable<Value>): boolean => {
    if (declared.startsWith('year')) return value === 0 || (value as number) > 1900;
    if (declared.startsWith('bit')) return (value as bigint) >= 0n;
    if (type.kind === 'date' || type.kind.startsWith('timestamp'))
      return /^\d{4}-[^B]*$/.test(format(value));
    if (typeof value !== 'number') return true;
    const kept = decimals === undefined ? value : Number(value.toFixed(Number(decimals)));
    return Number.isFinite(value) && (type.kind === 'float4' ? Math.fround(kept) : kept) === value;
  };
  return (value) => {
    if (!fits(value)) throw unwritable(column, format(value));
    if (type.kind === 'bytea') return `x'${toHex(value as Uint8Array)}'`;
    if (type.kind === 'float4' || type.kind === 'float8') return (value as number).toExponential();
    if (type.kind === 'timestamptz') return quoteText(format(value).replace(/\+00$/, ''));
    return /^int|^numeric/.test(type.kind) ? format(value) : quoteText(format(value));
  };
}
