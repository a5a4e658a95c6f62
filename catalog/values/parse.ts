/** Reads a value of any type from text, as PostgreSQL's input functions do. */
import { sqlError, unsupported } from '../errors.ts';
import { BOOL, type SqlType } from '../types.ts';
import { parseArray } from './array.ts';
import { parseBytea, parseUuid } from './bytes.ts';
import { parseDate, parseTime, parseTimestamp, parseTimestampTz } from './datetime-input.ts';
import { fitValue } from './fit.ts';
import { parseFloatingPoint } from './float.ts';
import { parseInterval } from './interval-input.ts';
import { parseJson, parseJsonb } from './json.ts';
import { parseInteger, parseNumeric, parseQuotient } from './number.ts';
import { splitRecord } from './record.ts';
import { invalidSyntax, trimSpace } from './syntax.ts';
import type { TextSettings, Value } from './value.ts';

function parseBoolean(text: string): boolean {
  const word = trimSpace(text).toLowerCase();
  if (/^(?:t|tr|tru|true|y|ye|yes|on|1)$/.test(word)) return true;
  if (/^(?:f|fa|fal|fals|false|n|no|of|off|0)$/.test(word)) return false;
  throw invalidSyntax(BOOL, text);
}

/**
 * Does not apply the length limit of a text type: a cast truncates, where a write refuses. A field
 * of a record that is too long is refused by both.
 */
export function parseValue(type: SqlType, text: string, settings: TextSettings): Value {
  if (text.includes('\0')) {
    throw sqlError('invalidEncoding', 'invalid byte sequence for encoding "UTF8": 0x00');
  }
  switch (type.kind) {
    case 'text':
    case 'unknown':
      return text;
    case 'bool':
      return parseBoolean(text);
    case 'int2':
    case 'int4':
    case 'int8':
      return parseInteger(type, text);
    case 'float4':
    case 'float8':
      return parseFloatingPoint(type, text);
    case 'numeric':
      return parseNumeric(type, text);
    case 'quotient':
      return parseQuotient(text);
    case 'bytea':
      return parseBytea(text);
    case 'uuid':
      return parseUuid(text);
    case 'date':
      return parseDate(text);
    case 'time':
      return parseTime(text);
    case 'timestamp':
      return parseTimestamp(text);
    case 'timestamptz':
      return parseTimestampTz(text, settings.timezone);
    case 'interval':
      return parseInterval(text);
    case 'json':
      return parseJson(text);
    case 'jsonb':
      return parseJsonb(text);
    case 'array':
      if (type.declared)
        return text.match(/\S+/g)?.map((item) => parseInteger(type.element, item)) ?? [];
      return parseArray(text, (element) => parseValue(type.element, element, settings));
    case 'record':
      if (type.fields.length === 0) throw unsupported('input of anonymous composite types');
      return splitRecord(text, type.fields.length).map((written, place) => {
        const field = type.fields[place]!.type;
        return written === null ? null : fitValue(field, parseValue(field, written, settings));
      });
  }
}
