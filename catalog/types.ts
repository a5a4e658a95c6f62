/** SQL types, as plain data, and their PostgreSQL names. */

export const MAX_NUMERIC_PRECISION = 38;

export type SimpleKind =
  | 'bool'
  | 'int2'
  | 'int4'
  | 'int8'
  | 'float4'
  | 'float8'
  | 'bytea'
  | 'uuid'
  | 'date'
  | 'time'
  | 'timestamp'
  | 'timestamptz'
  | 'interval'
  | 'json'
  | 'jsonb'
  /**
   * The `numeric` that division and averages yield. No fixed scale suits a quotient, so it is a
   * finite double rounded to 15 significant digits. Users see it as `numeric`; no table stores it.
   */
  | 'quotient'
  /** A quoted literal, NULL or parameter whose context has not given it a type yet. */
  | 'unknown';

export interface NumericType {
  readonly kind: 'numeric';
  readonly precision: number;
  readonly scale: number;
  /** The user never chose this scale, so trailing zeros are not shown. */
  readonly trimmed?: boolean;
}

export interface TextType {
  readonly kind: 'text';
  /** How the type was spelled, where that was not `text`. All three compare alike. */
  readonly declared?: 'varchar' | 'char';
  /** The most characters a value may have. */
  readonly length?: number;
}

/** Arrays have one dimension, counted from 1. */
export interface ArrayType {
  readonly kind: 'array';
  readonly element: SqlType;
}

export type SimpleType = { [Kind in SimpleKind]: { readonly kind: Kind } }[SimpleKind];
export type SqlType = SimpleType | NumericType | TextType | ArrayType;
export type TypeKind = SqlType['kind'];

/** A named, typed column of a table or a result. */
export interface Field {
  readonly name: string;
  readonly type: SqlType;
}

export const BOOL: SqlType = { kind: 'bool' };
export const INT2: SqlType = { kind: 'int2' };
export const INT4: SqlType = { kind: 'int4' };
export const INT8: SqlType = { kind: 'int8' };
export const FLOAT4: SqlType = { kind: 'float4' };
export const FLOAT8: SqlType = { kind: 'float8' };
export const QUOTIENT: SqlType = { kind: 'quotient' };
export const TEXT: SqlType = { kind: 'text' };
export const BYTEA: SqlType = { kind: 'bytea' };
export const UUID: SqlType = { kind: 'uuid' };
export const DATE: SqlType = { kind: 'date' };
export const TIME: SqlType = { kind: 'time' };
export const TIMESTAMP: SqlType = { kind: 'timestamp' };
export const TIMESTAMPTZ: SqlType = { kind: 'timestamptz' };
export const INTERVAL: SqlType = { kind: 'interval' };
export const JSON_TYPE: SqlType = { kind: 'json' };
export const JSONB: SqlType = { kind: 'jsonb' };
export const UNKNOWN: SqlType = { kind: 'unknown' };

/** `numeric` with no precision declared. */
export const NUMERIC: NumericType = {
  kind: 'numeric',
  precision: MAX_NUMERIC_PRECISION,
  scale: 9,
  trimmed: true,
};

export function numeric(precision: number, scale: number): NumericType {
  return { kind: 'numeric', precision, scale };
}

export function arrayOf(element: SqlType): ArrayType {
  return { kind: 'array', element };
}

export function isInteger(type: SqlType): boolean {
  return type.kind === 'int2' || type.kind === 'int4' || type.kind === 'int8';
}

export function isFloat(type: SqlType): boolean {
  return type.kind === 'float4' || type.kind === 'float8';
}

export function sameType(a: SqlType, b: SqlType): boolean {
  if (a.kind === 'numeric' && b.kind === 'numeric') {
    return a.precision === b.precision && a.scale === b.scale && !a.trimmed === !b.trimmed;
  }
  if (a.kind === 'text' && b.kind === 'text') {
    return a.declared === b.declared && a.length === b.length;
  }
  if (a.kind === 'array' && b.kind === 'array') return sameType(a.element, b.element);
  return a.kind === b.kind;
}

const TYPE_NAMES: Readonly<Record<SimpleKind | 'numeric', string>> = {
  bool: 'boolean',
  int2: 'smallint',
  int4: 'integer',
  int8: 'bigint',
  float4: 'real',
  float8: 'double precision',
  numeric: 'numeric',
  quotient: 'numeric',
  bytea: 'bytea',
  uuid: 'uuid',
  date: 'date',
  time: 'time without time zone',
  timestamp: 'timestamp without time zone',
  timestamptz: 'timestamp with time zone',
  interval: 'interval',
  json: 'json',
  jsonb: 'jsonb',
  unknown: 'unknown',
};

/** The name that PostgreSQL's `pg_typeof` gives: no precision or length. */
export function typeName(type: SqlType): string {
  if (type.kind === 'array') return `${typeName(type.element)}[]`;
  if (type.kind !== 'text') return TYPE_NAMES[type.kind];
  if (!type.declared) return 'text';
  return type.declared === 'varchar' ? 'character varying' : 'character';
}

/** The name with its precision or length, as in a table definition. */
export function fullTypeName(type: SqlType): string {
  if (type.kind === 'array') return `${fullTypeName(type.element)}[]`;
  if (type.kind === 'numeric' && !type.trimmed) return `numeric(${type.precision},${type.scale})`;
  if (type.kind === 'text' && type.length) return `${typeName(type)}(${type.length})`;
  return typeName(type);
}
