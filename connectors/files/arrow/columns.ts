/** Maps Arrow's types to ours, and reads each type's values out of its buffers. */
import * as arrow from 'apache-arrow';
import { sqlError } from '../../../catalog/errors.ts';
import {
  arrayOf,
  BOOL,
  BYTEA,
  DATE,
  FLOAT4,
  FLOAT8,
  INT2,
  INT4,
  INT8,
  INTERVAL,
  JSON_TYPE,
  MAX_NUMERIC_PRECISION,
  numeric,
  recordOf,
  type SqlType,
  TEXT,
  TIME,
  TIMESTAMP,
  TIMESTAMPTZ,
  UUID,
} from '../../../catalog/types.ts';
import {
  floorDivide,
  isInfiniteTimestamp,
  checkTimestamp,
  MAX_DATE,
  MIN_DATE,
} from '../../../catalog/values/calendar.ts';
import { formatValue, jsonFormatter } from '../../../catalog/values/format.ts';
import { rescale } from '../../../catalog/values/number.ts';
import { parseValue } from '../../../catalog/values/parse.ts';
import { DATE_INFINITY, MICROS_PER_DAY, type Value } from '../../../catalog/values/value.ts';
import { distinctNames, itemAt } from '../columns.ts';

type Getter = (row: number) => Value;

export interface Column {
  readonly type: SqlType;
  /** The getter need not look out for NULL. */
  readonly read: (data: arrow.Data) => Getter;
}

const UTC = { timezone: 'UTC' };
const { Type, TimeUnit, IntervalUnit, DateUnit, Precision } = arrow;

/** Elements without a buffer, such as NULLs, cost a file nothing however many it claims. */
const MAX_ELEMENTS = 1 << 24;

function checkElements(count: number): number {
  if (count <= MAX_ELEMENTS) return count;
  throw sqlError('programLimitExceeded', `a list or dictionary has over ${MAX_ELEMENTS} elements`);
}

/** The library would read zeros past the end of a buffer. */
function checkBuffers({ type, length, values, valueOffsets }: arrow.Data): void {
  const stored = (valueOffsets ?? values) as ArrayBufferView | undefined;
  const { bitWidth = type.typeId === Type.Bool ? 1 : 8 } = type as { bitWidth?: number };
  if (stored && stored.byteLength * 8 < length * bitWidth)
    throw new RangeError('a buffer is too short for its rows');
}

export function getterOf({ read }: Column, data: arrow.Data): Getter {
  if (data.nullCount < data.length) checkBuffers(data);
  const get = read(data);
  return data.nullCount === 0 ? get : (row) => (data.getValid(row) ? get(row) : null);
}

/** For the types whose values the library gives exactly. */
function simple(type: SqlType, convert = (value: Value) => value): Column {
  return {
    type,
    read(data) {
      const vector = new arrow.Vector([data]);
      return (row) => convert(vector.get(row) as Value);
    },
  };
}

/** For numbers that lie in their buffer as they are. */
function plain(type: SqlType): Column {
  return { type, read: (data) => (row) => (data.values as Int32Array | Float64Array)[row] ?? 0 };
}

function raw(type: SqlType, convert: (stored: bigint) => Value): Column {
  return {
    type,
    read: (data) => (row) => convert(BigInt((data.values as BigInt64Array | Int32Array)[row] ?? 0)),
  };
}

function toMicros(count: bigint, unit: arrow.TimeUnit): bigint {
  if (unit === TimeUnit.NANOSECOND) return floorDivide(count, 1000n);
  return count * 1000n ** BigInt(TimeUnit.MICROSECOND - unit);
}

function integerColumn({ bitWidth, isSigned }: arrow.Int): Column {
  const bits = bitWidth + (isSigned ? 0 : 1);
  if (bits <= 32) return plain(bits <= 16 ? INT2 : INT4);
  return raw(bits <= 64 ? INT8 : numeric(20, 0), (value) => value);
}

function decimalColumn({ precision, scale, bitWidth }: arrow.Decimal): Column | undefined {
  const zeros = Math.max(-scale, 0);
  const digits = Math.max(precision + zeros, scale);
  if (digits > MAX_NUMERIC_PRECISION) return undefined;
  const words = bitWidth / 32;
  const type = numeric(digits, scale + zeros);
  return {
    type,
    read: (data) => (row) => {
      let value = 0n;
      for (let word = (row + 1) * words; word-- > row * words;) {
        value = (value << 32n) | BigInt((data.values as Uint32Array)[word] ?? 0);
      }
      // Nothing in the format holds a value to its type's precision.
      return rescale(BigInt.asIntN(bitWidth, value), scale, type);
    },
  };
}

function intervalColumn({ unit }: arrow.Interval): Column {
  const width = {
    [IntervalUnit.YEAR_MONTH]: 1,
    [IntervalUnit.DAY_TIME]: 2,
    [IntervalUnit.MONTH_DAY_NANO]: 4,
  }[unit];
  return {
    type: INTERVAL,
    read: (data) => (row) => {
      const [a = 0, b = 0, low = 0, high = 0] = (data.values as Int32Array).subarray(
        row * width,
        (row + 1) * width,
      );
      if (width === 2) return { months: 0, days: a, micros: BigInt(b) * 1000n };
      return { months: a, days: b, micros: ((BigInt(high) << 32n) | BigInt(low >>> 0)) / 1000n };
    },
  };
}

function childOf(data: arrow.Data | undefined): arrow.Data {
  if (!data) throw new RangeError('a nested column lacks its child');
  return data;
}

function jsonOf(column: Column, data: arrow.Data | undefined): (row: number) => string {
  const get = getterOf(column, childOf(data));
  const format = jsonFormatter(column.type, UTC);
  return (row) => format(get(row));
}

/** The rows of its child that a row of a list or map spans. */
function span(data: arrow.Data, row: number): number[] {
  const offsets = data.valueOffsets as Int32Array | BigInt64Array | undefined;
  const isFixed = data.typeId === Type.FixedSizeList;
  const [from = 0, to = 0] = [row, row + 1].map((at) =>
    isFixed ? at * data.stride : Number(offsets?.[at]),
  );
  if (!(from <= to && to <= (data.children[0]?.length ?? 0)))
    throw new RangeError('a list is out of bounds');
  return Array.from({ length: checkElements(to - from) }, (_, step) => from + step);
}

function listColumn(element: Column, isNested: boolean): Column {
  return {
    type: isNested ? JSON_TYPE : arrayOf(element.type),
    read(data) {
      const [child] = data.children as [arrow.Data];
      if (!isNested) {
        const get = getterOf(element, child);
        return (row) => span(data, row).map(get);
      }
      const json = jsonOf(element, child);
      return (row) => `[${span(data, row).map(json).join(',')}]`;
    },
  };
}

function structColumn(names: readonly string[], members: readonly Column[]): Column {
  if (members.length === 0) return { type: JSON_TYPE, read: () => () => '{}' };
  return {
    type: recordOf(members.map(({ type }, place) => ({ name: itemAt(names, place), type }))),
    read(data) {
      const getters = members.map((member, place) =>
        getterOf(member, childOf(data.children[place])),
      );
      return (row) => getters.map((get) => get(row));
    },
  };
}

function mapColumn(key: Column, value: Column): Column {
  return {
    type: JSON_TYPE,
    read(data) {
      const [keys, values] = data.children[0]?.children as [arrow.Data, arrow.Data];
      const [name, json] = [getterOf(key, keys), jsonOf(value, values)];
      const member = (at: number) =>
        `${JSON.stringify(formatValue(key.type, name(at) ?? '', UTC))}:${json(at)}`;
      return (row) => `{${span(data, row).map(member).join(',')}}`;
    },
  };
}

function dictionaryColumn(entry: Column): Column {
  // Batches share a dictionary, so it is read once.
  const known = new WeakMap<arrow.Vector, Value[]>();
  return {
    type: entry.type,
    read(data) {
      const dictionary = data.dictionary ?? new arrow.Vector([]);
      const entries =
        known.get(dictionary) ??
        dictionary.data.flatMap((part) => {
          const get = getterOf(entry, part as arrow.Data);
          return Array.from({ length: checkElements(part.length) }, (_, row) => get(row));
        });
      known.set(dictionary, entries);
      return (row) => {
        const value = entries[Number((data.values as Int32Array)[row])];
        if (value === undefined) throw new RangeError('a value is not in its dictionary');
        return value;
      };
    },
  };
}

function nestedColumn(type: arrow.DataType): Column | undefined {
  const fields = (type.typeId === Type.Map ? (type.children[0]?.type as arrow.DataType) : type)
    .children;
  const members = fields.flatMap((field) => columnOf(field) ?? []);
  const [first, second] = members;
  if (members.length < fields.length) return undefined;
  if (type.typeId === Type.Struct)
    return structColumn(distinctNames(fields.map(({ name }) => name)), members);
  if (type.typeId === Type.Map) return first && second && mapColumn(first, second);
  return first && listColumn(first, first.type.kind === 'array' || first.type.kind === 'json');
}

/** The library's own decoder drops a value's leading U+FEFF, and hides bytes that are no UTF-8. */
const DECODER = new TextDecoder('utf-8', { ignoreBOM: true, fatal: true });

/** `bytes` is the binary type of the same layout. */
function textColumn(bytes: arrow.DataType): Column {
  const { read } = simple(TEXT, (value) => {
    const text = DECODER.decode(value as Uint8Array);
    if (!text.includes('\0')) return text;
    throw sqlError('invalidEncoding', 'text cannot hold a zero byte');
  });
  return { type: TEXT, read: (data) => read(data.clone(bytes)) };
}

function checkedDate(days: number): number {
  if ((days >= MIN_DATE && days <= MAX_DATE) || Math.abs(days) === DATE_INFINITY) return days;
  throw sqlError('datetimeOverflow', 'date out of range');
}

function checkedTime(micros: bigint): bigint {
  if (micros >= 0n && micros <= MICROS_PER_DAY) return micros;
  throw sqlError('datetimeOverflow', 'time out of range');
}

function columnOfType(type: arrow.DataType): Column | undefined {
  switch (type.typeId) {
    case Type.Null:
      return { type: TEXT, read: () => () => null };
    case Type.Bool:
      return simple(BOOL);
    case Type.Int:
      return integerColumn(type as arrow.Int);
    case Type.Float:
      return (type as arrow.Float).precision === Precision.DOUBLE ? plain(FLOAT8) : simple(FLOAT4);
    case Type.Decimal:
      return decimalColumn(type as arrow.Decimal);
    case Type.Utf8:
      return textColumn(new arrow.Binary());
    case Type.LargeUtf8:
      return textColumn(new arrow.LargeBinary());
    case Type.Utf8View:
      return textColumn(new arrow.BinaryView());
    case Type.Binary:
    case Type.LargeBinary:
    case Type.BinaryView:
    case Type.FixedSizeBinary:
      return simple(BYTEA);
    case Type.Date: {
      const perDay = (type as arrow.Date_).unit === DateUnit.DAY ? 1n : 86_400_000n;
      return raw(DATE, (count) => checkedDate(Number(floorDivide(count, perDay))));
    }
    case Type.Time:
      return raw(TIME, (count) => checkedTime(toMicros(count, (type as arrow.Time).unit)));
    case Type.Timestamp: {
      const { unit, timezone } = type as arrow.Timestamp;
      const convert = (count: bigint) =>
        isInfiniteTimestamp(count) ? count : checkTimestamp(toMicros(count, unit));
      return raw(timezone ? TIMESTAMPTZ : TIMESTAMP, convert);
    }
    case Type.Duration:
      return raw(INTERVAL, (count) => ({
        months: 0,
        days: 0,
        micros: toMicros(count, (type as arrow.Duration).unit),
      }));
    case Type.Interval:
      return intervalColumn(type as arrow.Interval);
    case Type.Dictionary: {
      const entry = columnOfType((type as arrow.Dictionary).dictionary as arrow.DataType);
      return entry && dictionaryColumn(entry);
    }
    case Type.List:
    case Type.LargeList:
    case Type.FixedSizeList:
    case Type.Struct:
    case Type.Map:
      return nestedColumn(type);
    default:
      return undefined;
  }
}

/** Undefined for a type that we have no counterpart of. */
export function columnOf({ type, metadata }: arrow.Field): Column | undefined {
  if (metadata.get('ARROW:extension:name') !== 'arrow.uuid')
    return columnOfType(type as arrow.DataType);
  return simple(UUID, (bytes) =>
    parseValue(UUID, Buffer.from(bytes as Uint8Array).toString('hex'), UTC),
  );
}
