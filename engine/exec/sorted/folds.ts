/** The aggregates that are folded in a stream, on raw values, with the kernel's results. */
import { sqlError } from '../../../catalog/errors.ts';
import { nth } from '../../plan/build.ts';
import type { AggregateCall } from '../../plan/nodes.ts';
import { foldOf } from '../../plan/orderings.ts';
import { type Fold, foldGroups } from '../../sort/grouping.ts';
import { type Block, BlockWriter } from '../../sort/rows.ts';
import {
  ABSENT,
  bytesOf,
  floatAt,
  Layout,
  maskWords,
  setPresent,
  type Shape,
  shapeOf,
} from './payload.ts';
import { plainStream, putTuple, putValue, type Stream } from './streams.ts';

/** Takes the values of one group that are not NULL. */
interface Accumulator {
  add(block: Block, start: number, end: number): void;
  /** For one that does not skip NULLs. */
  addNull?(): void;
  /** Writes the result, or returns false for NULL. Either way it is ready for the next group. */
  finish(out: BlockWriter): boolean;
}

const LIMB = 2 ** 32;

/** A double holds the sum of this many limbs exactly. */
const MAX_UNCARRIED = 2 ** 20;

class Count implements Accumulator {
  #count = 0;

  add(): void {
    this.#count++;
  }

  finish(out: BlockWriter): boolean {
    out.push(this.#count % LIMB);
    out.push(Math.floor(this.#count / LIMB));
    this.#count = 0;
    return true;
  }
}

/** Sums each word of the values apart, and carries between them only now and then. */
class IntegerSum implements Accumulator {
  readonly #limbs = new Float64Array(4);
  #count = 0;

  constructor(private readonly result: Shape) {}

  add(block: Block, start: number, end: number): void {
    const limbs = this.#limbs;
    for (let at = start; at < end - 1; at++) limbs[at - start]! += block[at]! >>> 0;
    limbs[end - 1 - start]! += block[end - 1]!;
    if (++this.#count % MAX_UNCARRIED === 0) this.#carry();
  }

  finish(out: BlockWriter): boolean {
    if (this.#count === 0) return false;
    this.#carry();
    this.#checkRange();
    for (let limb = 0; limb < this.result.words; limb++) out.push(this.#limbs[limb]!);
    this.#limbs.fill(0);
    this.#count = 0;
    return true;
  }

  /** Leaves the sign in the top limb alone. */
  #carry(): void {
    const limbs = this.#limbs;
    for (let limb = 0; limb < limbs.length - 1; limb++) {
      const carried = Math.floor(limbs[limb]! / LIMB);
      limbs[limb]! -= carried * LIMB;
      limbs[limb + 1]! += carried;
    }
  }

  #checkRange(): void {
    const limbs = this.#limbs;
    if (this.result.words === 2) {
      const sign = limbs[1]! >> 31;
      if (limbs[3] === sign && limbs[2] === sign >>> 0) return;
      throw sqlError('numericOutOfRange', 'bigint out of range');
    }
    // Like the kernel's, a sum may use all of 128 bits, which is a little more than 38 digits.
    if (limbs[3] === (limbs[3]! | 0)) return;
    throw sqlError('numericOutOfRange', 'numeric field overflow');
  }
}

class FloatSum implements Accumulator {
  readonly #result: Float32Array | Float64Array;
  readonly #bits: Int32Array;
  #sum = 0;
  #isEmpty = true;

  constructor(private readonly shape: Shape) {
    this.#result = shape.words === 1 ? new Float32Array(1) : new Float64Array(1);
    this.#bits = new Int32Array(this.#result.buffer);
  }

  add(block: Block, start: number): void {
    this.#sum += floatAt(this.shape, block, start);
    this.#isEmpty = false;
  }

  finish(out: BlockWriter): boolean {
    if (this.#isEmpty) return false;
    this.#result[0] = this.#sum;
    if (Number.isFinite(this.#sum) && !Number.isFinite(this.#result[0])) {
      throw sqlError('numericOutOfRange', 'value out of range: overflow');
    }
    out.append(this.#bits, 0, this.#bits.length);
    this.#sum = 0;
    this.#isEmpty = true;
    return true;
  }
}

/** The least or greatest value, told by its normalized key. */
class Extreme implements Accumulator {
  readonly #value = new BlockWriter();
  #key = new BlockWriter();
  #candidate = new BlockWriter();
  #block: Block | undefined;
  #bytes: Uint8Array = new Uint8Array(0);

  constructor(
    private readonly shape: Shape,
    private readonly wantsLeast: boolean,
  ) {}

  add(block: Block, start: number, end: number): void {
    if (block !== this.#block) this.#bytes = bytesOf((this.#block = block));
    const candidate = this.#candidate;
    candidate.size = 0;
    putValue(candidate, this.shape, block, this.#bytes, start);
    if (this.#value.size > 0 && !this.#isBetter(candidate)) return;
    this.#candidate = this.#key;
    this.#key = candidate;
    this.#value.size = 0;
    this.#value.append(block, start, end);
  }

  finish(out: BlockWriter): boolean {
    const { words, size } = this.#value;
    out.append(words, 0, size);
    this.#value.size = 0;
    return size > 0;
  }

  #isBetter({ words, size }: BlockWriter): boolean {
    const best = this.#key.words;
    for (let at = 0; at < size; at++) {
      if (words[at] !== best[at]) return words[at]! < best[at]! === this.wantsLeast;
    }
    return false;
  }
}

class Last implements Accumulator {
  readonly #value = new BlockWriter();

  add(block: Block, start: number, end: number): void {
    this.#value.size = 0;
    this.#value.append(block, start, end);
  }

  addNull(): void {
    this.#value.size = 0;
  }

  finish(out: BlockWriter): boolean {
    const { words, size } = this.#value;
    out.append(words, 0, size);
    return size > 0;
  }
}

function accumulatorOf(call: AggregateCall, isFinal: boolean): Accumulator {
  const fold = foldOf(call);
  const result = shapeOf(call.column.type);
  if (!fold) throw new Error(`${call.signature} cannot be folded in a stream`);
  if (fold === 'last') return new Last();
  if (fold === 'min' || fold === 'max') return new Extreme(result, fold === 'min');
  if (fold === 'count' && !isFinal) return new Count();
  return result.form === 'float' ? new FloatSum(result) : new IntegerSum(result);
}

export interface Grouping {
  /** How many columns of the stream's key tell its groups apart. */
  readonly keyColumns: number;
  /** The columns that are taken from a group's first row. */
  readonly kept: readonly number[];
  /** Each with the column of its argument, if it has one. */
  readonly calls: readonly { readonly call: AggregateCall; readonly column?: number }[];
  readonly isFinal: boolean;
}

/** A row for each group: the kept columns, then the aggregates. */
export function aggregateStream(input: Stream, grouping: Grouping): Stream {
  const { keyColumns, calls, isFinal } = grouping;
  const { layout } = input;
  const kept = grouping.kept.map((column) => nth(input.slots, column));
  const slots = calls.map(({ column }) => (column === undefined ? -1 : nth(input.slots, column)));

  function newFold(): Fold {
    const accumulators = calls.map(({ call }) => accumulatorOf(call, isFinal));
    const first = new BlockWriter();
    return {
      add(block, row, isFirst) {
        if (isFirst || slots.length > 0) layout.locate(block, row);
        if (isFirst) putTuple(first, layout, block, kept);
        for (let place = 0; place < slots.length; place++) {
          const slot = slots[place]!;
          if (slot < 0) accumulators[place]!.add(block, row, row);
          else if (layout.starts[slot] !== ABSENT) {
            accumulators[place]!.add(block, layout.starts[slot]!, layout.ends[slot]!);
          } else accumulators[place]!.addNull?.();
        }
      },
      finish(out) {
        out.append(first.words, 0, first.size);
        first.size = 0;
        const mask = out.pushZeros(maskWords(slots.length));
        for (let place = 0; place < slots.length; place++) {
          if (accumulators[place]!.finish(out)) setPresent(out.words, mask, place);
        }
      },
    };
  }

  const result = new Layout([
    kept.map((slot) => nth(layout.shapes, slot)),
    calls.map(({ call }) => shapeOf(call.column.type)),
  ]);
  return plainStream(result, keyColumns, () => foldGroups(input.open(), keyColumns, newFold()));
}
