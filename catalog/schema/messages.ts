/** How the fields of a Protocol Buffers message are encoded. This is part of the format on disk. */
import {
  BOOL,
  BYTEA,
  FLOAT4,
  FLOAT8,
  INT4,
  INT8,
  INTERVAL,
  JSONB,
  numeric,
  type SqlType,
  TEXT,
  TIMESTAMPTZ,
} from '../types.ts';
import type { Value } from '../values/value.ts';

const UINT64 = numeric(20, 0);

export const SCALAR_TYPES = {
  double: FLOAT8,
  float: FLOAT4,
  int32: INT4,
  sint32: INT4,
  sfixed32: INT4,
  uint32: INT8,
  fixed32: INT8,
  int64: INT8,
  sint64: INT8,
  sfixed64: INT8,
  uint64: UINT64,
  fixed64: UINT64,
  bool: BOOL,
  string: TEXT,
  bytes: BYTEA,
  enum: TEXT,
} as const satisfies Record<string, SqlType>;

/** The messages that become something other than a record. */
export const FORM_TYPES = {
  timestamp: TIMESTAMPTZ,
  duration: INTERVAL,
  struct: JSONB,
  list: JSONB,
  value: JSONB,
  /** One with no fields: true, if it is there. */
  empty: BOOL,
  /** Left as it is, since its type would have no end, or be too large. */
  encoded: BYTEA,
} as const satisfies Record<string, SqlType>;

export type ScalarKind = keyof typeof SCALAR_TYPES;
export type Form = keyof typeof FORM_TYPES;

export function isScalarKind(kind: string): kind is ScalarKind {
  return Object.hasOwn(SCALAR_TYPES, kind);
}

export interface FieldEncoding {
  readonly number: number;
  readonly kind: ScalarKind | Form | 'message';
  /** A map is a list of entries, where the last with each key holds. */
  readonly collection?: 'list' | 'map';
  /** The scalar is field 1 of a message, as in `google.protobuf.Int32Value`. */
  readonly isWrapped?: boolean;
  /** The message lies between two tags, and not after its length. */
  readonly isGroup?: boolean;
  /** A scalar's value where the bytes have none. Without one it is NULL. */
  readonly absent?: Value;
  /** Where the bytes have none, the message is empty and not NULL. So it is for a map's value. */
  readonly isImplied?: boolean;
  /** The numbers of the other members of its `oneof`. */
  readonly rivals?: readonly number[];
  /** An enum's. */
  readonly names?: Readonly<Record<number, string>>;
}

/** What a composite type has besides, if it stands for a message. */
export interface MessageEncoding {
  /** The real path of the `.proto` that defined it, which need not exist any more. */
  readonly file: string;
  /** One for each field of the type. */
  readonly fields: readonly FieldEncoding[];
}

/** All that it takes to decode a message, with those inside it written out. */
export interface Layout {
  readonly name: string;
  readonly fields: readonly FieldLayout[];
}

export interface FieldLayout extends FieldEncoding {
  readonly name: string;
  readonly message?: Layout;
}

export function zeroOf(kind: ScalarKind): Value {
  const type = SCALAR_TYPES[kind].kind;
  if (type === 'int8' || type === 'numeric') return 0n;
  if (type === 'bytea') return new Uint8Array(0);
  if (type === 'text') return '';
  return type === 'bool' ? false : 0;
}
