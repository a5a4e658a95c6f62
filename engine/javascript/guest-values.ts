/** Runs inside QuickJS: values as scripts see them, to and from the wire. */
import type { SqlType } from '../../catalog/types.ts';
import { VALUE_BYTES, type Wire } from './wire.ts';

/** Computes as the nearest number, and prints and returns to SQL with every digit. */
export class Numeric extends Number {
  readonly #text: string;

  constructor(value: unknown) {
    super(String(value));
    this.#text = String(value);
  }

  override toString(): string {
    return this.#text;
  }
}

/** A `json` value that is `null` as a whole, which SQL tells from its own NULL. */
export const JSON_NULL = Object.freeze({ toJSON: () => null });

type Moment = Date & { microseconds: number };

const CHARACTERS_AT_ONCE = 4096;

function bytesOf(text: string): Uint8Array {
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return bytes;
}

function textOf(bytes: Uint8Array): string {
  const parts: string[] = [];
  for (let at = 0; at < bytes.length; at += CHARACTERS_AT_ONCE)
    parts.push(String.fromCharCode(...bytes.subarray(at, at + CHARACTERS_AT_ONCE)));
  return parts.join('');
}

export function unpack(wire: Wire): unknown {
  if (typeof wire !== 'object' || wire === null) return wire;
  switch (wire[0]) {
    case 'object': {
      const values = wire[2];
      return Object.fromEntries(wire[1].map((key, place) => [key, unpack(values[place]!)]));
    }
    case 'list':
      return wire[1].map(unpack);
    case 'bigint':
      return BigInt(wire[1]);
    case 'numeric':
      return new Numeric(wire[1]);
    case 'date': {
      const date = new Date(wire[1]) as Moment;
      if (wire[2] !== 0) date.microseconds = wire[2];
      return date;
    }
    case 'json':
      return JSON.parse(wire[1]);
    case 'bigints':
      return wire[1].map((item) => (item === null ? null : BigInt(item)));
    case 'number':
      return Number(wire[1]);
    case 'bytes':
      return bytesOf(wire[1]);
    case 'jsonNull':
      return JSON_NULL;
    default:
      return wire[1];
  }
}

/** About how many bytes have been packed. Whoever sends them resets it. */
export const packed = { bytes: 0 };

function packObject(value: object): Wire {
  if (Array.isArray(value)) return ['list', Array.from(value, pack)];
  if (value instanceof Numeric) return ['numeric', value.toString()];
  if (value instanceof Date) {
    const time = value.getTime();
    if (Number.isNaN(time)) return ['other', 'an invalid Date'];
    return ['date', time, (value as Moment).microseconds];
  }
  if (value instanceof Uint8Array || value instanceof ArrayBuffer) {
    packed.bytes += value.byteLength;
    return ['bytes', textOf(value instanceof Uint8Array ? value : new Uint8Array(value))];
  }
  if (value === JSON_NULL) return ['jsonNull'];
  const kind = Object.prototype.toString.call(value).slice('[object '.length, -1);
  if (kind !== 'Object') return ['other', `an object of class ${kind}`];
  const members = value as Record<string, unknown>;
  if (typeof members.toJSON === 'function') return pack((value as Date).toJSON());
  const keys = Object.keys(value).filter((key) => members[key] !== undefined);
  return ['object', keys, keys.map((key) => pack(members[key]))];
}

export function pack(value: unknown): Wire {
  packed.bytes += VALUE_BYTES;
  if (typeof value === 'number') {
    const isPlain = value === 0 ? 1 / value > 0 : value - value === 0;
    return isPlain ? value : ['number', value === 0 ? '-0' : String(value)];
  }
  if (typeof value === 'string') {
    packed.bytes += value.length;
    return value;
  }
  if (typeof value === 'bigint') return ['bigint', `${value}`];
  if (typeof value === 'boolean') return value;
  if (value === null || value === undefined) return null;
  return typeof value === 'object' ? packObject(value) : ['other', `a ${typeof value}`];
}

function isPlainObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && Object.getPrototypeOf(value) === Object.prototype;
}

function isJson(value: unknown): boolean {
  if (value === null || typeof value === 'string' || typeof value === 'boolean') return true;
  if (Array.isArray(value)) return value.every(isJson);
  return isPlainObject(value) ? Object.values(value).every(isJson) : Number.isFinite(value);
}

/** A test that passes only values which are as an argument of the type would be, and not NULL. */
export function formTest(type: SqlType): (value: unknown) => boolean {
  switch (type.kind) {
    case 'bool':
      return (value) => typeof value === 'boolean';
    case 'int2':
      return (value) => typeof value === 'number' && (value << 16) >> 16 === value;
    case 'int4':
      return (value) => typeof value === 'number' && (value | 0) === value;
    case 'int8':
      return (value) => typeof value === 'bigint' && BigInt.asIntN(64, value) === value;
    case 'float8':
      return (value) => typeof value === 'number';
    case 'text':
      return (value) => typeof value === 'string' && type.length === undefined;
    case 'json':
    case 'jsonb':
      return isJson;
    case 'array': {
      const test = formTest(type.element);
      return (value) => Array.isArray(value) && value.every((item) => item === null || test(item));
    }
    case 'record': {
      const fields = type.fields.map(({ name, type }) => ({ name, test: formTest(type) }));
      return (value) =>
        isPlainObject(value) &&
        Object.keys(value).length === fields.length &&
        fields.every(({ name, test }) => value[name] === null || test(value[name]));
    }
    default:
      return () => false;
  }
}
