/**
 * A layout says how rows are ordered and cut into segments and blocks, and which blocks a filter
 * needs. It sees a row as a point, whose coordinates never fall as its columns' values rise. Zone
 * maps prune beside it and the filter always stays, so a poor layout costs only time.
 */
import type { Dimension } from './coordinates.ts';

/** Coordinates are finite, except that NULL is `Infinity`. */
export interface Sample {
  readonly count: number;
  /** By dimension, the coordinate of each point. The points are in no order. */
  readonly coordinates: readonly Float64Array[];
}

/** By dimension, and inclusive. A side that the query leaves open is infinite. */
export interface Box {
  readonly low: readonly number[];
  readonly high: readonly number[];
}

export interface BoxQuery extends Box {
  /** How many runs it stands for. */
  readonly weight: number;
  /** It need not read a segment that lies wholly inside it, once that one's aggregate is cached. */
  readonly isAggregate: boolean;
}

/** What a scan pays, in nanoseconds. */
export interface Costs {
  readonly perRow: number;
  /** For each run of neighbouring blocks, and for each segment that it opens. */
  readonly perRun: number;
  readonly perSegment: number;
}

export interface Training<Model = unknown> {
  readonly sample: Sample;
  /** Of the whole table. */
  readonly rows: number;
  /** There may be none, for a layout that does not `needQueries`. */
  readonly queries: readonly BoxQuery[];
  readonly costs: Costs;
  /** In [0, 1), and seeded. */
  readonly random: () => number;
  /** What this layout last learned for the table, over the same dimensions. */
  readonly previous?: Model;
}

/** Inclusive. */
export type KeyRange = readonly [number, number];

export interface Placement {
  /** Rows ascend by this: a whole number below 2^53. It takes any point, sampled or not. */
  keyOf(point: ArrayLike<number>): number;
  /**
   * Ascending keys at which a block should start. Without them blocks are cut every `BLOCK_ROWS`
   * rows. With them a block may have up to twice that: a longer stretch is cut into even blocks, and
   * the very short stretches of a small write share one.
   */
  readonly pages?: readonly number[];
  /** Ascending keys at which a segment should start. */
  readonly parts?: readonly number[];
  /** Ascending ranges that hold the key of every point in the box. A block in none is skipped. */
  rangesFor?(box: Box): KeyRange[];
}

export interface Layout<Model = unknown> {
  readonly name: string;
  readonly needsQueries: boolean;
  /** The model is plain data, and is stored with the table. */
  learn(training: Training<Model>): Model;
  open(model: Model): Placement;
}

/** A layout as one table has learned it. */
export interface Learned {
  readonly name: string;
  readonly dimensions: readonly Dimension[];
  readonly model: unknown;
  /** How many the table had. */
  readonly rows: number;
}
