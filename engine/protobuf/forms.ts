/** The messages that become plain values: the well-known types, and those left encoded. */
import { type Form, type Layout, type ScalarKind, zeroOf } from '../../catalog/schema/messages.ts';
import { jsonbArray, jsonbObject, quoteJson, toJsonb } from '../../catalog/values/json.ts';
import type { Value } from '../../catalog/values/value.ts';
import { MAX_NESTING, tooDeep, WireFault } from './wire.ts';

/** Decodes bytes that lie inside the message at hand. */
export type DecodeInner = (layout: Layout, bytes: Uint8Array) => Value[];

export interface Conversion {
  /** Without one, `convert` is given the bytes of each occurrence in place of the fields. */
  readonly layout?: Layout;
  convert(parts: readonly Value[], field: string, decode: DecodeInner): Value;
}

const TIME: Layout = {
  name: 'google.protobuf.Timestamp',
  fields: [
    { name: 'seconds', number: 1, kind: 'int64', absent: 0n },
    { name: 'nanos', number: 2, kind: 'int32', absent: 0 },
  ],
};

/** The ranges that the types' definitions allow: the years 1 to 9999, and 10,000 years. */
const FIRST_SECOND = -62_135_596_800n;
const LAST_SECOND = 253_402_300_799n;
const LONGEST_SECONDS = 315_576_000_000n;

function microsOf(parts: readonly Value[], field: string, least: bigint, most: bigint): bigint {
  const [seconds, nanos] = parts as [bigint, number];
  if (seconds >= least && seconds <= most && Math.abs(nanos) < 1e9)
    return seconds * 1_000_000n + BigInt(Math.trunc(nanos / 1000));
  const problem = `field ${field} is out of range, with ${seconds} seconds and ${nanos} nanoseconds`;
  throw new WireFault(problem, undefined, 'datetimeOverflow');
}

/** Parsing messages end to end merges them, so this stands for all of a field's occurrences. */
function joined(parts: readonly Value[]): Uint8Array {
  const all = parts as Uint8Array[];
  return all.length === 1 ? all[0]! : Buffer.concat(all);
}

const STRUCT: Layout = {
  name: 'google.protobuf.Struct',
  fields: [
    {
      name: 'fields',
      number: 1,
      kind: 'message',
      collection: 'map',
      message: {
        name: 'google.protobuf.Struct.FieldsEntry',
        fields: [
          { name: 'key', number: 1, kind: 'string', absent: '' },
          { name: 'value', number: 2, kind: 'encoded', isImplied: true },
        ],
      },
    },
  ],
};

const LIST: Layout = {
  name: 'google.protobuf.ListValue',
  fields: [{ name: 'values', number: 1, kind: 'encoded', collection: 'list' }],
};

const VALUE_KINDS = {
  null: 'int32',
  number: 'double',
  string: 'string',
  bool: 'bool',
  struct: 'encoded',
  list: 'encoded',
} as const;

const VALUE: Layout = {
  name: 'google.protobuf.Value',
  fields: Object.entries(VALUE_KINDS).map(([name, kind], place) => ({
    name: `${name}_value`,
    number: place + 1,
    kind,
    rivals: [1, 2, 3, 4, 5, 6].toSpliced(place, 1),
  })),
};

function jsonOf(layout: Layout, bytes: Uint8Array, decode: DecodeInner, depth: number): string {
  if (depth > MAX_NESTING) throw tooDeep();
  const inner = (form: Layout, part: unknown) =>
    jsonOf(form, part as Uint8Array, decode, depth + 1);
  const [items, number, text, bool, struct, list] = decode(layout, bytes);
  if (layout === LIST) return jsonbArray((items as Value[]).map((item) => inner(VALUE, item)));
  if (layout === STRUCT)
    return jsonbObject(
      (items as [string, Value][]).map(([key, item]) => [key, inner(VALUE, item)]),
    );
  if (typeof number === 'number')
    return Number.isFinite(number) ? toJsonb(String(number)) : `"${number}"`;
  if (typeof text === 'string') return quoteJson(text);
  if (typeof bool === 'boolean') return String(bool);
  if (struct) return inner(STRUCT, struct);
  return list ? inner(LIST, list) : 'null';
}

function asJson(layout: Layout): Conversion {
  return { convert: (parts, _, decode) => jsonOf(layout, joined(parts), decode, 0) };
}

export const FORMS: Readonly<Record<Form, Conversion>> = {
  timestamp: {
    layout: TIME,
    convert: (parts, field) => microsOf(parts, field, FIRST_SECOND, LAST_SECOND),
  },
  duration: {
    layout: { ...TIME, name: 'google.protobuf.Duration' },
    convert: (parts, field) => ({
      months: 0,
      days: 0,
      micros: microsOf(parts, field, -LONGEST_SECONDS, LONGEST_SECONDS),
    }),
  },
  struct: asJson(STRUCT),
  list: asJson(LIST),
  value: asJson(VALUE),
  empty: { layout: { name: '', fields: [] }, convert: () => true },
  encoded: { convert: joined },
};

/** For a field of that name whose scalar is wrapped. */
export function unwrapping(kind: ScalarKind, name: string): Conversion {
  return {
    layout: { name, fields: [{ name: 'value', number: 1, kind, absent: zeroOf(kind) }] },
    convert: ([value = null]) => value,
  };
}
