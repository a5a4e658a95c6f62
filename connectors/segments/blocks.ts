/** The kernel's SQL for which block a row is in, and for picking blocks out of files and copies. */
import { nth } from '../../engine/plan/build.ts';
import { BLOCK_ROWS, type Blocked, blockStart, type Piece } from './segment.ts';

/** A binary search: `valueAt` the place of the last of the `starts` that the row has reached. */
function byRow(starts: readonly number[], valueAt: (place: number) => number | boolean): string {
  const search = (first: number, end: number): string => {
    if (end - first === 1) return String(valueAt(first));
    const middle = (first + end) >> 1;
    const [before, after] = [search(first, middle), search(middle, end)];
    return `CASE WHEN file_row_number < ${nth(starts, middle)} THEN ${before} ELSE ${after} END`;
  };
  return search(0, starts.length);
}

export function blockOfRow({ starts }: Pick<Blocked, 'starts'>): string {
  if (!starts) return `file_row_number // ${BLOCK_ROWS}`;
  return `CAST(${byRow(starts, (block) => block)} AS INTEGER)`;
}

export function startsBlock({ starts }: Blocked, row: string): string {
  return starts
    ? `${row} IN (SELECT unnest([${starts.join(', ')}]))`
    : `${row} % ${BLOCK_ROWS} = 0`;
}

/** A copy has a column of block numbers. */
export function copyFilter(blocks: readonly number[]): string {
  const [first, last] = [nth(blocks, 0), nth(blocks, blocks.length - 1)];
  const span = `block BETWEEN ${first} AND ${last}`;
  return last - first + 1 === blocks.length ? span : `${span} AND block IN (${blocks.join(', ')})`;
}

function fileFilter(segment: Blocked, blocks: readonly number[]): string {
  const edges = blocks.flatMap((block, place) => [
    ...(blocks[place - 1] === block - 1 ? [] : [blockStart(segment, block)]),
    ...(blocks[place + 1] === block + 1 ? [] : [blockStart(segment, block + 1)]),
  ]);
  const span = `file_row_number BETWEEN ${nth(edges, 0)} AND ${nth(edges, edges.length - 1) - 1}`;
  if (edges.length === 2) return span;
  if (segment.starts) return `${span} AND ${byRow(edges, (edge) => edge % 2 === 0)}`;
  return `${span} AND ${blockOfRow(segment)} IN (${blocks.join(', ')})`;
}

/**
 * For the pieces of one scan, in the order of its files. Among several, a segment whose blocks have
 * lengths of their own must be whole.
 */
export function piecesFilter(pieces: readonly Piece[], isCopy: boolean): string[] {
  if (pieces.every(({ blocks }) => !blocks)) return [];
  const { segment, blocks = [] } = nth(pieces, 0);
  if (pieces.length === 1) return [isCopy ? copyFilter(blocks) : fileFilter(segment, blocks)];
  const evenBlocks = ({ segment: { rows } }: Piece) => Math.ceil(rows / BLOCK_ROWS);
  const perFile = pieces.reduce((most, piece) => Math.max(most, evenBlocks(piece)), 0);
  const wanted = pieces.flatMap((piece, file) =>
    (piece.blocks ?? [...Array(evenBlocks(piece)).keys()]).map((at) => file * perFile + at),
  );
  const block = `CAST(file_index AS BIGINT) * ${perFile} + ${blockOfRow({})}`;
  return [`${block} IN (SELECT unnest([${wanted.join(', ')}]))`];
}
