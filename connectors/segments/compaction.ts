/** Which run of neighbouring deltas is worth merging next. */
import { nth } from '../../engine/plan/build.ts';
import { LATEST } from '../../engine/plan/nodes.ts';
import { type Delta, rowsIn } from './deltas.ts';
import { blocksIn, contested } from './key-ranges.ts';
import { type Arrangement, BLOCK_ROWS } from './segment.ts';

/** One merge holds each of its inputs open. */
const MAX_INPUTS = 64;

/** A delta counts as at least this many rows, for what its files cost. */
const MIN_WEIGHT = BLOCK_ROWS / 4;

const MAX_CONTESTED_SHARE = 1 / 8;

export interface MergePolicy {
  /**
   * A run is due if no delta makes up more than this share of it. Each merge then multiplies the
   * size of a row's delta, so a row is rewritten a logarithmic number of times.
   */
  readonly maxShare: number;
  /** So is any run of at most this many rows. */
  readonly smallRun?: number;
  /** So is a whole table of at most this many. */
  readonly smallTable?: number;
  /** With more deltas than this, the most even run is due. */
  readonly maxDeltas?: number;
  readonly maxRows?: number;
  /** Once this share of the rows are retracted, all deltas are merged to be rid of them. */
  readonly maxRetracted?: number;
  /** A delta of this many rows, whose keys are its own, is left alone and is not counted. */
  readonly apartRows?: number;
}

export const IN_BACKGROUND: MergePolicy = { maxShare: 1 / 4 };

/** Each file costs a query about as much as a few blocks do. */
export const SMALL_TABLE_ROWS = 4 * BLOCK_ROWS;

/** A large delta is rewritten only along with a quarter of its size. */
export const ON_REQUEST: MergePolicy = { maxShare: 4 / 5, smallRun: 16 * BLOCK_ROWS };

interface Run {
  readonly start: number;
  readonly end: number;
  readonly rows: number;
  readonly share: number;
}

/** A run ends where a commit does, unless it lies inside one. Else it would hide a version. */
function possibleRuns(deltas: readonly Delta[], isFree: (delta: Delta) => boolean): Run[] {
  const sizes = deltas.map(({ segments, retractions }) => rowsIn(segments) + rowsIn(retractions));
  const runs: Run[] = [];
  deltas.forEach(({ first }, start) => {
    let [rows, weight, heaviest] = [0, 0, 0];
    for (let end = start + 1; end <= Math.min(deltas.length, start + MAX_INPUTS); end++) {
      const [delta, size] = [nth(deltas, end - 1), nth(sizes, end - 1)];
      if (delta.last === LATEST || !isFree(delta)) break;
      rows += size;
      weight += Math.max(size, MIN_WEIGHT);
      heaviest = Math.max(heaviest, size, MIN_WEIGHT);
      const endsWell = first === delta.last || deltas[end]?.first !== delta.last;
      if (end > start + 1 && endsWell) runs.push({ start, end, rows, share: heaviest / weight });
    }
  });
  return runs;
}

/** Of a forest's roots: two or more that are committed and free, or else none. */
export function dueRun(
  deltas: readonly Delta[],
  {
    maxShare,
    smallRun = -1,
    smallTable = -1,
    maxDeltas = Infinity,
    maxRows = Infinity,
  }: MergePolicy,
  isFree: (delta: Delta) => boolean = () => true,
): readonly Delta[] {
  const runs = possibleRuns(deltas, isFree).filter(({ rows }) => rows <= maxRows);
  const isDue = ({ start, end, rows, share }: Run) =>
    share <= maxShare ||
    rows <= (end - start === deltas.length ? smallTable : -1) ||
    rows <= smallRun;
  const longer = (a: Run, b: Run) => (b.end - b.start > a.end - a.start ? b : a);
  const moreEven = (a: Run, b: Run) => (b.share < a.share ? b : a);
  const due = runs.filter(isDue);
  const isCrowded = deltas.length > maxDeltas && runs.length > 0;
  const run = due.length > 0 ? due.reduce(longer) : isCrowded && runs.reduce(moreEven);
  return run ? deltas.slice(run.start, run.end) : [];
}

/** The large deltas that share few keys with others, as those of a load in order of time do. */
export function standingApart(
  deltas: readonly Delta[],
  { order }: Arrangement,
  least: number,
): Set<Delta> {
  const isLarge = ({ segments }: Delta) => rowsIn(segments) >= least;
  if (!deltas.some(isLarge)) return new Set();
  const blocks = deltas.map(({ segments }) => blocksIn(segments));
  const shared = contested(order, blocks.flat());
  const isApart = (own: (typeof blocks)[number]) =>
    own.filter((block) => shared.has(block)).length <= MAX_CONTESTED_SHARE * own.length;
  return new Set(deltas.filter((delta, place) => isLarge(delta) && isApart(nth(blocks, place))));
}
