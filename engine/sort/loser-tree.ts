/**
 * A tree of losers with offset-value codes (Do and Graefe §3.2, §3.4).
 *
 * A code holds the offset at which a row's key first differs from a smaller key, and the row's word
 * there. Each loser is coded against the row that beat it, so all the rows on the winner's path are
 * coded against the winner, and so is its successor in its run. Different codes then decide a
 * match, and only equal ones send it back to the keys, past the words that are known to agree.
 */
import { firstDifference } from './keys.ts';
import { HEADER, KEY_WORDS } from './rows.ts';
import type { SortCounters } from './workspace.ts';

const WORD_VALUES = 2 ** 32;
const DUPLICATE = -Infinity;
/** Stands for an input that has ended. */
const FENCE = Infinity;
/** A node that no row has reached, while the tree is being filled. */
const VACANT = NaN;

const NO_WORDS = new Int32Array(0);

/** A later offset means a smaller key. */
function codeAt(words: Int32Array, row: number, offset: number): number {
  if (offset === words[row + KEY_WORDS]) return DUPLICATE;
  return words[row + HEADER + offset]! - offset * WORD_VALUES;
}

function offsetIn(code: number): number {
  return Math.floor((WORD_VALUES / 2 - 1 - code) / WORD_VALUES) | 0;
}

/** Of equal keys, the one from the input with the lowest number wins. */
export class LoserTree {
  /** By input: the block that holds its current row, and where. */
  readonly blocks: Int32Array[];
  readonly rows: Int32Array;
  /** By node. Node 0 holds the winner, and the parent of node `n` is `n >> 1`. */
  private readonly codes: Float64Array;
  private readonly inputs: Int32Array;
  private size = 0;

  constructor(
    readonly capacity: number,
    private readonly counters: SortCounters,
  ) {
    this.blocks = new Array<Int32Array>(capacity).fill(NO_WORDS);
    this.rows = new Int32Array(capacity);
    this.codes = new Float64Array(capacity + 1);
    this.inputs = new Int32Array(capacity + 1);
  }

  /** Each of the inputs must then `enter` or `end` once, all coded against the same key. */
  reset(size: number): void {
    this.size = size;
    this.codes.fill(VACANT, 0, size);
    this.codes[0] = FENCE;
  }

  get isEmpty(): boolean {
    return this.codes[0] === FENCE;
  }

  get winner(): number {
    return this.inputs[0]!;
  }

  /** How many words the winner shares with the winner before it. */
  get offset(): number {
    const code = this.codes[0]!;
    if (code !== DUPLICATE) return offsetIn(code);
    return this.blocks[this.winner]![this.rows[this.winner]! + KEY_WORDS]!;
  }

  enter(input: number, words: Int32Array, row: number, offset: number): void {
    this.blocks[input] = words;
    this.rows[input] = row;
    this.codes[0] = codeAt(words, row, offset);
    this.climb(input);
  }

  /** Replaces the winner by the next row of its block. A duplicate has won already (§5.3). */
  follow(words: Int32Array, row: number, offset: number): void {
    const input = this.winner;
    const code = codeAt(words, row, offset);
    this.rows[input] = row;
    this.codes[0] = code;
    if (code !== DUPLICATE) this.climb(input);
  }

  end(input: number): void {
    this.codes[0] = FENCE;
    this.climb(input);
  }

  /** One pass from leaf to root. The code comes in node 0, as an argument would be boxed. */
  private climb(input: number): void {
    const { codes, inputs } = this;
    let code = codes[0]!;
    let winner = input;
    let matches = 0;
    for (let node = (this.size + input) >> 1; node > 0; node >>= 1) {
      const rival = codes[node]!;
      if (code < rival) {
        if (rival !== FENCE) matches++;
      } else if (code === rival) {
        if (code === FENCE) continue;
        matches++;
        winner = this.breakTie(node, winner);
      } else {
        const other = inputs[node]!;
        codes[node] = code;
        inputs[node] = winner;
        if (Number.isNaN(rival)) break;
        if (code !== FENCE) matches++;
        code = rival;
        winner = other;
      }
    }
    codes[0] = code;
    inputs[0] = winner;
    this.counters.rowComparisons += matches;
  }

  /** Leaves the loser in the node, coded against the winner, and returns the winner. */
  private breakTie(node: number, challenger: number): number {
    const { codes, inputs, blocks, rows } = this;
    const holder = inputs[node]!;
    let holderWins = holder < challenger;
    if (codes[node] !== DUPLICATE) {
      const a = blocks[holder]!;
      const b = blocks[challenger]!;
      const rowA = rows[holder]!;
      const rowB = rows[challenger]!;
      const from = offsetIn(codes[node]!) + 1;
      const length = a[rowA + KEY_WORDS]!;
      const offset = firstDifference(a, rowA, b, rowB, from, length);
      this.counters.columnComparisons += Math.min(offset + 1, length) - from;
      if (offset < length) holderWins = a[rowA + HEADER + offset]! < b[rowB + HEADER + offset]!;
      codes[node] = holderWins ? codeAt(b, rowB, offset) : codeAt(a, rowA, offset);
    }
    inputs[node] = holderWins ? challenger : holder;
    return holderWins ? holder : challenger;
  }
}
