/** How a connector shows the fast path columns that it keeps in the coordinator's memory. */
import type { Value } from '../catalog/values/value.ts';
import type { Expr } from './plan/nodes.ts';
import type { FieldRanges } from './plan/ranges.ts';

export type Integers = Int8Array | Int16Array | Int32Array | Float64Array;

/** One field's values, by row number. */
export interface Vector {
  at(row: number): Value;
  /** The same, where all are held as integers and a double holds each exactly. */
  readonly integers?: Integers;
  /** With `integers`: 1 for each row that is NULL, if any is. */
  readonly nulls?: Uint8Array;
  /** Where it has them: rows with equal codes have equal values, or are both NULL. */
  readonly codes?: Integers;
}

/** The row numbers from `start` up to `end`, or else those at such places in `rows`. */
export interface Run {
  /** One for each field wanted. */
  readonly vectors: readonly Vector[];
  readonly rows?: ArrayLike<number>;
  readonly start: number;
  readonly end: number;
  /** The fields whose ranges all of these rows are known to lie in. */
  readonly settled: readonly number[];
}

export interface RunRequest {
  /** Conjuncts. A column's id is its place in the table's fields. */
  readonly filters: readonly Expr[];
  /** By field: what those of them that compare it with constants come to. */
  readonly ranges: ReadonlyMap<number, FieldRanges>;
  readonly most: number;
}

export interface ColumnSeeker<Context> {
  /** If it has one, it is of use only where the filters list values for this field. */
  readonly keyField?: number;
  /**
   * Some rows, among them all that pass the filters. `scanned` also counts those that were read and
   * left out. It gives nothing, and soon, if that would be over `most` or they are not in memory.
   */
  runs(
    request: RunRequest,
    context: Context,
  ): Promise<{ readonly runs: readonly Run[]; readonly scanned: number } | undefined>;
}
