/** The input functions of `date`, `time`, `timestamp` and `timestamptz`. */
import { sqlError } from '../errors.ts';
import {
  daysFromCivil,
  daysInMonth,
  isTimestampInRange,
  MAX_DATE,
  MIN_DATE,
  SECONDS_PER_DAY,
} from './calendar.ts';
import { readDatetime, type Datetime } from './datetime-reader.ts';
import { describeFault, fractionToMicros } from './datetime-tokens.ts';
import { offsetOfLocal } from './time-zone.ts';
import { DATE_INFINITY, TIMESTAMP_INFINITY } from './value.ts';

const ISO_DATETIME =
  /^\d{4}-\d\d-\d\d(?:[ T](?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d(\.\d+)?(Z|[+-](?:0\d|1[0-5])(?::[0-5]\d)?)?)?$/;
const ISO_TIME = /^(?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d(\.\d+)?$/;

function twoDigits(text: string, at: number): number {
  return (text.charCodeAt(at) - 48) * 10 + text.charCodeAt(at + 1) - 48;
}

function isoClock(text: string, at: number, fraction: string | undefined): number {
  const minutes = twoDigits(text, at) * 60 + twoDigits(text, at + 3);
  return (minutes * 60 + twoDigits(text, at + 6)) * 1e6 + fractionToMicros(fraction);
}

function isoOffset(text: string): number {
  if (text === 'Z') return 0;
  const minutes = twoDigits(text, 1) * 60 + (text.length > 3 ? twoDigits(text, 4) : 0);
  return minutes * (text[0] === '-' ? -60 : 60);
}

/** The fast path. It leaves whatever is unusual or wrong to the general reader. */
function readIso(text: string): Datetime | undefined {
  const match = ISO_DATETIME.exec(text);
  if (!match) return undefined;
  const year = twoDigits(text, 0) * 100 + twoDigits(text, 2);
  const month = twoDigits(text, 5);
  const day = twoDigits(text, 8);
  if (year === 0 || day === 0 || day > daysInMonth(year, month)) return undefined;
  return {
    days: daysFromCivil(year, month, day),
    micros: text.length > 10 ? isoClock(text, 11, match[1]) : 0,
    zone: match[2] === undefined ? undefined : isoOffset(match[2]),
  };
}

function readFreeForm(text: string, typeName: string): Datetime {
  try {
    return readDatetime(text, typeName === 'time');
  } catch (thrown) {
    throw describeFault(thrown, typeName, text);
  }
}

export function parseDate(text: string): number {
  const { days } = readIso(text) ?? readFreeForm(text, 'date');
  if (!Number.isFinite(days)) return Math.sign(days) * DATE_INFINITY;
  if (days < MIN_DATE || days > MAX_DATE) {
    throw sqlError('datetimeOverflow', `date out of range: "${text}"`);
  }
  return days;
}

export function parseTime(text: string): bigint {
  const iso = ISO_TIME.exec(text);
  return BigInt(iso ? isoClock(text, 0, iso[1]) : readFreeForm(text, 'time').micros);
}

/** `zone` says how to read the clock: at an offset in seconds, or in a named zone. */
function toTimestamp({ days, micros }: Datetime, zone: number | string, text: string): bigint {
  if (!Number.isFinite(days)) return days > 0 ? TIMESTAMP_INFINITY : -TIMESTAMP_INFINITY;
  const midnight = days * SECONDS_PER_DAY;
  const offset =
    typeof zone === 'number' ? zone : offsetOfLocal(midnight + Math.floor(micros / 1e6), zone);
  const timestamp = BigInt(midnight - offset) * 1_000_000n + BigInt(micros);
  if (!isTimestampInRange(timestamp)) {
    throw sqlError('datetimeOverflow', `timestamp out of range: "${text}"`);
  }
  return timestamp;
}

/** Any zone in the text is checked and then ignored, as in PostgreSQL. */
export function parseTimestamp(text: string): bigint {
  return toTimestamp(readIso(text) ?? readFreeForm(text, 'timestamp'), 0, text);
}

export function parseTimestampTz(text: string, timezone: string): bigint {
  const datetime = readIso(text) ?? readFreeForm(text, 'timestamp with time zone');
  return toTimestamp(datetime, datetime.zone ?? timezone, text);
}
