/** Rows as Arrow streams, both ways. What is read is checked against the types that were promised. */
import * as arrow from 'apache-arrow';
import { SqlError, sqlError } from '../../catalog/errors.ts';
import {
  type Field,
  fullTypeName,
  isFloat,
  isInteger,
  sameType,
  type SqlType,
} from '../../catalog/types.ts';
import type { Batch, Value } from '../../catalog/values/value.ts';
import { nth } from '../../engine/plan/build.ts';
import { arrowEncoder } from '../../engine/results/arrow.ts';
import { castValue } from '../../engine/sql/casts.ts';
import { registerCodecs } from '../files/arrow/codecs.ts';
import { columnOf, getterOf } from '../files/arrow/columns.ts';
import { checkVectorLengths } from '../files/arrow/metadata.ts';
import { UTC, violation } from './protocol.ts';

const BATCH_ROWS = 2048;
const END = Buffer.from('ffffffff00000000', 'hex');
const START = END.subarray(0, 4);

registerCodecs();
checkVectorLengths();

export function writeStream(fields: readonly Field[], batches: readonly Batch[]): Buffer {
  const encoder = arrowEncoder(fields, UTC);
  const messages = batches.map((batch) => encoder.encode(batch));
  return Buffer.concat([encoder.start(), ...messages, encoder.end()]);
}

const isExact = (type: SqlType) => isInteger(type) || type.kind === 'numeric';

/** Libraries choose the widths of numbers for their users, so any will do where the value fits. */
function fits(given: arrow.DataType, from: SqlType, to: SqlType): boolean {
  if (given.typeId === arrow.Type.Null) return true;
  const child = (place: number) => (given.children[place]?.type ?? given) as arrow.DataType;
  if (from.kind === 'array' && to.kind === 'array') return fits(child(0), from.element, to.element);
  if (from.kind === 'record' && to.kind === 'record') {
    const matches = ({ name, type }: Field, place: number) =>
      name === nth(to.fields, place).name && fits(child(place), type, nth(to.fields, place).type);
    return from.fields.length === to.fields.length && from.fields.every(matches);
  }
  if (isInteger(from) && (isExact(to) || isFloat(to))) return true;
  if (isFloat(from)) return isFloat(to);
  if (from.kind === 'text' && ['uuid', 'json', 'jsonb'].includes(to.kind)) return true;
  return from.kind === to.kind;
}

function readerOf(field: arrow.Field, { type: to }: Field, place: number) {
  const column = columnOf(field);
  if (!column || !fits(field.type as arrow.DataType, column.type, to)) {
    const message = `column ${place + 1} is Arrow's ${String(field.type)}, and not ${fullTypeName(to)}`;
    throw sqlError('datatypeMismatch', message);
  }
  const cast = { from: column.type, to, explicit: false };
  return (data: arrow.Data): ((row: number) => Value) => {
    const get = getterOf(column, data);
    return sameType(cast.from, to) ? get : (row) => castValue(get(row), cast, UTC);
  };
}

/** The library would cut a string short where its offsets lead out of its buffer. */
function checkOffsets(data: arrow.Data): void {
  data.children.forEach(checkOffsets);
  const offsets = data.valueOffsets as Int32Array | BigInt64Array | undefined;
  const end = (data.children[0] ?? (data.values as Uint8Array | undefined))?.length ?? 0;
  for (let row = 0; offsets && row < data.length; row++) {
    const from = offsets[row] ?? -1;
    const to = offsets[row + 1] ?? -1;
    if (from < 0 || to < from || to > end) throw new RangeError('a value is out of bounds');
  }
}

/** With the elements of lists, and the entries of dictionaries. */
function valuesIn({ length, children, dictionary }: arrow.Data): number {
  if (!(length >= 0)) throw new RangeError('a column has no length');
  const parts = [...children, ...((dictionary?.data ?? []) as arrow.Data[])];
  return parts.length > 0
    ? Math.max(
        length,
        parts.reduce((count, part) => count + valuesIn(part), 0),
      )
    : length;
}

/** A body on its way to the library, which would take a failed or cut one for a finished one. */
class Body implements AsyncIterableIterator<Uint8Array> {
  failure?: unknown;
  #head = Buffer.alloc(0);
  #tail = Buffer.alloc(0);

  constructor(private readonly chunks: AsyncIterator<Buffer>) {}

  [Symbol.asyncIterator]() {
    return this;
  }

  async next(): Promise<IteratorResult<Uint8Array>> {
    try {
      const next = await this.chunks.next();
      if (next.done) return next;
      this.#tail = Buffer.concat([this.#tail, next.value.subarray(-END.length)]);
      this.#tail = this.#tail.subarray(-END.length);
      if (this.#head.length < START.length) {
        this.#head = Buffer.concat([this.#head, next.value.subarray(0, START.length)]);
        if (this.#head.length >= START.length && this.#head.indexOf(START) !== 0)
          throw violation('the body is not an Arrow stream');
      }
      return next;
    } catch (error) {
      this.failure ??= error;
      return { done: true, value: undefined };
    }
  }

  async finish(): Promise<void> {
    while (!this.failure && !(await this.next()).done);
    if (this.failure || !this.#tail.equals(END)) throw new Error('its end is missing');
  }
}

export interface Reading {
  /** The columns to expect, by place. It is given the stream's schema. */
  readonly fields: (schema: arrow.Schema) => readonly Field[];
  /** Hears how many values a record batch has before any is read, and may refuse it. */
  readonly onBatch?: (values: number) => void;
}

export async function* readStream(
  chunks: AsyncIterable<Buffer>,
  { fields: fieldsOf, onBatch }: Reading,
): AsyncGenerator<Batch> {
  const body = new Body(chunks[Symbol.asyncIterator]());
  try {
    const reader = await (await arrow.RecordBatchReader.from(body)).open();
    const schema = reader.schema as arrow.Schema | undefined;
    if (!schema) throw new Error('it has no schema');
    const fields = fieldsOf(schema);
    if (schema.fields.length !== fields.length)
      throw violation(`expected ${fields.length} columns, and got ${schema.fields.length}`);
    const readers = fields.map((field, place) => readerOf(nth(schema.fields, place), field, place));
    for await (const { data, numRows } of reader as AsyncIterable<arrow.RecordBatch>) {
      const values = valuesIn(data);
      onBatch?.(values);
      checkOffsets(data);
      const getters = readers.map((read, place) => read(nth(data.children, place)));
      for (let from = 0; from < numRows; from += BATCH_ROWS) {
        const rowCount = Math.min(BATCH_ROWS, numRows - from);
        const columns = getters.map((get) => {
          const values = new Array<Value>(rowCount);
          for (let row = 0; row < rowCount; row++) values[row] = get(from + row);
          return values;
        });
        yield { rowCount, columns };
      }
    }
    await body.finish();
  } catch (error) {
    const cause = body.failure ?? error;
    if (cause instanceof SqlError) throw cause;
    throw violation(`the Arrow stream is damaged: ${(cause as Error).message}`);
  }
}
