/** The output functions of dates, times and intervals, in PostgreSQL's default styles. */
import { civilFromDays, daysFromCivil, floorDivide, SECONDS_PER_DAY } from './calendar.ts';
import { zoneOffsets } from './time-zone.ts';
import { DATE_INFINITY, TIMESTAMP_INFINITY, type Interval } from './value.ts';

/** `json` puts a `T` before the time, and always gives the minutes of an offset. */
type Style = 'text' | 'json';

const FIRST_DAY_AD = daysFromCivil(1, 1, 1);
const TWO_DIGITS = Array.from({ length: 100 }, (_, value) => String(value).padStart(2, '0'));

function twoDigits(value: number): string {
  return TWO_DIGITS[value] ?? String(value);
}

/** The date without its era, which comes last in a timestamp. */
function yearMonthDay(days: number): string {
  const { year, month, day } = civilFromDays(days);
  const yearOfEra = String(year > 0 ? year : 1 - year).padStart(4, '0');
  return `${yearOfEra}-${twoDigits(month)}-${twoDigits(day)}`;
}

function era(days: number): string {
  return days < FIRST_DAY_AD ? ' BC' : '';
}

function fractionOfSecond(micros: number): string {
  if (micros === 0) return '';
  let digits = 1_000_000 + micros;
  while (digits % 10 === 0) digits /= 10;
  return `.${String(digits).slice(1)}`;
}

function clock(seconds: number, micros: number): string {
  const minutes = Math.floor(seconds / 60);
  const hourAndMinute = `${twoDigits(Math.floor(minutes / 60))}:${twoDigits(minutes % 60)}`;
  return `${hourAndMinute}:${twoDigits(seconds % 60)}${fractionOfSecond(micros)}`;
}

function formatOffset(offset: number, style: Style): string {
  const size = Math.abs(offset);
  let length = 8;
  if (size % 60 === 0) length = size % 3600 === 0 && style === 'text' ? 2 : 5;
  return (offset < 0 ? '-' : '+') + clock(size, 0).slice(0, length);
}

export function formatDate(days: number): string {
  if (days >= DATE_INFINITY) return 'infinity';
  if (days <= -DATE_INFINITY) return '-infinity';
  return yearMonthDay(days) + era(days);
}

export function formatTime(value: bigint): string {
  const micros = Number(value);
  return clock(Math.floor(micros / 1e6), micros % 1e6);
}

/**
 * Prints timestamps: in a zone and with its offset, if one is given. Neighbours in a column tend
 * to share their date and offset, so the last of each is kept.
 */
export function timestampFormatter(style: Style, timezone?: string): (value: bigint) => string {
  const offsetAt = timezone === undefined ? undefined : zoneOffsets(timezone);
  const separator = style === 'json' ? 'T' : ' ';
  let lastDays = NaN;
  let lastOffset = NaN;
  let dateText = '';
  let offsetText = '';
  return (value) => {
    const approximate = Number(value);
    let seconds: number;
    let micros: number;
    if (Math.abs(approximate) < 2 ** 52) {
      seconds = Math.floor(approximate / 1e6);
      micros = approximate - seconds * 1e6;
    } else {
      if (value >= TIMESTAMP_INFINITY) return 'infinity';
      if (value <= -TIMESTAMP_INFINITY) return '-infinity';
      const whole = floorDivide(value, 1_000_000n);
      seconds = Number(whole);
      micros = Number(value - whole * 1_000_000n);
    }
    if (offsetAt) {
      const offset = offsetAt(seconds);
      if (offset !== lastOffset) offsetText = formatOffset(offset, style);
      lastOffset = offset;
      seconds += offset;
    }
    const days = Math.floor(seconds / SECONDS_PER_DAY);
    if (days !== lastDays) dateText = yearMonthDay(days) + separator;
    lastDays = days;
    return dateText + clock(seconds - days * SECONDS_PER_DAY, micros) + offsetText + era(days);
  };
}

/** A positive part shows its sign only when it follows a negative one. */
export function formatInterval({ months, days, micros }: Interval): string {
  const parts: string[] = [];
  let plus = '';
  const add = (count: number, unit: string): void => {
    if (count === 0) return;
    parts.push(`${count > 0 ? plus : ''}${count} ${unit}${count === 1 ? '' : 's'}`);
    plus = count < 0 ? '+' : '';
  };
  add(Math.trunc(months / 12), 'year');
  add(months % 12, 'mon');
  add(days, 'day');
  if (micros !== 0n || parts.length === 0) {
    const size = micros < 0n ? -micros : micros;
    const time = clock(Number(size / 1_000_000n), Number(size % 1_000_000n));
    parts.push((micros < 0n ? '-' : plus) + time);
  }
  return parts.join(' ');
}
