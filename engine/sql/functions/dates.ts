/** Functions on dates and times: the clock, `age` and `OVERLAPS` here, and the rest by import. */
import { BOOL, DATE, INTERVAL, TIMESTAMP, TIMESTAMPTZ } from '../../../catalog/types.ts';
import { civilFromDays, daysInMonth, splitTimestamp } from '../../../catalog/values/calendar.ts';
import { negateInterval } from '../../../catalog/values/interval.ts';
import { zonedToLocal } from '../../../catalog/values/time-zone.ts';
import { type Interval, MICROS_PER_DAY } from '../../../catalog/values/value.ts';
import type { Expr } from '../../plan/nodes.ts';
import { requireFiniteEnds } from './date-arithmetic.ts';
import { dateConstructors } from './date-constructors.ts';
import { dateFields } from './date-fields.ts';
import { dateTruncation } from './date-truncation.ts';
import { type Expansion, type FunctionDefinition, macro, scalar } from './definition.ts';
import { timeBuckets } from './time-buckets.ts';
import { timeZones } from './time-zones.ts';

/** Subtracts field by field. A month that is borrowed has the length of the earlier one's. */
function age(to: bigint, from: bigint, zone: string): Interval {
  requireFiniteEnds(to, from);
  if (to < from) return negateInterval(age(from, to, zone));
  const fieldsOf = (at: bigint) => {
    const { days, time } = splitTimestamp(zonedToLocal(at, zone));
    return { ...civilFromDays(days), time };
  };
  const [later, earlier] = [fieldsOf(to), fieldsOf(from)];
  const borrowsDay = later.time < earlier.time;
  const days = later.day - earlier.day - Number(borrowsDay);
  return {
    months: (later.year - earlier.year) * 12 + later.month - earlier.month - Number(days < 0),
    days: days < 0 ? days + daysInMonth(earlier.year, earlier.month) : days,
    micros: later.time - earlier.time + (borrowsDay ? MICROS_PER_DAY : 0n),
  };
}

type End = bigint | null;

/** The ends in order. One that is unknown comes last. */
function period(a: End, b: End): [End, End] {
  return a === null || (b !== null && b < a) ? [b, a] : [a, b];
}

/** A period includes its start and not its end, unless the two are equal. */
function overlaps([a, b, c, d]: [End, End, End, End]): boolean | null {
  const [[start, end], [otherStart, otherEnd]] = [period(a, b), period(c, d)];
  if (start === null || otherStart === null) return null;
  if (start > otherStart) return overlaps([c, d, a, b]);
  if (start < otherStart && end !== null && otherStart < end) return true;
  return end === null || otherEnd === null ? null : start === otherStart;
}

/** A period's end may be given as its length. An untyped one has become text on the way here. */
function endOf(expansion: Expansion, start: Expr, end: Expr): Expr {
  const isLength =
    end.type.kind === 'interval' || (end.type.kind === 'time' && start.type.kind !== 'time');
  if (isLength) return expansion.call('+', start, expansion.cast(end, INTERVAL));
  return end.kind === 'literal' && end.type.kind === 'text' ? expansion.cast(end, start.type) : end;
}

export const dates: readonly FunctionDefinition[] = [
  ...dateConstructors,
  ...dateFields,
  ...dateTruncation,
  ...timeBuckets,
  ...timeZones,
  ...['time', 'timestamp', 'timestamptz'].map((kind) =>
    scalar(`:overlaps(${kind}, ${kind}, ${kind}, ${kind})`, BOOL, {
      evaluate: overlaps,
      acceptsNull: true,
    }),
  ),
  macro('overlaps(T, any, T, any)', (expansion, a, b, c, d) =>
    expansion.call(':overlaps', a, endOf(expansion, a, b), c, endOf(expansion, c, d)),
  ),
  ...['timestamp', 'timestamptz'].flatMap((kind) => [
    scalar(`age(${kind}, ${kind})`, INTERVAL, {
      evaluate: ([to, from]: [bigint, bigint], { settings }) =>
        age(to, from, kind === 'timestamp' ? 'UTC' : settings.timezone),
    }),
    macro(`age(${kind})`, (expansion, from) => {
      const today = expansion.cast(expansion.call('now'), DATE);
      return expansion.call('age', expansion.cast(today, from.type), from);
    }),
  ]),
  ...['date', 'timestamp', 'timestamptz'].map((kind) =>
    scalar(`isfinite(${kind})`, BOOL, 'isfinite($1)'),
  ),
  ...(
    [
      [':utc_clock(timestamptz)', TIMESTAMP],
      [':utc_moment(timestamp)', TIMESTAMPTZ],
    ] as const
  ).map(([signature, type]) =>
    scalar(signature, type, {
      sql: `CASE WHEN isinf($1) THEN CAST($1 AS ${type.kind}) ELSE make_${type.kind}(epoch_us($1)) END`,
      evaluate: ([at]: [bigint]) => at,
    }),
  ),
  scalar('isfinite(interval)', BOOL, 'CASE WHEN $1 IS NOT NULL THEN true END'),
  ...['now', 'transaction_timestamp'].map((name) =>
    scalar(`${name}()`, TIMESTAMPTZ, { inSession: (_, { transactionStart }) => transactionStart }),
  ),
  scalar('statement_timestamp()', TIMESTAMPTZ, {
    inSession: (_, { statementStart }) => statementStart,
  }),
  scalar('clock_timestamp()', TIMESTAMPTZ, {
    inSession: (_, { statementStart }) =>
      BigInt(Math.max(Number(statementStart), Date.now() * 1000)),
    volatile: true,
  }),
];
