/** Works with the keys of sorted segments: which blocks overlap, and where to cut them into ranges. */
import { isNested } from '../../catalog/types.ts';
import { compareValues } from '../../catalog/values/compare.ts';
import type { Row } from '../../engine/connector.ts';
import { nth } from '../../engine/plan/build.ts';
import type { KeyBounds, Stored } from './reading.ts';
import { blocksOf, pruneSegments, type SegmentScan } from './scan.ts';
import {
  type Arrangement,
  blockCount,
  blockRows,
  type Piece,
  type Segment,
  type WrittenSegment,
} from './segment.ts';

type Order = Arrangement['order'];

export interface Block {
  readonly segment: Segment;
  readonly block: number;
  readonly first: Row;
  readonly last: Row;
}

/** A key may have more values than the order has columns. */
export function compareKeys(order: Order, a: Row, b: Row): number {
  for (let place = 0; place < order.length; place++) {
    const left = a[place] ?? null;
    const right = b[place] ?? null;
    const sign =
      left === null || right === null
        ? Number(left === null) - Number(right === null)
        : compareValues(nth(order, place).type, left, right);
    if (sign !== 0) return sign;
  }
  return 0;
}

const UNFILTERED: SegmentScan = { columns: [], fields: [], filters: [] };

/** Those that the scan's filters may match. */
export function blocksIn(segments: readonly WrittenSegment[], scan = UNFILTERED): Block[] {
  return pruneSegments(segments, scan).flatMap(({ segment, keys, piece }) =>
    blocksOf(piece).map((block) => ({
      segment,
      block,
      first: keys.firsts[block] ?? [],
      last: keys.lasts[block] ?? [],
    })),
  );
}

export function rowsInBlocks(blocks: readonly Block[]): number {
  return blocks.reduce((sum, { segment, block }) => sum + blockRows(segment, block), 0);
}

export function asPieces(blocks: readonly Block[]): Piece[] {
  const pieces: { segment: Segment; blocks: number[] }[] = [];
  for (const { segment, block } of blocks) {
    const last = pieces.at(-1);
    if (last?.segment === segment) last.blocks.push(block);
    else pieces.push({ segment, blocks: [block] });
  }
  return pieces.map((piece) =>
    piece.blocks.length === blockCount(piece.segment) ? { segment: piece.segment } : piece,
  );
}

function ascending(order: Order, blocks: readonly Block[]): Block[] {
  return blocks.toSorted((a, b) => compareKeys(order, a.first, b.first));
}

/** The blocks whose range of keys meets that of another. */
export function contested(order: Order, blocks: readonly Block[]): Set<Block> {
  const found = new Set<Block>();
  let furthest: Block | undefined;
  for (const block of ascending(order, blocks)) {
    if (furthest && compareKeys(order, block.first, furthest.last) <= 0)
      found.add(block).add(furthest);
    if (!furthest || compareKeys(order, block.last, furthest.last) > 0) furthest = block;
  }
  return found;
}

/** The blocks whose range of keys meets that of one of `others`. */
export function meeting(order: Order, blocks: readonly Block[], others: readonly Block[]) {
  const found = new Set<Block>();
  const rest = ascending(order, others);
  let next = 0;
  for (const block of ascending(order, blocks)) {
    while (next < rest.length && compareKeys(order, nth(rest, next).last, block.first) < 0) next++;
    const other = rest[next];
    if (other && compareKeys(order, other.first, block.last) <= 0) found.add(block);
  }
  return found;
}

/** At most `parts` ranges that hold every key between them, and about as many rows each (Mesa §4.2). */
export function cutKeys(whole: Order, blocks: readonly Block[], parts: number): KeyBounds[] {
  // The kernel's `<` is not its sort order for arrays with NULLs, so cuts stop short of those.
  const nested = whole.findIndex(({ type }) => isNested(type));
  const order = nested < 0 ? whole : whole.slice(0, nested);
  const samples = parts > 1 ? ascending(order, blocks) : [];
  const share = rowsInBlocks(samples) / parts;
  const cuts: Row[] = [];
  let rows = 0;
  for (const { segment, block, first } of samples) {
    const isDue = rows >= share * (cuts.length + 1);
    if (isDue && compareKeys(order, first, cuts.at(-1) ?? nth(samples, 0).first) > 0)
      cuts.push(first);
    rows += blockRows(segment, block);
  }
  return [undefined, ...cuts].map((low, place) => ({ order, low, high: cuts[place] }));
}

/** The rows of the blocks that lie in the range. */
export function within(blocks: readonly Block[], bounds: KeyBounds): Stored {
  const { order, low, high } = bounds;
  const reaches = ({ first, last }: Block) =>
    (!low || compareKeys(order, last, low) >= 0) && (!high || compareKeys(order, first, high) < 0);
  const pieces = asPieces(blocks.filter(reaches));
  return { kind: 'stored', pieces, bounds: (low ?? high) && bounds };
}
