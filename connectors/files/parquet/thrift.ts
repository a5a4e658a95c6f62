/**
 * Thrift's compact protocol, in which Parquet's footers are written. Whatever is read keeps its
 * type's tag, so that a footer can be edited and written back with the parts that we do not know.
 */

export type Struct = Map<number, Item>;

export interface Item {
  readonly tag: number;
  /** An integer, a struct, a list, or the bytes of anything else. */
  readonly value: bigint | Struct | { readonly tag: number; readonly items: Item[] } | Buffer;
}

const TAGS = {
  true: 1,
  false: 2,
  byte: 3,
  i16: 4,
  i64: 6,
  double: 7,
  binary: 8,
  list: 9,
  struct: 12,
};

/** A list's header has room for a shorter length than this, and a field's for a step up to it. */
const NIBBLE = 15;

/** The struct that the bytes start with. Throws a `RangeError` at what it cannot read. */
export function readStruct(bytes: Buffer): { struct: Struct; length: number } {
  let at = 0;
  const take = (size: number) => {
    if (at + size > bytes.length) throw new RangeError('a footer ends early');
    return bytes.subarray(at, (at += size));
  };
  const varint = () => {
    for (let value = 0n, shift = 0n; shift < 70n; shift += 7n) {
      const byte = bytes.readUInt8(at++);
      value |= BigInt(byte & 0x7f) << shift;
      if (byte < 0x80) return value;
    }
    throw new RangeError('a number in a footer is too long');
  };
  const integer = () => {
    const zigzag = varint();
    return (zigzag >> 1n) ^ -(zigzag & 1n);
  };
  const struct = (): Struct => {
    const fields: Struct = new Map();
    for (let id = 0, header; (header = bytes.readUInt8(at++)) !== 0;) {
      id = header >> 4 ? id + (header >> 4) : Number(integer());
      const tag = header & NIBBLE;
      // A boolean field is all in its tag.
      fields.set(id, tag <= TAGS.false ? { tag, value: take(0) } : item(tag));
    }
    return fields;
  };
  const item = (tag: number): Item => {
    if (tag <= TAGS.byte) return { tag, value: take(1) };
    if (tag <= TAGS.i64) return { tag, value: integer() };
    if (tag === TAGS.double) return { tag, value: take(8) };
    if (tag === TAGS.binary) return { tag, value: take(Number(varint())) };
    if (tag === TAGS.struct) return { tag, value: struct() };
    if (tag !== TAGS.list) throw new RangeError('a footer has a set or a map');
    const header = bytes.readUInt8(at++);
    const items: Item[] = [];
    const length = header >> 4 === NIBBLE ? Number(varint()) : header >> 4;
    while (items.length < length) items.push(item(header & NIBBLE));
    return { tag, value: { tag: header & NIBBLE, items } };
  };
  return { struct: struct(), length: at };
}

export function writeStruct(root: Struct): Buffer {
  const out: number[] = [];
  const varint = (value: bigint) => {
    let rest = value;
    for (; rest >= 0x80n; rest >>= 7n) out.push(Number(rest & 0x7fn) | 0x80);
    out.push(Number(rest));
  };
  const write = ({ tag, value }: Item): void => {
    if (typeof value === 'bigint') return varint((value << 1n) ^ (value >> 63n));
    if (value instanceof Map) {
      for (const [id, field] of value) {
        out.push(field.tag);
        write({ tag: TAGS.i16, value: BigInt(id) });
        write(field);
      }
      out.push(0);
    } else if ('items' in value) {
      out.push((Math.min(value.items.length, NIBBLE) << 4) | value.tag);
      if (value.items.length >= NIBBLE) varint(BigInt(value.items.length));
      value.items.forEach(write);
    } else {
      if (tag === TAGS.binary) varint(BigInt(value.length));
      for (const byte of value) out.push(byte);
    }
  };
  write({ tag: TAGS.struct, value: root });
  return Buffer.from(out);
}

export function numberIn(struct: Struct, id: number): number | undefined {
  const value = struct.get(id)?.value;
  return typeof value === 'bigint' ? Number(value) : undefined;
}

export function textIn(struct: Struct, id: number): string {
  const value = struct.get(id)?.value;
  return Buffer.isBuffer(value) ? value.toString() : '';
}

export function structIn(struct: Struct, id: number): Struct | undefined {
  const value = struct.get(id)?.value;
  return value instanceof Map ? value : undefined;
}

function itemsIn(struct: Struct, id: number): Item[] {
  const list = struct.get(id)?.value;
  return typeof list === 'object' && 'items' in list ? list.items : [];
}

export function numbersIn(struct: Struct, id: number): number[] {
  return itemsIn(struct, id).flatMap(({ value }) =>
    typeof value === 'bigint' ? Number(value) : [],
  );
}

export function structsIn(struct: Struct, id: number): Struct[] {
  return itemsIn(struct, id).flatMap(({ value }) => (value instanceof Map ? [value] : []));
}

/** A copy with other values in some of the fields that it has. One that is `undefined` goes. */
export function edited(
  struct: Struct,
  changes: Readonly<Record<number, number | Struct | readonly Struct[] | undefined>>,
): Struct {
  const copy: Struct = new Map();
  for (const [id, old] of struct) {
    const [{ tag }, change] = [old, changes[id]];
    if (!(id in changes)) copy.set(id, old);
    else if (typeof change === 'number') copy.set(id, { tag, value: BigInt(change) });
    else if (change instanceof Map) copy.set(id, { tag, value: change });
    else if (change) {
      const items = change.map((value) => ({ tag: TAGS.struct, value }));
      copy.set(id, { tag, value: { tag: TAGS.struct, items } });
    }
  }
  return copy;
}
