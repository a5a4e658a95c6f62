/** GoogleSQL's casts, where they are not PostgreSQL's, and `SAFE_CAST`. */
import { isUtf8 } from 'node:buffer';
import { SqlError, sqlError } from '../../../../catalog/errors.ts';
import {
  isFloat,
  isInteger,
  type SqlType,
  type TypeKind,
  typeName,
} from '../../../../catalog/types.ts';
import type { Interval, TextSettings, Value } from '../../../../catalog/values/value.ts';
import { nth } from '../../../plan/build.ts';
import { castValue } from '../../casts.ts';
import type { CallSite, FunctionDefinition, Operand } from '../definition.ts';
import { scalar } from './declare.ts';

const INTEGER = /^\s*[+-]?(\d+|0x[\da-f]+)\s*$/i;
const MOMENT = /^\s*\d{4}-\d\d?-\d\d?($|[ T])/i;

/** The spellings that GoogleSQL reads, where PostgreSQL reads more. */
const SPELLINGS: Partial<Record<TypeKind, RegExp>> = {
  bool: /^(true|false)$/i,
  int4: INTEGER,
  int8: INTEGER,
  date: /^\s*\d{4}-\d\d?-\d\d?\s*$/,
  time: /^\s*\d\d?:\d\d?:\d\d?(\.\d+)?\s*$/,
  timestamp: /^\s*\d{4}-\d\d?-\d\d?([ T][\d:.]+)?\s*$/i,
  timestamptz: MOMENT,
};

const NOT_FINITE = new Map([
  ['Infinity', 'inf'],
  ['-Infinity', '-inf'],
  ['NaN', 'nan'],
]);

/** Whether the cast needs `convert`. */
export function castDiffers(from: SqlType, to: SqlType): boolean {
  if (from.kind === 'array' && to.kind === 'array') return castDiffers(from.element, to.element);
  if (from.kind === 'text') return to.kind === 'bytea' || to.kind in SPELLINGS;
  if (to.kind === 'text') return /^(bytea|float|numeric|time|interval)/.test(from.kind);
  return isInteger(to)
    ? isFloat(from) || from.kind === 'bool'
    : to.kind === 'bool' && isInteger(from);
}

/** As `1-2 3 4:5:6.789`, where each of the three parts has its own sign. */
function intervalText({ months, days, micros }: Interval): string {
  const [span, time] = [Math.abs(months), micros < 0n ? -micros : micros];
  const seconds = time / 1_000_000n;
  const fraction = `.${String(time % 1_000_000n).padStart(6, '0')}`.replace(/\.0+$|000$/, '');
  return [
    `${months < 0 ? '-' : ''}${Math.floor(span / 12)}-${span % 12}`,
    days,
    `${micros < 0n ? '-' : ''}${seconds / 3600n}:${(seconds / 60n) % 60n}:${seconds % 60n}${fraction}`,
  ].join(' ');
}

function toText(value: Value, from: SqlType, plain: string): string {
  if (from.kind === 'interval') return intervalText(value as Interval);
  if (isFloat(from)) return NOT_FINITE.get(plain) ?? plain;
  if (from.kind === 'numeric') return plain.includes('.') ? plain.replace(/\.?0+$/, '') : plain;
  if (from.kind !== 'bytea') {
    return plain.replace(/\.\d+/, (fraction) => fraction.padEnd(fraction.length > 4 ? 7 : 4, '0'));
  }
  const bytes = Buffer.from(value as Uint8Array);
  if (isUtf8(bytes) && !bytes.includes(0)) return bytes.toString();
  throw sqlError('invalidEncoding', 'the bytes are not valid UTF-8 text');
}

/** For a value that is not NULL. */
export function convert(value: Value, from: SqlType, to: SqlType, settings: TextSettings): Value {
  const plain = (given = value) => castValue(given, { from, to, explicit: true }, settings);
  if (!castDiffers(from, to)) return plain();
  if (from.kind === 'array' && to.kind === 'array') {
    return (value as Value[]).map((item) =>
      item === null ? null : convert(item, from.element, to.element, settings),
    );
  }
  if (to.kind === 'text') return toText(value, from, plain() as string);
  if (typeof value === 'boolean') return to.kind === 'int8' ? BigInt(value) : Number(value);
  if (typeof value !== 'string') {
    if (to.kind === 'bool') return Number(value) !== 0;
    return plain(Math.sign(value as number) * Math.round(Math.abs(value as number)));
  }
  if (to.kind === 'bytea') return Buffer.from(value);
  // PostgreSQL would count the offset of `UTC+3` westward.
  if (SPELLINGS[to.kind]?.test(value)) return plain(value.replace(/(UTC|GMT)(?=[+-]\d)/i, ''));
  const condition = /^(date|time)/.test(to.kind) ? 'invalidDatetimeFormat' : 'invalidText';
  throw sqlError(condition, `invalid input syntax for type ${typeName(to)}: "${value}"`);
}

/** The kernel takes the plain cases. */
function kernelCast(args: readonly Operand[], to: SqlType): string | undefined {
  const from = nth(args, 0).type;
  const where = (test: string, sql: string) => `CASE WHEN NOT (${test}) THEN $? ELSE ${sql} END`;
  if (to.kind === 'int8' && from.kind === 'text') {
    return where("regexp_full_match($1, '-?[0-9]{1,18}')", 'CAST($1 AS BIGINT)');
  }
  if (to.kind === 'int8' && isFloat(from))
    return where('abs($1) < 9e18', 'CAST(round($1) AS BIGINT)');
  return to.kind === 'int8' && from.kind === 'bool' ? 'CAST($1 AS BIGINT)' : undefined;
}

function evaluate([value = null]: Value[], { argumentTypes, type, settings }: CallSite): Value {
  return value === null ? null : convert(value, nth(argumentTypes, 0), type, settings);
}

/** NULL in place of an error in the data. */
export function nullOnFault(compute: () => Value): Value {
  try {
    return compute();
  } catch (error) {
    if (error instanceof SqlError && error.code.startsWith('22')) return null;
    throw error;
  }
}

/** The second argument is a NULL of the wanted type. */
export const casts: readonly FunctionDefinition[] = [
  scalar('convert(any, any)', (_, { type }) => type, {
    sql: kernelCast,
    evaluate,
    acceptsNull: true,
  }),
  scalar('convert_safely(any, any)', (_, { type }) => type, {
    sql: kernelCast,
    evaluate: (args: Value[], site) => nullOnFault(() => evaluate(args, site)),
    acceptsNull: true,
  }),
];
