/** PostgreSQL's types as ours, and the form in which each travels. */
import { builtinNamed } from '../../catalog/type-oids.ts';
import { arrayOf, INT8, NUMERIC, type SqlType, TEXT } from '../../catalog/types.ts';
import { decimalType } from '../foreign/descriptions.ts';
import type { RemoteOutput } from '../foreign/pushdown.ts';

/** These are the same here, but for their modifiers. */
const SHARED = new Set(
  (
    'bool int2 int4 int8 float4 float8 numeric text varchar bpchar bytea uuid json jsonb ' +
    'date time timestamp timestamptz interval'
  ).split(' '),
);

/** The length word of a stored value, which modifiers count in. */
const HEADER_BYTES = 4;

/** `name` is as in `pg_type`, for a built-in type. Any that we lack is read as its text. */
function scalarType(name: string, modifier: number): SqlType {
  if (name === 'oid') return INT8;
  const type = (SHARED.has(name) && builtinNamed(name)?.type) || TEXT;
  if (modifier < 0 || !SHARED.has(name)) return type;
  if (type.kind === 'text') return { ...type, length: modifier - HEADER_BYTES };
  if (type.kind === 'time' || type.kind === 'timestamp' || type.kind === 'timestamptz')
    return { ...type, digits: modifier };
  if (type !== NUMERIC) return type;
  // The scale is the low eleven bits, with a sign.
  const packed = modifier - HEADER_BYTES;
  return decimalType(packed >> 16, ((packed & 0x7ff) ^ 0x400) - 0x400);
}

export function typeOf(name: string, modifier: number, isArray: boolean): SqlType {
  const type = scalarType(name, modifier);
  return isArray ? arrayOf(type) : type;
}

export function transport(sql: string, { type }: RemoteOutput): string {
  if (type.kind === 'text' && type.declared === 'char') return `CAST(${sql} AS text)`;
  if (type.kind !== 'array') return sql;
  const isOdd = `array_ndims(${sql}) > 1 OR array_lower(${sql}, 1) <> 1`;
  return `CASE WHEN ${isOdd} THEN '0' ELSE to_json(CAST(${sql} AS text[])) END`;
}
