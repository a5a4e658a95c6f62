/** Gathers the values of sorted rows into the raw bytes of the kernel's vectors. */
import duckdb from '@duckdb/node-bindings';
import { BlockWriter } from '../../sort/rows.ts';
import { bitmapBytes } from '../vectors/bitmap.ts';
import { MAX_INLINE_BYTES, SLOT_BYTES } from '../vectors/layout.ts';
import { ABSENT, isPresent, maskWords, type Shape, wordsFor } from './payload.ts';

/** Strings and lists both take four words in a vector. */
const ENTRY_WORDS = 4;

export class VectorBuilder {
  private count = 0;
  private readonly data = new BlockWriter();
  private readonly nulls = new BlockWriter();
  /** The long strings, whose entries hold their places here until the kernel has a copy. */
  private readonly heap = new BlockWriter();
  private readonly children: readonly VectorBuilder[];

  constructor(private readonly shape: Shape) {
    this.children = shape.children.map((child) => new VectorBuilder(child));
  }

  /** Adds the value that starts at `at`, or NULL if that is `ABSENT`, and returns where it ends. */
  add(words: Int32Array, at: number): number {
    const { shape, data } = this;
    if (at === ABSENT) return this.addNull();
    this.count++;
    if (shape.words > 0) {
      data.append(words, at, at + shape.words);
      return at + shape.words;
    }
    if (shape.form === 'bytes') return this.addString(words, at);
    if (shape.form === 'record') return this.addTuple(words, at, this.children.length);
    const entry = data.pushZeros(ENTRY_WORDS);
    data.words[entry] = this.children[0]!.count;
    data.words[entry + 2] = words[at]!;
    return this.addTuple(words, at + 1, words[at]!);
  }

  /** Fills the vector, and starts afresh. */
  flush(vector: duckdb.Vector): void {
    const { shape, children } = this;
    if (this.count === 0) return;
    if (this.heap.size > 0) this.handOverStrings(vector);
    if (this.nulls.size > 0) this.writeValidity(vector);
    if (shape.form === 'record') {
      children.forEach((child, at) => child.flush(duckdb.struct_vector_get_child(vector, at)));
    } else {
      const words = this.data.take()!;
      const narrow = shape.bytes === 1 ? Uint8Array : shape.bytes === 2 ? Int16Array : undefined;
      const { buffer, byteLength } = narrow ? new narrow(words) : words;
      duckdb.copy_data_to_vector(vector, 0, buffer as ArrayBuffer, 0, byteLength);
    }
    if (shape.form === 'array') {
      duckdb.list_vector_reserve(vector, children[0]!.count);
      duckdb.list_vector_set_size(vector, children[0]!.count);
      children[0]!.flush(duckdb.list_vector_get_child(vector));
    }
    this.count = 0;
  }

  private addNull(): number {
    this.nulls.push(this.count++);
    if (this.shape.form !== 'record') this.data.pushZeros(this.shape.words || ENTRY_WORDS);
    else for (const child of this.children) child.addNull();
    return ABSENT;
  }

  private addTuple(words: Int32Array, mask: number, count: number): number {
    const isArray = this.shape.form === 'array';
    let at = mask + maskWords(count);
    for (let place = 0; place < count; place++) {
      const child = this.children[isArray ? 0 : place]!;
      if (isPresent(words, mask, place)) at = child.add(words, at);
      else child.addNull();
    }
    return at;
  }

  private addString(words: Int32Array, at: number): number {
    const { data, heap } = this;
    const end = at + 1 + wordsFor(words[at]!);
    if (words[at]! <= MAX_INLINE_BYTES) {
      data.append(words, at, end);
      data.pushZeros(ENTRY_WORDS - (end - at));
      return end;
    }
    data.append(words, at, at + 2);
    data.push(heap.size);
    data.push(0);
    heap.append(words, at + 1, end);
    return end;
  }

  /**
   * The kernel must own its strings, and a call for each would be slow. So the vector is given all
   * of them as one value, and each entry then points into that. The zeros between them are UTF-8.
   */
  private handOverStrings(vector: duckdb.Vector): void {
    const heap = this.heap.take()!;
    duckdb.vector_assign_string_element_len(
      vector,
      0,
      new Uint8Array(heap.buffer, 0, heap.byteLength),
    );
    const slot = duckdb.vector_get_data(vector, SLOT_BYTES);
    const [length, , low = 0, high = 0] = new Uint32Array(
      slot.buffer,
      slot.byteOffset,
      ENTRY_WORDS,
    );
    if (length !== heap.byteLength) throw new Error('the kernel refused a vector of strings');
    const { words, size } = this.data;
    for (let entry = 0; entry < size; entry += ENTRY_WORDS) {
      if (words[entry]! <= MAX_INLINE_BYTES) continue;
      const address = low + words[entry + 2]! * Int32Array.BYTES_PER_ELEMENT;
      words[entry + 2] = address;
      words[entry + 3] = address >= 2 ** 32 ? high + 1 : high;
    }
  }

  private writeValidity(vector: duckdb.Vector): void {
    const validity = new Uint8Array(bitmapBytes(this.count)).fill(0xff);
    for (const index of this.nulls.take()!) validity[index >> 3]! &= ~(1 << (index & 7));
    duckdb.vector_ensure_validity_writable(vector);
    duckdb.copy_data_to_vector_validity(vector, 0, validity.buffer, 0, validity.length);
  }
}
