/** Folds the groups of a sorted stream, whose bounds the codes give with no comparison (§4.5). */
import { prefixWords } from './keys.ts';
import { type Block, BlockWriter, endOf, isBlock, KEY_WORDS, OFFSET, type Rows } from './rows.ts';

/** Sees each row of a group in turn. It must copy what it keeps. */
export interface Fold {
  add(block: Block, row: number, isFirst: boolean): void;
  /** Writes the payload of the group's row. */
  finish(out: BlockWriter): void;
}

/** One row for each value of the first `columns` of the key, with those as its key. */
export function* foldGroups(rows: Rows, columns: number, fold: Fold): Rows {
  const out = new BlockWriter();
  /** The header and key of the group that is open. */
  const open = new BlockWriter();

  function close(): void {
    if (open.size === 0) return;
    const row = out.size;
    out.append(open.words, 0, open.size);
    fold.finish(out);
    out.endRow(row);
    open.size = 0;
  }

  function add(block: Block): void {
    for (let row = 0; row < block.length; row = endOf(block, row)) {
      const offset = block[row + OFFSET]!;
      const isFirst = open.size === 0 || offset < open.words[KEY_WORDS]!;
      if (isFirst) {
        close();
        open.startWithKey(block, row, prefixWords(block, row, columns), offset);
      }
      fold.add(block, row, isFirst);
    }
  }

  for (const step of rows) {
    if (isBlock(step)) add(step);
    yield isBlock(step) ? out.take() : step;
  }
  close();
  yield out.take();
}
