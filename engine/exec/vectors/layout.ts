/** Which kernel type holds each SQL type, and how the kernel lays such values out in a vector. */
import duckdb from '@duckdb/node-bindings';
import type { NumericType, SqlType, TypeKind } from '../../../catalog/types.ts';

/**
 * A string or blob takes a 16-byte slot that starts with its length. Up to 12 bytes follow in the
 * slot itself; a longer value has its first 4 bytes there, and then a pointer.
 */
export const SLOT_BYTES = 16;
export const INLINE_OFFSET = 4;
export const POINTER_OFFSET = 8;
export const MAX_INLINE_BYTES = 12;

const { Type } = duckdb;

const KERNEL_TYPES: Readonly<Record<TypeKind, duckdb.Type>> = {
  bool: Type.BOOLEAN,
  int2: Type.SMALLINT,
  int4: Type.INTEGER,
  int8: Type.BIGINT,
  float4: Type.FLOAT,
  float8: Type.DOUBLE,
  quotient: Type.DOUBLE,
  numeric: Type.DECIMAL,
  text: Type.VARCHAR,
  unknown: Type.VARCHAR,
  json: Type.VARCHAR,
  jsonb: Type.VARCHAR,
  bytea: Type.BLOB,
  uuid: Type.UUID,
  date: Type.DATE,
  time: Type.TIME,
  timestamp: Type.TIMESTAMP,
  timestamptz: Type.TIMESTAMP_TZ,
  interval: Type.INTERVAL,
  array: Type.LIST,
  record: Type.STRUCT,
};

export function logicalType(type: SqlType): duckdb.LogicalType {
  if (type.kind === 'numeric') return duckdb.create_decimal_type(type.precision, type.scale);
  if (type.kind === 'array') return duckdb.create_list_type(logicalType(type.element));
  if (type.kind === 'record') {
    const members = type.fields.map((field) => logicalType(field.type));
    return duckdb.create_struct_type(
      members,
      members.map((_, place) => `f${place}`),
    );
  }
  return duckdb.create_logical_type(KERNEL_TYPES[type.kind]);
}

/** Raw bytes read as the wrong type would give wrong answers, or follow a wild pointer. */
export function assertHolds(vector: duckdb.Vector, type: SqlType): void {
  const actual = duckdb.vector_get_column_type(vector);
  const id = duckdb.get_type_id(actual);
  let found = Type[id];
  let expected = Type[KERNEL_TYPES[type.kind]];
  if (id === Type.DECIMAL && type.kind === 'numeric') {
    found += `(${duckdb.decimal_width(actual)},${duckdb.decimal_scale(actual)})`;
    expected += `(${type.precision},${type.scale})`;
  }
  if (found !== expected) throw new Error(`the kernel returned ${found} where ${expected} was due`);
}

export function decimalBytes({ precision }: NumericType): 2 | 4 | 8 | 16 {
  if (precision <= 4) return 2;
  if (precision <= 9) return 4;
  return precision <= 18 ? 8 : 16;
}
