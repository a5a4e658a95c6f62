/** Extends the order that a stream has, by sorting one segment at a time (Do and Graefe §4.5). */
import { prefixWords } from './keys.ts';
import { BlockWriter, endOf, isBlock, OFFSET, type Rows } from './rows.ts';
import { Sorter } from './sorter.ts';
import type { Workspace } from './workspace.ts';

/**
 * The input is ordered by the first `columns` of its keys, which have more. Its offsets need be
 * right only within those columns: any that reaches their end says that the segment goes on.
 */
export function* sortSegments(rows: Rows, columns: number, workspace: Workspace): Rows {
  const sorter = new Sorter(workspace);
  const out = new BlockWriter(workspace.budget.blockWords);
  /** Where the segment parts from the one before, and so the offset of whichever row comes first. */
  let segmentOffset = -1;

  function endSmallSegment(): boolean {
    const first = out.size;
    if (!sorter.drainBatch(out)) return false;
    if (out.size > first) out.words[first + OFFSET] = segmentOffset;
    return true;
  }

  function* endLargeSegment(): Rows {
    yield out.take();
    yield* sorter.finish();
    let isFirst = true;
    for (const step of sorter.read()) {
      if (isFirst && isBlock(step)) {
        step[OFFSET] = segmentOffset;
        isFirst = false;
      }
      yield step;
    }
    sorter.clear();
  }

  try {
    for (const block of rows) {
      if (!isBlock(block)) {
        yield block;
        continue;
      }
      for (let row = 0; row < block.length; row = endOf(block, row)) {
        if (segmentOffset < 0 || block[row + OFFSET]! < sorter.sharedWords) {
          if (!endSmallSegment()) yield* endLargeSegment();
          segmentOffset = block[row + OFFSET]!;
          sorter.sharedWords = prefixWords(block, row, columns);
        }
        if (!sorter.add(block, row)) yield* sorter.makeRoom();
      }
      yield out.take();
    }
    if (!endSmallSegment()) yield* endLargeSegment();
    yield out.take();
  } finally {
    sorter.clear();
  }
}
