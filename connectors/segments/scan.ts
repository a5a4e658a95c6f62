/** Plans a scan of segments: prunes their blocks, and deals the rest into splits. */
import type { ColumnDefinition } from '../../catalog/schema/objects.ts';
import { isInteger } from '../../catalog/types.ts';
import type { Value } from '../../catalog/values/value.ts';
import type { ScanPlan } from '../../engine/connector.ts';
import { and, nth } from '../../engine/plan/build.ts';
import type { Expr } from '../../engine/plan/nodes.ts';
import { digitCount } from '../../engine/sql/functions/numeric-types.ts';
import { describeEncodings } from './encodings/segments.ts';
import { type BlockTest, blockTest } from './pruning.ts';
import { piecesOf, type Reading, type SegmentSplit } from './reading.ts';
import {
  blockCount,
  blockRows,
  type Piece,
  rowsOf,
  type WrittenSegment,
  type ZoneMap,
  type ZoneMaps,
} from './segment.ts';

/** Telling the kernel which blocks to skip costs a little on each row that it keeps. */
export const MAX_KEPT_FRACTION = 0.9;

export function blocksOf({ segment, blocks }: Piece): readonly number[] {
  return blocks ?? Array.from({ length: blockCount(segment) }, (_, block) => block);
}

/** Runs of blocks in order, of about equal length, so that a split is mostly whole segments. */
function deal(pieces: readonly Piece[], width: number): (readonly Piece[])[] {
  if (width === 1) return pieces.length > 0 ? [pieces] : [];
  const share = Math.ceil(pieces.reduce((sum, piece) => sum + blocksOf(piece).length, 0) / width);
  const splits: Piece[][] = [];
  let dealt = 0;
  for (const piece of pieces) {
    const blocks = blocksOf(piece);
    for (let first = 0; first < blocks.length;) {
      const taken = blocks.slice(first, first + share - (dealt % share));
      const part = taken.length === blocks.length ? piece : { ...piece, blocks: taken };
      (splits[Math.floor(dealt / share)] ??= []).push(part);
      first += taken.length;
      dealt += taken.length;
    }
  }
  return splits;
}

/** Splits that start this close together share much of what their worker's kernel has cached. */
const AFFINITY_BLOCKS = 64;

function affinityOf({ segment, blocks: [first = 0] = [] }: Piece): string {
  return `${segment.name}#${Math.floor(first / AFFINITY_BLOCKS)}`;
}

type Pruner = (written: WrittenSegment) => Piece[];

/** A plan that runs again brings the same filters, and a segment never changes. */
const pruners = new WeakMap<readonly Expr[] | BlockTest, Pruner>();

function prunerFor({ filters, columns, keyTest }: SegmentScan): Pruner {
  const known = pruners.get(keyTest ?? filters);
  if (known) return known;
  const own = blockTest(and(filters), columns);
  const test: BlockTest | undefined =
    own && keyTest ? (...block) => own(...block) && keyTest(...block) : own;
  const keptBlocks = new WeakMap<ZoneMaps, readonly number[]>();
  const prune: Pruner = ({ segment, zoneMaps }) => {
    if (!test) return [{ segment }];
    const blocks =
      keptBlocks.get(zoneMaps) ??
      blocksOf({ segment }).filter((block) => test(zoneMaps, block, blockRows(segment, block)));
    keptBlocks.set(zoneMaps, blocks);
    if (blocks.length > MAX_KEPT_FRACTION * blockCount(segment)) return [{ segment }];
    return blocks.length > 0 ? [{ segment, blocks }] : [];
  };
  if (test) pruners.set(keyTest ?? filters, prune);
  return prune;
}

const knownDigits = new WeakMap<ZoneMap, number>();

function digitsOf(value: Value = null): number {
  return value === null ? 1 : digitCount(BigInt(value as number | bigint));
}

/** Infinite, where some block has values and lacks a bound. */
function mostDigits({ id, missing }: ColumnDefinition, written: WrittenSegment): number {
  const zoneMap = written.zoneMaps[id];
  if (!zoneMap) return digitsOf(missing);
  let digits = knownDigits.get(zoneMap);
  if (digits === undefined) {
    digits = zoneMap.nulls.reduce((most: number, nulls, block) => {
      const [min = null, max = null] = [zoneMap.min[block], zoneMap.max[block]];
      if (nulls === blockRows(written.segment, block)) return most;
      return min === null || max === null ? Infinity : Math.max(most, digitsOf(min), digitsOf(max));
    }, 1);
    knownDigits.set(zoneMap, digits);
  }
  return digits;
}

export interface SegmentScan {
  readonly columns: readonly ColumnDefinition[];
  readonly fields: readonly number[];
  readonly filters: readonly Expr[];
  /** What the table's layout makes of those filters. */
  readonly keyTest?: BlockTest;
}

/** The blocks of each segment that the scan's filters may match. */
export function pruneSegments(segments: readonly WrittenSegment[], scan: SegmentScan) {
  const prune = prunerFor(scan);
  return segments.flatMap((written) => prune(written).map((piece) => ({ ...written, piece })));
}

export function prunedPieces(segments: readonly WrittenSegment[], scan: SegmentScan): Piece[] {
  return segments.flatMap(prunerFor(scan));
}

export function countBlocks(pieces: readonly Piece[]): number {
  return pieces.reduce(
    (sum, { segment, blocks }) => sum + (blocks?.length ?? blockCount(segment)),
    0,
  );
}

/** What a scan reads, out of some segments. */
export interface Selection {
  readonly segments: readonly WrittenSegment[];
  /** Their rows are the scan's as they stand. */
  readonly plain: readonly Piece[];
  /** The rest, one for each range of keys. */
  readonly combined?: readonly Reading[];
  /** How many stored values a sum may be made of. */
  readonly addends?: number;
  readonly note?: string;
  /** The segments are a copy of the table in another order, and have no filters. */
  readonly isOfCopy?: boolean;
  /** How many there are in all, where some were ruled out before `segments` was listed. */
  readonly total?: { readonly segments: number; readonly blocks: number };
}

export function planSelection(
  { segments, plain, combined = [], addends = 1, note, total }: Selection,
  scan: SegmentScan,
  width: number,
): ScanPlan<SegmentSplit> {
  const digits = scan.fields.map((field) => {
    const column = nth(scan.columns, field);
    const { type, fold } = column;
    if (type.kind !== 'numeric' && !isInteger(type)) return undefined;
    const stored = segments.reduce(
      (most, written) => Math.max(most, mostDigits(column, written)),
      1,
    );
    const most = stored + (fold === 'sum' ? Math.ceil(Math.log10(Math.max(addends, 1))) : 0);
    if (type.kind === 'numeric') return Math.min(most, type.precision);
    return most === Infinity ? undefined : most;
  });
  const splits: Reading[][] = deal(plain, width).map((pieces) => [{ kind: 'stored', pieces }]);
  combined.forEach((reading, place) => (splits[place] ??= []).push(reading));
  const pieces = [...plain, ...combined.flatMap(piecesOf)];
  const all = total?.blocks ?? segments.reduce((sum, { segment }) => sum + blockCount(segment), 0);
  const read = [...new Set(pieces.map(({ segment }) => segment))];
  const encodings = describeEncodings(
    read,
    scan.fields.map((field) => nth(scan.columns, field)),
  );
  const notes = [note, encodings && `stored as ${encodings}`].map((each) =>
    each ? `, ${each}` : '',
  );
  const blocks = `${Math.min(countBlocks(pieces), all)} of ${all} blocks`;
  return {
    splits,
    affinities: splits.map((split) => affinityOf(nth(piecesOf(nth(split, 0)), 0))),
    estimatedRows: pieces.reduce((sum, piece) => sum + rowsOf(piece), 0),
    digits,
    summary: `${blocks} in ${read.length} of ${total?.segments ?? segments.length} segments${notes.join('')}`,
  };
}

/** All of the segments' rows, as they are stored. */
export function selectStored(segments: readonly WrittenSegment[], scan: SegmentScan): Selection {
  return { segments, plain: prunedPieces(segments, scan) };
}
