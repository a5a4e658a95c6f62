/** Makes a date or an instant of the fields that a template has read. */
import { sqlError } from '../../../../catalog/errors.ts';
import {
  checkTimestamp,
  civilFromDays,
  daysFromCivil,
  daysInMonth,
  MAX_DATE,
  MIN_DATE,
} from '../../../../catalog/values/calendar.ts';
import { localToZoned } from '../../../../catalog/values/time-zone.ts';
import { MICROS_PER_DAY } from '../../../../catalog/values/value.ts';
import { badInput, type ReadFields, readFields } from './datetime-input.ts';
import { isoYearStart, JULIAN_EPOCH, readDatetimeTemplate } from './datetime-template.ts';

const ISO_PATTERN = /^I/;
const GREGORIAN_PATTERN = /^(Y|MM|MON|RM|W|D+$)/;
const MAX_ZONE_HOURS = 15;

type Has = (pattern: RegExp) => boolean;

/** With 0 for 1 BC, which is also the year when none is given. */
function yearOf({ year = 0, century = 0, beforeChrist }: ReadFields, has: Has): number {
  if (century && (!year || !has(/^(I?YYY|Y,)/))) {
    const signed = beforeChrist ? -century : century;
    const within = year ? year % 100 || 100 : 1;
    if (signed > 0) return (signed - 1) * 100 + within;
    return (signed + 1) * 100 - (year ? within : 100) + 1;
  }
  const signed = beforeChrist ? -year : year;
  return signed < 0 ? signed + 1 : signed;
}

/** Nothing, if a field is out of its range. */
function dayOf(fields: ReadFields, has: Has): number | undefined {
  const { julian, week, weekOfMonth, weekday } = fields;
  const isIso = has(ISO_PATTERN);
  let date = { year: yearOf(fields, has), month: fields.month, day: fields.day };
  if (julian) date = civilFromDays(julian - JULIAN_EPOCH);
  if (week && isIso) {
    return isoYearStart(date.year) + (week - 1) * 7 + (weekday ? (weekday + 5) % 7 : 0);
  }
  if (weekOfMonth) date.day = (weekOfMonth - 1) * 7 + 1;
  const dayOfYear = week ? (week - 1) * 7 + 1 : fields.dayOfYear;
  if (dayOfYear && ((date.month ?? 0) <= 1 || (date.day ?? 0) <= 1)) {
    if (!date.year && !fields.beforeChrist) {
      throw badInput('cannot calculate day of year without year information');
    }
    if (isIso) return isoYearStart(date.year) + dayOfYear - 1;
    const counted = civilFromDays(daysFromCivil(date.year, 1, 1) + dayOfYear - 1);
    if (counted.year !== date.year) return undefined;
    if ((date.month ?? 0) <= 1) date.month = counted.month;
    if ((date.day ?? 0) <= 1) date.day = counted.day;
  }
  const [month, day] = [date.month || 1, date.day || 1];
  if (day < 1 || day > daysInMonth(date.year, month)) return undefined;
  return daysFromCivil(date.year, month, day);
}

/** Microseconds since midnight, or nothing if a field is out of its range. */
function timeOf(fields: ReadFields, has: Has): number | undefined {
  const { secondOfDay = 0, millis = 0, micros = 0, afternoon = 0 } = fields;
  let hour = fields.hour || Math.trunc(secondOfDay / 3600);
  const minute = fields.minute || Math.trunc(secondOfDay / 60) % 60;
  const second = fields.second || secondOfDay % 60;
  if (fields.afternoon !== undefined || (fields.hour !== undefined && has(/^HH(12)?$/))) {
    if (hour < 1 || hour > 12) throw badInput(`hour "${hour}" is invalid for the 12-hour clock`);
    hour = (hour % 12) + 12 * afternoon;
  }
  const fraction = millis * 1000 + micros;
  if (Math.min(hour, minute, second, fraction) < 0) return undefined;
  if (hour > 23 || minute > 59 || second > 59 || fraction >= 1e6) return undefined;
  return ((hour * 60 + minute) * 60 + second) * 1e6 + fraction;
}

function assemble(text: string, template: string) {
  const pieces = readDatetimeTemplate(template);
  const has: Has = (test) => pieces.some(({ pattern }) => test.test(pattern));
  if (has(ISO_PATTERN) && has(GREGORIAN_PATTERN)) {
    throw badInput('invalid combination of date conventions');
  }
  const fields = readFields(text, pieces);
  const [time, days] = [timeOf(fields, has), dayOf(fields, has)];
  if (days === undefined || time === undefined || days < MIN_DATE || days > MAX_DATE) {
    throw sqlError('datetimeOverflow', `date/time field value out of range: "${text}"`);
  }
  const { zoneSign, zoneHours = 0, zoneMinutes } = fields;
  if (zoneHours > MAX_ZONE_HOURS || (zoneMinutes ?? 0) > 59) {
    throw sqlError('invalidTimeZoneDisplacement', `time zone displacement out of range: "${text}"`);
  }
  const isZoned = zoneSign !== undefined || zoneMinutes !== undefined;
  const offset = isZoned ? (zoneSign ?? 1) * (zoneHours * 60 + (zoneMinutes ?? 0)) : undefined;
  // `FF1` to `FF5` round the result.
  const digits = pieces.findLast(({ pattern }) => pattern.startsWith('FF'))?.pattern.slice(2);
  const unit = 10 ** (6 - Number(digits ?? 6));
  return { days, time: Math.round(time / unit) * unit, offset };
}

export function toDate(text: string, template: string): number {
  return assemble(text, template).days;
}

export function toTimestamp(text: string, template: string, timezone: string): bigint {
  const { days, time, offset } = assemble(text, template);
  const local = checkTimestamp(BigInt(days) * MICROS_PER_DAY + BigInt(time));
  if (offset === undefined) return localToZoned(local, timezone);
  return checkTimestamp(local - BigInt(offset * 60e6));
}
