/**
 * How SQL values lie in the payload of a sorted row, with the very bits that the kernel gave them.
 *
 * A tuple is a bit for each value that is not NULL, and then those values, each in whole words. A
 * record is a tuple, an array is a count and a tuple, and a string is a length and its bytes. A
 * payload is one tuple or more, since a join puts two payloads end to end.
 */
import type { SqlType } from '../../../catalog/types.ts';
import { payloadOf } from '../../sort/rows.ts';
import { decimalBytes } from '../vectors/layout.ts';

export interface Shape {
  readonly form: 'integer' | 'float' | 'interval' | 'bytes' | 'array' | 'record';
  /** The width in a vector, and in a row. Both are 0 where the width in a row varies. */
  readonly bytes: number;
  readonly words: number;
  readonly children: readonly Shape[];
}

/** Where `Layout.locate` finds a NULL. */
export const ABSENT = -1;

function shape(form: Shape['form'], bytes: number, children: readonly Shape[] = []): Shape {
  return { form, bytes, words: wordsFor(bytes), children };
}

export function shapeOf(type: SqlType): Shape {
  switch (type.kind) {
    case 'bool':
      return shape('integer', 1);
    case 'int2':
      return shape('integer', 2);
    case 'int4':
    case 'date':
      return shape('integer', 4);
    case 'int8':
    case 'time':
    case 'timestamp':
    case 'timestamptz':
      return shape('integer', 8);
    case 'numeric':
      return shape('integer', decimalBytes(type));
    case 'uuid':
      return shape('integer', 16);
    case 'float4':
      return shape('float', 4);
    case 'float8':
    case 'quotient':
      return shape('float', 8);
    case 'interval':
      return shape('interval', 16);
    case 'text':
    case 'unknown':
    case 'json':
    case 'jsonb':
    case 'bytea':
      return shape('bytes', 0);
    case 'array':
      return shape('array', 0, [shapeOf(type.element)]);
    case 'record':
      return shape(
        'record',
        0,
        type.fields.map((field) => shapeOf(field.type)),
      );
  }
}

export function wordsFor(bytes: number): number {
  return (bytes + 3) >> 2;
}

export function maskWords(values: number): number {
  return (values + 31) >> 5;
}

export function isPresent(words: Int32Array, mask: number, place: number): boolean {
  return (words[mask + (place >> 5)]! & (1 << place)) !== 0;
}

export function setPresent(words: Int32Array, mask: number, place: number): void {
  words[mask + (place >> 5)]! |= 1 << place;
}

export function bytesOf({ buffer, byteOffset, byteLength }: Int32Array): Uint8Array {
  return new Uint8Array(buffer, byteOffset, byteLength);
}

const bits = new Int32Array(2);
const single = new Float32Array(bits.buffer);
const double = new Float64Array(bits.buffer);

export function floatAt({ words: width }: Shape, words: Int32Array, at: number): number {
  bits[0] = words[at]!;
  if (width === 1) return single[0]!;
  bits[1] = words[at + 1]!;
  return double[0]!;
}

/** Where the value that starts at `at` ends. */
export function valueEnd(value: Shape, words: Int32Array, at: number): number {
  if (value.words > 0) return at + value.words;
  if (value.form === 'bytes') return at + 1 + wordsFor(words[at]!);
  const isArray = value.form === 'array';
  const count = isArray ? words[at]! : value.children.length;
  const mask = isArray ? at + 1 : at;
  let end = mask + maskWords(count);
  for (let place = 0; place < count; place++) {
    if (!isPresent(words, mask, place)) continue;
    end = valueEnd(value.children[isArray ? 0 : place]!, words, end);
  }
  return end;
}

/** The tuples of a payload. A slot numbers a value across all of them. */
export class Layout {
  readonly shapes: readonly Shape[];
  /** By slot, where the values of the row that was last located start and end. */
  readonly starts: Int32Array;
  readonly ends: Int32Array;

  constructor(readonly tuples: readonly (readonly Shape[])[]) {
    this.shapes = tuples.flat();
    this.starts = new Int32Array(this.shapes.length);
    this.ends = new Int32Array(this.shapes.length);
  }

  static of(types: readonly SqlType[]): Layout {
    return new Layout([types.map(shapeOf)]);
  }

  /** The payload in which every value is NULL. */
  nulls(): Int32Array {
    return new Int32Array(this.tuples.reduce((sum, { length }) => sum + maskWords(length), 0));
  }

  locate(words: Int32Array, row: number): void {
    const { tuples, starts, ends } = this;
    let at = payloadOf(words, row);
    let slot = 0;
    for (let index = 0; index < tuples.length; index++) {
      const tuple = tuples[index]!;
      const mask = at;
      at += maskWords(tuple.length);
      for (let place = 0; place < tuple.length; place++, slot++) {
        if (isPresent(words, mask, place)) {
          starts[slot] = at;
          ends[slot] = at = valueEnd(tuple[place]!, words, at);
        } else {
          starts[slot] = ABSENT;
        }
      }
    }
  }
}
