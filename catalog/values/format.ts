/**
 * Writes values as text and as JSON, as PostgreSQL's output functions and `to_json` do. A formatter
 * is picked once for a column, so that nothing looks at the type for each value.
 */
import type { SqlType } from '../types.ts';
import { formatArray } from './array.ts';
import { toHex } from './bytes.ts';
import { formatDate, formatInterval, formatTime, timestampFormatter } from './datetime-output.ts';
import { formatFloat4, formatFloat8 } from './float.ts';
import { quoteJson } from './json.ts';
import { formatDecimal, formatQuotient, formatTrimmedDecimal } from './number.ts';
import { quoteField } from './record.ts';
import type { TextSettings, Value } from './value.ts';

type Formatter = (value: NonNullable<Value>) => string;

/** Takes whichever kind of value its type is held as. */
type TypedFormatter = (value: never) => string;

function pickText(type: SqlType, settings: TextSettings): TypedFormatter {
  switch (type.kind) {
    case 'text':
    case 'unknown':
    case 'uuid':
    case 'json':
    case 'jsonb':
      return (value: string) => value;
    case 'bool':
      return (value: boolean) => (value ? 't' : 'f');
    case 'int2':
    case 'int4':
    case 'int8':
      return (value: number | bigint) => value.toString();
    case 'float4':
      return formatFloat4;
    case 'float8':
      return formatFloat8;
    case 'numeric': {
      const format = type.trimmed ? formatTrimmedDecimal : formatDecimal;
      return (value: bigint) => format(value, type.scale);
    }
    case 'quotient':
      return formatQuotient;
    case 'bytea':
      return (value: Uint8Array) => `\\x${toHex(value)}`;
    case 'date':
      return formatDate;
    case 'time':
      return formatTime;
    case 'timestamp':
      return timestampFormatter('text');
    case 'timestamptz':
      return timestampFormatter('text', settings.timezone);
    case 'interval':
      return formatInterval;
    case 'array': {
      const formatElement = textFormatter(type.element, settings);
      if (type.declared) return (value: readonly number[]) => value.join(' ');
      return (value: readonly Value[]) => formatArray(value, formatElement);
    }
    case 'record': {
      const formats = type.fields.map((field) => textFormatter(field.type, settings));
      const formatField = (value: Value, place: number) =>
        value === null ? '' : quoteField(formats[place]!(value));
      return (value: readonly Value[]) => `(${value.map(formatField).join(',')})`;
    }
  }
}

/** For text that never has a character to escape. */
function inQuotes(format: TypedFormatter): TypedFormatter {
  return (value) => `"${format(value)}"`;
}

function pickJson(type: SqlType, settings: TextSettings): TypedFormatter {
  switch (type.kind) {
    case 'text':
    case 'unknown':
      return quoteJson;
    case 'bool':
      return (value: boolean) => (value ? 'true' : 'false');
    case 'int2':
    case 'int4':
    case 'int8':
    case 'numeric':
    case 'quotient':
    case 'json':
    case 'jsonb':
      return pickText(type, settings);
    case 'float4':
    case 'float8': {
      const format = textFormatter(type, settings);
      return (value: number) => (Number.isFinite(value) ? format(value) : `"${format(value)}"`);
    }
    case 'bytea':
      return (value: Uint8Array) => `"\\\\x${toHex(value)}"`;
    case 'uuid':
    case 'date':
    case 'time':
    case 'interval':
      return inQuotes(pickText(type, settings));
    case 'timestamp':
      return inQuotes(timestampFormatter('json'));
    case 'timestamptz':
      return inQuotes(timestampFormatter('json', settings.timezone));
    case 'array': {
      const formatElement = jsonFormatter(type.element, settings);
      return (value: readonly Value[]) => `[${value.map(formatElement).join(',')}]`;
    }
    case 'record': {
      const members = type.fields.map((field) => {
        const [key, format] = [quoteJson(field.name), jsonFormatter(field.type, settings)];
        return (value: Value) => `${key}:${format(value)}`;
      });
      return (value: readonly Value[]) =>
        `{${members.map((member, place) => member(value[place] ?? null)).join(',')}}`;
    }
  }
}

export function textFormatter(type: SqlType, settings: TextSettings): Formatter {
  return pickText(type, settings) as Formatter;
}

export function formatValue(
  type: SqlType,
  value: NonNullable<Value>,
  settings: TextSettings,
): string {
  return textFormatter(type, settings)(value);
}

export function jsonFormatter(type: SqlType, settings: TextSettings): (value: Value) => string {
  const format = pickJson(type, settings) as Formatter;
  return (value) => (value === null ? 'null' : format(value));
}
