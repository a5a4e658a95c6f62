/** What a Bloom filter's bits buy. A key is a value in a block, and a rate is that of one block. */
import { BLOCK_ROWS } from '../../segment.ts';

export const DEFAULT_BITS_PER_KEY = 16;

export function rateOf(bitsPerKey: number): number {
  return Math.exp(-bitsPerKey * Math.LN2 ** 2);
}

export function bitsFor(rate: number): number {
  return -Math.log(rate) / Math.LN2 ** 2;
}

export function hashesFor(bitsPerKey: number): number {
  return Math.max(1, Math.round(bitsPerKey * Math.LN2));
}

/**
 * For a plain filter of a column whose values are evenly scattered. `shareRead` is the share of the
 * blocks that the lookup of a stored value reads.
 */
export function estimateBloom(
  { rows, distinct }: { readonly rows: number; readonly distinct: number },
  bitsPerKey = DEFAULT_BITS_PER_KEY,
) {
  const blocks = Math.max(1, Math.ceil(rows / BLOCK_ROWS));
  const holding = 1 - (1 - 1 / blocks) ** Math.max(1, rows / Math.max(1, distinct));
  const keys = Math.min(rows, distinct * blocks * holding);
  const falsePositiveRate = rateOf(bitsPerKey);
  return {
    bytes: Math.ceil((keys * bitsPerKey) / 8),
    falsePositiveRate,
    shareRead: holding + (1 - holding) * falsePositiveRate,
  };
}
