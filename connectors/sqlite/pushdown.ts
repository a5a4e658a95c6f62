/**
 * What SQLite can be asked to do with no change to an answer. A decimal is computed with as an integer,
 * its digits, and a date or timestamp as text in one spelling.
 */
import { isInteger, type SqlType, TIMESTAMP, typeName } from '../../catalog/types.ts';
import { formatValue } from '../../catalog/values/format.ts';
import type { Value } from '../../catalog/values/value.ts';
import { nth } from '../../engine/plan/build.ts';
import { isWidening } from '../../engine/plan/rules/unwrap-casts.ts';
import { asNumeric, digitCount, wholeDigits } from '../../engine/sql/functions/numeric-types.ts';
import type { Term } from '../../engine/sql/print/dialect.ts';
import { quoteName, quoteString } from '../../engine/sql/print/kernel-values.ts';
import {
  byUnit,
  exactProduct,
  integerCalls,
  type PatternPart,
  template,
  textCalls,
} from '../foreign/calls.ts';
import {
  type Call,
  checkedText,
  isEquality,
  type Language,
  nativeTest,
  noteOf,
  refuse,
  spellTest,
  storedColumns,
  type Test,
  WIDE_SUM,
} from '../foreign/language.ts';
import { createPushdown } from '../foreign/pushdown.ts';
import type { RemoteColumn, RemoteServer } from '../foreign/remote.ts';
import { reshapeSums, testWide, wideSortKeys, wideSum } from './sums.ts';
import { hasTextAffinity, isMoment, looseBound, raise, read } from './values.ts';

/** All numbers of so many digits fit its integers. */
const MAX_DIGITS = 18;

const OWN_KINDS = /^(bool|int\d|numeric|float8|text|date|timestamp|timestamptz)$/;

/** It does not always read a float's digits to the nearest float, but it does divide so. */
function floatLiteral(value: number): string {
  const [digits = '', exponent] = value.toExponential().split('e');
  const whole = digits.replace('.', '');
  const power = Number(exponent) - whole.replace('-', '').length + 1;
  if (!Number.isSafeInteger(Number(whole)) || !(Math.abs(power) <= MAX_DIGITS)) refuse();
  return `(CAST(${whole} AS REAL) ${power < 0 ? '/' : '*'} ${10n ** BigInt(Math.abs(power))})`;
}

function literal(type: SqlType, value: Value): string {
  if (!OWN_KINDS.test(type.kind)) refuse();
  if (value === null) return 'NULL';
  if (type.kind === 'bool') return value ? '1' : '0';
  if (type.kind === 'text') return quoteString(checkedText(value));
  if (type.kind === 'float8') return floatLiteral(value as number);
  if (type.kind === 'numeric' && digitCount(value as bigint) > MAX_DIGITS) refuse();
  if (!isMoment(type)) return String(value);
  const spelled = formatValue(type.kind === 'date' ? type : TIMESTAMP, value, { timezone: 'UTC' });
  return /^\d{4}-[\d :.-]+$/.test(spelled) ? quoteString(spelled) : refuse();
}

/** Of its index, where we are sure to have it. Any of these takes equal bytes for equal. */
function collationOf({ collation = '' }: RemoteColumn): string {
  return /^(NOCASE|RTRIM)$/.test(collation) ? collation : 'BINARY';
}

/** The same text may be stored as a blob. */
function nativeText(sides: readonly Term[]): string | undefined {
  const sought = sides.flatMap((side, place) => {
    const { column } = noteOf(side);
    if (!column?.isIndexed) return [];
    const others = sides.filter((_, other) => other !== place);
    const forms = others.flatMap(({ sql, value }) => [
      value === undefined ? `CAST(${sql} AS TEXT)` : sql,
      `CAST(${sql} AS BLOB)`,
    ]);
    return spellTest('in', [`${side.sql} COLLATE ${collationOf(column)}`, ...forms]);
  });
  return sought.length > 0 ? sought.join(' AND ') : undefined;
}

/** A range around the constants. A moment may also be stored as a number, and those sort before text. */
function nativeRange(test: Test, [column, ...constants]: readonly Term[]): string | undefined {
  const values = constants.flatMap(({ value }) => (value ?? []) as bigint | number);
  if (!column || values.length === 0) return undefined;
  const { sql, type } = column;
  const [least, greatest] = [
    values.reduce((a, b) => (b < a ? b : a)),
    values.reduce((a, b) => (b > a ? b : a)),
  ];
  const range = [
    !test.startsWith('<') && `${sql} >= ${looseBound(type, least, -1)}`,
    !test.startsWith('>') && `${sql} <= ${looseBound(type, greatest, 1)}`,
  ]
    .filter(Boolean)
    .join(' AND ');
  return isMoment(type) ? `(${sql} < '' OR ${range})` : range;
}

function native(test: Test, sides: readonly Term[]) {
  const columns = storedColumns(sides);
  if (test === '<>' || (test === 'in' && columns.length > 1)) return undefined;
  if (columns.every(({ type }) => type.kind === 'int8')) return nativeTest(test, sides, false);
  const { type } = nth(columns, 0);
  let sql: string | undefined;
  if (columns.every(hasTextAffinity)) sql = isEquality(test) ? nativeText(sides) : undefined;
  else if (columns.length === 1 && (isMoment(type) || type.kind === 'numeric'))
    sql = nativeRange(test, sides);
  return sql === undefined ? undefined : { sql, isExact: false };
}

/** An integer that overflows becomes a float. */
function checkedInteger(sql: string, type: SqlType): string {
  const limit = type.kind === 'int4' ? 2 ** 31 : 2 ** 15;
  const isOut =
    type.kind === 'int8'
      ? `typeof(${sql}) = 'real'`
      : `${sql} NOT BETWEEN -${limit} AND ${limit - 1}`;
  return `iif(${isOut}, ${raise('22003', `${typeName(type)} out of range`)}, ${sql})`;
}

function atScale({ sql, type }: Term, scale: number): string {
  const own = asNumeric(type);
  if (wholeDigits(own) + scale > MAX_DIGITS) refuse();
  return scale === own.scale ? sql : `(${sql} * ${10n ** BigInt(scale - own.scale)})`;
}

function additive(operator: string): Call {
  return (args, type) => {
    const { precision, scale } = asNumeric(type);
    if (precision > MAX_DIGITS) refuse();
    return `(${args.map((arg) => atScale(arg, scale)).join(` ${operator} `)})`;
  };
}

function cast(value: Term, to: SqlType): string {
  const { sql, type: from } = value;
  if (from.kind === 'bool' && to.kind === 'int4') return sql;
  if (from.kind === 'timestamp' && to.kind === 'date') return `substr(${sql}, 1, 10)`;
  if (from.kind === 'date' && to.kind === 'timestamp') return `(${sql} || ' 00:00:00')`;
  if (!isWidening(from, to))
    return isInteger(from) && isInteger(to) ? checkedInteger(sql, to) : refuse();
  return isInteger(to) ? sql : atScale(value, asNumeric(to).scale);
}

/** Unlike its `LIKE`, `GLOB` minds letter case. */
function globPattern(parts: readonly PatternPart[]): string {
  const spell = (part: PatternPart) =>
    'wildcard' in part
      ? { '%': '*', _: '?' }[part.wildcard]
      : part.character.replace(/[*?[]/, '[$&]');
  return parts.length > MAX_PATTERN_LENGTH ? refuse() : quoteString(parts.map(spell).join(''));
}

/** It refuses a pattern of 50,000 bytes. */
const MAX_PATTERN_LENGTH = 10_000;

const field = (from: number, length = 2) => `CAST(substr($2, ${from}, ${length}) AS INTEGER)`;
const start = (rest: string) => `(substr($2, 1, ${19 - rest.length}) || '${rest}')`;

/** There is no year 0: it is 1 BC. */
const CALENDAR = {
  year: `coalesce(nullif(${field(1, 4)}, 0), iif($2 ISNULL, NULL, -1))`,
  month: field(6),
  day: field(9),
};

const CALLS: Language['calls'] = {
  ...integerCalls(checkedInteger),
  '+(numeric, numeric)': additive('+'),
  '-(numeric, numeric)': additive('-'),
  '*(numeric, numeric)': (args, type) =>
    asNumeric(type).precision > MAX_DIGITS ? refuse() : exactProduct(args, type),
  '-(numeric)': template('(- $1)'),
  [WIDE_SUM]: wideSum,
  'extract(text, date)': byUnit(CALENDAR),
  'extract(text, timestamp)': byUnit({ ...CALENDAR, hour: field(12), minute: field(15) }),
  'date_trunc(text, timestamp)': byUnit({
    year: start('-01-01 00:00:00'),
    month: start('-01 00:00:00'),
    day: start(' 00:00:00'),
    hour: start(':00:00'),
  }),
  ':utc_clock(timestamptz)': template('$1'),
  ':utc_moment(timestamp)': template('$1'),
  ...textCalls({
    matches: ({ sql }, pattern) => `(${sql} GLOB ${globPattern(pattern)})`,
    length: ({ sql }) => `length(${sql})`,
    slice: ({ sql }, start, count) => `substr(${sql}, ${start}, ${count})`,
  }),
};

function languageOf({ encoding = 'UTF-8' }: RemoteServer): Language {
  const comparable: Language['comparable'] = ({ sql, type }, use) => {
    // Bytes sort as code points do only in UTF-8.
    const isMisordered = type.kind === 'text' && use === 'order' && !/^utf-?8$/i.test(encoding);
    return OWN_KINDS.test(type.kind) && !isMisordered ? sql : refuse();
  };
  return {
    joinsBy: 'temporary index',
    hasFullJoin: true,
    isStandard: true,
    calls: CALLS,
    quote: quoteName,
    literal,
    read: (sql, column) => ({ sql: read(sql, column) }),
    native,
    sortsAsStored: ({ type }) => type.kind === 'int8',
    comparable,
    sortable: (value) =>
      noteOf(value).isWide ? wideSortKeys(value) : [comparable(value, 'order')],
    testWide,
    cast,
    reshapeSums,
    output(value, type) {
      const sql = comparable(value, 'equality');
      return type.kind === 'numeric' && type.scale > 0 ? `(${sql} || 'e-${type.scale}')` : sql;
    },
  };
}

export const pushdown = createPushdown(languageOf);
