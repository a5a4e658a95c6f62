/** Operators on dates, times and intervals. */
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import { DATE, INT4, INTERVAL, TIME, TIMESTAMP, TIMESTAMPTZ } from '../../../catalog/types.ts';
import {
  addInterval,
  isInfiniteTimestamp,
  MAX_DATE,
  MIN_DATE,
} from '../../../catalog/values/calendar.ts';
import {
  addIntervals,
  checkInterval,
  divideInterval,
  justifyDays,
  justifyHours,
  justifyInterval,
  multiplyInterval,
  negateInterval,
} from '../../../catalog/values/interval.ts';
import { addInZone } from '../../../catalog/values/time-zone.ts';
import { DATE_INFINITY, type Interval, MICROS_PER_DAY } from '../../../catalog/values/value.ts';
import { type FunctionDefinition, macro, raise, scalar, type Template } from './definition.ts';

function signed(span: Interval, sign: number): Interval {
  return sign > 0 ? span : negateInterval(span);
}

function addDays(date: number, days: number): number {
  if (Math.abs(date) === DATE_INFINITY) return date;
  if (date + days >= MIN_DATE && date + days <= MAX_DATE) return date + days;
  throw sqlError('datetimeOverflow', 'date out of range');
}

/** From an infinity to itself there is no interval at all. To anything else, an infinite one. */
export function requireFiniteEnds(to: bigint, from: bigint): void {
  if (!isInfiniteTimestamp(to) && !isInfiniteTimestamp(from)) return;
  throw to === from
    ? sqlError('datetimeOverflow', 'interval out of range')
    : unsupported('an infinite interval');
}

function elapsed([to, from]: [bigint, bigint]): Interval {
  requireFiniteEnds(to, from);
  const micros = checkInterval(0, 0, to - from).micros;
  return { months: 0, days: Number(micros / MICROS_PER_DAY), micros: micros % MICROS_PER_DAY };
}

/** The kernel's calendar is longer than ours, so JavaScript judges the results outside ours. */
function inCalendar(result: Template, last: Template): Template {
  return `CASE WHEN ${result} NOT BETWEEN make_date(${MIN_DATE}) AND ${last} THEN $? ELSE ${result} END`;
}

function additive(operator: string, sign: number): FunctionDefinition[] {
  const result = `($1 ${operator} $2)`;
  return [
    scalar(`${operator}(date, int4)`, DATE, {
      sql: inCalendar(result, `make_date(${MAX_DATE})`),
      evaluate: ([date, days]: [number, number]) => addDays(date, sign * days),
    }),
    macro(`${operator}(date, interval)`, (expansion, day, span) =>
      expansion.call(operator, expansion.cast(day, TIMESTAMP), span),
    ),
    scalar(`${operator}(timestamp, interval)`, TIMESTAMP, {
      sql: inCalendar(result, "TIMESTAMP 'infinity'"),
      evaluate: ([at, span]: [bigint, Interval]) => addInterval(at, signed(span, sign)),
    }),
    // The kernel may add the time before the months, and picks the other of two repeated hours.
    scalar(`${operator}(timestamptz, interval)`, TIMESTAMPTZ, {
      evaluate: ([at, span]: [bigint, Interval], { settings }) =>
        addInZone(at, signed(span, sign), settings.timezone),
    }),
    scalar(`${operator}(time, interval)`, TIME, {
      evaluate: ([time, span]: [bigint, Interval]) =>
        (((time + signed(span, sign).micros) % MICROS_PER_DAY) + MICROS_PER_DAY) % MICROS_PER_DAY,
    }),
    scalar(`${operator}(interval, interval)`, INTERVAL, {
      evaluate: ([a, b]: [Interval, Interval]) => addIntervals(a, signed(b, sign)),
    }),
  ];
}

const INFINITE_DATES = raise('datetimeOverflow', 'cannot subtract infinite dates');

export const dateArithmetic: readonly FunctionDefinition[] = [
  ...additive('+', 1),
  ...additive('-', -1),
  scalar(
    '-(date, date)',
    INT4,
    `CASE WHEN isinf($1) <> isinf($2) OR isinf($1) AND isinf($2) THEN ${INFINITE_DATES}` +
      ' ELSE CAST($1 - $2 AS INTEGER) END',
  ),
  scalar('-(timestamp, timestamp)', INTERVAL, {
    sql: 'CASE WHEN isinf($1) OR isinf($2) THEN $? ELSE ($1 - $2) END',
    evaluate: elapsed,
  }),
  scalar('-(timestamptz, timestamptz)', INTERVAL, { evaluate: elapsed }),
  macro('-(time, time)', (expansion, a, b) =>
    expansion.call('-', expansion.cast(a, INTERVAL), expansion.cast(b, INTERVAL)),
  ),
  scalar('*(interval, float8)', INTERVAL, {
    evaluate: ([span, factor]: [Interval, number]) => multiplyInterval(span, factor),
  }),
  scalar('/(interval, float8)', INTERVAL, {
    evaluate: ([span, divisor]: [Interval, number]) => divideInterval(span, divisor),
  }),
  ...Object.entries({
    '-': negateInterval,
    justify_days: justifyDays,
    justify_hours: justifyHours,
    justify_interval: justifyInterval,
  }).map(([name, change]) =>
    scalar(`${name}(interval)`, INTERVAL, { evaluate: ([span]: [Interval]) => change(span) }),
  ),
  macro('+(date, time)', (expansion, day, time) =>
    expansion.call('+', day, expansion.cast(time, INTERVAL)),
  ),
  macro('*(float8, interval)', (expansion, factor, span) => expansion.call('*', span, factor)),
  ...[
    'int4, date',
    'time, date',
    ...['date', 'time', 'timestamp', 'timestamptz'].map((kind) => `interval, ${kind}`),
  ].map((pair) => macro(`+(${pair})`, (expansion, span, at) => expansion.call('+', at, span))),
];
