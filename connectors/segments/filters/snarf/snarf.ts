/** `USING snarf`: a learned range filter, which proves points and ranges absent from blocks. */
import { INT4 } from '../../../../catalog/types.ts';
import { invalidOption } from '../../options.ts';
import { BLOCK_ROWS, MAX_SEGMENT_ROWS } from '../../segment.ts';
import { elementOf, type FilterMethod } from '../method.ts';
import { hasKeys, keyerOf, keyRangesOf } from './keys.ts';
import { Snarf, SnarfBuilder } from './pages.ts';
import { MOST_FIELD_BITS, resolutionFor, widthOf } from './piece.ts';

const LEAST_BITS = 8;
const DEFAULT_BITS = 16;

function bitsPerKey(value = String(DEFAULT_BITS)): number {
  const bits = /^\d+$/.test(value) ? Number(value) : 0;
  if (bits >= LEAST_BITS && bits <= MOST_FIELD_BITS) return bits;
  const hint = `It is a whole number from ${LEAST_BITS} to ${MOST_FIELD_BITS}.`;
  throw invalidOption('bits_per_key', value, hint);
}

/**
 * For distinct values in no order: the index's size, and the chance that a block is read for a
 * narrow range in which it has nothing (SNARF §3.3).
 */
export function estimateSnarf(rows: number, bits = DEFAULT_BITS) {
  const blocks = Math.max(1, Math.ceil(Math.min(rows, MAX_SEGMENT_ROWS) / BLOCK_ROWS));
  const falsePositiveRate = 2 ** -resolutionFor(bits, widthOf(blocks - 1)) / blocks;
  return { bytes: Math.ceil((rows * bits) / 8), falsePositiveRate };
}

export const snarf: FilterMethod = {
  name: 'snarf',
  options: new Map([['bits_per_key', bitsPerKey]]),
  takes: (column) => hasKeys(elementOf(column)),

  async *build(values, type, task, { index, segment }) {
    const builder = new SnarfBuilder(segment, bitsPerKey(index.options?.bits_per_key));
    const keyOf = keyerOf(type);
    const sorted = `SELECT f0, f1 FROM (${values}) ORDER BY f1, f0`;
    for await (const { rowCount, columns } of task.read(sorted, [INT4, type])) {
      const [rows = [], held = []] = columns;
      for (let at = 0; at < rowCount; at++) builder.add(keyOf(held[at]!), rows[at] as number);
      yield* builder.finished.splice(0);
    }
    builder.end();
    yield* builder.finished;
  },

  async describe(pages) {
    const { entries, pieces } = await Snarf.open(pages);
    return `snarf, ${entries} keys on ${pieces} spline ${pieces === 1 ? 'piece' : 'pieces'}`;
  },

  probeFor(ranges, type) {
    // A block's least and greatest values say all there is to say of a range with an open end.
    if (ranges.length > 0 && ranges.every(({ low, high }) => !low || !high)) return undefined;
    const keyRanges = keyRangesOf(ranges, type);
    return async (pages, rows) => {
      const filter = await Snarf.open(pages);
      const flags = await filter.blocksWith(keyRanges);
      for (let block = flags.indexOf(1); block >= 0; block = flags.indexOf(1, block + 1))
        rows.addRange(filter.startOf(block), filter.startOf(block + 1));
    };
  },
};
