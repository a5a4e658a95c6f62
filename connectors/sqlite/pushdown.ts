/**
 * What SQLite can be asked to do with no change to an answer. Any column may hold a value of any type,
 * so each is checked as it is used. A decimal is computed with as an integer: its digits.
 */
import { fullTypeName, isInteger, type SqlType, TIMESTAMP, typeName } from '../../catalog/types.ts';
import { formatValue } from '../../catalog/values/format.ts';
import type { Value } from '../../catalog/values/value.ts';
import { nth } from '../../engine/plan/build.ts';
import { isWidening } from '../../engine/plan/rules/unwrap-casts.ts';
import { asNumeric, digitCount, wholeDigits } from '../../engine/sql/functions/numeric-types.ts';
import type { Term } from '../../engine/sql/print/dialect.ts';
import { quoteName, quoteString } from '../../engine/sql/print/kernel-values.ts';
import {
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
  storedColumns,
  type Test,
  WIDE_SUM,
} from '../foreign/language.ts';
import { createPushdown } from '../foreign/pushdown.ts';
import type { RemoteColumn, RemoteServer } from '../foreign/remote.ts';
import { reshapeSums, testWide, wideSortKeys, wideSum } from './sums.ts';

/** All numbers of so many digits fit its integers. */
const MAX_DIGITS = 18;

/** A float tells apart the decimals of so many digits, and the halves between them. */
const MAX_FLOAT_DIGITS = 14;

const OWN_KINDS = /^(bool|int\d|numeric|float8|text)$/;

/** SQL that fails the query: an ill-formed JSON path is quoted in its error. */
function raise(code: string, message: string): string {
  return `json_extract('0', ${quoteString(`${code} ${message}`)})`;
}

function hasTextAffinity({ declared, type }: RemoteColumn): boolean {
  return type.kind === 'text' && /char|clob|text/.test(declared) && !declared.includes('int');
}

/** It does not always read a float's digits to the nearest float, but it does divide so. */
function floatLiteral(value: number): string {
  const [digits = '', exponent] = value.toExponential().split('e');
  const whole = digits.replace('.', '');
  const power = Number(exponent) - whole.replace('-', '').length + 1;
  if (!Number.isSafeInteger(Number(whole)) || !(Math.abs(power) <= MAX_DIGITS)) refuse();
  return `(CAST(${whole} AS REAL) ${power < 0 ? '/' : '*'} ${10n ** BigInt(Math.abs(power))})`;
}

function literal(type: SqlType, value: Value): string {
  if (!OWN_KINDS.test(type.kind) && !isMoment(type)) refuse();
  if (value === null) return 'NULL';
  if (type.kind === 'bool') return value ? '1' : '0';
  if (type.kind === 'text') return quoteString(checkedText(value));
  if (type.kind === 'float8') return floatLiteral(value as number);
  if (type.kind === 'numeric' && digitCount(value as bigint) > MAX_DIGITS) refuse();
  if (!isMoment(type)) return String(value);
  const spelled = formatValue(type.kind === 'date' ? type : TIMESTAMP, value, { timezone: 'UTC' });
  return /^\d{4}-[\d :.-]+$/.test(spelled) ? quoteString(spelled) : refuse();
}

function isMoment({ kind }: SqlType): boolean {
  return kind === 'date' || kind === 'timestamp' || kind === 'timestamptz';
}

/** The digits of the float's shortest spelling, rounded half away from zero. */
function digitsOf(sql: string, scale: number): string {
  const below = `CAST(abs(${sql}) * ${10 ** scale} AS INTEGER)`;
  return `sign(${sql}) * (${below} + (abs(${sql}) >= (${below} + 0.5) / ${10 ** scale}))`;
}

function read(sql: string, column: RemoteColumn) {
  const { name, type } = column;
  const checked = (isValid: string, value: string) => {
    const message = `column "${name}" has a value that is no ${fullTypeName(type)}`;
    return { sql: `iif(${isValid}, ${value}, ${raise('22P02', message)})` };
  };
  if (hasTextAffinity(column)) return { sql: `(CAST(${sql} AS TEXT) COLLATE BINARY)` };
  if (type.kind === 'int8') return checked(`typeof(${sql}) IN ('integer', 'null')`, sql);
  if (type.kind === 'bool') return checked(`coalesce(+${sql}, 0) IN (0, 1)`, sql);
  if (type.kind === 'float8')
    return checked(`typeof(${sql}) IN ('real', 'integer', 'null')`, `CAST(${sql} AS REAL)`);
  if (type.kind !== 'numeric' || type.precision > MAX_FLOAT_DIGITS) refuse();
  const limit = 10 ** wholeDigits(type);
  return checked(`coalesce(+${sql}, 0) BETWEEN -${limit} AND ${limit}`, digitsOf(sql, type.scale));
}

/** A moment in SQLite's own spelling compares as text. One in any other is left for us to judge. */
function nativeMoment(test: Test, sides: readonly Term[]) {
  const { sql, type } = nth(sides, 0);
  if (storedColumns(sides).length > 1) return undefined;
  const respelled = `${type.kind === 'date' ? 'date' : 'datetime'}(${sql}, '+0 days')`;
  return {
    sql: `(${nativeTest(test, sides, false).sql} OR +${sql} IS NOT ${respelled})`,
    isExact: false,
  };
}

function native(test: Test, sides: readonly Term[]) {
  const columns = storedColumns(sides);
  if (columns.every(({ type }) => type.kind === 'int8'))
    return test === '<>' ? undefined : nativeTest(test, sides, false);
  if (columns.every(({ type }) => isMoment(type))) return nativeMoment(test, sides);
  return isEquality(test) && columns.every(hasTextAffinity)
    ? nativeTest(test, sides, false)
    : undefined;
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
  if (isMoment(from) || !isWidening(from, to)) refuse();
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

const CALLS: Language['calls'] = {
  ...integerCalls(checkedInteger),
  '+(numeric, numeric)': additive('+'),
  '-(numeric, numeric)': additive('-'),
  '*(numeric, numeric)': (args, type) =>
    asNumeric(type).precision > MAX_DIGITS ? refuse() : exactProduct(args, type),
  '-(numeric)': template('(- $1)'),
  [WIDE_SUM]: wideSum,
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
    read,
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
