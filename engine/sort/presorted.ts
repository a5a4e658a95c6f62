/** Gives codes to rows that arrive sorted without them, and checks that they are sorted. */
import { sqlError } from '../../catalog/errors.ts';
import { firstDifference, prefixWords } from './keys.ts';
import { type Block, endOf, HEADER, isBlock, OFFSET, payloadOf, type Rows } from './rows.ts';
import type { SortCounters } from './workspace.ts';

/**
 * Sets each row's offset, in place, by comparing the first `columns` of its key with those of the
 * row before. `name` says in an error whose rows they are.
 */
export function* deriveCodes(
  rows: Rows,
  columns: number,
  counters: SortCounters,
  name: string,
): Rows {
  let last: Block | undefined;

  function code(block: Block): void {
    let before = last;
    let rowBefore = 0;
    for (let row = 0; row < block.length; row = endOf(block, row)) {
      let offset = 0;
      if (before) {
        const length = prefixWords(block, row, columns);
        offset = firstDifference(before, rowBefore, block, row, 0, length);
        counters.rowComparisons++;
        counters.columnComparisons += Math.min(offset + 1, length);
        const at = HEADER + offset;
        if (offset < length && block[row + at]! < before[rowBefore + at]!) {
          throw sqlError('dataCorrupted', `the rows of ${name} are out of order`);
        }
      }
      block[row + OFFSET] = offset;
      before = block;
      rowBefore = row;
    }
    last = block.slice(rowBefore, payloadOf(block, rowBefore));
  }

  for (const step of rows) {
    if (isBlock(step)) code(step);
    yield step;
  }
}
