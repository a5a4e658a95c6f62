/** The units that `extract`, `date_part` and `date_trunc` take, in all their spellings. */
import { sqlError, type SqlError } from '../../../catalog/errors.ts';
import { type SqlType, typeName } from '../../../catalog/types.ts';
import type { Operand } from './definition.ts';

const OTHER_SPELLINGS = {
  microsecond: 'us usec usecs usecond useconds',
  millisecond: 'ms msec msecs msecond mseconds',
  second: 's sec secs seconds',
  minute: 'm mm min mins minutes',
  hour: 'h hr hrs hours',
  day: 'd days',
  week: 'w weeks',
  month: 'mon mons months',
  quarter: 'qtr',
  year: 'y yr yrs years',
  decade: 'dec decs decades',
  century: 'c cent centuries',
  millennium: 'mil mils millennia',
  dow: '',
  isodow: '',
  doy: '',
  isoyear: '',
  julian: 'j jd',
  epoch: '',
  timezone: '',
  timezone_hour: '',
  timezone_minute: '',
};

export type Unit = keyof typeof OTHER_SPELLINGS;

/** PostgreSQL reads no further than this, so `microseconds` is `microsecond`. */
const SIGNIFICANT_LETTERS = 10;

const UNITS = new Map(
  Object.entries(OTHER_SPELLINGS).flatMap(([unit, others]) =>
    `${unit} ${others}`
      .trim()
      .split(' ')
      .map((word) => [word.slice(0, SIGNIFICANT_LETTERS), unit as Unit]),
  ),
);

function findUnit(written: string): Unit | undefined {
  return UNITS.get(written.slice(0, SIGNIFICANT_LETTERS).toLowerCase());
}

/** Nothing, for an argument that differs from row to row or that names no unit. */
export function constantUnit({ value }: Operand): Unit | undefined {
  return typeof value === 'string' ? findUnit(value) : undefined;
}

export function unknownUnit(written: string, type: SqlType): SqlError {
  const message = `unit "${written}" not recognized for type ${typeName(type)}`;
  return sqlError('invalidParameterValue', message);
}

export function unfitUnit(unit: Unit, type: SqlType): SqlError {
  return sqlError('featureNotSupported', `unit "${unit}" not supported for type ${typeName(type)}`);
}

export function readUnit(written: string, type: SqlType): Unit {
  const unit = findUnit(written);
  if (!unit) throw unknownUnit(written, type);
  return unit;
}
