/** Maps the kernel's types for Parquet columns to ours. */
import {
  arrayOf,
  BOOL,
  BYTEA,
  DATE,
  FLOAT4,
  FLOAT8,
  INT2,
  INT4,
  INT8,
  INTERVAL,
  isFloat,
  isInteger,
  JSON_TYPE,
  MAX_NUMERIC_PRECISION,
  numeric,
  type NumericType,
  recordOf,
  type RecordType,
  sameType,
  type SqlType,
  TEXT,
  TIME,
  TIMESTAMP,
  TIMESTAMPTZ,
  UUID,
} from '../../../catalog/types.ts';
import type { Wanted } from '../../../engine/plan/nodes.ts';
import { raise } from '../../../engine/sql/functions/definition.ts';
import {
  fromParquet,
  kernelType,
  quoteName,
  recordLike,
} from '../../../engine/sql/print/kernel-values.ts';
import { withoutBounds } from './bounds.ts';

/** How `toParquet` stores an interval. */
const INTERVAL_STRUCT = /^STRUCT\("?months"? BIGINT, "?days"? BIGINT, micros BIGINT\)(\[\])?$/;

/** An INT96 counts days from here, so an earlier one is its writer's overflow. */
const FIRST_JULIAN_DAY = "TIMESTAMP '4714-11-24 (BC)'";

const SCALARS: Readonly<Record<string, SqlType>> = {
  BOOLEAN: BOOL,
  TINYINT: INT2,
  UTINYINT: INT2,
  SMALLINT: INT2,
  USMALLINT: INT4,
  INTEGER: INT4,
  UINTEGER: INT8,
  BIGINT: INT8,
  UBIGINT: numeric(20, 0),
  FLOAT: FLOAT4,
  DOUBLE: FLOAT8,
  VARCHAR: TEXT,
  '"NULL"': TEXT,
  JSON: JSON_TYPE,
  BLOB: BYTEA,
  UUID,
  DATE,
  TIME,
  TIME_NS: TIME,
  'TIME WITH TIME ZONE': TIME,
  TIMESTAMP,
  INT96: TIMESTAMP,
  TIMESTAMP_S: TIMESTAMP,
  TIMESTAMP_MS: TIMESTAMP,
  TIMESTAMP_NS: TIMESTAMP,
  'TIMESTAMP WITH TIME ZONE': TIMESTAMPTZ,
  INTERVAL,
};

function scalarType(name: string): SqlType | undefined {
  const [, precision, scale] = /^DECIMAL\((\d+),(\d+)\)$/.exec(name) ?? [];
  if (precision) return numeric(Number(precision), Number(scale));
  if (name.startsWith('ENUM(') && name.endsWith(')')) return TEXT;
  return INTERVAL_STRUCT.test(name) && name.endsWith(')') ? INTERVAL : SCALARS[name];
}

function flatType(name: string): SqlType | undefined {
  const element = name.endsWith('[]') && scalarType(name.slice(0, -2));
  return element ? arrayOf(element) : scalarType(name);
}

const QUOTED_OR_PUNCTUATION = /"(?:[^"]|"")*"|'(?:[^']|'')*'|[(),]/g;

/** A struct's fields and their types. Nothing, for any other type. */
function membersOf(name: string): Map<string, string> | undefined {
  if (!name.startsWith('STRUCT(') || !name.endsWith(')') || scalarType(name)) return undefined;
  const members = new Map<string, string>();
  let [depth, start] = [0, 'STRUCT('.length];
  for (const { 0: token, index } of name.matchAll(QUOTED_OR_PUNCTUATION)) {
    depth += Number(token === '(') - Number(token === ')');
    if (depth !== (token === ',' ? 1 : 0)) continue;
    const [, quoted, bare, type] =
      /^\s*(?:"((?:[^"]|"")+)"|([^\s"]+)) (.+)$/s.exec(name.slice(start, index)) ?? [];
    const field = quoted?.replaceAll('""', '"') ?? bare;
    if (!field || !type) return undefined;
    members.set(field, type);
    start = index + 1;
  }
  return members;
}

/** For a struct, or a list of them. */
function recordType(name: string): SqlType | undefined {
  const isList = name.endsWith('[]');
  const members = membersOf(isList ? name.slice(0, -2) : name);
  const fields = [...(members ?? [])].flatMap(([field, stored]) => {
    const type = ourType(stored);
    return type ? { name: field, type } : [];
  });
  if (fields.length !== members?.size) return undefined;
  return isList ? arrayOf(recordOf(fields)) : recordOf(fields);
}

/** Undefined for a type that we have no counterpart of. */
export function ourType(name: string): SqlType | undefined {
  const isNested = /^(?:STRUCT|MAP|VARIANT)\b|\]$/.test(name);
  return flatType(name) ?? recordType(name) ?? (isNested ? JSON_TYPE : undefined);
}

/** Converts a column of the kernel's type `name` to `type`, which is `ourType` or wider. */
export function convertColumn(
  name: string,
  type: SqlType,
  value: string,
  column: { readonly name: string; readonly hasFalseBounds?: boolean },
  wanted: Wanted = 'all',
): string {
  const sql = column.hasFalseBounds && scalarType(name) ? withoutBounds(value, name) : value;
  if (type.kind === 'array' && type.element.kind === 'record') {
    const element = convertColumn(name.slice(0, -2), type.element, 'element', column, wanted);
    return `list_transform(${sql}, lambda element: ${element})`;
  }
  if (type.kind === 'record') {
    const members = membersOf(name);
    return recordLike(type, sql, wanted, (field, _, part) => {
      const stored = members?.get(field.name);
      return (
        stored &&
        convertColumn(stored, field.type, `(${sql}).${quoteName(field.name)}`, column, part)
      );
    });
  }
  if (name === 'INT96') {
    const failure = raise(
      'datetimeOverflow',
      `column "${column.name}" has an INT96 timestamp out of range`,
    );
    return `CASE WHEN ${sql} < ${FIRST_JULIAN_DAY} THEN ${failure} ELSE ${sql} END`;
  }
  if (INTERVAL_STRUCT.test(name)) return fromParquet(type, sql);
  if (flatType(name)) return `CAST(${sql} AS ${kernelType(type)})`;
  const json = `CAST(CAST(${sql} AS JSON) AS VARCHAR)`;
  if (!/FLOAT|DOUBLE|VARIANT/.test(name)) return json;
  // The kernel writes NaN and Infinity bare, which is not JSON. PostgreSQL quotes them. Strings
  // are matched too, so that the words are left alone inside them.
  const tokens = `regexp_extract_all(${json}, '"(?:[^"\\\\]|\\\\.)*"|NaN|-?Infinity|(?s:.)')`;
  const quoted = `CASE WHEN token IN ('NaN', 'Infinity', '-Infinity') THEN '"' || token || '"' ELSE token END`;
  const repaired = `array_to_string(list_transform(${tokens}, lambda token: ${quoted}), '')`;
  return `CASE WHEN regexp_matches(${json}, 'NaN|Infinity') THEN ${repaired} ELSE ${json} END`;
}

const INTEGER_DIGITS: Readonly<Record<string, number>> = { int2: 5, int4: 10, int8: 19 };

function asDecimal(type: SqlType): NumericType | undefined {
  const digits = INTEGER_DIGITS[type.kind];
  return type.kind === 'numeric' ? type : digits ? numeric(digits, 0) : undefined;
}

/** Fields are matched by name, and one that a file lacks is NULL there. */
function widerRecord(a: RecordType, b: RecordType): SqlType | undefined {
  const types = new Map(a.fields.map(({ name, type }) => [name, type]));
  for (const { name, type } of b.fields) {
    const wider = widerType(types.get(name) ?? type, type);
    if (!wider) return undefined;
    types.set(name, wider);
  }
  return recordOf([...types].map(([name, type]) => ({ name, type })));
}

/** The type that holds every value of both exactly, if there is one. */
export function widerType(a: SqlType, b: SqlType): SqlType | undefined {
  if (sameType(a, b)) return a;
  if (a.kind === 'array' && b.kind === 'array') {
    const element = widerType(a.element, b.element);
    return element && arrayOf(element);
  }
  if (a.kind === 'record' && b.kind === 'record') return widerRecord(a, b);
  if (isFloat(a) && isFloat(b)) return FLOAT8;
  const [left, right] = [asDecimal(a), asDecimal(b)];
  if (!left || !right) return undefined;
  if (isInteger(a) && isInteger(b)) return left.precision > right.precision ? a : b;
  const scale = Math.max(left.scale, right.scale);
  const precision = scale + Math.max(left.precision - left.scale, right.precision - right.scale);
  return precision <= MAX_NUMERIC_PRECISION ? numeric(precision, scale) : undefined;
}
