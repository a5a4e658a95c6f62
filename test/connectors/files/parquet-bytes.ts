/** Writes a Parquet file of one column `v`, with whatever statistics another writer might give it. */

const PHYSICAL = { int64: 2, double: 5, text: 6 };

function varint(number) {
  const bytes = [];
  for (; number > 127; number >>>= 7) bytes.push((number & 127) | 128);
  return [...bytes, number];
}

/** Values in Thrift's compact protocol, each after its type. */
const i32 = (number) => [5, varint(number * 2)];
const i64 = (number) => [6, varint(number * 2)];
const binary = (bytes) => [8, [...varint(bytes.length), ...bytes]];
const list = (...items) => [9, [(items.length << 4) | items[0][0], ...items.flatMap(([, b]) => b)]];

function struct(fields) {
  let last = 0;
  const bytes = Object.entries(fields).flatMap(([id, field]) => {
    if (!field) return [];
    const header = ((id - last) << 4) | field[0];
    last = id;
    return [header, ...field[1]];
  });
  return [12, [...bytes, 0]];
}

function plain(type, value) {
  if (type === 'text') return Buffer.from(value);
  return Buffer.from((type === 'double' ? Float64Array : BigInt64Array).of(value).buffer);
}

const length = (bytes) => Buffer.from(Uint32Array.of(bytes.length).buffer);

/** `isOld` puts the bounds in the fields that writers used before 2018. */
export function parquetBytes(type, values, { min, max, nulls, isOld } = {}) {
  const levels = Buffer.from(values.flatMap((value) => [2, Number(value !== null)]));
  const present = values.filter((value) => value !== null).map((value) => plain(type, value));
  const encoded = present.flatMap((bytes) => (type === 'text' ? [length(bytes), bytes] : [bytes]));
  const data = Buffer.concat([length(levels), levels, ...encoded]);
  const counts = struct({ 1: i32(values.length), 2: i32(0), 3: i32(3), 4: i32(3) });
  const [, header] = struct({ 1: i32(0), 2: i32(data.length), 3: i32(data.length), 5: counts });
  const [rows, size] = [i64(values.length), i64(header.length + data.length)];
  const bound = (value) => value !== undefined && binary(plain(type, value));
  const name = binary(Buffer.from('v'));
  const statistics = struct({
    3: nulls !== undefined && i64(nulls),
    [isOld ? 1 : 5]: bound(max),
    [isOld ? 2 : 6]: bound(min),
  });
  const kind = i32(PHYSICAL[type]);
  const where = { 5: rows, 6: size, 7: size, 9: i64(4), 12: statistics };
  const chunk = struct({ 1: kind, 2: list(i32(0)), 3: list(name), 4: i32(0), ...where });
  const column = struct({ 1: kind, 3: i32(1), 4: name, 6: type === 'text' && i32(0) });
  const [, footer] = struct({
    1: i32(1),
    2: list(struct({ 4: name, 5: i32(1) }), column),
    3: rows,
    4: list(struct({ 1: list(struct({ 2: i64(4), 3: chunk })), 2: size, 3: rows })),
  });
  const parts = ['PAR1', header, data, footer, length(footer), 'PAR1'];
  return Buffer.concat(parts.map((part) => Buffer.from(part)));
}
