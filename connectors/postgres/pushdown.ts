/** What PostgreSQL can be asked to do with no change to an answer. */
import { isFloat, isInteger, type SqlType, typeName } from '../../catalog/types.ts';
import { formatValue } from '../../catalog/values/format.ts';
import type { Value } from '../../catalog/values/value.ts';
import { isWidening } from '../../engine/plan/rules/unwrap-casts.ts';
import type { Term } from '../../engine/sql/print/dialect.ts';
import { quoteName, quoteString } from '../../engine/sql/print/kernel-values.ts';
import {
  byUnit,
  DECIMAL_CALLS,
  integerCalls,
  likePattern,
  template,
  textCalls,
} from '../foreign/calls.ts';
import {
  checkedText,
  isEquality,
  type Language,
  nativeTest,
  refuse,
  storedColumns,
  type Test,
} from '../foreign/language.ts';
import { createPushdown } from '../foreign/pushdown.ts';
import type { RemoteColumn, RemoteServer } from '../foreign/remote.ts';

/** The kinds that compare as ours do, NaN, -0 and the infinities included. */
const PLAIN_KINDS = /^(bool|int\d|numeric|float\d|date|time|timestamp|timestamptz|uuid|bytea)$/;

/** The types that are read as one of those kinds with no conversion. */
const PLAIN_TYPES =
  /^(boolean|smallint|integer|bigint|numeric|real|double precision|date|time(\(\d\))? without|timestamp|uuid|bytea)\b/;

const PLAIN_TEXT = /^(text|character varying)(\(\d+\))?$/;

/** Their own equality ignores padding or letter case. A cast to text drops the padding, as we do. */
const LOOSE_TEXT = /^(character|bpchar|(\S+\.)?citext)(\(\d+\))?$/;

/** The characters that a constant may have, and whether bytes sort as code points do. */
function charactersOf(encoding = 'UTF8') {
  if (encoding === 'UTF8') return { foreign: undefined, isOrdered: true };
  if (encoding === 'LATIN1') return { foreign: /[\u0100-\uffff]/, isOrdered: true };
  return { foreign: /[\u0080-\uffff]/, isOrdered: false };
}

function isPlain({ declared, type }: RemoteColumn): boolean {
  return PLAIN_TYPES.test(declared) && PLAIN_KINDS.test(type.kind);
}

function isOwnKind({ kind }: SqlType): boolean {
  return kind === 'text' || PLAIN_KINDS.test(kind);
}

function bytewise({ sql }: Term): string {
  return sql.endsWith(' COLLATE "C")') ? sql : `(${sql} COLLATE "C")`;
}

function read(sql: string, column: RemoteColumn) {
  const { declared, type } = column;
  if (type.kind !== 'text')
    return PLAIN_KINDS.test(type.kind) && !isPlain(column) ? refuse() : { sql };
  if (PLAIN_TEXT.test(declared)) return { sql };
  if (LOOSE_TEXT.test(declared)) return { sql: `${sql}::text` };
  // The cast of some types to text differs from their output, which is what we read.
  return { sql: `CASE WHEN num_nonnulls(${sql}) = 1 THEN concat(${sql}) END` };
}

function native(test: Test, sides: readonly Term[]) {
  const columns = storedColumns(sides);
  if (columns.every(isPlain)) return nativeTest(test, sides, true);
  // Columns of two collations cannot be compared, and an enum fails on a label that it lacks.
  const isAlike = (column: RemoteColumn) =>
    column.collation === columns[0]?.collation &&
    (PLAIN_TEXT.test(column.declared) || LOOSE_TEXT.test(column.declared));
  if (!isEquality(test) || !columns.every(isAlike)) return undefined;
  const isText = ({ declared }: RemoteColumn) => PLAIN_TEXT.test(declared);
  if (columns.every(isText)) return nativeTest(test, sides, !columns[0]?.isNondeterministic);
  const isOneType = columns.every(({ declared }) => declared === columns[0]?.declared);
  return isOneType ? nativeTest(test, sides, false) : undefined;
}

function cast({ sql, type: from }: Term, to: SqlType): string {
  const isExact = isInteger(from) || from.kind === 'numeric';
  const isSame =
    isWidening(from, to) ||
    (isInteger(from) && isInteger(to)) ||
    (to.kind === 'float8' && (isExact || isFloat(from))) ||
    (from.kind === 'timestamp' && to.kind === 'date') ||
    (from.kind === 'bool' && to.kind === 'int4');
  return isSame ? `CAST(${sql} AS ${typeName(to)})` : refuse();
}

const FIELDS = ['year', 'quarter', 'month', 'week', 'day', 'dow', 'isodow', 'doy'];
const PERIODS = ['year', 'quarter', 'month', 'week', 'day', 'hour', 'minute', 'second'];

function forUnits(units: readonly string[], spell: (unit: string) => string) {
  return byUnit(Object.fromEntries(units.map((unit) => [unit, spell(unit)])));
}

const extracted = (unit: string) => `CAST(extract(${unit} FROM $2) AS numeric)`;

const CALLS = {
  // It fails on an overflow, as we do.
  ...integerCalls((sql) => sql),
  ...DECIMAL_CALLS,
  'extract(text, date)': forUnits(FIELDS, extracted),
  'extract(text, timestamp)': forUnits([...FIELDS, 'hour', 'minute'], extracted),
  'date_trunc(text, timestamp)': forUnits(PERIODS, (unit) => `date_trunc('${unit}', $2)`),
  ':utc_clock(timestamptz)': template("($1 AT TIME ZONE 'UTC')"),
  ':utc_moment(timestamp)': template("($1 AT TIME ZONE 'UTC')"),
};

function languageOf({ encoding }: RemoteServer): Language {
  const { foreign, isOrdered } = charactersOf(encoding);
  const text = (value: Value) =>
    foreign?.test(checkedText(value)) ? refuse() : quoteString(checkedText(value));
  const byCharacter = textCalls({
    matches: (value, pattern) =>
      `(${bytewise(value)} LIKE ${text(likePattern(pattern))} ESCAPE '!')`,
    length: ({ sql }) => `length(${sql})`,
    slice: ({ sql }, start, count) => `substr(${sql}, ${start}, ${count})`,
  });
  return {
    joinsBy: 'hash',
    hasFullJoin: true,
    isStandard: true,
    booleanFolds: { min: 'bool_and', max: 'bool_or' },
    // Such a database takes each byte for a character.
    calls: encoding === 'SQL_ASCII' ? CALLS : { ...CALLS, ...byCharacter },
    quote: quoteName,
    literal(type, value) {
      if (!isOwnKind(type)) refuse();
      if (value === null) return `NULL::${type.kind === 'text' ? 'text' : typeName(type)}`;
      if (type.kind === 'text') return text(value);
      if (type.kind === 'bool') return value ? 'true' : 'false';
      const spelled = formatValue(type, value, { timezone: 'UTC' });
      const isBare = type.kind === 'int4' ? /^\d+$/ : type.kind === 'numeric' && /^\d+\.\d+$/;
      return isBare && isBare.test(spelled) ? spelled : `${quoteString(spelled)}::${type.kind}`;
    },
    read,
    native,
    sortsAsStored: (column) =>
      isPlain(column) ||
      (isOrdered && PLAIN_TEXT.test(column.declared) && /^(C|POSIX)$/.test(column.collation ?? '')),
    comparable(value, use) {
      if (value.type.kind !== 'text') return isOwnKind(value.type) ? value.sql : refuse();
      return use === 'order' && !isOrdered ? refuse() : bytewise(value);
    },
    cast,
    output: ({ sql }, type) => (isOwnKind(type) ? sql : refuse()),
  };
}

export const pushdown = createPushdown(languageOf);
