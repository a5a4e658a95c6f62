/** Arithmetic on the proleptic Gregorian calendar. Year 0 is 1 BC. */
import { sqlError } from '../errors.ts';
import { MICROS_PER_DAY, TIMESTAMP_INFINITY, type Interval } from './value.ts';

interface CivilDate {
  readonly year: number;
  readonly month: number;
  readonly day: number;
}

export const SECONDS_PER_DAY = 86_400;

/** The calendar, weekdays included, repeats every 400 years. */
export const DAYS_PER_CYCLE = 146_097;

/** Days from 0000-03-01 to 1970-01-01. Years that start in March have their leap day last. */
const MARCH_EPOCH = 719_468;

const MONTH_LENGTHS = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];

export function daysInMonth(year: number, month: number): number {
  const leap = month === 2 && year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0);
  return leap ? 29 : (MONTH_LENGTHS[month - 1] ?? 0);
}

function daysBeforeMarchYear(year: number): number {
  return 365 * year + Math.floor(year / 4) - Math.floor(year / 100) + Math.floor(year / 400);
}

/** From March on, every five months have 153 days. */
function daysBeforeMarchMonth(monthsSinceMarch: number): number {
  return Math.floor((153 * monthsSinceMarch + 2) / 5);
}

/** Days since 1970-01-01. */
export function daysFromCivil(year: number, month: number, day: number): number {
  const yearStart = daysBeforeMarchYear(month > 2 ? year : year - 1) - MARCH_EPOCH;
  return yearStart + daysBeforeMarchMonth((month + 9) % 12) + day - 1;
}

export function civilFromDays(days: number): CivilDate {
  const elapsed = days + MARCH_EPOCH;
  let marchYear = Math.floor((elapsed * 400) / DAYS_PER_CYCLE) + 1;
  while (daysBeforeMarchYear(marchYear) > elapsed) marchYear--;
  const dayOfYear = elapsed - daysBeforeMarchYear(marchYear);
  const monthsSinceMarch = Math.floor((5 * dayOfYear + 2) / 153);
  return {
    year: monthsSinceMarch < 10 ? marchYear : marchYear + 1,
    month: ((monthsSinceMarch + 2) % 12) + 1,
    day: dayOfYear - daysBeforeMarchMonth(monthsSinceMarch) + 1,
  };
}

/** Julian day 0, where dates and timestamps begin. */
export const MIN_DATE = daysFromCivil(-4713, 11, 24);
export const MAX_DATE = daysFromCivil(5_874_897, 12, 31);
const MIN_TIMESTAMP = BigInt(MIN_DATE) * MICROS_PER_DAY;

export function isInfiniteTimestamp(micros: bigint): boolean {
  return micros === TIMESTAMP_INFINITY || micros === -TIMESTAMP_INFINITY;
}

/** Counting from 1970, finite timestamps end in the year 294247; PostgreSQL's end in 294276. */
export function isTimestampInRange(micros: bigint): boolean {
  return micros >= MIN_TIMESTAMP && micros < TIMESTAMP_INFINITY;
}

export function checkTimestamp(micros: bigint): bigint {
  if (!isTimestampInRange(micros)) throw sqlError('datetimeOverflow', 'timestamp out of range');
  return micros;
}

/** Division that rounds down, for a positive divisor. */
export function floorDivide(dividend: bigint, divisor: bigint): bigint {
  return (dividend < 0n ? dividend - divisor + 1n : dividend) / divisor;
}

/** The date, and the microseconds since its midnight. */
export function splitTimestamp(micros: bigint): { days: number; time: bigint } {
  const days = floorDivide(micros, MICROS_PER_DAY);
  return { days: Number(days), time: micros - days * MICROS_PER_DAY };
}

/** From 1 for Monday to 7 for Sunday. */
export function isoWeekday(days: number): number {
  return ((((days + 3) % 7) + 7) % 7) + 1;
}

function addMonths(micros: bigint, months: number): bigint {
  const days = Number(floorDivide(micros, MICROS_PER_DAY));
  const from = civilFromDays(days);
  const monthNumber = from.year * 12 + from.month - 1 + months;
  const year = Math.floor(monthNumber / 12);
  const month = monthNumber - year * 12 + 1;
  const moved = daysFromCivil(year, month, Math.min(from.day, daysInMonth(year, month)));
  return micros + BigInt(moved - days) * MICROS_PER_DAY;
}

/** Adds the months, then the days, then the time. January 31 plus a month ends February. */
export function addInterval(timestampMicros: bigint, interval: Interval): bigint {
  if (isInfiniteTimestamp(timestampMicros)) return timestampMicros;
  let micros = timestampMicros;
  if (interval.months !== 0) micros = checkTimestamp(addMonths(micros, interval.months));
  micros = checkTimestamp(micros + BigInt(interval.days) * MICROS_PER_DAY);
  return checkTimestamp(micros + interval.micros);
}

/** The start of a date whose first two fields are the day and the month, in either order. */
export const DAY_AND_MONTH = /^(\d\d?)([-./])(\d\d?)\2(\d{4}|\d\d)(?!\d)/;
