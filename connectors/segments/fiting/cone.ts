/** ShrinkingCone (FITing-Tree §3.3): covers the ranks of ascending positions with lines, in one pass. */
import { after, type Axis } from './axis.ts';

/** Each line passes through its origin's rank, and holds up to the next origin. */
export interface Lines {
  readonly origins: Float64Array;
  readonly slopes: Float64Array;
  /** The rank of each origin, and then the count of all keys. */
  readonly starts: Uint32Array;
}

export interface Limits {
  /** The pass is given up once it needs more. */
  readonly mostLines?: number;
  /** A line ends once it has covered more keys than this. */
  readonly mostKeys?: number;
}

/**
 * The rank of a position is the count of keys below it. The paper bounds the error for keys alone.
 * Here the position after each key is fitted too, so the bound also holds for absent keys and for
 * the end of a run of duplicates. A line goes on while any slope suits all of its points.
 */
export function fitLines(
  keys: ArrayLike<number>,
  axis: Axis,
  error: number,
  { mostLines = Infinity, mostKeys = Infinity }: Limits = {},
): Lines | undefined {
  const [origins, slopes, starts]: [number[], number[], number[]] = [[], [], []];
  let origin = keys[0] ?? 0;
  let start = 0;
  let low = 0;
  let high = Infinity;
  let position = origin;
  let rank = 0;
  for (;;) {
    const isPastKeys = rank === keys.length;
    if (!isPastKeys) {
      if (position < keys[rank]!) position = keys[rank]!;
      else {
        while (rank < keys.length && keys[rank] === position) rank++;
        position = after(axis, position);
      }
      const perStep = 1 / (position - origin);
      const least = Math.max(low, (rank - start - error) * perStep);
      const most = Math.min(high, (rank - start + error) * perStep);
      if (least <= most && rank - start <= mostKeys) {
        low = least;
        high = most;
        continue;
      }
    }
    if (origins.push(origin) > mostLines) return undefined;
    slopes.push(high === Infinity ? 0 : (low + high) / 2);
    starts.push(start);
    if (isPastKeys) break;
    origin = position;
    start = rank;
    low = 0;
    high = Infinity;
  }
  return {
    origins: Float64Array.from(origins),
    slopes: Float64Array.from(slopes),
    starts: Uint32Array.from([...starts, keys.length]),
  };
}

/** The last of some ascending origins that is not above the position, or else the first. */
export function lineAt(origins: ArrayLike<number>, position: number): number {
  let line = 0;
  for (let left = origins.length; left > 1;) {
    const half = left >>> 1;
    if (origins[line + half]! <= position) line += half;
    left -= half;
  }
  return line;
}

/** How many of a line's `count` keys lie below a position, to within the error. */
export function along(distance: number, slope: number, count: number): number {
  return distance > 0 ? Math.min(distance * slope + 0.5, count) | 0 : 0;
}
