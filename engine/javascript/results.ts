/** Makes SQL values of what scripts return, and refuses what does not fit the declared type. */
import { sqlError } from '../../catalog/errors.ts';
import {
  FLOAT8,
  INT4,
  INT8,
  recordOf,
  type RecordType,
  type SqlType,
  typeName,
} from '../../catalog/types.ts';
import { checkTimestamp, MIN_DATE } from '../../catalog/values/calendar.ts';
import { quoteJson } from '../../catalog/values/json.ts';
import { checkInteger, parseInteger } from '../../catalog/values/number.ts';
import { parseValue } from '../../catalog/values/parse.ts';
import {
  DATE_INFINITY,
  type TextSettings,
  TIMESTAMP_INFINITY,
  type Value,
} from '../../catalog/values/value.ts';
import { castValue } from '../sql/casts.ts';
import { MS_PER_DAY } from './arguments.ts';
import type { Wire } from './wire.ts';

const INTERVAL_PARTS = recordOf([
  { name: 'months', type: INT4 },
  { name: 'days', type: INT4 },
  { name: 'microseconds', type: INT8 },
]);

/** The types whose values a script may also give as the text of a literal. */
const READ_FROM_TEXT = /^(text|numeric|quotient|uuid|date|time|timestamp|timestamptz|interval)$/;

const TAG_NAMES: Readonly<Record<string, string>> = {
  bigint: 'a BigInt',
  numeric: 'a Numeric',
  bytes: 'a Uint8Array',
  date: 'a Date',
  list: 'an array',
  object: 'an object',
  jsonNull: 'JSON_NULL',
};

function mismatch(wire: NonNullable<Wire>, type: SqlType) {
  let found = typeof wire === 'number' ? `the number ${wire}` : `a ${typeof wire}`;
  if (typeof wire === 'object') found = TAG_NAMES[wire[0]] ?? String(wire[1]);
  return sqlError('datatypeMismatch', `${found} is not of type ${typeName(type)}`);
}

/** The digits of a number of any class. */
function digitsOf(wire: NonNullable<Wire>): string | undefined {
  if (typeof wire !== 'object') return typeof wire === 'number' ? String(wire) : undefined;
  const [tag, text] = wire;
  if (tag === 'number' && text === '-0') return '0';
  return tag === 'bigint' || tag === 'numeric' ? String(text) : undefined;
}

function integerOf(type: SqlType, wire: NonNullable<Wire>): Value | undefined {
  if (typeof wire !== 'number') {
    const digits = digitsOf(wire)?.replace(/\.0+$/, '');
    return digits && /^-?\d+$/.test(digits) ? parseInteger(type, digits) : undefined;
  }
  if (!Number.isInteger(wire)) return undefined;
  const value = checkInteger(type, BigInt(wire));
  if (Number.isSafeInteger(wire)) return value;
  throw sqlError('numericOutOfRange', `the number ${wire} is too large to be exact`, {
    hint: 'Compute with BigInt.',
  });
}

function floatOf(wire: NonNullable<Wire>, settings: TextSettings): Value | undefined {
  if (typeof wire === 'number') return wire;
  if (typeof wire === 'object' && wire[0] === 'number') return Number(wire[1]);
  const digits = digitsOf(wire);
  return digits && parseValue(FLOAT8, digits, settings);
}

function momentOf({ kind }: SqlType, wire: NonNullable<Wire>): Value | undefined {
  if (typeof wire !== 'object') return undefined;
  if (wire[0] === 'number' && wire[1].endsWith('Infinity')) {
    const sign = Math.sign(Number(wire[1]));
    return kind === 'date' ? sign * DATE_INFINITY : BigInt(sign) * TIMESTAMP_INFINITY;
  }
  if (wire[0] !== 'date') return undefined;
  const [, milliseconds, microseconds] = wire;
  if (!Number.isInteger(microseconds) || microseconds < 0 || microseconds > 999)
    throw sqlError('datetimeOverflow', "a Date's microseconds must be from 0 to 999");
  if (kind !== 'date') return checkTimestamp(BigInt(milliseconds) * 1000n + BigInt(microseconds));
  const days = Math.floor(milliseconds / MS_PER_DAY);
  if (days >= MIN_DATE && days < DATE_INFINITY) return days;
  throw sqlError('datetimeOverflow', 'date out of range');
}

/** Unlike `JSON.stringify`, it keeps a BigInt's digits, and makes no `null` of what has no form. */
function jsonOf(type: SqlType, wire: Wire): string {
  if (typeof wire !== 'object' || wire === null) return JSON.stringify(wire);
  switch (wire[0]) {
    case 'jsonNull':
      return 'null';
    case 'date':
      return JSON.stringify(new Date(wire[1]));
    case 'list':
      return `[${wire[1].map((item) => jsonOf(type, item)).join(',')}]`;
    case 'object': {
      const [, keys, values] = wire;
      const members = keys.map(
        (key, at) => `${quoteJson(key)}:${jsonOf(type, values[at] ?? null)}`,
      );
      return `{${members.join(',')}}`;
    }
    default: {
      const digits = digitsOf(wire);
      if (digits && /^-?\d[\d.e+-]*$/i.test(digits)) return digits;
      throw mismatch(wire, type);
    }
  }
}

/** From an object, whose missing members are NULL, or from an array of all the fields. */
function fieldsOf({ fields }: RecordType, wire: NonNullable<Wire>, settings: TextSettings) {
  if (typeof wire !== 'object') return undefined;
  if (wire[0] === 'list') {
    const [, items] = wire;
    if (items.length === fields.length)
      return fields.map(({ type }, place) => fromWire(type, items[place] ?? null, settings));
    throw sqlError(
      'datatypeMismatch',
      `a row has ${items.length} values for ${fields.length} fields`,
    );
  }
  if (wire[0] !== 'object') return undefined;
  const [, keys, values] = wire;
  const stray = keys.find((key) => !fields.some(({ name }) => name === key));
  if (stray === undefined)
    return fields.map(({ name, type }) =>
      fromWire(type, values[keys.indexOf(name)] ?? null, settings),
    );
  throw sqlError('datatypeMismatch', `there is no field "${stray}"`, {
    hint: `The fields are ${fields.map(({ name }) => name).join(', ')}.`,
  });
}

function convert(
  type: SqlType,
  wire: NonNullable<Wire>,
  settings: TextSettings,
): Value | undefined {
  const assigned = (value: Value | undefined, from = type) =>
    value === undefined ? value : castValue(value, { from, to: type, explicit: false }, settings);
  if (typeof wire === 'string' && READ_FROM_TEXT.test(type.kind)) {
    if (!wire.isWellFormed())
      throw sqlError('invalidEncoding', 'a string has half of a surrogate pair');
    return assigned(parseValue(type, wire, settings));
  }
  switch (type.kind) {
    case 'bool':
      return typeof wire === 'boolean' ? wire : undefined;
    case 'int2':
    case 'int4':
    case 'int8':
      return integerOf(type, wire);
    case 'float8':
      return floatOf(wire, settings);
    case 'float4':
      return assigned(floatOf(wire, settings), FLOAT8);
    case 'numeric':
    case 'quotient': {
      const digits = digitsOf(wire);
      return digits === undefined ? undefined : parseValue(type, digits, settings);
    }
    case 'bytea':
      return typeof wire === 'object' && wire[0] === 'bytes'
        ? Buffer.from(wire[1], 'latin1')
        : undefined;
    case 'date':
    case 'timestamp':
    case 'timestamptz':
      return assigned(momentOf(type, wire));
    case 'interval': {
      const [months, days, micros] = fieldsOf(INTERVAL_PARTS, wire, settings) ?? [];
      if (micros === undefined) return undefined;
      return { months: Number(months), days: Number(days), micros: (micros ?? 0n) as bigint };
    }
    case 'json':
    case 'jsonb':
      return parseValue(type, jsonOf(type, wire), settings);
    case 'array':
      if (typeof wire !== 'object' || wire[0] !== 'list') return undefined;
      return wire[1].map((item) => fromWire(type.element, item, settings));
    case 'record':
      return fieldsOf(type, wire, settings);
    default:
      return undefined;
  }
}

/** Most results need no conversion. */
function isAlready(type: SqlType, wire: Wire): boolean {
  if (typeof wire === 'number')
    return type.kind === 'float8' || (type.kind === 'int4' && (wire | 0) === wire);
  const isText = typeof wire === 'string' && type.kind === 'text' && type.length === undefined;
  return isText && wire.isWellFormed() && !wire.includes('\0');
}

export function fromWire(type: SqlType, wire: Wire, settings: TextSettings): Value {
  if (wire === null || isAlready(type, wire)) return wire as Value;
  const value = convert(type, wire, settings);
  if (value === undefined) throw mismatch(wire, type);
  return value;
}

/** A row of one column may be its value, or an object that has just that. */
export function unwrapped(wire: Wire, column: string | undefined): Wire {
  if (typeof wire !== 'object' || wire?.[0] !== 'object') return wire;
  const [, keys, [value = null]] = wire;
  return keys.length === 1 && keys[0] === column ? value : wire;
}
