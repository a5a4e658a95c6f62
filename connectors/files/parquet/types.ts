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
  sameType,
  type SqlType,
  TEXT,
  TIME,
  TIMESTAMP,
  TIMESTAMPTZ,
  UUID,
} from '../../../catalog/types.ts';
import { raise } from '../../../engine/sql/functions/definition.ts';
import { fromParquet, kernelType } from '../../../engine/sql/print/kernel-values.ts';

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

/** Undefined for a type that we have no counterpart of. */
export function ourType(name: string): SqlType | undefined {
  return flatType(name) ?? (/^(?:STRUCT|MAP|VARIANT)\b|\]$/.test(name) ? JSON_TYPE : undefined);
}

/** Converts a column of the kernel's type `name` to `type`, which is `ourType` or wider. */
export function convertColumn(name: string, type: SqlType, sql: string, column: string): string {
  if (name === 'INT96') {
    const failure = raise(
      'datetimeOverflow',
      `column "${column}" has an INT96 timestamp out of range`,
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

/** The type that holds every value of both exactly, if there is one. */
export function widerType(a: SqlType, b: SqlType): SqlType | undefined {
  if (sameType(a, b)) return a;
  if (a.kind === 'array' && b.kind === 'array') {
    const element = widerType(a.element, b.element);
    return element && arrayOf(element);
  }
  if (isFloat(a) && isFloat(b)) return FLOAT8;
  const [left, right] = [asDecimal(a), asDecimal(b)];
  if (!left || !right) return undefined;
  if (isInteger(a) && isInteger(b)) return left.precision > right.precision ? a : b;
  const scale = Math.max(left.scale, right.scale);
  const precision = scale + Math.max(left.precision - left.scale, right.precision - right.scale);
  return precision <= MAX_NUMERIC_PRECISION ? numeric(precision, scale) : undefined;
}
