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

/** A node is three words: the loser's code, as an offset and a value, and the loser's input. */
const NODE_WORDS = 3;
const VALUE = 1;
const INPUT = 2;

/** Offsets that stand for more. The later the offset, the smaller the key. */
const DUPLICATE = 2 ** 30 - 1;
/** An input that has ended. */
const FENCE = -1;
/** A node that no row has reached, while the tree is being filled. */
const VACANT = -2;

const NO_WORDS = new Int32Array(0);

/** Of equal keys, the one from the input with the lowest number wins. */
export class LoserTree {
  /** By input: the block that holds its current row, and where. */
  readonly blocks: Int32Array[];
  readonly rows: Int32Array;
  winner = 0;
  private winnerOffset = FENCE;
  /** The parent of node `n` is `n >> 1`, and the root is node 1. */
  private readonly nodes: Int32Array;
  private size = 0;

  constructor(
    capacity: number,
    private readonly counters: SortCounters,
  ) {
    this.blocks = new Array<Int32Array>(capacity).fill(NO_WORDS);
    this.rows = new Int32Array(capacity);
    this.nodes = new Int32Array(NODE_WORDS * capacity);
  }

  /** Each of the inputs must then `enter` or `end` once, all coded against the same key. */
  reset(size: number): void {
    this.size = size;
    this.winnerOffset = FENCE;
    this.nodes.fill(VACANT, 0, NODE_WORDS * size);
  }

  get isEmpty(): boolean {
    return this.winnerOffset === FENCE;
  }

  /** How many words the winner shares with the winner before it. */
  get offset(): number {
    if (this.winnerOffset !== DUPLICATE) return this.winnerOffset;
    return this.blocks[this.winner]![this.rows[this.winner]! + KEY_WORDS]!;
  }

  enter(input: number, words: Int32Array, row: number, offset: number): void {
    this.blocks[input] = words;
    this.rows[input] = row;
    if (offset === words[row + KEY_WORDS]) this.climb(input, DUPLICATE, 0);
    else this.climb(input, offset, words[row + HEADER + offset]!);
  }

  /** Replaces the winner by the next row of its block. A duplicate has won already (§5.3). */
  follow(words: Int32Array, row: number, offset: number): void {
    this.rows[this.winner] = row;
    if (offset === words[row + KEY_WORDS]) this.winnerOffset = DUPLICATE;
    else this.climb(this.winner, offset, words[row + HEADER + offset]!);
  }

  end(input: number): void {
    this.climb(input, FENCE, 0);
  }

  /** One pass from leaf to root. A match is a toss-up, so masks settle it and not branches. */
  private climb(input: number, offset: number, value: number): void {
    const { nodes } = this;
    let matches = 0;
    for (let node = (this.size + input) >> 1; node > 0; node >>= 1) {
      const at = NODE_WORDS * node;
      const rivalOffset = nodes[at]!;
      const rivalValue = nodes[at + VALUE]!;
      const rival = nodes[at + INPUT]!;
      matches += ~(offset | rivalOffset) >>> 31;
      if (((offset ^ rivalOffset) | (value ^ rivalValue)) === 0) {
        if (offset !== FENCE) input = this.breakTie(at, input);
        continue;
      }
      if (rivalOffset === VACANT) {
        nodes[at] = offset;
        nodes[at + VALUE] = value;
        nodes[at + INPUT] = input;
        break;
      }
      const rivalWins =
        +(rivalOffset > offset) | (+(rivalOffset === offset) & +(rivalValue < value));
      const mask = (rivalWins << 31) >> 31;
      const offsets = (offset ^ rivalOffset) & mask;
      const values = (value ^ rivalValue) & mask;
      const inputs = (input ^ rival) & mask;
      nodes[at] = rivalOffset ^ offsets;
      nodes[at + VALUE] = rivalValue ^ values;
      nodes[at + INPUT] = rival ^ inputs;
      offset ^= offsets;
      value ^= values;
      input ^= inputs;
    }
    this.winner = input;
    this.winnerOffset = offset;
    this.counters.rowComparisons += matches;
  }

  /** Leaves the loser in the node, coded against the winner, and returns the winner. */
  private breakTie(at: number, challenger: number): number {
    const { nodes, blocks, rows } = this;
    const holder = nodes[at + INPUT]!;
    let holderWins = +(holder < challenger);
    if (nodes[at] !== DUPLICATE) {
      const a = blocks[holder]!;
      const b = blocks[challenger]!;
      const rowA = rows[holder]!;
      const rowB = rows[challenger]!;
      const from = nodes[at]! + 1;
      const length = a[rowA + KEY_WORDS]!;
      const offset = firstDifference(a, rowA, b, rowB, from, length);
      this.counters.columnComparisons += Math.min(offset + 1, length) - from;
      if (offset < length) {
        const wordA = a[rowA + HEADER + offset]!;
        const wordB = b[rowB + HEADER + offset]!;
        holderWins = +(wordA < wordB);
        nodes[at] = offset;
        nodes[at + VALUE] = wordA ^ ((wordA ^ wordB) & ((holderWins << 31) >> 31));
      } else {
        nodes[at] = DUPLICATE;
        nodes[at + VALUE] = 0;
      }
    }
    const inputs = (holder ^ challenger) & ((holderWins << 31) >> 31);
    nodes[at + INPUT] = holder ^ inputs;
    return challenger ^ inputs;
  }
}
