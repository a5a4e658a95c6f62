/**
 * Joins two sorted streams on their whole keys, as a merge of two runs (Do and Graefe §4.5).
 *
 * The right side is the merge's first input, so for each key its rows come first and are put
 * aside. A left row matches them if its code says that it is a duplicate.
 */
import { hasNull } from './keys.ts';
import { MergeCursor } from './merge.ts';
import {
  type Block,
  BlockWriter,
  endOf,
  isBlock,
  KEY_WORDS,
  payloadOf,
  type Rows,
} from './rows.ts';
import { Spool } from './spool.ts';
import type { Workspace } from './workspace.ts';

export interface JoinOptions {
  readonly type: 'inner' | 'left' | 'full' | 'semi' | 'anti';
  /** The payloads that stand for a side with no match. */
  readonly absentLeft: Int32Array;
  readonly absentRight: Int32Array;
}

const RIGHT = 0;

/** A left row is paired with this many in one go, without the cost of a generator. */
const FEW_ROWS = 32;

class MergeJoin {
  readonly #out: BlockWriter;
  /** The right rows of the current key: the last block of them, and any before it. */
  readonly #group: BlockWriter;
  readonly #earlier: Spool;
  #groupRows = 0;
  #isMatched = false;
  /** The least offset since the last row that was written, which is the offset of the next. */
  #offset = 0;

  constructor(
    private readonly options: JoinOptions,
    private readonly workspace: Workspace,
  ) {
    this.#out = new BlockWriter(workspace.budget.blockWords);
    this.#group = new BlockWriter(workspace.budget.blockWords);
    this.#earlier = new Spool(workspace);
  }

  *run(left: Rows, right: Rows): Rows {
    const cursor = new MergeCursor([right, left], this.workspace.counters);
    const { tree } = cursor;
    const out = this.#out;
    try {
      yield* cursor.start();
      while (!tree.isEmpty) {
        const { winner, offset } = tree;
        const block = tree.blocks[winner]!;
        const row = tree.rows[winner]!;
        if (offset < block[row + KEY_WORDS]!) {
          if (this.#owesRight) yield* this.#pairWithGroup(undefined, 0);
          this.#startGroup(offset);
        }
        if (winner === RIGHT) this.#takeRight(block, row);
        else if (!this.#takeLeft(block, row)) yield* this.#pairWithGroup(block, row);
        if (out.isFull) yield out.take();
        if (cursor.advance()) continue;
        yield* cursor.refill();
        yield;
      }
      if (this.#owesRight) yield* this.#pairWithGroup(undefined, 0);
      yield out.take();
    } finally {
      this.#earlier.clear();
    }
  }

  get #owesRight(): boolean {
    return this.options.type === 'full' && this.#groupRows > 0 && !this.#isMatched;
  }

  #startGroup(offset: number): void {
    this.#offset = Math.min(this.#offset, offset);
    this.#groupRows = 0;
    this.#isMatched = false;
    this.#group.size = 0;
    if (!this.#earlier.isEmpty) this.#earlier.clear();
  }

  #takeRight(block: Block, row: number): void {
    const { type } = this.options;
    if (this.#groupRows === 0 && hasNull(block, row)) {
      if (type === 'full') this.#write(undefined, 0, block, row);
      return;
    }
    this.#groupRows++;
    if (type === 'semi' || type === 'anti') return;
    if (this.#group.isFull) this.#earlier.add(this.#group.take()!);
    this.#group.copyRow(block, row, block[row + KEY_WORDS]!);
  }

  /** False if the row is yet to be paired, with a group that may fill many blocks. */
  #takeLeft(block: Block, row: number): boolean {
    const { type } = this.options;
    this.#isMatched = true;
    if (this.#groupRows === 0) {
      if (type !== 'inner' && type !== 'semi') this.#write(block, row, undefined, 0);
    } else if (type === 'semi') {
      this.#write(block, row, undefined, 0);
    } else if (type !== 'anti') {
      if (this.#groupRows > FEW_ROWS || !this.#earlier.isEmpty) return false;
      const { words, size } = this.#group;
      for (let at = 0; at < size; at = endOf(words, at)) this.#write(block, row, words, at);
    }
    return true;
  }

  *#pairWithGroup(left: Block | undefined, leftRow: number): Rows {
    for (const right of this.#groupBlocks()) {
      if (!isBlock(right)) continue;
      for (let row = 0; row < right.length; row = endOf(right, row)) {
        this.#write(left, leftRow, right, row);
        if (this.#out.isFull) yield this.#out.take();
      }
    }
  }

  *#groupBlocks(): Rows {
    yield* this.#earlier.read();
    yield this.#group.words.subarray(0, this.#group.size);
  }

  #write(left: Block | undefined, leftRow: number, right: Block | undefined, rightRow: number) {
    const out = this.#out;
    const { absentLeft, absentRight } = this.options;
    const keyed = left ?? right!;
    const keyedRow = left ? leftRow : rightRow;
    const keyWords = keyed[keyedRow + KEY_WORDS]!;
    const row = out.startWithKey(keyed, keyedRow, keyWords, this.#offset);
    if (left) out.append(left, payloadOf(left, leftRow), endOf(left, leftRow));
    else out.append(absentLeft, 0, absentLeft.length);
    if (right) out.append(right, payloadOf(right, rightRow), endOf(right, rightRow));
    else out.append(absentRight, 0, absentRight.length);
    out.endRow(row);
    this.#offset = keyWords;
  }
}

/**
 * The result is in the order of the keys, and has codes. Its payload is the left's and then the
 * right's, which is always absent from a semi or anti join. A key with a NULL matches nothing.
 */
export function mergeJoin(left: Rows, right: Rows, options: JoinOptions, space: Workspace): Rows {
  return new MergeJoin(options, space).run(left, right);
}
