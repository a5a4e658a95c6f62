/** Which deltas of a Procella table are due to be merged, and how thoroughly (Procella §2.2.6). */
import { LATEST } from '../../engine/plan/nodes.ts';
import { dueRun, IN_BACKGROUND } from '../segments/compaction.ts';
import { addedBy, type Delta, listedBy, rowsIn } from '../segments/deltas.ts';
import type { MergeStrategy, Subject } from '../segments/merger.ts';
import { BLOCK_ROWS, MAX_SEGMENT_ROWS } from '../segments/segment.ts';
import type { Tiering } from './bundles.ts';
import { areRetractionsDue, hasWork, type Manner, mergeIn } from './merging.ts';
import { netContents, retractionsIn } from './retractions.ts';
import { isWorthFiles, tailOf } from './tail.ts';

const BACKGROUND_TIERS: Tiering = {
  maxRatio: 2,
  smallRows: BLOCK_ROWS,
  maxRows: MAX_SEGMENT_ROWS / 4,
};
const REQUESTED_TIERS: Tiering = {
  maxRatio: 4,
  smallRows: 16 * BLOCK_ROWS,
  maxRows: MAX_SEGMENT_ROWS,
};

/** So many deltas of the tail, each this small, become one. */
const GATHERED_DELTAS = 32;
const TINY = { rows: BLOCK_ROWS / GATHERED_DELTAS, bytes: 2 ** 15 };

type IsFree = (delta: Delta) => boolean;

const allHeld = new WeakMap<Delta, boolean>();

function isInTail(delta: Delta): boolean {
  const answer = allHeld.get(delta) ?? listedBy([delta]).every(({ segment }) => segment.held);
  allHeld.set(delta, answer);
  return answer;
}

/** The longest runs of committed deltas that pass, none of which ends partway through a commit. */
function stretchesOf(roots: readonly Delta[], passes: IsFree): Delta[][] {
  const stretches: Delta[][] = [[]];
  for (const delta of [...roots, undefined]) {
    const open = stretches.at(-1) ?? [];
    if (delta && delta.last !== LATEST && passes(delta)) open.push(delta);
    else {
      const isSplit = () => open.length > 0 && open.at(-1)?.last === delta?.first;
      while (isSplit() && open[0]?.first !== delta?.first) open.pop();
      stretches.push([]);
    }
  }
  return stretches.filter(({ length }) => length > 0);
}

/** All the deltas from the first on, if they are free as far as the last that retracts anything. */
function baseRun(roots: readonly Delta[], isFree: IsFree): Delta[] {
  const [run = []] = stretchesOf(roots, isFree);
  const last = roots.findLastIndex(
    (delta) => delta.last !== LATEST && delta.retractions.length > 0,
  );
  return run[0] === roots[0] && last >= 0 && last < run.length ? run : [];
}

/** The oldest deltas that have something to put in files. What has been cancelled goes to none. */
function oldestTail(roots: readonly Delta[], isFree: IsFree): Delta[] {
  const { cancelled } = retractionsIn(roots);
  const hasTail = (delta: Delta) => isFree(delta) && tailOf([delta], cancelled).segments > 0;
  return stretchesOf(roots, hasTail)[0] ?? [];
}

function backgroundRun(subject: Subject, roots: readonly Delta[], isFree: IsFree) {
  const { cancelled, retractions } = retractionsIn(roots);
  const isFull = (run: readonly Delta[]) => isWorthFiles(subject.table, tailOf(run, cancelled));
  const full = stretchesOf(roots, (delta) => isFree(delta) && isInTail(delta)).find(isFull);
  if (full) return full;
  const base = cancelled.size + retractions.length > 0 ? baseRun(roots, isFree) : [];
  if (base.length > 0 && (cancelled.size > 0 || areRetractionsDue(netContents(base), subject)))
    return base;
  const isTiny = (delta: Delta) => {
    const { rows, bytes } = tailOf([delta]);
    return rows < TINY.rows && bytes < TINY.bytes;
  };
  const tiny = stretchesOf(roots, (delta) => isFree(delta) && isInTail(delta) && isTiny(delta));
  const crowd = tiny.find(({ length }) => length >= GATHERED_DELTAS);
  if (crowd) return crowd;
  const newest = new Set(roots.slice(roots.findLastIndex((delta) => !isInTail(delta)) + 1));
  const run = dueRun(roots, IN_BACKGROUND, (delta) => !newest.has(delta) && isFree(delta));
  if (run.length > 0) return run;
  // The tail may lie between bulk writes, or share a commit or a delta with one.
  return isFull(roots.filter(isFree)) ? oldestTail(roots, isFree) : [];
}

export const IN_THE_BACKGROUND: MergeStrategy = {
  dueRun: backgroundRun,
  merge(subject, roots, inputs, context) {
    const flushes = isWorthFiles(subject.table, tailOf(roots));
    return mergeIn({ tiering: BACKGROUND_TIERS, flushes })(subject, roots, inputs, context);
  },
};

/** Puts the oldest of the tail in files, however little that is. */
export const FLUSHING: MergeStrategy = {
  dueRun: (_, roots, isFree) => oldestTail(roots, isFree),
  merge: mergeIn({ tiering: BACKGROUND_TIERS, flushes: true }),
};

/** Works in every retraction, however few there are. */
export const RESOLVING: MergeStrategy = {
  dueRun: (_, roots, isFree) => baseRun(roots, isFree),
  merge: mergeIn({ tiering: BACKGROUND_TIERS, resolves: true }),
};

/** For one request. The first pass gives partitions small files, which the second joins to their others. */
export function onRequest(): MergeStrategy {
  const thorough = { tiering: REQUESTED_TIERS, flushes: true, resolves: true };
  const passes: Manner[] = [{ ...thorough, arranges: true }, thorough];
  return {
    dueRun(subject, roots, isFree) {
      const [manner] = passes;
      const [run = []] = stretchesOf(roots, isFree);
      return manner && (run.length > 1 || hasWork(subject, roots, run, manner)) ? run : [];
    },
    merge: (...merge) => mergeIn(passes.shift() ?? thorough)(...merge),
  };
}

/** Deltas that are busy with this share of the rows are left to later merges, and not waited for. */
const MAX_LEFT_SHARE = 1 / 16;

/** Sorts all the rows as one, for a new layout. It merges once, and only the deltas that `isFree` allows. */
export function layingOut(isFree: IsFree, progress: Float64Array): MergeStrategy {
  const tiering = { maxRatio: 0, smallRows: 0, maxRows: Number.MAX_SAFE_INTEGER };
  const thorough = { flushes: true, resolves: true, arranges: true, joinsAll: true };
  let isDone = false;
  return {
    dueRun(_, roots) {
      const [[all = []], [free = []]] = [
        stretchesOf(roots, () => true),
        stretchesOf(roots, isFree),
      ];
      const left = all.slice(free.length);
      const mayLeave =
        free[0] === all[0] &&
        left.every(({ retractions }) => retractions.length === 0) &&
        rowsIn(addedBy(left)) <= MAX_LEFT_SHARE * rowsIn(addedBy(all));
      return isDone ? [] : mayLeave ? free : all;
    },
    merge(...merge) {
      isDone = true;
      return mergeIn({ ...thorough, tiering, minPartRows: BLOCK_ROWS, progress })(...merge);
    },
  };
}
