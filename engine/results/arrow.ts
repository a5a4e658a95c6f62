/** Results as an Arrow IPC stream, with one record batch for each batch. */
import * as arrow from 'apache-arrow';
import { sqlError } from '../../catalog/errors.ts';
import type { SqlType } from '../../catalog/types.ts';
import type { Value } from '../../catalog/values/value.ts';
import { bitmapBytes, setBit } from '../exec/vectors/bitmap.ts';
import {
  fieldValues,
  flattenArrays,
  packInt128,
  packInt64,
  packIntervals,
  packNumbers,
  packValidity,
} from '../exec/vectors/pack.ts';
import type { EncoderFactory } from './encoder.ts';

interface Contents {
  readonly data?: ArrayBufferView;
  readonly offsets?: Int32Array;
  readonly children?: arrow.Data[];
}

/** The Arrow type of a column, and how its values become that type's buffers. */
interface Column {
  readonly type: arrow.DataType;
  readonly pack: (values: readonly Value[]) => Contents;
}

function packBits(values: readonly Value[]): Uint8Array {
  const bits = new Uint8Array(bitmapBytes(values.length));
  values.forEach((value, row) => {
    if (value === true) setBit(bits, row);
  });
  return bits;
}

function packVariableWidth(column: readonly Value[]): Contents {
  const values = column as readonly (string | Uint8Array | null)[];
  let size = 0;
  for (const value of values) size += value === null ? 0 : Buffer.byteLength(value);
  const data = Buffer.alloc(size);
  const offsets = new Int32Array(values.length + 1);
  let end = 0;
  values.forEach((value, row) => {
    if (typeof value === 'string') {
      end += data.write(value, end);
    } else if (value !== null) {
      data.set(value, end);
      end += value.length;
    }
    offsets[row + 1] = end;
  });
  return { data, offsets };
}

function toNanoseconds(micros: bigint): bigint {
  const nanoseconds = micros * 1000n;
  if (BigInt.asIntN(64, nanoseconds) === nanoseconds) return nanoseconds;
  throw sqlError('datetimeOverflow', 'interval out of range for Arrow', {
    hint: 'Arrow holds about 292 years of hours. Use justify_hours, or cast to text.',
  });
}

function flat(type: arrow.DataType, pack: (values: readonly Value[]) => ArrayBufferView): Column {
  return { type, pack: (values) => ({ data: pack(values) }) };
}

function list(element: Column): Column {
  return {
    type: new arrow.List(new arrow.Field('item', element.type, true)),
    pack(values) {
      const { offsets, elements } = flattenArrays(values);
      return { offsets, children: [toData(element, elements)] };
    },
  };
}

/** Arrow has no infinite dates or timestamps. They stay the extreme integers they are held as. */
function columnOf(type: SqlType): Column {
  switch (type.kind) {
    case 'bool':
      return flat(new arrow.Bool(), packBits);
    case 'int2':
      return flat(new arrow.Int16(), (values) => packNumbers(Int16Array, values));
    case 'int4':
      return flat(new arrow.Int32(), (values) => packNumbers(Int32Array, values));
    case 'int8':
      return flat(new arrow.Int64(), packInt64);
    case 'float4':
      return flat(new arrow.Float32(), (values) => packNumbers(Float32Array, values));
    case 'float8':
    case 'quotient':
      return flat(new arrow.Float64(), (values) => packNumbers(Float64Array, values));
    case 'numeric': {
      const decimal = new arrow.Decimal(type.scale, type.precision, 128);
      return flat(decimal, (values) => new Uint32Array(packInt128(values).buffer));
    }
    case 'text':
    case 'unknown':
    case 'uuid':
    case 'json':
    case 'jsonb':
      return { type: new arrow.Utf8(), pack: packVariableWidth };
    case 'bytea':
      return { type: new arrow.Binary(), pack: packVariableWidth };
    case 'date':
      return flat(new arrow.DateDay(), (values) => packNumbers(Int32Array, values));
    case 'time':
      return flat(new arrow.TimeMicrosecond(), packInt64);
    case 'timestamp':
      return flat(new arrow.TimestampMicrosecond(), packInt64);
    case 'timestamptz':
      return flat(new arrow.TimestampMicrosecond('UTC'), packInt64);
    case 'interval':
      return flat(new arrow.IntervalMonthDayNano(), (values) =>
        packIntervals(values, toNanoseconds),
      );
    case 'array':
      return list(columnOf(type.element));
    case 'record': {
      const members = type.fields.map((field) => ({ ...columnOf(field.type), name: field.name }));
      return {
        type: new arrow.Struct(members.map(({ name, type }) => new arrow.Field(name, type, true))),
        pack: (values) => ({
          children: members.map((member, place) => toData(member, fieldValues(values, place))),
        }),
      };
    }
  }
}

function toData(column: Column, values: readonly Value[]): arrow.Data {
  const { data, offsets, children } = column.pack(values);
  const nullCount = values.reduce<number>((count, value) => count + (value === null ? 1 : 0), 0);
  const buffers = [offsets, data, packValidity(values)] as Partial<arrow.Data['buffers']>;
  return new arrow.Data(column.type, 0, values.length, nullCount, buffers, children);
}

/** Arrow's writer, made to hand back each message as it is written instead of queueing it. */
class MessageWriter extends arrow.RecordBatchStreamWriter {
  private pieces: Uint8Array[] = [];

  schemaMessage(schema: arrow.Schema): Uint8Array {
    return this._writeSchema(schema).takeBytes();
  }

  batchMessage(batch: arrow.RecordBatch): Uint8Array {
    return this._writeRecordBatch(batch).takeBytes();
  }

  endMessage(schema: arrow.Schema): Uint8Array {
    return this._writeFooter(schema).takeBytes();
  }

  protected override _write(piece: ArrayBufferView): this {
    this.pieces.push(new Uint8Array(piece.buffer, piece.byteOffset, piece.byteLength));
    return this;
  }

  private takeBytes(): Uint8Array {
    const bytes = new Uint8Array(this.pieces.reduce((size, piece) => size + piece.length, 0));
    let end = 0;
    for (const piece of this.pieces) {
      bytes.set(piece, end);
      end += piece.length;
    }
    this.pieces = [];
    return bytes;
  }
}

export const arrowEncoder: EncoderFactory = (fields) => {
  const columns = fields.map(({ type }) => columnOf(type));
  const schemaNamed = (name: (index: number) => string): arrow.Schema =>
    new arrow.Schema(columns.map(({ type }, index) => new arrow.Field(name(index), type, true)));
  const schema = schemaNamed((index) => fields[index]!.name);
  // RecordBatch merges fields of the same name. Its message has no names, so any will do.
  const positional = schemaNamed(String);
  const writer = new MessageWriter();
  return {
    start: () => writer.schemaMessage(schema),
    encode(batch) {
      const data = arrow.makeData({
        type: new arrow.Struct(positional.fields),
        length: batch.rowCount,
        children: columns.map((column, index) => toData(column, batch.columns[index]!)),
      });
      return writer.batchMessage(new arrow.RecordBatch(positional, data));
    },
    end: () => writer.endMessage(schema),
  };
};
