/** The formatting functions: `to_char`, `to_number`, `to_date` and `to_timestamp`. */
import {
  DATE,
  MAX_NUMERIC_PRECISION,
  NUMERIC,
  type SqlType,
  TEXT,
  TIMESTAMPTZ,
} from '../../../../catalog/types.ts';
import { isInfiniteTimestamp } from '../../../../catalog/values/calendar.ts';
import { formatQuotient, parseDecimal, rescale } from '../../../../catalog/values/number.ts';
import { localToZoned, zonedToLocal } from '../../../../catalog/values/time-zone.ts';
import { DATE_INFINITY, type Interval, MICROS_PER_DAY } from '../../../../catalog/values/value.ts';
import { nth } from '../../../plan/build.ts';
import { quoteString } from '../../print/kernel-values.ts';
import {
  type CallSite,
  type FunctionDefinition,
  type Operand,
  scalar,
  type ScalarBody,
} from '../definition.ts';
import { asNumeric, numericOf } from '../numeric-types.ts';
import { toDate, toTimestamp } from './datetime-assembly.ts';
import { formatDatetime, intervalFields, timestampFields } from './datetime-output.ts';
import { readDatetimeTemplate } from './datetime-template.ts';
import { readNumber } from './number-input.ts';
import { formatNumber, type Printable, printableFloat } from './number-output.ts';
import { readNumberTemplate } from './number-template.ts';

const DATE_DIRECTIVES = {
  ...{ YYYY: '%Y', YY: '%y', MM: '%m', DD: '%d', DDD: '%j', Mon: '%b', Dy: '%a' },
  ...{ FMMM: '%-m', FMDD: '%-d', FMMonth: '%B', FMDay: '%A' },
};
const CLOCK_DIRECTIVES = {
  HH24: '%H',
  HH12: '%I',
  HH: '%I',
  MI: '%M',
  SS: '%S',
  MS: '%g',
  US: '%f',
};

/** Uses the kernel's `strftime` for a constant template whose every pattern it has. */
function strftime(
  operand: string,
  directives: Readonly<Record<string, string>>,
): ScalarBody['sql'] {
  return ([, template]) => {
    if (typeof template?.value !== 'string' || template.value === '') return undefined;
    const parts = readDatetimeTemplate(template.value).map(({ pattern, text, fill, ordinal }) => {
      // A dollar sign would read as an argument.
      if (!pattern) return text === '$' ? undefined : text.replace('%', '%%');
      const name = /^(mon|d[ay])/i.test(text) ? text : pattern;
      return ordinal ? undefined : directives[(fill ? 'FM' : '') + name];
    });
    if (parts.length === 0 || parts.includes(undefined)) return undefined;
    const formatted = `strftime(${operand}, ${quoteString(parts.join(''))})`;
    const isPlain = "$1 BETWEEN DATE '1000-01-02' AND DATE '9999-12-30'";
    return `CASE WHEN ${isPlain} THEN ${formatted} ELSE $? END`;
  };
}

function formatTimestamp(micros: bigint, template: string, timezone?: string): string | null {
  if (template === '' || isInfiniteTimestamp(micros)) return null;
  const local = timezone ? zonedToLocal(micros, timezone) : micros;
  const offset = Number(local - micros) / 1e6;
  const zone = timezone ? { name: timezone, instant: micros, offset } : undefined;
  return formatDatetime(timestampFields(local, zone), readDatetimeTemplate(template));
}

function formatInterval(interval: Interval, template: string): string | null {
  return template ? formatDatetime(intervalFields(interval), readDatetimeTemplate(template)) : null;
}

function numberToChar<Held>(kind: string, printable: (value: Held, type: SqlType) => Printable) {
  return scalar(`to_char(${kind}, text)`, TEXT, {
    evaluate: ([value, template]: [Held, string], { argumentTypes }) =>
      formatNumber(printable(value, nth(argumentTypes, 0)), readNumberTemplate(template)),
  });
}

function exact(value: number | bigint, type: SqlType): Printable {
  return { unscaled: BigInt(value), scale: asNumeric(type).scale };
}

/** A constant template gives the result its scale. */
function readType(_: Operand, { value }: Operand): SqlType {
  if (typeof value !== 'string') return NUMERIC;
  const { decimals, shift } = readNumberTemplate(value);
  return numericOf(MAX_NUMERIC_PRECISION, Math.min(decimals + shift, MAX_NUMERIC_PRECISION - 1));
}

export const formatting: readonly FunctionDefinition[] = [
  ...['int4', 'int8', 'numeric'].map((kind) => numberToChar(kind, exact)),
  numberToChar('quotient', (value: number) => parseDecimal(formatQuotient(value)) as Printable),
  numberToChar('float4', (value: number) => printableFloat(value, 6)),
  numberToChar('float8', (value: number) => printableFloat(value, 15)),
  scalar('to_char(timestamp, text)', TEXT, {
    sql: strftime('$1', { ...DATE_DIRECTIVES, ...CLOCK_DIRECTIVES }),
    evaluate: (args: [bigint, string]) => formatTimestamp(...args),
  }),
  scalar('to_char(timestamptz, text)', TEXT, {
    sql: strftime('CAST($1 AS TIMESTAMP)', { ...DATE_DIRECTIVES, ...CLOCK_DIRECTIVES }),
    evaluate: (args: [bigint, string], { settings }) => formatTimestamp(...args, settings.timezone),
  }),
  scalar('to_char(date, text)', TEXT, {
    sql: strftime('$1', DATE_DIRECTIVES),
    evaluate([days, template]: [number, string], { settings: { timezone } }) {
      if (Math.abs(days) === DATE_INFINITY) return null;
      const midnight = localToZoned(BigInt(days) * MICROS_PER_DAY, timezone);
      return formatTimestamp(midnight, template, timezone);
    },
  }),
  scalar('to_char(interval, text)', TEXT, {
    evaluate: (args: [Interval, string]) => formatInterval(...args),
  }),
  scalar('to_char(time, text)', TEXT, {
    evaluate: ([micros, template]: [bigint, string]) =>
      formatInterval({ months: 0, days: 0, micros }, template),
  }),
  scalar('to_number(text, text)', readType, {
    evaluate([text, template]: [string, string], { type }: CallSite) {
      if (template === '') return null;
      const { unscaled, scale } = readNumber(text, readNumberTemplate(template));
      return rescale(unscaled, scale, asNumeric(type));
    },
  }),
  scalar('to_date(text, text)', DATE, { evaluate: (args: [string, string]) => toDate(...args) }),
  scalar('to_timestamp(text, text)', TIMESTAMPTZ, {
    evaluate: (args: [string, string], { settings }) => toTimestamp(...args, settings.timezone),
  }),
];
