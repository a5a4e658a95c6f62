/** `date_trunc` and `date_bin`, which cut a moment back to the start of its period. */
import { sqlError } from '../../../catalog/errors.ts';
import { INTERVAL, type SqlType, TIMESTAMP, TIMESTAMPTZ } from '../../../catalog/types.ts';
import {
  checkTimestamp,
  civilFromDays,
  daysFromCivil,
  floorDivide,
  isInfiniteTimestamp,
  isoWeekday,
  splitTimestamp,
} from '../../../catalog/values/calendar.ts';
import { intervalSpan } from '../../../catalog/values/compare.ts';
import { type Interval, MICROS_PER_DAY } from '../../../catalog/values/value.ts';
import { nth } from '../../plan/build.ts';
import { constantUnit, readUnit, unfitUnit, type Unit, unknownUnit } from './date-units.ts';
import { type FunctionDefinition, type Operand, scalar, type Template } from './definition.ts';
import { type Clock, clockOfZone, sessionClock } from './time-zones.ts';

const MICROS_IN: Partial<Record<Unit, bigint>> = {
  microsecond: 1n,
  millisecond: 1000n,
  second: 1_000_000n,
  minute: 60_000_000n,
  hour: 3_600_000_000n,
};

const MONTHS_IN: Partial<Record<Unit, number>> = {
  month: 1,
  quarter: 3,
  year: 12,
  decade: 120,
  century: 1200,
  millennium: 12_000,
};

function periodOf(written: string, type: SqlType): Unit {
  const unit = readUnit(written, type);
  if (unit in MICROS_IN || unit in MONTHS_IN || unit === 'day' || unit === 'week') return unit;
  throw unit.startsWith('timezone') ? unfitUnit(unit, type) : unknownUnit(written, type);
}

function firstDay(unit: Unit, days: number): number {
  const length = MONTHS_IN[unit];
  if (!length) return unit === 'week' ? days - isoWeekday(days) + 1 : days;
  const { year, month } = civilFromDays(days);
  // Centuries and millennia start with the year 1, and decades with the year 0.
  const origin = unit === 'century' || unit === 'millennium' ? 12 : 0;
  const first = Math.floor((year * 12 + month - 1 - origin) / length) * length + origin;
  const firstYear = Math.floor(first / 12);
  return daysFromCivil(firstYear, first - firstYear * 12 + 1, 1);
}

/** An hour that happens twice is cut back to its own start, so its offset must be kept. */
function truncate(written: string, at: bigint, type: SqlType, clock?: Clock): bigint {
  if (isInfiniteTimestamp(at)) return at;
  const unit = periodOf(written, type);
  const local = clock ? clock.toLocal(at) : at;
  const { days, time } = splitTimestamp(local);
  const length = MICROS_IN[unit];
  if (length) return at - (time % length);
  const start = checkTimestamp(BigInt(firstDay(unit, days)) * MICROS_PER_DAY);
  return clock ? clock.toInstant(start) : start;
}

function truncateInterval([written, span]: [string, Interval]): Interval {
  const unit = periodOf(written, INTERVAL);
  if (unit === 'week') throw unfitUnit(unit, INTERVAL);
  const [months, micros] = [MONTHS_IN[unit], MICROS_IN[unit]];
  if (months) return { months: span.months - (span.months % months), days: 0, micros: 0n };
  return { ...span, micros: micros ? span.micros - (span.micros % micros) : 0n };
}

const KERNEL_UNITS = new Set('year quarter month week day hour minute second'.split(' '));
const LOCAL = 'CAST($2 AS TIMESTAMP)';

function kernelTruncation(args: readonly Operand[], type: SqlType): Template | undefined {
  const unit = constantUnit(nth(args, 0));
  if (!unit || !KERNEL_UNITS.has(unit)) return undefined;
  if (type.kind === 'timestamp' || !MICROS_IN[unit]) return `date_trunc('${unit}', $2)`;
  const excess = `epoch_us(${LOCAL}) - epoch_us(date_trunc('${unit}', ${LOCAL}))`;
  return `CASE WHEN isinf($2) THEN $2 ELSE make_timestamptz(epoch_us($2) - (${excess})) END`;
}

function bin([stride, at, origin]: [Interval, bigint, bigint]): bigint {
  if (isInfiniteTimestamp(at)) return at;
  if (isInfiniteTimestamp(origin)) throw sqlError('datetimeOverflow', 'origin out of range');
  if (stride.months !== 0) {
    throw sqlError(
      'featureNotSupported',
      'timestamps cannot be binned into intervals containing months or years',
    );
  }
  const length = intervalSpan(stride);
  if (length <= 0n) throw sqlError('datetimeOverflow', 'stride must be greater than zero');
  return checkTimestamp(origin + floorDivide(at - origin, length) * length);
}

/** The kernel takes a constant stride, and moments for which nothing can overflow. */
function kernelBin(args: readonly Operand[], type: SqlType): Template | undefined {
  const stride = nth(args, 0).value as Interval | null | undefined;
  const length = stride?.months === 0 ? intervalSpan(stride) : 0n;
  if (length <= 0n || length > 1000n * MICROS_PER_DAY) return undefined;
  const isUnusual = (at: Template) => `${at} NOT BETWEEN DATE '0001-01-01' AND DATE '9999-01-01'`;
  const excess = `((epoch_us($2) - epoch_us($3)) % ${length} + ${length}) % ${length}`;
  return (
    `CASE WHEN ${isUnusual('$2')} OR ${isUnusual('$3')} THEN $?` +
    ` ELSE make_${type.kind}(epoch_us($2) - ${excess}) END`
  );
}

export const dateTruncation: readonly FunctionDefinition[] = [
  scalar('date_trunc(text, timestamp)', TIMESTAMP, {
    sql: kernelTruncation,
    evaluate: ([unit, at]: [string, bigint]) => truncate(unit, at, TIMESTAMP),
  }),
  scalar('date_trunc(text, timestamptz)', TIMESTAMPTZ, {
    sql: kernelTruncation,
    evaluate: ([unit, at]: [string, bigint], { settings }) =>
      truncate(unit, at, TIMESTAMPTZ, sessionClock(settings)),
  }),
  scalar('date_trunc(text, timestamptz, text)', TIMESTAMPTZ, {
    evaluate: ([unit, at, zone]: [string, bigint, string]) =>
      isInfiniteTimestamp(at) ? at : truncate(unit, at, TIMESTAMPTZ, clockOfZone(zone)),
  }),
  scalar('date_trunc(text, interval)', INTERVAL, { evaluate: truncateInterval }),
  ...[TIMESTAMP, TIMESTAMPTZ].map((type) =>
    scalar(`date_bin(interval, ${type.kind}, ${type.kind})`, type, {
      sql: kernelBin,
      evaluate: bin,
    }),
  ),
];
