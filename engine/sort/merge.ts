/** Merges sorted streams by the codes that their rows carry, and gives the result codes too. */
import { LoserTree } from './loser-tree.ts';
import {
  type Block,
  BlockWriter,
  endOf,
  isBlock,
  KEY_WORDS,
  OFFSET,
  type Pause,
  type Rows,
  type Work,
} from './rows.ts';
import type { SortCounters, Workspace } from './workspace.ts';

/** Steps through the rows of several streams in order. The current row is the tree's winner. */
export class MergeCursor {
  readonly tree: LoserTree;

  constructor(
    private readonly inputs: readonly Rows[],
    counters: SortCounters,
  ) {
    this.tree = new LoserTree(inputs.length, counters);
    this.tree.reset(inputs.length);
  }

  *start(): Work {
    for (let input = 0; input < this.inputs.length; input++) {
      const block = yield* this.#nextBlock(input);
      if (block) this.tree.enter(input, block, 0, block[OFFSET]!);
      else this.tree.end(input);
    }
  }

  /** False if the winner's block is used up, which calls for a `refill`. */
  advance(): boolean {
    const { tree } = this;
    const block = tree.blocks[tree.winner]!;
    const next = endOf(block, tree.rows[tree.winner]!);
    if (next === block.length) return false;
    tree.follow(block, next, block[next + OFFSET]!);
    return true;
  }

  *refill(): Work {
    const { tree } = this;
    const block = yield* this.#nextBlock(tree.winner);
    if (!block) return tree.end(tree.winner);
    tree.blocks[tree.winner] = block;
    tree.follow(block, 0, block[OFFSET]!);
  }

  *#nextBlock(input: number): Generator<Pause, Block | undefined, undefined> {
    for (;;) {
      const step = this.inputs[input]!.next();
      if (step.done) return undefined;
      if (isBlock(step.value)) return step.value;
      yield step.value;
    }
  }
}

/** Copies rows until the block is full or the rows end, or else an input needs a refill: false. */
function fill(cursor: MergeCursor, out: BlockWriter, isDistinct: boolean): boolean {
  const { tree } = cursor;
  while (!tree.isEmpty && !out.isFull) {
    const { winner, offset } = tree;
    const block = tree.blocks[winner]!;
    const row = tree.rows[winner]!;
    if (!isDistinct || offset < block[row + KEY_WORDS]!) out.copyRow(block, row, offset);
    if (!cursor.advance()) return false;
  }
  return true;
}

/** Rows with equal keys come in the order of their inputs. If `isDistinct`, only the first does. */
export function* merge(inputs: readonly Rows[], workspace: Workspace, isDistinct = false): Rows {
  const cursor = new MergeCursor(inputs, workspace.counters);
  const out = new BlockWriter(workspace.budget.blockWords);
  yield* cursor.start();
  while (!cursor.tree.isEmpty) {
    if (!fill(cursor, out, isDistinct)) yield* cursor.refill();
    yield out.isFull ? out.take() : undefined;
  }
  yield out.take();
}
