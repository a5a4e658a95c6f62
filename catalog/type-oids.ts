/** PostgreSQL's numbers for our types, which clients rely on. */
import { arrayOf, baseOf, compositeOf, NUMERIC, OID, secondDigits, type SqlType } from './types.ts';

export interface BuiltinType {
  /** As in `pg_type.typname`. */
  readonly name: string;
  readonly oid: number;
  /** The OID of its array type, or 0. */
  readonly arrayOid: number;
  /** Bytes, or -1 where that varies. */
  readonly size: number;
  readonly type: SqlType;
}

type Row = readonly [name: string, oid: number, arrayOid: number, size: number, type?: SqlType];

const ROWS: readonly Row[] = [
  ['bool', 16, 1000, 1],
  ['bytea', 17, 1001, -1],
  ['char', 18, 1002, 1, { kind: 'text', declared: '"char"' }],
  ['name', 19, 1003, 64, { kind: 'text', declared: 'name' }],
  ['int8', 20, 1016, 8],
  ['int2', 21, 1005, 2],
  ['int2vector', 22, 1006, -1, { ...arrayOf({ kind: 'int2' }), declared: 'int2vector' }],
  ['int4', 23, 1007, 4],
  ['regproc', 24, 1008, 4, { kind: 'int4', declared: 'regproc' }],
  ['text', 25, 1009, -1],
  ['oid', 26, 1028, 4, OID],
  ['oidvector', 30, 1013, -1, { ...arrayOf(OID), declared: 'oidvector' }],
  ['json', 114, 199, -1],
  ['float4', 700, 1021, 4],
  ['float8', 701, 1022, 8],
  ['unknown', 705, 0, -2],
  ['bpchar', 1042, 1014, -1, { kind: 'text', declared: 'char' }],
  ['varchar', 1043, 1015, -1, { kind: 'text', declared: 'varchar' }],
  ['date', 1082, 1182, 4],
  ['time', 1083, 1183, 8],
  ['timestamp', 1114, 1115, 8],
  ['timestamptz', 1184, 1185, 8],
  ['interval', 1186, 1187, 16],
  ['numeric', 1700, 1231, -1, NUMERIC],
  ['regprocedure', 2202, 2207, 4, { kind: 'int4', declared: 'regprocedure' }],
  ['regclass', 2205, 2210, 4, { kind: 'int4', declared: 'regclass' }],
  ['regtype', 2206, 2211, 4, { kind: 'int4', declared: 'regtype' }],
  ['record', 2249, 2287, -1, { kind: 'record', fields: [] }],
  ['uuid', 2950, 2951, 16],
  ['jsonb', 3802, 3807, -1],
  ['regnamespace', 4089, 4090, 4, { kind: 'int4', declared: 'regnamespace' }],
  ['regrole', 4096, 4097, 4, { kind: 'int4', declared: 'regrole' }],
];

export const BUILTIN_TYPES: readonly BuiltinType[] = ROWS.map(
  ([name, oid, arrayOid, size, type]) => ({
    name,
    oid,
    arrayOid,
    size,
    type: type ?? ({ kind: name } as SqlType),
  }),
);

const BY_NAME = new Map(BUILTIN_TYPES.map((builtin) => [builtin.name, builtin]));

const TYPE_NAMES: Readonly<Record<string, string>> = {
  '"char"': 'char',
  char: 'bpchar',
  quotient: 'numeric',
};

export function builtinNamed(name: string): BuiltinType | undefined {
  return BY_NAME.get(name);
}

/** For a plain array, its element's entry. */
export function builtinOf(type: SqlType): BuiltinType {
  if (type.kind === 'array' && !type.declared) return builtinOf(type.element);
  const spelling = ('declared' in type && type.declared) || type.kind;
  const builtin = BY_NAME.get(TYPE_NAMES[spelling] ?? spelling);
  if (!builtin) throw new Error(`the type ${spelling} has no OID`);
  return builtin;
}

export function oidOfType(type: SqlType): number {
  const composite = compositeOf(baseOf(type));
  if (composite) return type.kind === 'array' ? composite.arrayId : composite.id;
  return builtinOf(type)[type.kind === 'array' && !type.declared ? 'arrayOid' : 'oid'];
}

export function typeOfOid(oid: number): SqlType | undefined {
  const element = BUILTIN_TYPES.find(({ arrayOid }) => arrayOid === oid && oid !== 0);
  return element ? arrayOf(element.type) : BUILTIN_TYPES.find((each) => each.oid === oid)?.type;
}

/** PostgreSQL's `atttypmod`. */
export function typeModifier(type: SqlType): number {
  if (type.kind === 'array') return typeModifier(type.element);
  if (type.kind === 'numeric' && !type.trimmed) return (type.precision << 16) + type.scale + 4;
  if (type.kind === 'text' && type.length !== undefined) return type.length + 4;
  return secondDigits(type) ?? -1;
}
