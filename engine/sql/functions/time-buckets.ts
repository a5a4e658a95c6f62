/** `time_bucket`, which gives the start of the bucket that a moment or an integer lies in. */
import { sqlError } from '../../../catalog/errors.ts';
import {
  DATE,
  INT2,
  INT4,
  INT8,
  type SqlType,
  TIMESTAMP,
  TIMESTAMPTZ,
  typeName,
} from '../../../catalog/types.ts';
import {
  addInterval,
  checkTimestamp,
  civilFromDays,
  daysFromCivil,
  isInfiniteTimestamp,
  splitTimestamp,
} from '../../../catalog/values/calendar.ts';
import { intervalSpan } from '../../../catalog/values/compare.ts';
import { negateInterval } from '../../../catalog/values/interval.ts';
import {
  DATE_INFINITY,
  type Interval,
  MICROS_PER_DAY,
  TIMESTAMP_INFINITY,
  type Value,
} from '../../../catalog/values/value.ts';
import { kernelType } from '../print/kernel-values.ts';
import { type FunctionDefinition, scalar, type Template } from './definition.ts';
import { clockOfZone } from './time-zones.ts';

/** A Monday in a January, so that weeks, quarters and years all start where people expect. */
const DEFAULT_ORIGIN = BigInt(daysFromCivil(2000, 1, 3)) * MICROS_PER_DAY;

/** Where the buckets lie. */
interface Grid {
  readonly width: Interval;
  readonly timezone?: string;
  readonly origin?: bigint;
  readonly offset?: Interval;
}

type Option = Exclude<keyof Grid, 'width'>;

function modulo(dividend: bigint, divisor: bigint): bigint {
  return ((dividend % divisor) + divisor) % divisor;
}

function floorToGrid(value: bigint, width: bigint, origin: bigint): bigint {
  if (width > 0n) return value - modulo(value - origin, width);
  throw sqlError('invalidParameterValue', 'the width of a bucket must be greater than zero');
}

function monthNumber(at: bigint): bigint {
  const { year, month } = civilFromDays(splitTimestamp(at).days);
  return BigInt(year * 12 + month - 1);
}

function startOnClock(at: bigint, { width, origin = DEFAULT_ORIGIN, offset }: Grid): bigint {
  if (offset) {
    const shifted = addInterval(at, negateInterval(offset));
    return addInterval(startOnClock(shifted, { width, origin }), offset);
  }
  if (width.months === 0) return checkTimestamp(floorToGrid(at, intervalSpan(width), origin));
  if (width.days !== 0 || width.micros !== 0n)
    throw sqlError('featureNotSupported', 'a bucket of months cannot have days or a time too');
  const month = Number(floorToGrid(monthNumber(at), BigInt(width.months), monthNumber(origin)));
  const year = Math.floor(month / 12);
  return checkTimestamp(BigInt(daysFromCivil(year, month - year * 12 + 1, 1)) * MICROS_PER_DAY);
}

function startOfBucket(at: bigint, grid: Grid): bigint {
  const { timezone, origin } = grid;
  if (isInfiniteTimestamp(at)) return at;
  if (origin !== undefined && isInfiniteTimestamp(origin))
    throw sqlError('datetimeOverflow', 'origin out of range');
  if (timezone === undefined) return startOnClock(at, grid);
  const clock = clockOfZone(timezone);
  const local = clock.toLocal(at);
  const localOrigin = origin === undefined ? undefined : clock.toLocal(origin);
  const localStart = startOnClock(local, { ...grid, origin: localOrigin });
  const start = clock.toInstant(localStart);
  // A clock time that happens twice is read as its second time, which may be still to come.
  return start <= at ? start : at - (local - localStart);
}

function asMicros(moment: Value): bigint {
  if (typeof moment !== 'number') return moment as bigint;
  if (Math.abs(moment) === DATE_INFINITY) return BigInt(Math.sign(moment)) * TIMESTAMP_INFINITY;
  return checkTimestamp(BigInt(moment) * MICROS_PER_DAY);
}

function isWholeDays({ micros }: Interval): boolean {
  return micros % MICROS_PER_DAY === 0n;
}

function startOfDates(day: number, grid: Grid): number {
  if (Math.abs(day) === DATE_INFINITY) return day;
  if (isWholeDays(grid.width)) return splitTimestamp(startOfBucket(asMicros(day), grid)).days;
  throw sqlError('featureNotSupported', 'a bucket of dates must be a whole number of days');
}

/** With these years, and a width and an offset of up to a century, nothing can overflow. */
const IS_UNUSUAL = "$2 NOT BETWEEN DATE '1000-01-01' AND DATE '9999-01-01'";
const MAX_KERNEL_SPAN = 36_600n * MICROS_PER_DAY;

function kernelFloor(value: Template, width: bigint, origin: bigint): Template {
  const excess = `((${value}) % ${width} + ${width - modulo(origin, width)} + ${width}) % ${width}`;
  return `(${value} - ${excess})`;
}

/** Nothing for a grid that is invalid, or that needs a zone's rules. */
function kernelStart(grid: Grid, type: SqlType): Template | undefined {
  const { width, origin = DEFAULT_ORIGIN, offset, timezone = 'UTC' } = grid;
  const [length, shift] = [intervalSpan(width), offset ? intervalSpan(offset) : 0n];
  const isPlain =
    length > 0n &&
    [length, shift, -shift].every((span) => span <= MAX_KERNEL_SPAN) &&
    (width.months === 0 || (width.days === 0 && width.micros === 0n)) &&
    (type.kind !== 'date' || isWholeDays(width));
  if (!isPlain || offset?.months || timezone !== 'UTC' || isInfiniteTimestamp(origin))
    return undefined;
  let start = kernelFloor('epoch_us($2)', length, origin + shift);
  if (width.months !== 0) {
    const clock = `make_timestamp(epoch_us($2) - (${shift}))`;
    const months = `year(${clock}) * 12 + month(${clock}) - 1`;
    const first = kernelFloor(months, BigInt(width.months), monthNumber(origin));
    start = `epoch_us(make_date(${first} // 12, ${first} % 12 + 1, 1)) + (${shift})`;
  }
  const result =
    type.kind === 'date' ? `CAST(make_timestamp(${start}) AS DATE)` : `make_${type.kind}(${start})`;
  return `CASE WHEN ${IS_UNUSUAL} THEN $? ELSE ${result} END`;
}

function ofMoments(type: SqlType, options: readonly Option[]): FunctionDefinition {
  const kinds = { timezone: 'text', origin: type.kind, offset: 'interval' };
  const parameters = ['interval', type.kind, ...options.map((option) => kinds[option])];
  const gridOf = ([width, , ...rest]: readonly Value[]): Grid => {
    const given = (option: Option) => rest[options.indexOf(option)];
    const origin = given('origin');
    return {
      width: width as Interval,
      timezone: given('timezone') as string | undefined,
      origin: origin === undefined ? undefined : asMicros(origin),
      offset: given('offset') as Interval | undefined,
    };
  };
  return scalar(`time_bucket(${parameters.join(', ')})`, type, {
    names: ['bucket_width', 'ts', ...options],
    sql(args) {
      const values = args.map(({ value }) => value ?? null);
      const isConstant = values.every((value, place) => place === 1 || value !== null);
      return isConstant ? kernelStart(gridOf(values), type) : undefined;
    },
    evaluate: (args: Value[]) =>
      type.kind === 'date'
        ? startOfDates(args[1] as number, gridOf(args))
        : startOfBucket(args[1] as bigint, gridOf(args)),
  });
}

/** `kernelFloor` adds up three widths. */
const MAX_KERNEL_WIDTH = 2n ** 61n;

type Integer = number | bigint;

function ofIntegers(type: SqlType, bits: bigint, count: number): FunctionDefinition {
  const least = -(2n ** (bits - 1n));
  return scalar(`time_bucket(${Array<string>(count).fill(type.kind).join(', ')})`, type, {
    names: ['bucket_width', 'ts', 'offset'].slice(0, count),
    sql([first, , third = { type, value: 0 }]) {
      const [width, offset] = [first?.value ?? 0, third.value ?? null] as [Integer, Integer | null];
      if (width <= 0 || width > MAX_KERNEL_WIDTH || offset === null) return undefined;
      const start = kernelFloor('CAST($2 AS BIGINT)', BigInt(width), BigInt(offset));
      const mayOverflow = `$2 < ${least + BigInt(width)}`;
      return `CASE WHEN ${mayOverflow} THEN $? ELSE CAST(${start} AS ${kernelType(type)}) END`;
    },
    evaluate([width, value, offset = 0]: [Integer, Integer, Integer?]) {
      const start = floorToGrid(BigInt(value), BigInt(width), BigInt(offset));
      if (start < least) throw sqlError('numericOutOfRange', `${typeName(type)} out of range`);
      return type.kind === 'int8' ? start : Number(start);
    },
  });
}

const ALIGNMENTS: readonly Option[][] = [[], ['origin'], ['offset']];

export const timeBuckets: readonly FunctionDefinition[] = [
  ...[DATE, TIMESTAMP, TIMESTAMPTZ].flatMap((type) =>
    ALIGNMENTS.map((options) => ofMoments(type, options)),
  ),
  ...ALIGNMENTS.map((options) => ofMoments(TIMESTAMPTZ, ['timezone', ...options])),
  ofMoments(TIMESTAMPTZ, ['timezone', 'origin', 'offset']),
  ...[2, 3].flatMap((count) => [
    ofIntegers(INT2, 16n, count),
    ofIntegers(INT4, 32n, count),
    ofIntegers(INT8, 64n, count),
  ]),
];
