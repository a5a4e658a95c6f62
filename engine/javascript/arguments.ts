/** Puts SQL values on the wire, in the forms that scripts see. Nothing is rounded on the way. */
import { sqlError } from '../../catalog/errors.ts';
import { type SqlType, typeName } from '../../catalog/types.ts';
import { floorDivide, isInfiniteTimestamp } from '../../catalog/values/calendar.ts';
import { formatValue } from '../../catalog/values/format.ts';
import { type JsonNode, parseJsonTree } from '../../catalog/values/json-tree.ts';
import { parseDecimal } from '../../catalog/values/number.ts';
import {
  type Batch,
  DATE_INFINITY,
  type Interval,
  type Value,
} from '../../catalog/values/value.ts';
import { type Slice, SLICE_BYTES, VALUE_BYTES, type Wire } from './wire.ts';

export const MS_PER_DAY = 86_400_000;
const LAST_DATE_MS = 8.64e15;
const UTC = { timezone: 'UTC' };

/** A double holds any number of 15 digits with a modest exponent. */
const MAY_LOSE_DIGITS = /[\d.]{16}|\d[eE][+-]?\d{3}/;

const PLAIN_KINDS = new Set(['bool', 'int2', 'int4', 'text', 'unknown', 'uuid']);

function numberWire(value: number): Wire {
  if (Object.is(value, -0)) return ['number', '-0'];
  return Number.isFinite(value) ? value : ['number', String(value)];
}

function dateWire(type: SqlType, milliseconds: number, microseconds: number): Wire {
  if (Math.abs(milliseconds) <= LAST_DATE_MS) return ['date', milliseconds, microseconds];
  throw sqlError('datetimeOverflow', `${typeName(type)} out of range for a JavaScript Date`);
}

/** Whether the nearest double prints as the same number. */
function survivesAsDouble(text: string): boolean {
  const [written, read] = [parseDecimal(text), parseDecimal(String(Number(text)))];
  if (!written || !read) return false;
  return (
    written.unscaled * 10n ** BigInt(read.scale) === read.unscaled * 10n ** BigInt(written.scale)
  );
}

function jsonWire(node: JsonNode): Wire {
  if (node.kind === 'array') return ['list', node.elements.map(jsonWire)];
  if (node.kind === 'object') {
    const { members } = node;
    return ['object', members.map(([key]) => key), members.map(([, value]) => jsonWire(value))];
  }
  const isLong = node.kind === 'number' && !survivesAsDouble(node.text);
  return [isLong ? 'numeric' : 'json', node.text];
}

function listWire(type: SqlType, values: readonly Value[]): Wire {
  if (PLAIN_KINDS.has(type.kind)) return ['plain', values];
  if (type.kind === 'int8') {
    const spelled = (value: bigint) =>
      Number.isSafeInteger(Number(value)) ? Number(value) : String(value);
    return ['bigints', values.map((value) => (value === null ? null : spelled(value as bigint)))];
  }
  const items = values.map((value) => toWire(type, value));
  return items.some((item) => Array.isArray(item)) ? ['list', items] : ['plain', items];
}

export function toWire(type: SqlType, value: Value): Wire {
  if (value === null) return null;
  switch (type.kind) {
    case 'bool':
    case 'int2':
    case 'int4':
    case 'text':
    case 'unknown':
    case 'uuid':
      return value as Wire;
    case 'int8':
      return ['bigint', (value as bigint).toString()];
    case 'float4':
    case 'float8':
      return numberWire(value as number);
    case 'numeric':
    case 'quotient':
      return ['numeric', formatValue(type, value, UTC)];
    case 'bytea':
      return ['bytes', Buffer.from(value as Uint8Array).toString('latin1')];
    case 'time':
      return formatValue(type, value, UTC);
    case 'date': {
      const days = value as number;
      if (Math.abs(days) === DATE_INFINITY) return numberWire(days * Infinity);
      return dateWire(type, days * MS_PER_DAY, 0);
    }
    case 'timestamp':
    case 'timestamptz': {
      const micros = value as bigint;
      if (isInfiniteTimestamp(micros)) return numberWire(Number(micros) * Infinity);
      const milliseconds = floorDivide(micros, 1000n);
      return dateWire(type, Number(milliseconds), Number(micros - milliseconds * 1000n));
    }
    case 'interval': {
      const { months, days, micros } = value as Interval;
      return [
        'object',
        ['months', 'days', 'microseconds'],
        [months, days, ['bigint', `${micros}`]],
      ];
    }
    case 'json':
    case 'jsonb': {
      const text = value as string;
      if (text.trim() === 'null') return ['jsonNull'];
      return MAY_LOSE_DIGITS.test(text) ? jsonWire(parseJsonTree(text)) : ['json', text];
    }
    case 'array':
      return listWire(type.element, value as Value[]);
    case 'record':
      return [
        'object',
        type.fields.map(({ name }) => name),
        type.fields.map((field, place) => toWire(field.type, (value as Value[])[place] ?? null)),
      ];
  }
}

export function bytesOf(value: Value | undefined): number {
  if (typeof value === 'string' || value instanceof Uint8Array) return VALUE_BYTES + value.length;
  if (!Array.isArray(value)) return VALUE_BYTES;
  return (value as Value[]).reduce((sum: number, item) => sum + bytesOf(item), VALUE_BYTES);
}

/** The batch in as few slices as their size allows, which is mostly one. */
export function* slicesOf(
  types: readonly SqlType[],
  { rowCount, columns }: Batch,
): Generator<Slice> {
  for (let start = 0, end = 0; start < rowCount; start = end) {
    for (let bytes = 0; end < rowCount && bytes < SLICE_BYTES; end++) {
      for (const values of columns) bytes += bytesOf(values[end]);
    }
    const lists = types.map((type, place) => listWire(type, columns[place]!.slice(start, end)));
    yield { rowCount: end - start, columns: lists };
  }
}
