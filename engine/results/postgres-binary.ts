/** Values in PostgreSQL's binary format, as its send and receive functions have them. */
import { isUtf8 } from 'node:buffer';
import { type SqlError, sqlError, unsupported } from '../../catalog/errors.ts';
import { oidOfType, typeOfOid } from '../../catalog/type-oids.ts';
import {
  arrayOf,
  type ArrayType,
  baseOf,
  MAX_NUMERIC_PRECISION,
  numeric,
  type NumericType,
  type RecordType,
  type SqlType,
  typeName,
} from '../../catalog/types.ts';
import { uuidFromHex } from '../../catalog/values/bytes.ts';
import {
  checkTimestamp,
  isInfiniteTimestamp,
  MAX_DATE,
  MIN_DATE,
} from '../../catalog/values/calendar.ts';
import { fitValue } from '../../catalog/values/fit.ts';
import { textFormatter } from '../../catalog/values/format.ts';
import { parseJson, parseJsonb } from '../../catalog/values/json.ts';
import { rescale } from '../../catalog/values/number.ts';
import {
  DATE_INFINITY,
  type Interval,
  MICROS_PER_DAY,
  TIMESTAMP_INFINITY,
  type Value,
} from '../../catalog/values/value.ts';
import { castValue } from '../sql/casts.ts';

/** PostgreSQL counts from 2000-01-01. */
const EPOCH_DAYS = 10_957;
const EPOCH_MICROS = BigInt(EPOCH_DAYS) * MICROS_PER_DAY;

const NUMERIC_NEGATIVE = 0x4000;
const NUMERIC_NOT_FINITE = [0xc000, 0xd000, 0xf000];
const NUMERIC_MAX_SCALE = 0x3fff;
const JSONB_VERSION = 1;

type Encoder = (value: NonNullable<Value>) => Uint8Array;

interface Decoded {
  readonly type: SqlType;
  readonly value: Value;
}

function fixed<T>(size: number, write: (bytes: Buffer, value: T) => unknown) {
  return (value: T): Uint8Array => {
    const bytes = Buffer.allocUnsafe(size);
    write(bytes, value);
    return bytes;
  };
}

const int32 = fixed(4, (bytes, value: number) => bytes.writeInt32BE(value | 0));
const int64 = fixed(8, (bytes, value: bigint) => bytes.writeBigInt64BE(value));

/** Digits in base 10,000, aligned at the decimal point, with no zeros at either end. */
function encodeNumeric(text: string): Uint8Array {
  const isNegative = text.startsWith('-');
  const [whole = '', fraction = ''] = text.slice(isNegative ? 1 : 0).split('.');
  const wholeGroups = Math.ceil(whole.length / 4);
  const padded =
    whole.padStart(wholeGroups * 4, '0') + fraction.padEnd(Math.ceil(fraction.length / 4) * 4, '0');
  const groups = padded.match(/.{4}/g)?.map(Number) ?? [];
  const first = groups.findIndex(Boolean);
  const digits = first < 0 ? [] : groups.slice(first, groups.findLastIndex(Boolean) + 1);
  const weight = first < 0 ? 0 : wholeGroups - first - 1;
  const sign = isNegative && first >= 0 ? NUMERIC_NEGATIVE : 0;
  const words = [digits.length, weight, sign, fraction.length, ...digits];
  const bytes = Buffer.allocUnsafe(words.length * 2);
  words.forEach((word, place) => bytes.writeInt16BE(word, place * 2));
  return bytes;
}

function withLength(encode: Encoder, value: Value): Uint8Array[] {
  if (value === null) return [int32(-1)];
  const bytes = encode(value);
  return [int32(bytes.length), bytes];
}

function arrayEncoder(type: ArrayType) {
  const [encode, oid] = [binaryEncoder(type.element), oidOfType(type.element)];
  return (values: readonly Value[]) => {
    const bounds = type.declared ? [values.length, 0] : values.length ? [values.length, 1] : [];
    const header = [bounds.length / 2, Number(values.includes(null)), oid, ...bounds];
    return Buffer.concat([
      ...header.map(int32),
      ...values.flatMap((value) => withLength(encode, value)),
    ]);
  };
}

function recordEncoder({ fields }: RecordType) {
  const encoders = fields.map(({ type }) => {
    const [encode, oid] = [binaryEncoder(type), int32(oidOfType(type))];
    return (value: Value) => [oid, ...withLength(encode, value)];
  });
  return (values: readonly Value[]) =>
    Buffer.concat([
      int32(fields.length),
      ...encoders.flatMap((encode, place) => encode(values[place] ?? null)),
    ]);
}

function pickEncoder(type: SqlType): (value: never) => Uint8Array {
  switch (type.kind) {
    case 'bool':
      return (value: boolean) => Uint8Array.of(Number(value));
    case 'int2':
      return fixed(2, (bytes, value: number) => bytes.writeInt16BE(value));
    case 'int4':
      return int32;
    case 'int8':
    case 'time':
      return int64;
    case 'float4':
      return fixed(4, (bytes, value: number) => bytes.writeFloatBE(value));
    case 'float8':
      return fixed(8, (bytes, value: number) => bytes.writeDoubleBE(value));
    case 'numeric':
    case 'quotient': {
      const format = textFormatter(type, { timezone: 'UTC' });
      return (value: bigint | number) => encodeNumeric(format(value));
    }
    case 'text':
      if (type.declared === '"char"') return (value: string) => Buffer.from(value || '\0');
      if (type.declared?.startsWith('reg')) {
        throw unsupported(`the binary format of ${type.declared}`, {
          hint: 'Cast it to oid or text.',
        });
      }
      return (value: string) => Buffer.from(value);
    case 'unknown':
    case 'json':
      return (value: string) => Buffer.from(value);
    case 'jsonb':
      return (value: string) => Buffer.from(String.fromCharCode(JSONB_VERSION) + value);
    case 'bytea':
      return (value: Uint8Array) => value;
    case 'uuid':
      return (value: string) => Buffer.from(value.replaceAll('-', ''), 'hex');
    // In both, PostgreSQL's -infinity is the least integer, which is one below ours.
    case 'date':
      return (days: number) => {
        if (Math.abs(days) !== DATE_INFINITY) return int32(days - EPOCH_DAYS);
        return int32(days < 0 ? days - 1 : days);
      };
    case 'timestamp':
    case 'timestamptz':
      return (micros: bigint) => {
        if (!isInfiniteTimestamp(micros)) return int64(micros - EPOCH_MICROS);
        return int64(micros < 0n ? micros - 1n : micros);
      };
    case 'interval':
      return ({ micros, days, months }: Interval) =>
        Buffer.concat([int64(micros), int32(days), int32(months)]);
    case 'array':
      return arrayEncoder(type);
    case 'record':
      return recordEncoder(type);
  }
}

/** Picked once for a column. NULL has no bytes, and is the caller's to write. */
export function binaryEncoder(type: SqlType): Encoder {
  return pickEncoder(type) as Encoder;
}

function malformed(type: SqlType): SqlError {
  return sqlError('invalidBinary', `incorrect binary data format for type ${typeName(type)}`);
}

function decodeText(bytes: Buffer): string {
  if (isUtf8(bytes) && !bytes.includes(0)) return bytes.toString();
  throw sqlError('invalidEncoding', 'invalid byte sequence for encoding "UTF8"');
}

/** The narrowest type with room for this many digits, giving up decimals before whole digits. */
function numericFor(wholeDigits: number, scale: number): NumericType {
  const whole = Math.min(Math.max(wholeDigits, 0), MAX_NUMERIC_PRECISION);
  const kept = Math.min(scale, MAX_NUMERIC_PRECISION - whole);
  return numeric(Math.max(whole + kept, 1), kept);
}

function decodeNumeric(declared: SqlType, bytes: Buffer): Decoded {
  if (bytes.length < 8 || bytes.length !== 8 + 2 * bytes.readUInt16BE(0)) throw malformed(declared);
  const [weight, sign, scale] = [
    bytes.readInt16BE(2),
    bytes.readUInt16BE(4),
    bytes.readUInt16BE(6),
  ];
  if (NUMERIC_NOT_FINITE.includes(sign)) throw unsupported('a numeric that is NaN or infinite');
  if ((sign & ~NUMERIC_NEGATIVE) !== 0 || scale > NUMERIC_MAX_SCALE) throw malformed(declared);
  let digits = '';
  for (let at = 8; at < bytes.length; at += 2) {
    if (bytes.readUInt16BE(at) > 9999) throw malformed(declared);
    digits += String(bytes.readUInt16BE(at)).padStart(4, '0');
  }
  // Digits beyond the stated scale are cut off, as in PostgreSQL.
  const length = Math.max((weight + 1) * 4 + scale, 0);
  const shown = digits.slice(0, length).padEnd(length, '0').replace(/^0+/, '');
  const type = numericFor(shown.length - scale, scale);
  const magnitude = rescale(BigInt(shown), scale, type);
  return { type, value: sign ? -magnitude : magnitude };
}

/** Numerics each come at their own scale, and an array has one for all. */
function unifyNumerics(elements: readonly (Decoded | null)[], declared: ArrayType): Decoded {
  let [whole, scale] = [0, 0];
  for (const element of elements) {
    if (element?.type.kind !== 'numeric') continue;
    whole = Math.max(whole, element.type.precision - element.type.scale);
    scale = Math.max(scale, element.type.scale);
  }
  const type = numericFor(whole, scale);
  const value = elements.map((element) =>
    element?.type.kind === 'numeric'
      ? rescale(element.value as bigint, element.type.scale, type)
      : null,
  );
  return { type: elements.some(Boolean) ? arrayOf(type) : declared, value };
}

/** Reads the parts of an array or a record, one after another. */
function partsOf(type: SqlType, bytes: Buffer) {
  let at = 0;
  const take = (size: number) => {
    if (size < 0 || at + size > bytes.length) throw malformed(type);
    return bytes.subarray(at, (at += size));
  };
  const next = () => take(4).readInt32BE();
  const part = (partType: SqlType) => {
    const size = next();
    return size === -1 ? null : decodeBinary(partType, take(size));
  };
  return { next, part, isAtEnd: () => at === bytes.length };
}

function isSentAs(type: SqlType, oid: number): boolean {
  return oid === oidOfType(type) || (type.kind === 'text' && typeOfOid(oid)?.kind === 'text');
}

function decodeRecord(type: RecordType, bytes: Buffer): Value[] {
  if (type.fields.length === 0) throw unsupported('input of anonymous composite types');
  const { next, part, isAtEnd } = partsOf(type, bytes);
  const count = next();
  if (count !== type.fields.length) {
    const message = `wrong number of columns: ${count}, expected ${type.fields.length}`;
    throw sqlError('datatypeMismatch', message);
  }
  const values = type.fields.map(({ name, type: to }) => {
    const oid = next();
    if (!isSentAs(to, oid)) {
      const message = `binary data has type ${oid} instead of ${typeName(to)} in field "${name}"`;
      throw sqlError('datatypeMismatch', message);
    }
    const sent = part(to);
    if (!sent) return null;
    if (baseOf(to).kind !== 'numeric') return fitValue(to, sent.value);
    return castValue(sent.value, { from: sent.type, to, explicit: false }, { timezone: 'UTC' });
  });
  if (!isAtEnd()) throw malformed(type);
  return values;
}

function decodeArray(type: ArrayType, bytes: Buffer): Decoded {
  const { next, part, isAtEnd } = partsOf(type, bytes);
  const [dimensions, flags, oid] = [next(), next(), next()];
  if (dimensions < 0 || (flags & ~1) !== 0) throw malformed(type);
  if (dimensions > 1) throw unsupported('an array of more than one dimension');
  if (!isSentAs(type.element, oid)) {
    const message = `binary data has array element type ${oid} instead of ${typeName(type.element)}`;
    throw sqlError('datatypeMismatch', message);
  }
  const [count, lowerBound] = dimensions === 0 ? [0, 1] : [next(), next()];
  if (count > 0 && lowerBound !== (type.declared ? 0 : 1)) {
    throw unsupported(`an array that starts at ${lowerBound}`);
  }
  const elements: (Decoded | null)[] = [];
  while (elements.length < count) elements.push(part(type.element));
  if (count < 0 || !isAtEnd()) throw malformed(type);
  if (oid === oidOfType(numeric(1, 0))) return unifyNumerics(elements, type);
  return { type, value: elements.map((element) => element && element.value) };
}

function decodeDate(days: number): number {
  if (Math.abs(days) >= DATE_INFINITY && days !== -DATE_INFINITY) {
    return Math.sign(days) * DATE_INFINITY;
  }
  if (days + EPOCH_DAYS >= MIN_DATE && days + EPOCH_DAYS <= MAX_DATE) return days + EPOCH_DAYS;
  throw sqlError('datetimeOverflow', 'date out of range');
}

function decodeTimestamp(micros: bigint): bigint {
  if (micros === TIMESTAMP_INFINITY) return micros;
  return micros < -TIMESTAMP_INFINITY ? micros + 1n : checkTimestamp(micros + EPOCH_MICROS);
}

/** The type comes back too, since a numeric brings its own precision and scale. */
export function decodeBinary(type: SqlType, data: Uint8Array): Decoded {
  const bytes = Buffer.from(data.buffer, data.byteOffset, data.length);
  const sized = (size: number) => {
    if (bytes.length !== size) throw malformed(type);
    return bytes;
  };
  const as = (value: Value) => ({ type, value });
  switch (type.kind) {
    case 'bool':
      return as(sized(1)[0] !== 0);
    case 'int2':
      return as(sized(2).readInt16BE());
    case 'int4':
      return as(sized(4).readInt32BE());
    case 'int8':
      return as(sized(8).readBigInt64BE());
    case 'float4':
      return as(sized(4).readFloatBE());
    case 'float8':
      return as(sized(8).readDoubleBE());
    case 'numeric':
    case 'quotient':
      return decodeNumeric(type, bytes);
    case 'text':
      return as(type.declared === '"char"' && sized(1)[0] === 0 ? '' : decodeText(bytes));
    case 'unknown':
      return as(decodeText(bytes));
    case 'json':
      return as(parseJson(decodeText(bytes)));
    case 'jsonb':
      if (bytes[0] !== JSONB_VERSION) throw malformed(type);
      return as(parseJsonb(decodeText(bytes.subarray(1))));
    case 'bytea':
      return as(new Uint8Array(bytes));
    case 'uuid':
      return as(uuidFromHex(sized(16).toString('hex')));
    case 'date':
      return as(decodeDate(sized(4).readInt32BE()));
    case 'time': {
      const micros = sized(8).readBigInt64BE();
      if (micros >= 0n && micros <= MICROS_PER_DAY) return as(micros);
      throw sqlError('datetimeOverflow', 'time out of range');
    }
    case 'timestamp':
    case 'timestamptz':
      return as(decodeTimestamp(sized(8).readBigInt64BE()));
    case 'interval': {
      const micros = sized(16).readBigInt64BE();
      return as({ months: bytes.readInt32BE(12), days: bytes.readInt32BE(8), micros });
    }
    case 'array':
      return decodeArray(type, bytes);
    case 'record':
      return as(decodeRecord(type, bytes));
  }
}
