/** A learned distribution of one coordinate, which spreads skewed values evenly over [0, 1]. */

/** Evenly spaced quantiles of the finite values. Between two of them the model is linear. */
export type Cdf = readonly number[];

export function learnCdf(values: Float64Array, pieces = 64): Cdf {
  return cdfOfSorted(values.toSorted(), pieces);
}

export function cdfOfSorted(sorted: Float64Array, pieces: number): Cdf {
  const last = sorted.findLastIndex(Number.isFinite);
  if (last < 0) return [];
  return Array.from({ length: pieces + 1 }, (_, at) => sorted[Math.round((at * last) / pieces)]!);
}

/** How many of the ascending `bounds` are at most the value. */
export function countUpTo(bounds: ArrayLike<number>, value: number): number {
  let low = 0;
  let high = bounds.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (bounds[middle]! <= value) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** In [0, 1], and never falls as the value rises. NULL comes last, with the greatest values. */
export function shareBelow(cdf: Cdf, value: number): number {
  const passed = countUpTo(cdf, value);
  if (passed === 0) return 0;
  if (passed === cdf.length) return 1;
  // Halved, so that the widest difference is finite.
  const from = cdf[passed - 1]! / 2;
  const width = cdf[passed]! / 2 - from;
  const within = width > 0 ? (value / 2 - from) / width : 0;
  return (passed - 1 + within) / (cdf.length - 1);
}

/** Which of so many equally filled columns holds the value. */
export function columnOf(cdf: Cdf, value: number, columns: number): number {
  return Math.min(Math.floor(shareBelow(cdf, value) * columns), columns - 1);
}
