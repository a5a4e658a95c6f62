/** SQL types, as plain data, and their PostgreSQL names. */

export const MAX_NUMERIC_PRECISION = 38;

export type SimpleKind =
  | 'bool'
  | 'int2'
  | 'int8'
  | 'float4'
  | 'float8'
  | 'bytea'
  | 'uuid'
  | 'date'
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

/** The types whose values are OIDs of catalog objects, and are shown as their names. */
export type ReferenceName =
  'regclass' | 'regtype' | 'regproc' | 'regprocedure' | 'regnamespace' | 'regrole';

export interface Int4Type {
  readonly kind: 'int4';
  /** PostgreSQL's OID types, which the system tables use. They compute as integers. */
  readonly declared?: 'oid' | ReferenceName;
}

export type ClockType = {
  [Kind in 'time' | 'timestamp' | 'timestamptz']: {
    readonly kind: Kind;
    /** The decimals of a second that values are rounded to, where that was declared. */
    readonly digits?: number;
  };
}['time' | 'timestamp' | 'timestamptz'];

export interface TextType {
  readonly kind: 'text';
  /**
   * How the type was spelled, where that was not `text`. All compare alike. A reference
   * type is text only in a finished result, where its OIDs have been turned into names.
   */
  readonly declared?: 'varchar' | 'char' | 'name' | '"char"' | ReferenceName;
  /** The most characters a value may have. */
  readonly length?: number;
}

/** Arrays have one dimension, counted from 1. */
export interface ArrayType {
  readonly kind: 'array';
  readonly element: SqlType;
  /** The system tables' arrays, which count from 0 and are written with spaces. */
  readonly declared?: 'int2vector' | 'oidvector';
}

/** Which `CREATE TYPE` made a record type. The ids are the OIDs of the type and of its array. */
export interface Composite {
  readonly id: number;
  readonly arrayId: number;
  readonly name: string;
}

/** A row as a value. A NULL one differs from one whose fields are all NULL. */
export interface RecordType {
  readonly kind: 'record';
  readonly fields: readonly Field[];
  readonly composite?: Composite;
}

export type SimpleType = { [Kind in SimpleKind]: { readonly kind: Kind } }[SimpleKind];
export type SqlType =
  SimpleType | Int4Type | ClockType | NumericType | TextType | ArrayType | RecordType;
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
export const OID: SqlType = { kind: 'int4', declared: 'oid' };
export const REGCLASS: SqlType = { kind: 'int4', declared: 'regclass' };
export const NAME: SqlType = { kind: 'text', declared: 'name' };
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

export function recordOf(fields: readonly Field[]): RecordType {
  return { kind: 'record', fields };
}

export function compositeOf(type: SqlType): Composite | undefined {
  return type.kind === 'record' ? type.composite : undefined;
}

/** An array's element type, or the type itself. */
export function baseOf(type: SqlType): SqlType {
  return type.kind === 'array' ? type.element : type;
}

export function isNested({ kind }: SqlType): boolean {
  return kind === 'array' || kind === 'record';
}

/** Whether the type passes, or any that lies within it. */
export function someType(type: SqlType, test: (part: SqlType) => boolean): boolean {
  if (test(type)) return true;
  if (type.kind === 'array') return someType(type.element, test);
  return type.kind === 'record' && type.fields.some((field) => someType(field.type, test));
}

/** The type's own name, if its values are shown as the names of catalog objects. */
export function referenceName(type: SqlType): ReferenceName | undefined {
  return type.kind === 'int4' && type.declared !== 'oid' ? type.declared : undefined;
}

/** The type once every reference in it, however deep, is a name. The same object if it has none. */
export function withNames(type: SqlType): SqlType {
  if (type.kind === 'array') {
    const element = withNames(type.element);
    return element === type.element ? type : arrayOf(element);
  }
  if (type.kind === 'record') {
    const hasNone = type.fields.every((field) => withNames(field.type) === field.type);
    if (hasNone) return type;
    return recordOf(type.fields.map((field) => ({ ...field, type: withNames(field.type) })));
  }
  const declared = referenceName(type);
  return declared ? { kind: 'text', declared } : type;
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
  if (a.kind === 'int4' && b.kind === 'int4') return a.declared === b.declared;
  if (a.kind === 'array' && b.kind === 'array') {
    return a.declared === b.declared && sameType(a.element, b.element);
  }
  if (a.kind === 'record' && b.kind === 'record') {
    const matches = ({ name, type }: Field, place: number) => {
      const other = b.fields[place];
      return other?.name === name && sameType(type, other.type);
    };
    const isAlike = a.composite?.id === b.composite?.id && a.fields.length === b.fields.length;
    return isAlike && a.fields.every(matches);
  }
  return a.kind === b.kind && secondDigits(a) === secondDigits(b);
}

export function secondDigits(type: SqlType): number | undefined {
  return 'digits' in type ? type.digits : undefined;
}

const TYPE_NAMES: Readonly<Record<Exclude<TypeKind, 'text' | 'array'>, string>> = {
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
  record: 'record',
  unknown: 'unknown',
};

/** The name that PostgreSQL's `pg_typeof` gives: no precision or length. */
export function typeName(type: SqlType): string {
  const declared = 'declared' in type ? type.declared : undefined;
  if (declared === 'varchar') return 'character varying';
  if (declared) return declared === 'char' ? 'character' : declared;
  if (type.kind === 'array') return `${typeName(type.element)}[]`;
  return type.kind === 'text' ? 'text' : (compositeOf(type)?.name ?? TYPE_NAMES[type.kind]);
}

/** The name with its precision or length, as in a table definition. */
export function fullTypeName(type: SqlType): string {
  if (type.kind === 'array' && !type.declared) return `${fullTypeName(type.element)}[]`;
  const digits = secondDigits(type);
  if (digits !== undefined) return typeName(type).replace(' ', `(${digits}) `);
  if (type.kind === 'numeric' && !type.trimmed) return `numeric(${type.precision},${type.scale})`;
  if (type.kind === 'text' && type.length) return `${typeName(type)}(${type.length})`;
  return typeName(type);
}

/** As `fullTypeName`, with the fields of a record that has no name to tell it by. */
export function spelledOut(type: SqlType): string {
  const base = baseOf(type);
  if (base.kind !== 'record' || base.composite) return fullTypeName(type);
  const fields = base.fields.map((field) => `${field.name} ${spelledOut(field.type)}`);
  return `record(${fields.join(', ')})${base === type ? '' : '[]'}`;
}

/** A column's name, and those of all the fields in it. */
export function namesWithin({ name, type }: Field): string[] {
  const base = baseOf(type);
  return base.kind === 'record' ? [name, ...base.fields.flatMap(namesWithin)] : [name];
}
