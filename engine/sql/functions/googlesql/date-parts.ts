/** GoogleSQL's date parts, such as `DAY` and `WEEK(MONDAY)`. */
import { sqlError } from '../../../../catalog/errors.ts';
import { type Interval, MICROS_PER_DAY } from '../../../../catalog/values/value.ts';
import type { Expr } from '../../../plan/nodes.ts';

export const DAY_NAMES = 'Sunday Monday Tuesday Wednesday Thursday Friday Saturday'.split(' ');

export interface DatePart {
  readonly name: string;
  /** PostgreSQL's name. */
  readonly field: string;
  /** Its length: in months where that varies, and otherwise in microseconds. */
  readonly months?: number;
  readonly micros?: bigint;
  /** For a week: the day that it starts on, Sunday being 0. */
  readonly firstDay?: number;
}

const WEEK = { field: 'week', micros: 7n * MICROS_PER_DAY };

const PARTS = new Map<string, Omit<DatePart, 'name'>>([
  ...Object.entries({
    MICROSECOND: { field: 'microseconds', micros: 1n },
    MILLISECOND: { field: 'milliseconds', micros: 1000n },
    SECOND: { field: 'second', micros: 1_000_000n },
    MINUTE: { field: 'minute', micros: 60_000_000n },
    HOUR: { field: 'hour', micros: 3_600_000_000n },
    DAY: { field: 'day', micros: MICROS_PER_DAY },
    WEEK: { ...WEEK, firstDay: 0 },
    ISOWEEK: { ...WEEK, firstDay: 1 },
    MONTH: { field: 'month', months: 1 },
    QUARTER: { field: 'quarter', months: 3 },
    YEAR: { field: 'year', months: 12 },
    ISOYEAR: { field: 'isoyear' },
    DAYOFWEEK: { field: 'dow' },
    DAYOFYEAR: { field: 'doy' },
    DATE: { field: '' },
    TIME: { field: '' },
    DATETIME: { field: '' },
  }),
  ...DAY_NAMES.map(
    (day, firstDay) => [`WEEK(${day.toUpperCase()})`, { ...WEEK, firstDay }] as const,
  ),
]);

export function isDatePart(name: string): boolean {
  return PARTS.has(name);
}

export function wrongPart(name: string) {
  return sqlError('invalidParameterValue', `the date part ${name} cannot be used here`);
}

export function datePartOf(given: Expr): DatePart {
  const name = given.kind === 'literal' ? String(given.value) : '';
  const part = PARTS.get(name);
  if (!part) throw wrongPart(name);
  return { name, ...part };
}

export function intervalOf({ name, months = 0, micros = 0n }: DatePart): Interval {
  if ((!months && !micros) || /^ISO|\(/.test(name)) throw wrongPart(name);
  return { months, days: Number(micros / MICROS_PER_DAY), micros: micros % MICROS_PER_DAY };
}
