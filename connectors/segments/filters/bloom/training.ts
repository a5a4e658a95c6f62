/**
 * Decides between a plain filter and a learned one. Half of the keys and misses fit a model. The
 * other half set its rates and judge it, so that a model gains nothing by learning noise.
 */
import { headerOf } from './pages.ts';
import {
  comparePositions,
  type Model,
  plainModel,
  type Position,
  regionOf,
  stepOf,
} from './model.ts';
import { optimalRates, partition, type Rates, type Shares, spaceOf, sumOf } from './partition.ts';
import { bitsFor, rateOf } from './sizing.ts';

/** However the misses shift, the rate stays within this many times that of the plain filter. */
export const MAX_RATE_FACTOR = 16;

const REGIONS = 5;

/** A model is tried with each of these numbers of bins, which hold as many keys each. */
const BIN_COUNTS = [4, 32, 256, 1024];

/** Scores are rounded to this many levels for each doubling. */
const SCORE_LEVELS = 4;

/** With this many misses, the gap between two keys is a bin of its own. */
const GAP_MISSES = 2;

const MIN_MISSES = 200;

/** A filter gives way only to one that is smaller by this share. */
const MIN_SAVING = 0.05;

/** A learned filter whose rate has grown by this factor no longer fits the misses. */
const MAX_DRIFT = 1.5;

export interface Evidence {
  /** A uniform sample of the keys, in random order, and how many there are in all. */
  readonly keys: readonly Position[];
  readonly keyCount: number;
  /** Of all keys. Zone maps answer for the misses beyond them. */
  readonly least: Position;
  readonly greatest: Position;
  /** Each is there once. */
  readonly misses: readonly Position[];
}

type Sample = Record<keyof Shares, readonly Position[]>;
type Steps = Omit<Model, 'bitsPerKey'>;

/** Shuffled, since every other miss may come from another client. */
function halves(positions: readonly Position[]): [Position[], Position[]] {
  const both: [Position[], Position[]] = [[], []];
  let state = 1;
  for (const position of positions) {
    state = (Math.imul(state, 1_664_525) + 1_013_904_223) | 0;
    both[state >>> 31]!.push(position);
  }
  return both;
}

function tally(positions: readonly Position[], size: number, placeOf: (at: Position) => number) {
  const counts = new Array<number>(size).fill(0);
  for (const position of positions) counts[placeOf(position)]!++;
  return counts;
}

function justAfter(position: Position): Position {
  if (typeof position === 'string') return `${position}\0`;
  const step = Math.max(Math.abs(position) * Number.EPSILON, Number.MIN_VALUE);
  return Math.min(position + step, Number.MAX_VALUE);
}

/** Every cut is at a key or just after one, so a stored model spells out no miss. Keys ascend. */
function cutsFor({ keys, misses }: Sample, bins: number): Position[] {
  const cuts = new Set<Position>();
  for (let bin = 1; bin < bins; bin++) cuts.add(keys[Math.floor((bin * keys.length) / bins)]!);
  const between = misses.filter((miss) => keys[stepOf(keys, miss) - 1] !== miss);
  tally(between, keys.length + 1, (miss) => stepOf(keys, miss)).forEach((count, gap) => {
    const [before, after] = [keys[gap - 1], keys[gap]];
    if (count < GAP_MISSES) return;
    if (before !== undefined) cuts.add(justAfter(before));
    if (after !== undefined) cuts.add(after);
  });
  return [...cuts].sort(comparePositions);
}

/** A bin's score is its keys over its misses. Neighbours in one region become one step. */
function fit(sample: Sample, binCount: number, rates: Rates): Steps {
  const cuts = cutsFor(sample, binCount);
  const sharesOf = (positions: readonly Position[]) =>
    tally(positions, cuts.length + 1, (position) => stepOf(cuts, position)).map(
      (count) => (count + 0.1) / (positions.length + 0.1 * (cuts.length + 1)),
    );
  const missShares = sharesOf(sample.misses);
  const bins = sharesOf(sample.keys).map((keys, bin) => ({ keys, misses: missShares[bin]! }));
  const scores = bins.map(({ keys, misses }) =>
    Math.round(SCORE_LEVELS * Math.log2(keys / misses)),
  );
  const levels = [...new Set(scores)].sort((a, b) => a - b);
  const byScore = levels.map((level) => sumOf(bins.filter((_, bin) => scores[bin] === level)));
  const ends = partition(byScore, REGIONS, rates);
  const regions = scores.map((score) => stepOf(ends, levels.indexOf(score)));
  return {
    cuts: cuts.filter((_, cut) => regions[cut] !== regions[cut + 1]),
    steps: regions.filter((region, bin) => region !== regions[bin - 1]),
  };
}

/** Misses are overstated by about a standard error, so that the rate is seldom above its target. */
function sharesIn(model: Steps, { keys, misses }: Sample): Shares[] {
  const count = (positions: readonly Position[]) =>
    tally(positions, Math.max(...model.steps) + 1, (position) => regionOf(model, position));
  const missCounts = count(misses);
  return count(keys).map((own, region) => {
    const missed = missCounts[region]!;
    const error = Math.sqrt(missed * (1 - missed / misses.length));
    return { keys: (own + 1) / keys.length, misses: (missed + error + 1) / misses.length };
  });
}

/** The model to build with in place of `current`. Nothing, if that should stay. */
export function train(
  { keys, keyCount, least, greatest, misses }: Evidence,
  bitsPerKey: number,
  current = plainModel(bitsPerKey),
): Model | undefined {
  const [fitKeys, heldKeys] = halves(keys);
  if (fitKeys.length === 0 || heldKeys.length === 0) return undefined;
  fitKeys.sort(comparePositions);
  const inside = misses.filter((miss) => miss >= least && miss <= greatest);
  if (inside.length < MIN_MISSES) return undefined;
  const [fitMisses, heldMisses] = halves(inside);
  const held = { keys: heldKeys, misses: heldMisses };
  const target = rateOf(bitsPerKey);
  const rates = { target, ceiling: Math.min(MAX_RATE_FACTOR * target, 0.5) };

  /** Equation 2.2, in bits. */
  const sizeOf = (model: Model) =>
    keyCount * spaceOf(sharesIn(model, held), model.bitsPerKey.map(rateOf)) +
    8 * headerOf({ model, pageCounts: [], starts: [] }).length;
  const plain = plainModel(bitsPerKey);
  let best = { model: plain, size: (1 - MIN_SAVING) * sizeOf(plain) };
  for (const binCount of BIN_COUNTS) {
    const steps = fit({ keys: fitKeys, misses: fitMisses }, binCount, rates);
    const model = { ...steps, bitsPerKey: optimalRates(sharesIn(steps, held), rates).map(bitsFor) };
    const size = sizeOf(model);
    if (size < best.size) best = { model, size };
  }

  const rateAt = (miss: Position) => rateOf(current.bitsPerKey[regionOf(current, miss)]!);
  const rate = inside.reduce<number>((sum, miss) => sum + rateAt(miss), 0) / inside.length;
  const isSmaller = sizeOf(best.model) < (1 - MIN_SAVING) * sizeOf(current);
  return isSmaller || rate > MAX_DRIFT * target ? best.model : undefined;
}
