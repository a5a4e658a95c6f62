/** Finds a key's places in a file's order with one probe of a hash table, in place of a search. */
import type { Integers, Vector } from '../../../engine/column-seeker.ts';
import {
  distinctAscending,
  type Hashing,
  KeyTable,
  promisingModel,
  TABLE_BYTES_PER_KEY,
} from '../../../engine/exec/hashing/key-table.ts';

export const POINT_BYTES_PER_KEY = TABLE_BYTES_PER_KEY + 8;

export class PointIndex {
  readonly table: KeyTable;
  /** For each of the table's keys: its first place, and the one past its last. */
  readonly #bounds: Int32Array;

  /** `rows` has the row at each place, unless that is the place itself. NULLs come last. */
  constructor(integers: Integers, nulls: Vector['nulls'], rows?: Integers) {
    const keys = new Float64Array(integers.length);
    const starts = new Int32Array(integers.length + 1);
    let count = 0;
    for (let place = 0; place < integers.length; place++) {
      const row = rows ? rows[place]! : place;
      if (nulls?.[row]) break;
      if (count === 0 || integers[row] !== keys[count - 1]) keys[count++] = integers[row]!;
      starts[count] = place + 1;
    }
    this.table = KeyTable.of(keys.subarray(0, count));
    this.#bounds = new Int32Array(2 * count);
    for (let rank = 0; rank < count; rank++) {
      const at = 2 * this.table.find(keys[rank]!);
      this.#bounds[at] = starts[rank]!;
      this.#bounds[at + 1] = starts[rank + 1]!;
    }
  }

  get bytes(): number {
    return this.table.bytes + this.#bounds.byteLength;
  }

  /** A key too large for a double is rounded, and still lies beyond all of a vector's integers. */
  placesOf(key: number): { readonly start: number; readonly end: number } | undefined {
    const at = 2 * this.table.find(key);
    return at < 0 ? undefined : { start: this.#bounds[at]!, end: this.#bounds[at + 1]! };
  }
}

export interface PointIndexEstimate {
  readonly bytes: number;
  /** For one key in one file: the reads of memory that a binary search makes beyond the index's. */
  readonly readsSaved: number;
  /** Nothing, without a sample. */
  readonly hashing?: Hashing;
}

/** A probe reads its slot, its key and its bounds. */
const READS_PER_PROBE = 3;

/**
 * For a file of so many rows and distinct keys. The sample must be all the keys of some range, since
 * keys drawn at random have random gaps.
 */
export function estimatePointIndex(
  rows: number,
  distinct: number,
  sample?: readonly number[],
): PointIndexEstimate {
  return {
    bytes: Math.ceil(distinct * POINT_BYTES_PER_KEY),
    readsSaved: Math.max(0, 2 * Math.log2(rows + 1) - READS_PER_PROBE),
    hashing:
      sample && (promisingModel(distinctAscending(new Float64Array(sample))) ? 'learned' : 'plain'),
  };
}
