/** Functions that make dates, times and intervals out of numbers. */
import { sqlError } from '../../../catalog/errors.ts';
import { DATE, INTERVAL, TIME, TIMESTAMP, TIMESTAMPTZ } from '../../../catalog/types.ts';
import {
  checkTimestamp,
  daysFromCivil,
  daysInMonth,
  MAX_DATE,
  MIN_DATE,
} from '../../../catalog/values/calendar.ts';
import { checkInterval, toMicros } from '../../../catalog/values/interval.ts';
import {
  type Interval,
  MICROS_PER_DAY,
  TIMESTAMP_INFINITY,
} from '../../../catalog/values/value.ts';
import { type FunctionDefinition, scalar } from './definition.ts';
import { type Clock, clockOfZone, fixedClock, sessionClock } from './time-zones.ts';

type Three = [number, number, number];

const DATE_NAMES = ['year', 'month', 'day'];
const TIME_NAMES = ['hour', 'min', 'sec'];
const TIMESTAMP_NAMES = ['year', 'month', 'mday', ...TIME_NAMES];
const TIMESTAMP_PARAMETERS = 'int4, int4, int4, int4, int4, float8';
const INTERVAL_NAMES = ['years', 'months', 'weeks', 'days', 'hours', 'mins', 'secs'];

/** A negative year is BC. */
function makeDate([written, month, day]: Three): number {
  const year = written < 0 ? written + 1 : written;
  const days = daysFromCivil(year, month, day);
  const exists = written !== 0 && day >= 1 && day <= daysInMonth(year, month);
  if (exists && days >= MIN_DATE && days <= MAX_DATE) return days;
  throw sqlError('datetimeOverflow', `date field value out of range: ${written}-${month}-${day}`);
}

function makeTime([hour, minute, second]: Three): bigint {
  const fraction = toMicros(second * 1e6);
  const micros = BigInt(hour * 60 + minute) * 60_000_000n + fraction;
  const exists =
    hour >= 0 && minute >= 0 && minute < 60 && fraction >= 0n && fraction <= 60_000_000n;
  if (exists && micros <= MICROS_PER_DAY) return micros;
  throw sqlError('datetimeOverflow', `time field value out of range: ${hour}:${minute}:${second}`);
}

function makeTimestamp([year, month, day, hour, minute, second]: [...Three, ...Three, string?]) {
  const midnight = BigInt(makeDate([year, month, day])) * MICROS_PER_DAY;
  return checkTimestamp(midnight + makeTime([hour, minute, second]));
}

/** Here a bare offset counts eastward, as it does in a timestamp's text. */
function clockOfOffsetOrZone(zone: string): Clock {
  if (/^\d/.test(zone)) {
    throw sqlError(
      'invalidParameterValue',
      `invalid input syntax for numeric time zone: "${zone}"`,
    );
  }
  const [, sign, hours, minutes = 0, seconds = 0] =
    /^([+-])(\d\d?)(?::?(\d\d)(?::(\d\d))?)?$/.exec(zone) ?? [];
  if (!sign && !/^[+-]/.test(zone)) return clockOfZone(zone);
  if (!sign || Number(hours) > 15 || Number(minutes) > 59 || Number(seconds) > 59) {
    throw sqlError('invalidParameterValue', `numeric time zone "${zone}" out of range`);
  }
  const east = Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds);
  return fixedClock(sign === '-' ? -east : east);
}

function makeInterval(parts: [...Three, ...Three, number]): Interval {
  const [years, months, weeks, days, hours, minutes, seconds] = parts;
  const micros = BigInt(hours * 60 + minutes) * 60_000_000n + toMicros(seconds * 1e6);
  return checkInterval(years * 12 + months, weeks * 7 + days, micros);
}

/** PostgreSQL rounds after moving to its own epoch, the start of 2000. */
const SECONDS_TO_2000 = 946_684_800;

function fromEpoch([seconds]: [number]): bigint {
  if (Math.abs(seconds) === Infinity) return BigInt(Math.sign(seconds)) * TIMESTAMP_INFINITY;
  return checkTimestamp(
    toMicros((seconds - SECONDS_TO_2000) * 1e6) + toMicros(SECONDS_TO_2000 * 1e6),
  );
}

export const dateConstructors: readonly FunctionDefinition[] = [
  scalar('make_date(int4, int4, int4)', DATE, {
    sql:
      'CASE WHEN $1 BETWEEN 1 AND 9999 AND $2 BETWEEN 1 AND 12 AND $3 BETWEEN 1 AND 28' +
      ' THEN make_date($1, $2, $3) ELSE $? END',
    evaluate: makeDate,
    names: DATE_NAMES,
  }),
  scalar('make_time(int4, int4, float8)', TIME, { evaluate: makeTime, names: TIME_NAMES }),
  scalar(`make_timestamp(${TIMESTAMP_PARAMETERS})`, TIMESTAMP, {
    evaluate: makeTimestamp,
    names: TIMESTAMP_NAMES,
  }),
  scalar(`make_timestamptz(${TIMESTAMP_PARAMETERS})`, TIMESTAMPTZ, {
    evaluate: (parts: [...Three, ...Three], { settings }) =>
      sessionClock(settings).toInstant(makeTimestamp(parts)),
    names: TIMESTAMP_NAMES,
  }),
  scalar(`make_timestamptz(${TIMESTAMP_PARAMETERS}, text)`, TIMESTAMPTZ, {
    evaluate(parts: [...Three, ...Three, string]) {
      // A fault in the fields is reported before one in the zone.
      const local = makeTimestamp(parts);
      return clockOfOffsetOrZone(parts[6]).toInstant(local);
    },
    names: [...TIMESTAMP_NAMES, 'timezone'],
  }),
  scalar('make_interval(int4, int4, int4, int4, int4, int4, float8)', INTERVAL, {
    evaluate: makeInterval,
    names: INTERVAL_NAMES,
    defaults: INTERVAL_NAMES.map(() => '0'),
  }),
  scalar('to_timestamp(float8)', TIMESTAMPTZ, {
    // Whole seconds need no rounding.
    sql:
      'CASE WHEN abs($1) < 4e9 AND $1 = floor($1)' +
      ' THEN make_timestamptz(CAST($1 AS BIGINT) * 1000000) ELSE $? END',
    evaluate: fromEpoch,
  }),
];
