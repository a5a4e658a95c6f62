/**
 * A stable external merge sort (Do and Graefe §3.1), whose cost grows smoothly with its input.
 *
 * Batches become short runs in memory. When those outgrow the allowance, the oldest are merged
 * into a run on disk: a few at first, and more as the input proves large. What is in memory at the
 * end stays there for the last merge. If there are too many runs for that merge, just enough of the
 * smallest are merged beforehand.
 */
import { firstDifference } from './keys.ts';
import { merge } from './merge.ts';
import {
  type Block,
  BlockWriter,
  endOf,
  HEADER,
  isBlock,
  KEY_WORDS,
  type Pause,
  type Rows,
  slice,
  type Work,
} from './rows.ts';
import { readRun, RunWriter } from './run-file.ts';
import { RunGenerator } from './run-generation.ts';
import type { Workspace } from './workspace.ts';

export interface SortOptions {
  /** Only this many of the first rows are wanted. */
  readonly limit?: number;
  /** Of rows with equal keys only the first is wanted, so no run holds the others (§3.5). */
  readonly isDistinct?: boolean;
}

interface HeldRun {
  readonly blocks: readonly Block[];
  readonly rowCount: number;
  readonly bytes: number;
}

/** A spill takes at least this part of the allowance, and this part of all the spills before it. */
const FIRST_SPILL = 1 / 8;
const SPILL_GROWTH = 1 / 2;

/** The part of the allowance that may go to the blocks of runs that are being read. */
const MERGE_SHARE = 1 / 2;

function sumOf<T>(items: readonly T[], measure: (item: T) => number): number {
  return items.reduce((sum, item) => sum + measure(item), 0);
}

/** Where the `count` neighbours of the least size start. Only neighbours merge stably. */
function smallestNeighbours(runs: readonly RunWriter[], count: number): number {
  let best = 0;
  let excess = 0;
  for (let start = 1; start + count <= runs.length; start++) {
    excess += runs[start + count - 1]!.bytes - runs[start - 1]!.bytes;
    if (excess >= 0) continue;
    best = start;
    excess = 0;
  }
  return best;
}

export class Sorter {
  /** How many words all the keys are known to share. */
  sharedWords = 0;
  readonly #limit: number;
  readonly #isDistinct: boolean;
  readonly #generator: RunGenerator;
  readonly #sorted = new BlockWriter();
  /** Both in the order of the input, in which the spilled rows all come first. */
  #spilled: RunWriter[] = [];
  #held: HeldRun[] = [];
  #heldBytes = 0;
  #heldRows = 0;
  #evictedBytes = 0;
  /** A row that `limit` rows are known not to follow. */
  #cutoff: Int32Array | undefined;

  constructor(
    private readonly workspace: Workspace,
    { limit = Infinity, isDistinct = false }: SortOptions = {},
  ) {
    this.#limit = limit;
    this.#isDistinct = isDistinct;
    this.#generator = new RunGenerator(workspace);
  }

  /** False if `makeRoom` must come before the next row. */
  add(words: Int32Array, row: number): boolean {
    if (this.#cutoff && !this.#precedes(words, row, this.#cutoff)) return true;
    this.#generator.add(words, row);
    return !this.#generator.isFull;
  }

  *makeRoom(): Work {
    this.#closeBatch();
    const isCheapToCut = this.#heldBytes < this.#allowance / 2;
    if (this.#heldRows >= 2 * this.#limit && isCheapToCut) yield* this.#cutToLimit();
    while (this.#held.length > 0 && this.#bytesNeeded > this.#allowance) yield* this.#spill();
    this.workspace.budget.hold(this, this.#bytesNeeded);
    yield;
  }

  /** Takes a whole input, and leaves the sort ready to be read. */
  *sort(rows: Rows): Work {
    for (const step of rows) {
      if (isBlock(step)) {
        for (let row = this.#addFrom(step, 0); row >= 0; row = this.#addFrom(step, row)) {
          yield* this.makeRoom();
        }
      }
      yield isBlock(step) ? undefined : step;
    }
    yield* this.finish();
  }

  /** Ends the input, and does all but the last merge. */
  *finish(): Work {
    yield* this.makeRoom();
    const fanIn = this.#fanIn;
    while (this.#spilled.length > fanIn) {
      // Only the first of these merges is narrow, so that all the later ones are full.
      const count = ((this.#spilled.length - 2) % (fanIn - 1)) + 2;
      const start = smallestNeighbours(this.#spilled, count);
      const inputs = this.#spilled.slice(start, start + count);
      const run = yield* this.#write(inputs.map(({ path }) => readRun(path)));
      this.#spilled.splice(start, count, run);
      for (const input of inputs) input.remove();
    }
  }

  /** The last merge, which can be run any number of times. */
  read(): Rows {
    return this.#merge([
      ...this.#spilled.map(({ path }) => readRun(path)),
      ...this.#held.map(({ blocks }) => blocks.values()),
    ]);
  }

  /** If all the rows are in one batch, moves them to `out` in order: a short way to `read`. */
  drainBatch(out: BlockWriter): boolean {
    if (this.#held.length > 0 || this.#spilled.length > 0) return false;
    this.#generator.drain(out, this.sharedWords, this.#limit, this.#isDistinct);
    return true;
  }

  /** Gives back the memory and files of a finished sort. It can then take another input. */
  clear(): void {
    for (const run of this.#spilled) run.remove();
    this.#spilled = [];
    this.#release(this.#held.length);
    this.#evictedBytes = 0;
    this.#cutoff = undefined;
    this.workspace.budget.hold(this, 0);
  }

  get #allowance(): number {
    return this.workspace.budget.allowance(this, this.workspace.peers);
  }

  get #blockBytes(): number {
    return this.workspace.budget.blockWords * Int32Array.BYTES_PER_ELEMENT;
  }

  get #fanIn(): number {
    return Math.max(2, Math.floor((this.#allowance * MERGE_SHARE) / this.#blockBytes));
  }

  get #bytesNeeded(): number {
    return this.#heldBytes + Math.min(this.#spilled.length, this.#fanIn) * this.#blockBytes;
  }

  /** Where to go on in the block after making room, or -1 once all its rows are in. */
  #addFrom(block: Block, start: number): number {
    for (let row = start; row < block.length; row = endOf(block, row)) {
      if (!this.add(block, row)) return endOf(block, row);
    }
    return -1;
  }

  #precedes(words: Int32Array, row: number, other: Int32Array): boolean {
    const { counters } = this.workspace;
    const length = other[KEY_WORDS]!;
    const offset = firstDifference(words, row, other, 0, 0, length);
    counters.rowComparisons++;
    counters.columnComparisons += Math.min(offset + 1, length);
    return offset < length && words[row + HEADER + offset]! < other[HEADER + offset]!;
  }

  #closeBatch(): void {
    const sorted = this.#sorted;
    const rowCount = this.#generator.drain(sorted, this.sharedWords, this.#limit, this.#isDistinct);
    const block = sorted.take();
    if (block) this.#keep([block.slice()], rowCount);
  }

  #keep(blocks: readonly Block[], rowCount: number): void {
    const bytes = sumOf(blocks, (block) => block.byteLength);
    this.#held.push({ blocks, rowCount, bytes });
    this.#heldBytes += bytes;
    this.#heldRows += rowCount;
  }

  /** Takes the oldest runs out of memory. */
  #release(count: number): Rows[] {
    const runs = this.#held.splice(0, count);
    this.#heldBytes -= sumOf(runs, ({ bytes }) => bytes);
    this.#heldRows -= sumOf(runs, ({ rowCount }) => rowCount);
    return runs.map(({ blocks }) => blocks.values());
  }

  *#cutToLimit(): Work {
    const blocks: Block[] = [];
    let rowCount = 0;
    for (const step of this.#merge(this.#release(this.#held.length))) {
      yield;
      if (!isBlock(step)) continue;
      blocks.push(step.slice());
      for (let row = 0; row < step.length; row = endOf(step, row)) {
        if (++rowCount === this.#limit) this.#cutoff = step.slice(row);
      }
    }
    this.#keep(blocks, rowCount);
  }

  *#spill(): Work {
    const wanted = Math.max(this.#allowance * FIRST_SPILL, this.#evictedBytes * SPILL_GROWTH);
    let count = 0;
    let bytes = 0;
    while (count < this.#held.length && bytes < wanted) bytes += this.#held[count++]!.bytes;
    this.#evictedBytes += bytes;
    this.#spilled.push(yield* this.#write(this.#release(count)));
  }

  *#write(inputs: readonly Rows[]): Generator<Pause, RunWriter, undefined> {
    const run = new RunWriter(this.workspace.temporaryPath());
    yield* run.writeAll(this.#merge(inputs));
    this.workspace.counters.spilledRows += run.rowCount;
    return run;
  }

  #merge(inputs: readonly Rows[]): Rows {
    const rows = merge(inputs, this.workspace, this.#isDistinct);
    return this.#limit === Infinity ? rows : slice(rows, 0, this.#limit);
  }
}
