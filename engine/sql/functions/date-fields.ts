/** `extract` and `date_part`, which read one field of a date, time or interval. */
import { unsupported } from '../../../catalog/errors.ts';
import { FLOAT8, NUMERIC, numeric, type SqlType, TIMESTAMP } from '../../../catalog/types.ts';
import {
  civilFromDays,
  daysFromCivil,
  isInfiniteTimestamp,
  isoWeekday,
  MIN_DATE,
  splitTimestamp,
} from '../../../catalog/values/calendar.ts';
import { rescale } from '../../../catalog/values/number.ts';
import { zonedToLocal } from '../../../catalog/values/time-zone.ts';
import {
  DATE_INFINITY,
  type Interval,
  MICROS_PER_DAY,
  type Value,
} from '../../../catalog/values/value.ts';
import { nth } from '../../plan/build.ts';
import { intervalParts, kernelType } from '../print/kernel-values.ts';
import { constantUnit, readUnit, unfitUnit, type Unit } from './date-units.ts';
import {
  type CallSite,
  type FunctionDefinition,
  macro,
  type Operand,
  scalar,
  type Template,
} from './definition.ts';
import { asNumeric } from './numeric-types.ts';

type Kind = 'date' | 'time' | 'timestamp' | 'timestamptz' | 'interval';

/** A field is worked out as a whole number, of which this many digits are decimals. */
function scaleOf(unit: Unit, kind: Kind): number {
  if (kind === 'date') return 0;
  if (unit === 'julian') return 20;
  return unit === 'second' || unit === 'epoch' ? 6 : unit === 'millisecond' ? 3 : 0;
}

function exactType(unit: Unit | undefined, kind: Kind): SqlType {
  if (!unit) return NUMERIC;
  const scale = scaleOf(unit, kind);
  if (unit === 'epoch') return numeric(16 + scale, scale);
  if (unit === 'julian') return numeric(10 + scale, scale);
  return numeric(kind === 'interval' ? 10 : 9, scale);
}

/** These grow without bound. An infinite date has none of the other fields. */
export const UNBOUNDED = new Set<Unit>([
  'year',
  'isoyear',
  'decade',
  'century',
  'millennium',
  'julian',
  'epoch',
]);

/** There is no year 0, nor a century or millennium 0. */
function ordinal(year: number, length: number): number {
  return year > 0 ? Math.ceil(year / length) : -Math.ceil((1 - year) / length);
}

function calendarField(unit: Unit, days: number): number | undefined {
  // A week belongs to the year that has its Thursday.
  const byWeek = unit === 'week' || unit === 'isoyear';
  const date = byWeek ? days - isoWeekday(days) + 4 : days;
  const { year, month, day } = civilFromDays(date);
  switch (unit) {
    case 'day':
      return day;
    case 'dow':
      return isoWeekday(days) % 7;
    case 'isodow':
      return isoWeekday(days);
    case 'doy':
      return date - daysFromCivil(year, 1, 0);
    case 'week':
      return Math.ceil((date - daysFromCivil(year, 1, 0)) / 7);
    case 'month':
      return month;
    case 'quarter':
      return Math.ceil(month / 3);
    case 'year':
    case 'isoyear':
      return ordinal(year, 1);
    case 'decade':
      return Math.floor(year / 10);
    case 'century':
      return ordinal(year, 100);
    case 'millennium':
      return ordinal(year, 1000);
    default:
      return undefined;
  }
}

/** A field as `scaleOf` counts it, or nothing if the type has no such field. */
type Field = bigint | number | undefined;

const SECOND_UNITS = new Set<Unit>(['second', 'millisecond', 'microsecond']);

function clockField(unit: Unit, micros: bigint): Field {
  if (unit === 'hour') return micros / 3_600_000_000n;
  if (unit === 'minute') return (micros / 60_000_000n) % 60n;
  return SECOND_UNITS.has(unit) ? micros % 60_000_000n : undefined;
}

function dateField(unit: Unit, days: number): Field {
  if (unit === 'epoch') return days * 86_400;
  return unit === 'julian' ? days - MIN_DATE : calendarField(unit, days);
}

function timestampField(unit: Unit, at: bigint): Field {
  if (unit === 'epoch') return at;
  const { days, time } = splitTimestamp(at);
  if (unit !== 'julian') return clockField(unit, time) ?? calendarField(unit, days);
  const elapsed = at - BigInt(MIN_DATE) * MICROS_PER_DAY;
  return (elapsed * 10n ** 20n + MICROS_PER_DAY / 2n) / MICROS_PER_DAY;
}

function zonedField(unit: Unit, at: bigint, zone: string): Field {
  if (unit === 'epoch') return at;
  const local = zonedToLocal(at, zone);
  if (unit === 'timezone') return (local - at) / 1_000_000n;
  if (unit === 'timezone_hour') return clockField('hour', local - at);
  if (unit === 'timezone_minute') return clockField('minute', local - at);
  return timestampField(unit, local);
}

const MONTHS_IN: Partial<Record<Unit, number>> = {
  year: 12,
  decade: 120,
  century: 1200,
  millennium: 12_000,
};

/** In an interval's epoch, a year has 365.25 days and a month 30. */
const SECONDS_IN = { year: 31_557_600, month: 2_592_000, day: 86_400 };

function intervalField(unit: Unit, { months, days, micros }: Interval): Field {
  if (unit === 'day') return days;
  if (unit === 'month') return months % 12;
  if (unit === 'quarter') return Math.trunc((months % 12) / 3) + 1;
  if (unit === 'epoch') {
    const { year, month, day } = SECONDS_IN;
    const seconds = Math.trunc(months / 12) * year + (months % 12) * month + days * day;
    return BigInt(seconds) * 1_000_000n + micros;
  }
  const length = MONTHS_IN[unit];
  return length ? Math.trunc(months / length) : clockField(unit, micros);
}

function fieldOf(unit: Unit, kind: Kind, value: Value, zone: string): Field {
  if (kind === 'date') return dateField(unit, value as number);
  if (kind === 'interval') return intervalField(unit, value as Interval);
  const at = value as bigint;
  if (kind === 'time') return unit === 'epoch' ? at : clockField(unit, at);
  return kind === 'timestamp' ? timestampField(unit, at) : zonedField(unit, at, zone);
}

/** PostgreSQL adds a second's fraction to its whole part, which may round differently. */
function toDouble(field: bigint, unit: Unit, scale: number): number {
  if (unit === 'julian') return Number(`${field}e-${scale}`);
  if (!SECOND_UNITS.has(unit)) return Number(field) / 10 ** scale;
  const fraction = field % 1_000_000n;
  return Number(field - fraction) / 10 ** scale + Number(fraction) / 10 ** scale;
}

function readField([written, value]: [string, Value], site: CallSite): Value {
  const source = nth(site.argumentTypes, 1);
  const kind = source.kind as Kind;
  const unit = readUnit(written, source);
  const isInfinite =
    kind === 'date'
      ? Math.abs(value as number) === DATE_INFINITY
      : typeof value === 'bigint' && isInfiniteTimestamp(value);
  const standIn = kind === 'date' ? 0 : 0n;
  const field = fieldOf(unit, kind, isInfinite ? standIn : value, site.settings.timezone);
  const lacksZone = isInfinite && kind === 'timestamp' && unit.startsWith('timezone');
  if (field === undefined && !lacksZone) throw unfitUnit(unit, source);
  if (isInfinite || field === undefined) {
    if (!UNBOUNDED.has(unit)) return null;
    if (site.type.kind === 'float8') return Number(value) * Infinity;
    throw unsupported(`the ${unit} of infinity, as a numeric,`);
  }
  const scale = scaleOf(unit, kind);
  if (site.type.kind === 'float8') return toDouble(BigInt(field), unit, scale);
  return rescale(BigInt(field), scale, asNumeric(site.type));
}

const CALENDAR_UNITS = ['quarter', 'month', 'week', 'day', 'dow', 'isodow', 'doy'];
const CLOCK_UNITS = ['hour', 'minute', ...SECOND_UNITS];

/** The fields that the kernel's `datepart` has right for every value. */
const KERNEL_UNITS: Readonly<Record<Kind, readonly string[]>> = {
  date: CALENDAR_UNITS,
  time: CLOCK_UNITS,
  timestamp: [...CALENDAR_UNITS, ...CLOCK_UNITS],
  timestamptz: [...CALENDAR_UNITS, ...CLOCK_UNITS],
  interval: ['year', 'month', 'day', ...CLOCK_UNITS],
};

function kernelEpoch(kind: Kind): Template {
  if (kind !== 'interval')
    return kind === 'date' ? "($2 - DATE '1970-01-01') * 86400" : 'epoch_us($2)';
  const seconds = Object.entries(SECONDS_IN).map(([unit, each]) => `${unit}($2) * ${each}`);
  return `CAST(${seconds.join(' + ')} AS HUGEINT) * 1000000 + ${intervalParts('$2').micros}`;
}

function kernelScaled(field: Template, unit: Unit, scale: number, type: SqlType): Template {
  if (scale === 0) return `CAST(${field} AS ${kernelType(type)})`;
  if (type.kind === 'numeric') {
    const whole = `CAST(${field} AS DECIMAL(${unit === 'epoch' ? 22 : 9},0))`;
    return `CAST(${whole} * ${(10 ** -scale).toFixed(scale)} AS ${kernelType(type)})`;
  }
  const divided = (whole: Template) => `CAST(${whole} AS DOUBLE) / 1e${scale}`;
  if (!SECOND_UNITS.has(unit)) return `(${divided(field)})`;
  return `(${divided(`${field} - ${field} % 1000000`)} + ${divided(`${field} % 1000000`)})`;
}

function kernelField(args: readonly Operand[], type: SqlType): Template | undefined {
  const unit = constantUnit(nth(args, 0));
  if (!unit) return undefined;
  const kind = nth(args, 1).type.kind as Kind;
  const local = kind === 'timestamptz' ? 'CAST($2 AS TIMESTAMP)' : '$2';
  const scaled = (field: Template) => kernelScaled(field, unit, scaleOf(unit, kind), type);
  if (KERNEL_UNITS[kind].includes(unit)) {
    return scaled(`datepart('${SECOND_UNITS.has(unit) ? 'microsecond' : unit}', ${local})`);
  }
  const hasDate = kind !== 'time' && kind !== 'interval';
  if (unit === 'epoch') {
    const epoch = scaled(kernelEpoch(kind));
    return hasDate ? `CASE WHEN isinf($2) THEN $? ELSE ${epoch} END` : epoch;
  }
  if (!hasDate || (unit !== 'year' && unit !== 'isoyear')) return undefined;
  // The kernel calls 1 BC the year 0.
  const year = scaled(`${unit}(${local})`);
  return `CASE WHEN $2 < DATE '0002-01-01' OR isinf($2) THEN $? ELSE ${year} END`;
}

const BODY = { sql: kernelField, evaluate: readField };

export const dateFields: readonly FunctionDefinition[] = [
  ...(Object.keys(KERNEL_UNITS) as Kind[]).flatMap((kind) => [
    scalar(`extract(text, ${kind})`, (unit) => exactType(constantUnit(unit), kind), BODY),
    kind === 'date'
      ? macro('date_part(text, date)', (expansion, unit, day) =>
          expansion.call('date_part', unit, expansion.cast(day, TIMESTAMP)),
        )
      : scalar(`date_part(text, ${kind})`, FLOAT8, BODY),
  ]),
];
