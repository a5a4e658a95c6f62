/** Keeps a stream to be read any number of times: in memory while it fits, and the rest on disk. */
import { type Block, isBlock, type Rows, type Work } from './rows.ts';
import { readRun, RunWriter } from './run-file.ts';
import type { Workspace } from './workspace.ts';

export class Spool {
  #blocks: Block[] = [];
  #bytes = 0;
  #overflow: RunWriter | undefined;

  constructor(private readonly workspace: Workspace) {}

  add(block: Block): void {
    const { budget, peers, counters } = this.workspace;
    if (!this.#overflow && this.#bytes + block.byteLength <= budget.allowance(this, peers)) {
      this.#blocks.push(block.slice());
      budget.hold(this, (this.#bytes += block.byteLength));
      return;
    }
    this.#overflow ??= new RunWriter(this.workspace.temporaryPath());
    const before = this.#overflow.rowCount;
    this.#overflow.write(block);
    counters.spilledRows += this.#overflow.rowCount - before;
  }

  *addAll(rows: Rows): Work {
    for (const step of rows) {
      if (isBlock(step)) this.add(step);
      yield isBlock(step) ? undefined : step;
    }
  }

  get isEmpty(): boolean {
    return this.#blocks.length === 0 && !this.#overflow;
  }

  *read(): Rows {
    yield* this.#blocks;
    if (this.#overflow) yield* readRun(this.#overflow.path);
  }

  /** Gives back its memory and its file. It can then be filled again. */
  clear(): void {
    this.#overflow?.remove();
    this.#overflow = undefined;
    this.#blocks = [];
    this.workspace.budget.hold(this, (this.#bytes = 0));
  }
}
