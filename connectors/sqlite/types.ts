/**
 * SQLite's declared types as ours. Any column may hold any kind of value, so each is checked as it
 * is read.
 */
import {
  BOOL,
  BYTEA,
  DATE,
  FLOAT8,
  INT8,
  isInteger,
  JSON_TYPE,
  NUMERIC,
  type SqlType,
  TEXT,
  TIME,
  TIMESTAMP,
  TIMESTAMPTZ,
} from '../../catalog/types.ts';
import { toHex } from '../../catalog/values/bytes.ts';
import { textFormatter } from '../../catalog/values/format.ts';
import type { Value } from '../../catalog/values/value.ts';
import { decimalType } from '../foreign/descriptions.ts';
import { unwritable } from '../foreign/errors.ts';
import { UTC } from '../foreign/insert.ts';
import type { RemoteColumn, RemoteOutput } from '../foreign/remote.ts';
import type { Binding } from './protocol.ts';

/** The digits that SQLite keeps of a decimal, and shows of a float. */
const FLOAT_DIGITS = 15;

/** The first match wins. Up to the floats, these are SQLite's own rules of affinity. */
const TYPES: readonly (readonly [RegExp, SqlType])[] = [
  [/int/, INT8],
  [/char|clob|text/, TEXT],
  [/blob/, BYTEA],
  [/real|floa|doub/, FLOAT8],
  [/^(num|numeric|number|dec|decimal|money)\b/, NUMERIC],
  [/^bool/, BOOL],
  [/^timestamptz|^timestamp.* with time zone/, TIMESTAMPTZ],
  [/^datetime|^timestamp/, TIMESTAMP],
  [/^date$/, DATE],
  [/^time\b/, TIME],
  [/^json$/, JSON_TYPE],
  [/binary|^bytea/, BYTEA],
];

export function typeOf(declared: string): SqlType {
  const type = TYPES.find(([pattern]) => pattern.test(declared))?.[1] ?? TEXT;
  const [, precision, scale = 0] = /\(\s*([1-9]\d*)\s*(?:,\s*(\d+)\s*)?\)/.exec(declared) ?? [];
  return type === NUMERIC && precision ? decimalType(Number(precision), Number(scale)) : type;
}

const DAY = String.raw`\d{4}-\d\d-\d\d`;
const CLOCK = String.raw`\d\d:\d\d(:\d\d(\.\d{1,6}0*)?)?`;
const MOMENT = String.raw`${DAY}([ T]${CLOCK}( ?Z| ?[+-]\d\d:\d\d)?)?`;

export const SPELLINGS = {
  date: String.raw`${DAY}([ T]00:00(:00(\.0+)?)?( ?Z| ?\+00:00)?)?`,
  time: CLOCK,
  timestamp: MOMENT,
  timestamptz: MOMENT,
};

function escaped(text: string): string {
  return Object.entries({ t: 9, n: 10, r: 13 }).reduce(
    (sql, [letter, code]) => `replace(${sql}, char(${code}), '\\${letter}')`,
    `replace(${text}, '\\', '\\\\')`,
  );
}

/**
 * A float in a decimal column is the decimal that SQLite shows for it, if those 15 digits reach
 * the column's scale or give the float back. The kernel refuses one with too many decimals.
 */
function decimalText(value: string, scale: number): string {
  const shown = `CAST(${value} AS TEXT)`;
  const small = `printf('%.${scale}f', ${value})`;
  return `CASE WHEN abs(${value}) < 1e-4 THEN
      CASE WHEN CAST(CAST(${small} AS REAL) AS TEXT) = ${shown} THEN ${small} END
    WHEN abs(${value}) < 1e${FLOAT_DIGITS - scale} OR abs(CAST(${shown} AS REAL) / ${value} - 1) < 3e-16 THEN ${shown} END`;
}

/** Julian days of the years 1 to 9999, and Unix times from 1973 on. Lesser numbers could be anything. */
export function momentText(value: string): string {
  const isKnown = `${value} BETWEEN 1721425.5 AND 5373484.4 OR ${value} >= 1e8`;
  return `CASE WHEN ${isKnown} THEN strftime('%Y-%m-%d %H:%M:%f', ${value}, 'auto') END`;
}

/** 1 or 0. Before SQLite had `TRUE`, many programs stored words. */
export function truthOf(value: string): string {
  const words = "WHEN 't' THEN 1 WHEN 'true' THEN 1 WHEN 'f' THEN 0 WHEN 'false' THEN 0";
  const spelled = `CASE WHEN typeof(${value}) = 'text' THEN CASE lower(${value}) ${words} END END`;
  return `iif(${value} IN (0, 1), ${value}, ${spelled})`;
}

/** A float as text: with 15 digits if they give it back, and otherwise with 17. */
export function floatText(value: string): string {
  const shown = `CAST(${value} AS TEXT)`;
  return `CASE WHEN CAST(${shown} AS REAL) = ${value} THEN ${shown} ELSE printf('%!.17g', ${value}) END`;
}

/** For each kind of stored value that the type can take: its text, or NULL if it cannot after all. */
function spellings(value: string, type: SqlType): Record<string, string> {
  const [integer, text, real] = [value, escaped(value), `printf('%!.17g', ${value})`];
  if (isInteger(type)) return { integer };
  switch (type.kind) {
    case 'float4':
    case 'float8':
    case 'quotient':
      return { real, integer: `CASE WHEN CAST(${value} AS REAL) = ${value} THEN ${value} END` };
    case 'numeric':
      return { real: decimalText(value, type.scale), integer, text };
    case 'bool':
      return { integer: truthOf(value), text: truthOf(value) };
    case 'bytea':
      return { blob: `hex(${value})`, text: `hex(${value})` };
    case 'date':
    case 'timestamp':
    case 'timestamptz':
      return { text, integer: momentText(value), real: momentText(value) };
    case 'time':
      return { text };
    default: {
      const shown = `CAST(${value} AS TEXT)`;
      const shortest = floatText(value);
      const checked = `CASE WHEN json_valid(${value}) THEN ${text} END`;
      if (type.kind === 'json') return { text: checked, integer, real: shortest };
      return { text, integer, real: shortest, blob: escaped(shown) };
    }
  }
}

function fieldOf(value: string, type: SqlType): string {
  const cases = Object.entries({ ...spellings(value, type), null: "'\\N'" });
  const spelled = cases.map(([kind, sql]) => `WHEN '${kind}' THEN ${sql}`).join(' ');
  return `coalesce(CASE typeof(${value}) ${spelled} END, char(0) || typeof(${value}))`;
}

/** Nests evenly, since the depth of an expression is limited. */
function joined(fields: readonly string[]): string {
  const half = fields.length >> 1;
  if (half === 0) return fields[0] ?? "''";
  return `(${joined(fields.slice(0, half))} || '\t' || ${joined(fields.slice(half))})`;
}

/** One value for each row: its line, in hex, since the library aborts on text that is not UTF-8. */
export function linesQuery(sql: string, outputs: readonly RemoteOutput[]): string {
  const fields = outputs.map(({ type }, place) => fieldOf(`f${place}`, type));
  return `SELECT hex(${joined(fields)} || '${fields.length < 2 ? '\t' : ''}\n') FROM (${sql})`;
}

export function bindingOf({ kind }: SqlType): Binding {
  if (kind === 'int8' || kind === 'numeric' || kind === 'bool') return 'number';
  if (kind === 'bytea') return 'blob';
  return kind === 'float8' ? 'real' : 'text';
}

/** Text that looks like a number becomes one, unless the column is of text or has no type. */
function survivesAffinity(text: string, declared: string): boolean {
  const isNumber = /^\s*[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?\s*$/i.test(text);
  return !isNumber || /^$|char|clob|text/.test(declared) || /^(0|-?[1-9]\d{0,17})$/.test(text);
}

/** Spells values as `bindingOf` says, and refuses one that would not be read back as it is. */
export function spellerOf(column: RemoteColumn): (value: NonNullable<Value>) => string {
  const { type, declared } = column;
  const format = textFormatter(type, UTC);
  const spell = (value: NonNullable<Value>): string | false => {
    if (type.kind === 'bytea') return toHex(value as Uint8Array);
    if (type.kind === 'bool') return value ? '1' : '0';
    const text = format(value);
    if (type.kind === 'int8' || type.kind === 'time') return text;
    if (type.kind === 'float8') return !Number.isNaN(value) && text;
    if (type.kind === 'text' || type.kind === 'json')
      return survivesAffinity(text, declared) && text;
    if (type.kind !== 'numeric') return /^\d{4}-[^B]*$/.test(text) && text.replace(/\+00$/, '');
    const plain = text.includes('.') ? text.replace(/\.?0*$/, '') : text;
    if (!plain.includes('.')) return BigInt.asIntN(64, BigInt(plain)) === BigInt(plain) && plain;
    return plain.replace(/^[-0.]+|\./g, '').length <= FLOAT_DIGITS && plain;
  };
  return (value) => {
    const text = spell(value);
    if (text === false) throw unwritable(column, `${format(value)} exactly`);
    return text;
  };
}
