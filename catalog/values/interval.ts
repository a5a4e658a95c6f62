/** Arithmetic on intervals, whose months, days and time are kept apart. */
import { sqlError, unsupported } from '../errors.ts';
import { intervalSpan } from './compare.ts';
import { roundHalfEven } from './float.ts';
import { type Interval, MICROS_PER_DAY } from './value.ts';

export function checkInterval(months: number, days: number, micros: bigint): Interval {
  if ((months | 0) !== months || (days | 0) !== days || BigInt.asIntN(64, micros) !== micros) {
    throw sqlError('datetimeOverflow', 'interval out of range');
  }
  return { months: months | 0, days: days | 0, micros };
}

/** Rounds to whole microseconds. What is not finite comes out beyond any interval's range. */
export function toMicros(value: number): bigint {
  return BigInt(Number.isFinite(value) ? roundHalfEven(value) : 2 ** 80);
}

export function addIntervals(a: Interval, b: Interval): Interval {
  return checkInterval(a.months + b.months, a.days + b.days, a.micros + b.micros);
}

export function negateInterval({ months, days, micros }: Interval): Interval {
  return checkInterval(-months, -days, -micros);
}

/** A fraction of a month spills into days, and a fraction of a day into time. */
function scaleInterval(span: Interval, scale: (part: number) => number): Interval {
  const toMillionths = (value: number) => roundHalfEven(value * 1e6) / 1e6;
  const [months, days] = [scale(span.months), scale(span.days)];
  const spilledDays = toMillionths((months % 1) * 30);
  const seconds = toMillionths(((days % 1) + (spilledDays % 1)) * 86_400);
  return checkInterval(
    Math.trunc(months),
    Math.trunc(days) + Math.trunc(spilledDays) + Math.trunc(seconds / 86_400),
    toMicros(scale(Number(span.micros)) + (seconds % 86_400) * 1e6),
  );
}

export function multiplyInterval(span: Interval, factor: number): Interval {
  if (Math.abs(factor) === Infinity && intervalSpan(span) !== 0n) {
    throw unsupported('an infinite interval');
  }
  return scaleInterval(span, (part) => part * factor);
}

export function divideInterval(span: Interval, divisor: number): Interval {
  if (divisor === 0) throw sqlError('divisionByZero', 'division by zero');
  return scaleInterval(span, (part) => part / divisor);
}

/** Turns each 24 hours into a day, and leaves the days and the time with one sign. */
export function justifyHours({ months, days, micros }: Interval): Interval {
  const total = BigInt(days) * MICROS_PER_DAY + micros;
  return checkInterval(months, Number(total / MICROS_PER_DAY), total % MICROS_PER_DAY);
}

/** Turns each 30 days into a month, and leaves the months and the days with one sign. */
export function justifyDays({ months, days, micros }: Interval): Interval {
  const total = months * 30 + days;
  return checkInterval(Math.trunc(total / 30), total % 30, micros);
}

export function justifyInterval({ months, days, micros }: Interval): Interval {
  const total = BigInt(months * 30 + days) * MICROS_PER_DAY + micros;
  return justifyDays({
    months: 0,
    days: Number(total / MICROS_PER_DAY),
    micros: total % MICROS_PER_DAY,
  });
}
