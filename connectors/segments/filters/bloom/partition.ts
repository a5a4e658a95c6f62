/**
 * Cuts a range of scores into regions, and gives each its false-positive rate, as the partitioned
 * learned Bloom filter does (Vaidya, "Instance-Optimized Data Structures for Membership Queries",
 * chapter 2). Rates are held under a ceiling, where the chapter lets them reach 1.
 */
import { bitsFor } from './sizing.ts';

/** The shares of all keys and of all misses that fall somewhere. Neither is zero. */
export interface Shares {
  readonly keys: number;
  readonly misses: number;
}

export interface Rates {
  /** Over the misses that the shares describe. */
  readonly target: number;
  /** In any one region, and so over any misses at all. */
  readonly ceiling: number;
}

export function sumOf(parts: readonly Shares[]): Shares {
  return parts.reduce(
    (sum, { keys, misses }) => ({ keys: sum.keys + keys, misses: sum.misses + misses }),
    { keys: 0, misses: 0 },
  );
}

/** Algorithm 1: in proportion to keys over misses, but for those that would pass the ceiling. */
export function optimalRates(regions: readonly Shares[], { target, ceiling }: Rates): number[] {
  for (let isCapped = regions.map(() => false); ;) {
    const left = target - ceiling * sumOf(regions.filter((_, at) => isCapped[at])).misses;
    const free = sumOf(regions.filter((_, at) => !isCapped[at])).keys;
    const rates = regions.map(({ keys, misses }, at) =>
      isCapped[at] ? ceiling : (keys * left) / (misses * free),
    );
    if (!rates.some((rate) => rate > ceiling)) return rates;
    isCapped = rates.map((rate) => rate >= ceiling);
  }
}

/** Equation 2.2 without the model, in bits for each key. */
export function spaceOf(regions: readonly Shares[], rates: readonly number[]): number {
  return regions.reduce((sum, { keys }, at) => sum + keys * bitsFor(rates[at]!), 0);
}

/** Equation 2.11: for each prefix of the bins, where its regions end if they diverge the most. */
function divergentEnds(bins: readonly Shares[], regions: number): number[][] {
  let best = [{ divergence: 0, ends: [] as number[] }];
  for (let round = 0; round < regions; round++) {
    const fewer = best;
    best = [fewer[0]!];
    for (let end = 1; end <= bins.length; end++) {
      let [keys, misses, most, from] = [0, 0, -Infinity, 0];
      for (let start = end - 1; start >= 0; start--) {
        keys += bins[start]!.keys;
        misses += bins[start]!.misses;
        const before = fewer[start]?.divergence ?? -Infinity;
        const divergence = before + keys * Math.log2(keys / misses);
        if (divergence >= most) [most, from] = [divergence, start];
      }
      best.push({ divergence: most, ends: [...fewer[from]!.ends, end] });
    }
  }
  return best.map(({ ends }) => ends);
}

/**
 * Algorithm 3: where each region ends among bins that ascend by score. It tries each start for the
 * last region. As printed, line 14 keeps a try that takes more space; this keeps the least.
 */
export function partition(bins: readonly Shares[], regions: number, rates: Rates): number[] {
  let best = { space: Infinity, ends: [bins.length] };
  for (const earlier of divergentEnds(bins.slice(0, -1), regions - 1)) {
    const ends = [...earlier, bins.length];
    const shares = ends.map((end, at) => sumOf(bins.slice(ends[at - 1] ?? 0, end)));
    const space = spaceOf(shares, optimalRates(shares, rates));
    if (space < best.space) best = { space, ends };
  }
  return best.ends;
}
