/** Sorts a batch of rows that fits the processor's cache, as a merge of runs of one row (§4.4). */
import { LoserTree } from './loser-tree.ts';
import { BlockWriter, KEY_WORDS } from './rows.ts';
import type { Workspace } from './workspace.ts';

const MAX_BATCH_ROWS = 4096;
const BLOCKS_IN_BATCH = 8;

export class RunGenerator {
  rowCount = 0;
  private readonly batch: BlockWriter;
  private readonly starts = new Int32Array(MAX_BATCH_ROWS);
  private readonly tree: LoserTree;

  constructor({ budget, counters }: Workspace) {
    this.batch = new BlockWriter(BLOCKS_IN_BATCH * budget.blockWords);
    this.tree = new LoserTree(MAX_BATCH_ROWS, counters);
  }

  get isFull(): boolean {
    return this.rowCount === MAX_BATCH_ROWS || this.batch.isFull;
  }

  add(words: Int32Array, row: number): void {
    this.starts[this.rowCount++] = this.batch.size;
    this.batch.copyRow(words, row, 0);
  }

  /**
   * Moves up to `limit` rows to `out` in order, drops the rest, and returns how many it moved. All
   * their keys are known to share `sharedWords`.
   */
  drain(out: BlockWriter, sharedWords: number, limit: number, isDistinct: boolean): number {
    const { tree, starts, rowCount } = this;
    const { words } = this.batch;
    tree.reset(rowCount);
    for (let input = 0; input < rowCount; input++) {
      tree.enter(input, words, starts[input]!, sharedWords);
    }
    let moved = 0;
    while (!tree.isEmpty && moved < limit) {
      const { winner, offset } = tree;
      const row = starts[winner]!;
      if (!isDistinct || offset < words[row + KEY_WORDS]!) {
        out.copyRow(words, row, offset);
        moved++;
      }
      tree.end(winner);
    }
    this.rowCount = 0;
    this.batch.size = 0;
    return moved;
  }
}
