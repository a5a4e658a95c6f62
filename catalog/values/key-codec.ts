/** Encodes values as keys whose byte order is SQL's order. */
import { sqlError, unsupported } from '../errors.ts';
import type { Key } from '../store/key-value.ts';
import { typeName, type SqlType } from '../types.ts';
import { ByteWriter } from './byte-writer.ts';
import { intervalSpan } from './compare.ts';
import type { Interval, Value } from './value.ts';

/** Ends a string or an array, and sorts before anything that could continue it. */
const END = 0;
/** In a string, the bytes 0 and 1 are written as this and then 1 or 2. */
const ESCAPE = 1;
const ELEMENT = 1;
const NULL_ELEMENT = 2;

const out = new ByteWriter();

export function isKeyType(type: SqlType): boolean {
  if (type.kind === 'array') return isKeyType(type.element);
  if (type.kind === 'record') return type.fields.every((field) => isKeyType(field.type));
  return !['json', 'jsonb', 'quotient', 'unknown'].includes(type.kind);
}

/**
 * The columns' encodings, one after another. None is a prefix of another of its type, so the key
 * of the leading columns is a prefix of exactly the keys that share them. Equal values encode
 * equally. With fewer values than types, it encodes that many leading columns.
 */
export function encodeKey(types: readonly SqlType[], values: readonly Value[]): Key {
  out.reset();
  for (let index = 0; index < values.length; index++) {
    const value = values[index] ?? null;
    if (value === null) throw sqlError('internalError', 'a key column cannot be NULL');
    writeValue(types[index]!, value);
  }
  return out.bytes.toString('latin1', 0, out.length);
}

/** As `encodeKey`, for columns that may be NULL, which sorts last. */
export function encodeNullableKey(types: readonly SqlType[], values: readonly Value[]): Key {
  out.reset();
  for (let index = 0; index < values.length; index++) writeElement(types[index]!, values[index]!);
  return out.bytes.toString('latin1', 0, out.length);
}

const WIDTHS: Readonly<Partial<Record<SqlType['kind'], number>>> = {
  ...{ bool: 1, int2: 2, int4: 4, date: 4, float4: 4, int8: 8, float8: 8, time: 8 },
  ...{ timestamp: 8, timestamptz: 8, numeric: 16, interval: 16, uuid: 16 },
};

/** Where the value ends that `encodeKey` wrote at `start`. */
export function endOfValue(type: SqlType, key: Key, start: number): number {
  const width = WIDTHS[type.kind];
  if (width !== undefined) return start + width;
  if (type.kind === 'record') {
    return type.fields.reduce(
      (at, field) =>
        key.charCodeAt(at) === ELEMENT ? endOfValue(field.type, key, at + 1) : at + 1,
      start,
    );
  }
  if (type.kind !== 'array') return key.indexOf(String.fromCharCode(END), start) + 1;
  let at = start;
  for (let tag; (tag = key.charCodeAt(at++)) > END;) {
    if (tag === ELEMENT) at = endOfValue(type.element, key, at);
  }
  return at;
}

function writeElement(type: SqlType, value: Value): void {
  out.byte(value === null ? NULL_ELEMENT : ELEMENT);
  if (value !== null) writeValue(type, value);
}

function writeValue(type: SqlType, value: NonNullable<Value>): void {
  const start = out.length;
  switch (type.kind) {
    case 'bool':
      return out.byte(value ? 1 : 0);
    case 'int2':
      out.integer(value as number, 2);
      return flipSign(start);
    case 'int4':
    case 'date':
      out.integer(value as number, 4);
      return flipSign(start);
    case 'int8':
    case 'time':
    case 'timestamp':
    case 'timestamptz':
      out.int64(value as bigint);
      return flipSign(start);
    case 'numeric':
      out.int128(value as bigint);
      return flipSign(start);
    case 'interval':
      out.int128(intervalSpan(value as Interval));
      return flipSign(start);
    case 'float4':
      return writeFloat(Math.fround(value as number), 4);
    case 'float8':
      return writeFloat(value as number, 8);
    case 'uuid':
      return out.uuid(value as string);
    case 'text':
      out.utf8(value as string);
      return endString(start);
    case 'bytea':
      out.raw(value as Uint8Array);
      return endString(start);
    case 'array':
      return writeArray(type.element, value as readonly Value[]);
    case 'record':
      return type.fields.forEach((field, place) =>
        writeElement(field.type, (value as readonly Value[])[place] ?? null),
      );
    case 'json':
    case 'jsonb':
    case 'quotient':
    case 'unknown':
      throw unsupported(`a key of type ${typeName(type)}`);
  }
}

/** Makes a two's complement number sort as unsigned bytes. */
function flipSign(start: number): void {
  out.bytes[start]! ^= 0x80;
}

function writeFloat(value: number, width: 4 | 8): void {
  const start = out.length;
  out.float(value === 0 ? 0 : value, width);
  if (Number.isNaN(value)) out.bytes.fill(0xff, start, out.length);
  else if (value >= 0) flipSign(start);
  else for (let at = start; at < out.length; at++) out.bytes[at]! ^= 0xff;
}

/** Escapes the bytes written since `start`, in place and from the back, and ends them. */
function endString(start: number): void {
  let from = out.length;
  let escapes = 0;
  for (let at = start; at < from; at++) if (out.bytes[at]! <= ESCAPE) escapes++;
  out.extend(escapes);
  for (let to = out.length; to > from;) {
    const byte = out.bytes[--from]!;
    out.bytes[--to] = byte <= ESCAPE ? byte + 1 : byte;
    if (byte <= ESCAPE) out.bytes[--to] = ESCAPE;
  }
  out.byte(END);
}

function writeArray(type: SqlType, elements: readonly Value[]): void {
  for (const element of elements) writeElement(type, element);
  out.byte(END);
}
