/**
 * The stored form of a row: for each column that is not NULL, its id, its length and its bytes.
 * A reader skips ids it was not asked for, so adding or dropping a column rewrites no row.
 * Only a column whose absence would mean another value has its NULLs written out.
 */
import { sqlError, type SqlError } from '../errors.ts';
import { copyBytes } from '../store/slab.ts';
import type { SqlType } from '../types.ts';
import { ByteWriter } from './byte-writer.ts';
import type { Batch, Interval, Value } from './value.ts';

interface RowColumn {
  readonly id: number;
  readonly type: SqlType;
  /** Its value in a row that does not hold it, if that is not NULL. */
  readonly missing?: Value;
}

/** Integers up to this wide take only the bytes they need; wider ones take 8 or 16. */
const SHORT_INTEGER_BYTES = 6;
const SHORT_INTEGER_LIMIT = 1n << BigInt(SHORT_INTEGER_BYTES * 8 - 1);
const SHORT_INTEGER_FLOOR = -SHORT_INTEGER_LIMIT;

const out = new ByteWriter();

/** In a packed run of rows, each follows its length. */
const LENGTH_BYTES = 4;

function writeRow(columns: readonly RowColumn[], values: readonly Value[]): void {
  for (let index = 0; index < columns.length; index++) {
    const value = values[index] ?? null;
    const { id, type, missing = null } = columns[index]!;
    if (value === null && missing === null) continue;
    writeVarint(id);
    writeSized(type, value);
  }
}

export function encodeRow(columns: readonly RowColumn[], values: readonly Value[]): Uint8Array {
  out.reset();
  writeRow(columns, values);
  return copyBytes(out.bytes, out.length);
}

export function packRows(columns: readonly RowColumn[], rows: readonly (readonly Value[])[]) {
  out.reset();
  for (const row of rows) {
    const start = out.extend(LENGTH_BYTES);
    writeRow(columns, row);
    out.bytes.writeUInt32BE(out.length - start - LENGTH_BYTES, start);
  }
  return new Uint8Array(out.bytes.subarray(0, out.length));
}

function decode(
  columns: readonly RowColumn[],
  rowCount: number,
  open: (reader: RowReader, index: number) => void,
): Batch {
  const valuesById: Value[][] = [];
  const typesById: SqlType[] = [];
  for (const { id, type, missing = null } of columns) {
    valuesById[id] = new Array<Value>(rowCount).fill(missing);
    typesById[id] = type;
  }
  const reader = new RowReader();
  for (let index = 0; index < rowCount; index++) {
    open(reader, index);
    while (reader.hasMore()) {
      const id = reader.varint();
      const type = typesById[id];
      if (type) valuesById[id]![index] = reader.sized(type);
      else reader.skip();
    }
  }
  return { rowCount, columns: columns.map(({ id }) => valuesById[id]!) };
}

/** Any of the rows' columns, in any order. */
export function decodeRows(columns: readonly RowColumn[], rows: readonly Uint8Array[]): Batch {
  return decode(columns, rows.length, (reader, index) => reader.open(rows[index]!));
}

export function unpackRows(columns: readonly RowColumn[], packed: Uint8Array, count: number) {
  const lengths = new DataView(packed.buffer, packed.byteOffset, packed.length);
  let end = 0;
  return decode(columns, count, (reader) => {
    const start = end + LENGTH_BYTES;
    end = start + lengths.getUint32(end);
    reader.open(packed, start, end);
  });
}

/** The same for one row at a time. */
export function rowDecoder(columns: readonly RowColumn[]): (row: Uint8Array) => Value[] {
  const placesById: number[] = [];
  columns.forEach(({ id }, place) => (placesById[id] = place));
  const blank = columns.map(({ missing = null }) => missing);
  return (row) => {
    const values = blank.slice();
    for (loneRows.open(row); loneRows.hasMore();) {
      const place = placesById[loneRows.varint()];
      if (place === undefined) loneRows.skip();
      else values[place] = loneRows.sized(columns[place]!.type);
    }
    return values;
  };
}

function writeVarint(value: number): void {
  for (; value >= 0x80; value >>>= 7) out.byte((value & 0x7f) | 0x80);
  out.byte(value);
}

/** The value's length plus one, then its bytes. A lone zero is NULL. */
function writeSized(type: SqlType, value: Value): void {
  const start = out.length;
  out.byte(0);
  if (value === null) return;
  writeValue(type, value);
  const end = out.length;
  const size = end - start;
  if (size < 0x80) {
    out.bytes[start] = size;
    return;
  }
  const extraBytes = Math.floor((31 - Math.clz32(size)) / 7);
  out.extend(extraBytes);
  out.bytes.copyWithin(start + 1 + extraBytes, start + 1, end);
  out.length = start;
  writeVarint(size);
  out.length = end + extraBytes;
}

function writeValue(type: SqlType, value: NonNullable<Value>): void {
  switch (type.kind) {
    case 'bool':
      return out.byte(value ? 1 : 0);
    case 'int2':
    case 'int4':
    case 'date':
      return writeShortInteger(value as number);
    case 'int8':
    case 'numeric':
    case 'time':
    case 'timestamp':
    case 'timestamptz':
      return writeBigInteger(value as bigint);
    case 'float4':
      return out.float(value as number, 4);
    case 'float8':
    case 'quotient':
      return out.float(value as number, 8);
    case 'interval':
      out.integer((value as Interval).months, 4);
      out.integer((value as Interval).days, 4);
      return out.int64((value as Interval).micros);
    case 'text':
    case 'json':
    case 'jsonb':
    case 'unknown':
      return out.utf8(value as string);
    case 'uuid':
      return out.uuid(value as string);
    case 'bytea':
      return out.raw(value as Uint8Array);
    case 'array':
      for (const element of value as readonly Value[]) writeSized(type.element, element);
      return;
    case 'record':
      type.fields.forEach((field, place) =>
        writeSized(field.type, (value as readonly Value[])[place] ?? null),
      );
  }
}

function writeShortInteger(value: number): void {
  let width = 1;
  for (let limit = 0x80; value >= limit || value < -limit; limit *= 0x100) width++;
  out.integer(value, width);
}

function writeBigInteger(value: bigint): void {
  if (value < SHORT_INTEGER_LIMIT && value > SHORT_INTEGER_FLOOR) writeShortInteger(Number(value));
  else if (BigInt.asIntN(64, value) === value) out.int64(value);
  else out.int128(value);
}

const NO_BYTES: Buffer = Buffer.alloc(0);

class RowReader {
  /** All of the memory the row lies in, which neighbouring rows mostly share. */
  private bytes = NO_BYTES;
  private memory: ArrayBufferLike | undefined;
  private position = 0;
  private rowEnd = 0;

  open(row: Uint8Array, start = 0, end = row.length): void {
    if (row.buffer !== this.memory) {
      this.memory = row.buffer;
      this.bytes = Buffer.from(row.buffer);
    }
    this.position = row.byteOffset + start;
    this.rowEnd = row.byteOffset + end;
  }

  hasMore(): boolean {
    return this.position < this.rowEnd;
  }

  varint(): number {
    let value = 0;
    for (let scale = 1; this.hasMore(); scale *= 0x80) {
      const byte = this.bytes[this.position++]!;
      value += (byte & 0x7f) * scale;
      if (byte < 0x80) return value;
    }
    throw damagedRow();
  }

  skip(): void {
    const size = this.varint();
    if (size > 0) this.position = this.endOf(size);
  }

  sized(type: SqlType): Value {
    const size = this.varint();
    if (size === 0) return null;
    const end = this.endOf(size);
    const value = this.value(type, this.position, end);
    this.position = end;
    return value;
  }

  private endOf(size: number): number {
    const end = this.position + size - 1;
    if (end > this.rowEnd) throw damagedRow();
    return end;
  }

  private value(type: SqlType, start: number, end: number): Value {
    const { bytes } = this;
    switch (type.kind) {
      case 'bool':
        return bytes[start] === 1;
      case 'int2':
      case 'int4':
      case 'date':
        return bytes.readIntBE(start, end - start);
      case 'int8':
      case 'numeric':
      case 'time':
      case 'timestamp':
      case 'timestamptz':
        return readBigInteger(bytes, start, end - start);
      case 'float4':
        return bytes.readFloatBE(start);
      case 'float8':
      case 'quotient':
        return bytes.readDoubleBE(start);
      case 'interval':
        return {
          months: bytes.readInt32BE(start),
          days: bytes.readInt32BE(start + 4),
          micros: bytes.readBigInt64BE(start + 8),
        };
      case 'text':
      case 'json':
      case 'jsonb':
      case 'unknown':
        return bytes.toString('utf8', start, end);
      case 'uuid':
        return bytes.toString('hex', start, end).replace(UUID_GROUPS, '$1-$2-$3-$4-');
      case 'bytea':
        return copyBytes(bytes.subarray(start, end), end - start);
      case 'record':
        return type.fields.map((field) => this.sized(field.type));
      case 'array': {
        const elements: Value[] = [];
        while (this.position < end) elements.push(this.sized(type.element));
        return elements;
      }
    }
  }
}

const loneRows = new RowReader();

const UUID_GROUPS = /^(.{8})(.{4})(.{4})(.{4})/;

const word = new DataView(new ArrayBuffer(8));

function readBigInteger(bytes: Buffer, start: number, width: number): bigint {
  if (width <= SHORT_INTEGER_BYTES) return BigInt(bytes.readIntBE(start, width));
  word.setInt32(0, bytes.readInt32BE(start));
  word.setInt32(4, bytes.readInt32BE(start + 4));
  const high = word.getBigInt64(0);
  return width === 8 ? high : (high << 64n) | bytes.readBigUInt64BE(start + 8);
}

function damagedRow(): SqlError {
  return sqlError('dataCorrupted', 'a stored row is damaged');
}
