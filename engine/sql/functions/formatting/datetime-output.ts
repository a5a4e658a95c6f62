/** `to_char` for timestamps and intervals. */
import { sqlError, unsupported } from '../../../../catalog/errors.ts';
import { civilFromDays, daysFromCivil, floorDivide } from '../../../../catalog/values/calendar.ts';
import { ZONE_ABBREVIATIONS } from '../../../../catalog/values/datetime-words.ts';
import { type Interval, MICROS_PER_DAY } from '../../../../catalog/values/value.ts';
import {
  DAY_NAMES,
  fractionDigits,
  isoWeekday,
  isoYearStart,
  JULIAN_EPOCH,
  MONTH_NAMES,
  ROMAN_MONTHS,
} from './datetime-template.ts';
import { ordinalSuffix, type Piece } from './template.ts';

interface Zone {
  readonly name: string;
  readonly instant: bigint;
  /** Seconds east of UTC. */
  readonly offset: number;
}

/** The fields of a timestamp or an interval. */
interface Fields {
  readonly year: number;
  readonly month: number;
  readonly day: number;
  readonly dayOfYear: number;
  readonly seconds: number;
  readonly micros: number;
  /** Since 1970. An interval has no place in the calendar. */
  readonly days?: number;
  readonly zone?: Zone;
}

function clockOf(micros: bigint) {
  return { seconds: Number(micros / 1_000_000n), micros: Number(micros % 1_000_000n) };
}

export function timestampFields(local: bigint, zone?: Zone): Fields {
  const days = Number(floorDivide(local, MICROS_PER_DAY));
  const { year, month, day } = civilFromDays(days);
  const dayOfYear = days - daysFromCivil(year, 1, 1) + 1;
  const { seconds, micros } = clockOf(local - BigInt(days) * MICROS_PER_DAY);
  return { year, month, day, dayOfYear, seconds, micros, days, zone };
}

export function intervalFields({ months, days, micros }: Interval): Fields {
  const [year, month] = [Math.trunc(months / 12), months % 12];
  return { year, month, day: days, dayOfYear: months * 30 + days, ...clockOf(micros) };
}

function calendarDay({ days }: Fields): number {
  if (days !== undefined) return days;
  throw sqlError('invalidDatetimeFormat', 'invalid format specification for an interval value', {
    hint: 'Intervals are not tied to specific calendar dates.',
  });
}

function isoDate(fields: Fields) {
  const days = calendarDay(fields);
  const { year } = civilFromDays(days - isoWeekday(days) + 4);
  return { year, day: days - isoYearStart(year) + 1 };
}

/** There is no year 0: 1 BC comes before AD 1. */
const inEra = (year: number) => (year <= 0 ? 1 - year : year);
const yearOf = ({ year, days }: Fields) => (days === undefined ? year : inEra(year));
const hourOf = ({ seconds }: Fields) => Math.trunc(seconds / 3600);

function centuryOf({ year, days }: Fields): number {
  if (days === undefined) return Math.trunc(year / 100);
  return year > 0 ? Math.ceil(year / 100) : Math.trunc(year / 100) - 1;
}

type Numeral = readonly [width: number, value: (fields: Fields) => number];

const NUMERALS: Readonly<Record<string, Numeral>> = {
  HH: [2, (fields) => hourOf(fields) % 12 || 12],
  HH12: [2, (fields) => hourOf(fields) % 12 || 12],
  HH24: [2, hourOf],
  MI: [2, ({ seconds }) => Math.trunc(seconds / 60) % 60],
  SS: [2, ({ seconds }) => seconds % 60],
  SSSS: [0, ({ seconds }) => seconds],
  SSSSS: [0, ({ seconds }) => seconds],
  YYYY: [4, yearOf],
  YYY: [3, (fields) => yearOf(fields) % 1000],
  YY: [2, (fields) => yearOf(fields) % 100],
  Y: [1, (fields) => yearOf(fields) % 10],
  IYYY: [4, (fields) => inEra(isoDate(fields).year)],
  IYY: [3, (fields) => inEra(isoDate(fields).year) % 1000],
  IY: [2, (fields) => inEra(isoDate(fields).year) % 100],
  I: [1, (fields) => inEra(isoDate(fields).year) % 10],
  CC: [2, centuryOf],
  MM: [2, ({ month }) => month],
  DDD: [3, ({ dayOfYear }) => dayOfYear],
  IDDD: [3, (fields) => isoDate(fields).day],
  DD: [2, ({ day }) => day],
  D: [1, (fields) => (isoWeekday(calendarDay(fields)) % 7) + 1],
  ID: [1, (fields) => isoWeekday(calendarDay(fields))],
  W: [1, ({ day }) => Math.trunc((day - 1) / 7) + 1],
  WW: [2, ({ dayOfYear }) => Math.trunc((dayOfYear - 1) / 7) + 1],
  IW: [2, (fields) => Math.ceil(isoDate(fields).day / 7)],
  J: [0, (fields) => calendarDay(fields) + JULIAN_EPOCH],
};

/** In these, a minus sign takes the place of a digit. */
const SIGN_WITHIN_WIDTH = new Set(['DD', 'DDD', 'WW']);

/** PostgreSQL answers these for an interval too, by taking its fields for a date. */
const OF_DATES_ONLY = new Set(['IYYY', 'IYY', 'IY', 'I', 'IDDD', 'IW', 'J']);

function padded(value: number, width: number, signWithin = false): string {
  if (value >= 0) return String(value).padStart(width, '0');
  return `-${String(-value).padStart(width - Number(signWithin), '0')}`;
}

/** Each of these knows the abbreviations of its own part of the world. */
const ABBREVIATING_LOCALES = ['en-US', 'en-GB', 'en-AU', 'en-IN', 'en-NZ', 'en-ZA', 'en-HK', 'ja'];
const zoneFormats = new Map<string, Intl.DateTimeFormat>();

function abbreviationOf({ name, instant, offset }: Zone): string {
  if (name === 'UTC') return name;
  for (const locale of ABBREVIATING_LOCALES) {
    const key = `${locale} ${name}`;
    const format =
      zoneFormats.get(key) ??
      new Intl.DateTimeFormat(locale, { timeZone: name, timeZoneName: 'short' });
    zoneFormats.set(key, format);
    const parts = format.formatToParts(Math.min(Number(instant / 1000n), 8e15));
    const short = parts.find(({ type }) => type === 'timeZoneName')?.value ?? '';
    if (ZONE_ABBREVIATIONS.get(short.toLowerCase()) === offset) return short;
  }
  throw unsupported(`the pattern TZ in time zone "${name}"`, { hint: 'Use OF for the offset.' });
}

function offsetText({ pattern, fill }: Piece, offset: number): string {
  const size = Math.abs(offset);
  const hours = (offset < 0 ? '-' : '+') + padded(Math.trunc(size / 3600), fill ? 0 : 2);
  const minutes = padded(Math.trunc(size / 60) % 60, 2);
  if (pattern === 'TZM') return minutes;
  return pattern === 'OF' && size % 3600 !== 0 ? `${hours}:${minutes}` : hours;
}

/** The patterns that print words, and take their case from the template. */
function wordOf(piece: Piece, fields: Fields): string {
  const { pattern, fill } = piece;
  if (/^[AP]\.?M/.test(pattern)) return (hourOf(fields) % 24 >= 12 ? 'P' : 'A') + pattern.slice(1);
  if (pattern === 'RM') {
    const month = fields.month || Math.sign(fields.year) * 12;
    return month ? (ROMAN_MONTHS.at(month - Number(month > 0)) ?? '').padEnd(fill ? 0 : 4) : '';
  }
  const days = calendarDay(fields);
  if (pattern === 'TZ') return fields.zone ? abbreviationOf(fields.zone) : '';
  if (/^(OF|TZ)/.test(pattern)) return offsetText(piece, fields.zone?.offset ?? 0);
  if (/^[AB]/.test(pattern)) {
    const era = fields.year > 0 ? 'A.D.' : 'B.C.';
    return pattern.includes('.') ? era : era.replaceAll('.', '');
  }
  const name = pattern.startsWith('M')
    ? MONTH_NAMES[fields.month - 1]
    : DAY_NAMES[isoWeekday(days) % 7];
  if (pattern === 'MON' || pattern === 'DY') return (name ?? '').slice(0, 3);
  return (name ?? '').padEnd(fill ? 0 : 9);
}

function numeralOf({ pattern, fill }: Piece, fields: Fields): string | undefined {
  if (fields.days === undefined && OF_DATES_ONLY.has(pattern)) {
    throw unsupported(`the pattern ${pattern} for a time or an interval`);
  }
  const numeral = NUMERALS[pattern];
  if (numeral) {
    return padded(numeral[1](fields), fill ? 0 : numeral[0], SIGN_WITHIN_WIDTH.has(pattern));
  }
  if (pattern === 'Q') return fields.month ? String(Math.trunc((fields.month - 1) / 3) + 1) : '';
  if (pattern === 'Y,YYY') {
    return `${Math.trunc(yearOf(fields) / 1000)},${padded(yearOf(fields) % 1000, 3, true)}`;
  }
  const digits = fractionDigits(pattern);
  if (!digits) return undefined;
  return padded(Math.trunc(fields.micros / 10 ** (6 - digits)), digits, true);
}

export function formatDatetime(fields: Fields, template: readonly Piece[]): string {
  let result = '';
  for (const piece of template) {
    const { pattern, text, ordinal } = piece;
    if (!pattern) result += text;
    if (!pattern || pattern === 'FX') continue;
    const numeral = numeralOf(piece, fields);
    if (numeral !== undefined) {
      result += numeral + (ordinal && numeral ? ordinalSuffix(numeral, ordinal) : '');
      continue;
    }
    const word = wordOf(piece, fields);
    if (text === pattern) result += word.toUpperCase();
    else result += text === text.toLowerCase() ? word.toLowerCase() : word;
  }
  return result;
}
