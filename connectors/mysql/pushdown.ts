/**
 * What MySQL and MariaDB can be asked to do with no change to an answer. Text is computed with as
 * its UTF-8 bytes, since even a binary collation may ignore trailing spaces.
 */
import { isInteger, type SqlType, TIMESTAMP } from '../../catalog/types.ts';
import { formatValue } from '../../catalog/values/format.ts';
import type { Value } from '../../catalog/values/value.ts';
import { isWidening } from '../../engine/plan/rules/unwrap-casts.ts';
import { asNumeric } from '../../engine/sql/functions/numeric-types.ts';
import type { Term } from '../../engine/sql/print/dialect.ts';
import {
  byUnit,
  DECIMAL_CALLS,
  exactProduct,
  integerCalls,
  likePattern,
  template,
  textCalls,
} from '../foreign/calls.ts';
import {
  type Call,
  checkedText,
  isEquality,
  type Language,
  nativeTest,
  type Note,
  noteOf,
  refuse,
  storedColumns,
  type Test,
} from '../foreign/language.ts';
import { createPushdown } from '../foreign/pushdown.ts';
import type { RemoteColumn, RemoteServer } from '../foreign/remote.ts';

/** A sort ignores what lies past `max_sort_length`, and fails if its keys are too long together. */
const MAX_SHORT_CHARACTERS = 2048;
const MAX_LONG_KEYS = 3;

/** It keeps 30 decimals, and a whole constant is spelled with one. */
const MAX_SCALE = 24;

const OWN_KINDS = /^(bool|int\d|numeric|float8|text|date|timestamp|timestamptz)$/;

type Family = 'number' | 'year' | 'text' | 'label' | 'moment';

/** `float` is read through its digits, and `double(m,d)` compares to within its decimals. */
function familyOf({ declared, type: { kind } }: RemoteColumn): Family | undefined {
  if (/^((tiny|small|medium|big)?int|decimal)\b/.test(declared))
    return /^(int\d|numeric)$/.test(kind) ? 'number' : undefined;
  if (/^double( unsigned)?$/.test(declared)) return 'number';
  if (/^year\b/.test(declared)) return 'year';
  if (/^(date|datetime|timestamp)\b/.test(declared)) return 'moment';
  if (kind !== 'text') return undefined;
  if (/^((var)?char|(tiny|medium|long)?text)\b/.test(declared)) return 'text';
  return /^(enum|set)\(/.test(declared) ? 'label' : undefined;
}

function quoted(value: Value): string {
  return `'${checkedText(value).replace(/['\\]/g, '$&$&')}'`;
}

const asBytes = (sql: string) => `CAST(${sql} AS BINARY)`;
const asCharacters = (sql: string) => `CONVERT(${sql} USING utf8mb4)`;

function literal(type: SqlType, value: Value): string {
  if (!OWN_KINDS.test(type.kind)) refuse();
  if (value === null) return 'NULL';
  if (type.kind === 'bool') return value ? 'true' : 'false';
  if (type.kind === 'text') return `_binary${quoted(value)}`;
  if (type.kind === 'float8')
    return Number.isFinite(value) ? (value as number).toExponential() : refuse();
  const isMoment = type.kind === 'timestamptz';
  const spelled = formatValue(isMoment ? TIMESTAMP : type, value, { timezone: 'UTC' });
  if (isInteger(type)) return spelled;
  if (type.kind === 'numeric') {
    if (type.scale > MAX_SCALE) refuse();
    // Without a point it would be an integer, and overflow as one.
    return spelled.includes('.') ? spelled : `${spelled}.0`;
  }
  if (!/^\d{4}-[\d :.-]+$/.test(spelled)) refuse();
  return `${type.kind === 'date' ? 'DATE' : 'TIMESTAMP'} '${spelled}'`;
}

function sizeOf({ declared, collation = '' }: RemoteColumn): Note['size'] {
  const length = Number(/^(?:var)?char\((\d+)\)/.exec(declared)?.[1] ?? Infinity);
  // A label is no longer than the list of them.
  const most = /^(enum|set|tinytext)/.test(declared) ? declared.length : length;
  if (most <= MAX_SHORT_CHARACTERS) return 'short';
  // These hold 65,535 bytes, which grow no longer if they are UTF-8 already.
  return /^(text|varchar)\b/.test(declared) && collation.startsWith('utf8') ? 'long' : undefined;
}

function read(sql: string, column: RemoteColumn) {
  const { declared, type } = column;
  switch (familyOf(column) ?? refuse()) {
    case 'number':
      // Arithmetic with an unsigned operand fails below zero.
      if (!/unsigned|zerofill/.test(declared) || type.kind === 'float8') return { sql };
      if (type.kind !== 'numeric') return { sql: `CAST(${sql} AS SIGNED)` };
      return { sql: `CAST(${sql} AS ${/^decimal\(.*?\)/.exec(declared)?.[0] ?? 'decimal(20,0)'})` };
    case 'year':
      return { sql: `CAST(${sql} AS SIGNED)` };
    case 'moment':
      return { sql: `CASE WHEN month(${sql}) > 0 AND dayofmonth(${sql}) > 0 THEN ${sql} END` };
    case 'text':
    case 'label':
      return { sql: asBytes(asCharacters(sql)), note: { size: sizeOf(column) } };
  }
}

/** A constant that the column's character set lacks would fail the comparison. */
function holds({ collation = '' }: RemoteColumn, text: string): boolean {
  if (collation.startsWith('utf8mb4_')) return true;
  if (/^utf8(mb3)?_/.test(collation)) return !/[^\0-\uffff]/u.test(text);
  return /^(latin\d|ascii|cp125\d)_/.test(collation) && /^[ -~]*$/.test(text);
}

/** Outside these years a `timestamp` column's index may misjudge a constant. */
function isWithinEpoch({ sql, value }: Term): boolean {
  const year = Number(/'(\d{4})/.exec(sql)?.[1]);
  return !value || (year > 1970 && year < 2038);
}

function native(test: Test, sides: readonly Term[]) {
  const columns = storedColumns(sides);
  const areAll = (family: Family) => columns.every((column) => familyOf(column) === family);
  if (areAll('number')) return nativeTest(test, sides, true);
  if (areAll('moment')) {
    const fits = sides[0]?.type.kind !== 'timestamptz' || sides.every(isWithinEpoch);
    return fits && test !== '<>' ? nativeTest(test, sides, false) : undefined;
  }
  const fits = (column: RemoteColumn) =>
    column.collation !== undefined &&
    column.collation === columns[0]?.collation &&
    sides.every(({ value }) => typeof value !== 'string' || holds(column, value));
  if (!areAll('text') || !isEquality(test) || !columns.every(fits)) return undefined;
  return nativeTest(test, sides, false, ({ value = null }) =>
    value === null ? 'NULL' : quoted(value),
  );
}

function cast({ sql, type: from }: Term, to: SqlType): string {
  if (from.kind === 'timestamp' && to.kind === 'date') return `CAST(${sql} AS DATE)`;
  if (from.kind === 'bool' && to.kind === 'int4') return sql;
  if (!isWidening(from, to)) return isInteger(from) && isInteger(to) ? checked(sql, to) : refuse();
  if (to.kind === 'timestamp') return `CAST(${sql} AS DATETIME)`;
  return to.kind === 'numeric' && isInteger(from) ? `CAST(${sql} AS DECIMAL(19,0))` : sql;
}

/** It computes in 64 bits. Shifted to the top of those, a narrower result overflows just when ours does. */
function checked(sql: string, { kind }: SqlType): string {
  const shift = kind === 'int4' ? 2 ** 32 : 2 ** 48;
  return kind === 'int8' ? sql : `(${sql} * ${shift} DIV ${shift})`;
}

const field = (name: string) => `CAST(${name}($2) AS DECIMAL(9,0))`;
const start = (format: string) => `CAST(date_format($2, '${format}') AS DATETIME)`;

const CALENDAR = {
  // There is no year 0: it is 1 BC.
  year: 'CAST(year($2) - (year($2) = 0) AS DECIMAL(9,0))',
  quarter: field('quarter'),
  month: field('month'),
  day: field('dayofmonth'),
};

const product: Call = (args, type) =>
  asNumeric(type).scale > MAX_SCALE ? refuse() : exactProduct(args, type);

const CALLS = {
  ...integerCalls(checked, 'DIV'),
  ...DECIMAL_CALLS,
  '*(numeric, numeric)': product,
  ...textCalls({
    // `LIKE` never pads, and its `_` must be a character, not a byte.
    matches: ({ sql }, pattern) =>
      `(${asCharacters(sql)} COLLATE utf8mb4_bin LIKE ${quoted(likePattern(pattern))} ESCAPE '!')`,
    length: ({ sql }) => `char_length(${asCharacters(sql)})`,
    slice: ({ sql }, from, count) => asBytes(`substring(${asCharacters(sql)}, ${from}, ${count})`),
  }),
  'extract(text, date)': byUnit(CALENDAR),
  'extract(text, timestamp)': byUnit({ ...CALENDAR, hour: field('hour'), minute: field('minute') }),
  'date_trunc(text, timestamp)': byUnit({
    year: start('%Y-01-01'),
    month: start('%Y-%m-01'),
    day: start('%Y-%m-%d'),
    hour: start('%Y-%m-%d %H:00:00'),
  }),
  // The connection is in UTC.
  ':utc_clock(timestamptz)': template('$1'),
  ':utc_moment(timestamp)': template('$1'),
};

function isLong(value: Term): boolean {
  return value.type.kind === 'text' && noteOf(value).size !== 'short';
}

function comparable({ sql, type }: Term): string {
  return OWN_KINDS.test(type.kind) ? sql : refuse();
}

/** MariaDB finds false, where it should find NULL, for a value that does not fit the list's type. */
function listable({ sql, type }: Term): string {
  if (isInteger(type) || type.kind === 'numeric')
    return asNumeric(type).scale > MAX_SCALE
      ? refuse()
      : `CAST(${sql} AS DECIMAL(65,${asNumeric(type).scale}))`;
  if (type.kind === 'text') return `unhex(sha2(${sql}, 256))`;
  return type.kind === 'date' ? sql : refuse();
}

const LANGUAGE: Omit<Language, 'joinsBy'> = {
  hasFullJoin: false,
  isStandard: false,
  calls: CALLS,
  quote: (name) => `\`${name.replaceAll('`', '``')}\``,
  literal,
  read,
  native,
  sortsAsStored: (column) => familyOf(column) === 'number',
  comparable,
  // Groups may be found by a sort.
  groupable: (value) => (isLong(value) ? `sha2(${value.sql}, 256)` : comparable(value)),
  listable,
  cast,
  output: (value, type) => (type.kind === 'text' ? asCharacters(value.sql) : comparable(value)),
};

/** MySQL has hash joins of every type since 8.0.20. MariaDB's are off unless they are turned on. */
function hashes({ version }: RemoteServer): boolean {
  const isOlder = version.localeCompare('8.0.20', 'en', { numeric: true }) < 0;
  return !isOlder && !/mariadb/i.test(version);
}

/** For one query. */
function languageOf(server: RemoteServer): Language {
  let longKeys = 0;
  return {
    ...LANGUAGE,
    joinsBy: hashes(server) ? 'hash' : 'loop',
    sortable(value) {
      if (isLong(value) && (!noteOf(value).size || ++longKeys > MAX_LONG_KEYS)) refuse();
      return [comparable(value)];
    },
  };
}

export const pushdown = createPushdown(languageOf);
