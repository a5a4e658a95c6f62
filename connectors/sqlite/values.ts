/**
 * SQL for a stored value as we read it, and for the range of stored values that may be read as some
 * constants. Any column may hold any kind of value, so one that we cannot read fails the query.
 */
import type { SqlType } from '../../catalog/types.ts';
import { formatDate } from '../../catalog/values/datetime-output.ts';
import { splitTimestamp } from '../../catalog/values/calendar.ts';
import { asNumeric, wholeDigits } from '../../engine/sql/functions/numeric-types.ts';
import { quoteString } from '../../engine/sql/print/kernel-values.ts';
import { unreadable } from '../foreign/errors.ts';
import { refuse } from '../foreign/language.ts';
import type { RemoteColumn } from '../foreign/remote.ts';
import { floatText, momentText, truthOf } from './types.ts';

/** A float has a digit to spare for decimals of so many. */
const MAX_FLOAT_DIGITS = 14;

/** By this share of itself, a float may differ from the 15 digits that SQLite shows of it. */
const FLOAT_ERROR = 6e-15;

const STARTS_WITH_DAY = "GLOB '[0-9][0-9][0-9][0-9]-??-??*'";

/** SQL that fails the query: an ill-formed JSON path is quoted in its error. */
export function raise(code: string, message: string): string {
  return `json_extract('0', ${quoteString(`${code} ${message}`)})`;
}

export function hasTextAffinity({ declared, type }: RemoteColumn): boolean {
  return type.kind === 'text' && /char|clob|text/.test(declared);
}

export function isMoment({ kind }: SqlType): boolean {
  return kind === 'date' || kind === 'timestamp' || kind === 'timestamptz';
}

/** The number without its point. */
function digitsOf(sql: string, type: SqlType): string {
  const own = asNumeric(type);
  if (own.precision > MAX_FLOAT_DIGITS) refuse();
  const scaled = `${sql} * ${10 ** own.scale}`;
  const isExact = `abs(${scaled} - round(${scaled})) <= abs(${scaled}) * ${FLOAT_ERROR}`;
  const fits = `typeof(${sql}) IN ('integer', 'real') AND abs(${sql}) < 1e${wholeDigits(own)}`;
  return `CASE WHEN ${fits} AND ${isExact} THEN CAST(round(${scaled}) AS INTEGER) END`;
}

/** Without trailing zeros, so that equal moments are equal texts. */
const trimmed = (fraction: string) => `rtrim(rtrim(${fraction}, '0'), '.')`;

/** In UTC, as we spell it. SQLite's own functions would round its fraction of a second. */
function timestampOf(sql: string): string {
  const zone = `iif(${sql} GLOB '*:*[+-]??:??', substr(${sql}, -6), '')`;
  const clock = `rtrim(substr(${sql}, 1, length(${sql}) - length(${zone})), 'Z ')`;
  const whole = `datetime(substr(${clock}, 1, 19) || ${zone}, '+0 days')`;
  return (
    `CASE WHEN typeof(${sql}) IN ('integer', 'real') THEN ${trimmed(momentText(sql))}` +
    ` WHEN ${sql} ${STARTS_WITH_DAY} AND datetime(${sql}) NOTNULL` +
    ` THEN ${whole} || ${trimmed(`substr(${clock}, 20)`)} END`
  );
}

function dateOf(sql: string): string {
  const text = `iif(typeof(${sql}) = 'text', ${sql}, ${momentText(sql)})`;
  const isMidnight = `ltrim(substr(${text}, 11), ' T0:.Z+') = ''`;
  return `CASE WHEN ${text} ${STARTS_WITH_DAY} AND ${isMidnight} THEN date(${text}, '+0 days') END`;
}

export function read(sql: string, column: RemoteColumn): string {
  const { type } = column;
  const failure = raise('22P02', unreadable(column));
  const checked = (kinds: string, value: string) =>
    `iif(typeof(${sql}) IN (${kinds}, 'null'), ${value}, ${failure})`;
  const unlessLost = (value: string) => `coalesce(${value}, iif(${sql} ISNULL, NULL, ${failure}))`;
  switch (type.kind) {
    case 'text': {
      const shown = `CAST(${sql} AS TEXT)`;
      if (hasTextAffinity(column)) return `(${shown} COLLATE BINARY)`;
      return `iif(typeof(${sql}) = 'real', ${floatText(sql)}, ${shown})`;
    }
    case 'int8':
      return checked("'integer'", sql);
    case 'float8':
      return checked("'real', 'integer'", `CAST(${sql} AS REAL)`);
    case 'bool':
      return unlessLost(truthOf(sql));
    case 'numeric':
      return unlessLost(digitsOf(sql, type));
    case 'date':
      return unlessLost(dateOf(sql));
    case 'timestamp':
    case 'timestamptz':
      return unlessLost(timestampOf(sql));
    default:
      return refuse();
  }
}

/** A constant that lies a little below (-1) or above (1) every stored form of the value. */
export function looseBound(type: SqlType, value: number | bigint, side: -1 | 1): string {
  if (type.kind === 'numeric') {
    const number = Number(`${value}e-${type.scale}`);
    return (number + side * Math.abs(number) * 10 * FLOAT_ERROR).toExponential();
  }
  // An offset from UTC may put a moment on the day before or after.
  const day = typeof value === 'number' ? value : splitTimestamp(value).days;
  const spelled = formatDate(day + (side < 0 ? -1 : 2));
  return /^\d{4}-\d\d-\d\d$/.test(spelled) ? quoteString(spelled) : refuse();
}
