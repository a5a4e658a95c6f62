/** What sort-based operators need around them: memory, files to spill to, and counters. */
import { BLOCK_WORDS } from './rows.ts';

export interface SortCounters {
  /** Of two rows, whether their codes decided it or not. */
  rowComparisons: number;
  /** Of two words of normalized keys. */
  columnComparisons: number;
  spilledRows: number;
}

export interface Workspace {
  readonly budget: MemoryBudget;
  /** How many operators of the same query will hold rows at once, so the first leaves room. */
  readonly peers: number;
  readonly counters: SortCounters;
  /** A new path, whose file the caller removes in the end. */
  temporaryPath(): string;
}

/** However much the others hold, an operator may have this part of the budget. */
const LEAST_SHARE = 1 / 32;

const BLOCKS_IN_BUDGET = 256;
const MIN_BLOCK_WORDS = 64;

/** Memory that operators share. Each keeps to its allowance by spilling rows of its own. */
export class MemoryBudget {
  readonly blockWords: number;
  readonly #held = new Map<object, number>();
  #total = 0;

  constructor(readonly bytes: number) {
    const words = Math.floor(bytes / Int32Array.BYTES_PER_ELEMENT / BLOCKS_IN_BUDGET);
    this.blockWords = Math.max(MIN_BLOCK_WORDS, Math.min(BLOCK_WORDS, words));
  }

  get leastShare(): number {
    return this.bytes * LEAST_SHARE;
  }

  /** Records all that the holder now has. */
  hold(holder: object, bytes: number): void {
    this.#total += bytes - (this.#held.get(holder) ?? 0);
    if (bytes > 0) this.#held.set(holder, bytes);
    else this.#held.delete(holder);
  }

  /** An equal share, if the others have left that much. */
  allowance(holder: object, peers: number): number {
    const free = this.bytes - this.#total + (this.#held.get(holder) ?? 0);
    const share = this.bytes / Math.max(1, peers, this.#held.size);
    return Math.max(this.leastShare, Math.min(share, free));
  }
}
