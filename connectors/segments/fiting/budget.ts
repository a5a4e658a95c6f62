/** The cost model (FITing-Tree §6): which error a budget buys, and whether the tree is worth using. */
import type { SqlType } from '../../../catalog/types.ts';
import type { Value } from '../../../catalog/values/value.ts';
import { axisAround, positionOf } from './axis.ts';
import { fitLines } from './cone.ts';
import { FitingTree, linesWithin, treeBytes } from './tree.ts';

/** The model's cost of one step of a search, and the steps that a prediction is worth. */
const STEP_NS = 15;
const PREDICTION_STEPS = 4;

/** The lines are few and stay in the cache, so two halvings among them count as one step. */
const FANOUT = 4;

const LEAST_ERROR = 2;

/** A hundredth of a dense index, which has a key and a row number for each row. */
const DEFAULT_BYTES_A_KEY = 0.12;

/** For each segment. With neither, the space is a hundredth of a dense index's. */
export interface Budget {
  readonly maxBytes?: number;
  readonly maxLatencyNs?: number;
}

export function latencyOf({ lineCount, error }: Pick<FitingTree, 'lineCount' | 'error'>): number {
  const amongLines = Math.log2(lineCount) / Math.log2(FANOUT);
  return STEP_NS * (amongLines + PREDICTION_STEPS + Math.log2(2 * error + 2));
}

function binaryLatency(keys: number): number {
  return STEP_NS * Math.log2(keys + 1);
}

export function beatsBinarySearch(tree: FitingTree): boolean {
  return latencyOf(tree) < binaryLatency(tree.keyCount);
}

/**
 * Of the trees within the space, the smallest that meets the latency, or else the fastest. Errors
 * are powers of two, and the lines that each needs are counted by fitting them. `valueAt` ascends.
 */
export function fitTree(
  type: SqlType,
  count: number,
  valueAt: (rank: number) => Value,
  { maxBytes, maxLatencyNs }: Budget = {},
): FitingTree {
  const axis = axisAround(type, count > 0 ? valueAt(count >>> 1) : null);
  const keys = new Float64Array(count);
  for (let rank = 0; rank < count; rank++) keys[rank] = positionOf(axis, valueAt(rank));
  const mostLines = linesWithin(
    maxBytes ?? (maxLatencyNs === undefined ? count * DEFAULT_BYTES_A_KEY : Infinity),
  );
  const goal = maxLatencyNs ?? 0;
  let best: FitingTree | undefined;
  for (let error = LEAST_ERROR; ; error *= 2) {
    const atBest = latencyOf({ lineCount: 1, error });
    if (best && (best.lineCount === 1 || atBest > Math.max(goal, latencyOf(best)))) return best;
    const lines = fitLines(keys, axis, error, { mostLines });
    const tree = lines && new FitingTree(axis, error, lines);
    if (tree && (!best || latencyOf(tree) <= Math.max(goal, latencyOf(best)))) best = tree;
  }
}

/**
 * For a segment of `rows` rows like the sample's, under the default budget. `gain` is how many times
 * as fast as binary search a search would be. Keys between those sampled are taken to lie at random,
 * which makes them stray from a line by the root of their count.
 */
export function estimateFiting(type: SqlType, sample: readonly Value[], rows: number) {
  const present = sample.filter((value) => value !== null);
  const axis = axisAround(type, present[0]);
  const keys = Float64Array.from(present, (value) => positionOf(axis, value)).sort();
  const count = (rows * keys.length) / Math.max(1, sample.length);
  const mostLines = linesWithin(count * DEFAULT_BYTES_A_KEY);
  const thinning = Math.sqrt(Math.max(1, rows / Math.max(1, sample.length)));
  for (let error = LEAST_ERROR; ; error *= 2) {
    const lineCount = fitLines(keys, axis, error, { mostLines })?.origins.length;
    if (lineCount === undefined) continue;
    const gain = binaryLatency(count) / latencyOf({ lineCount, error: error * thinning });
    return { bytes: treeBytes(lineCount), gain: Math.max(1, gain) };
  }
}
