/** Tells the planner how many of a scan's rows lie in the ranges that it asks of a fitted column. */
import type { TableDefinition } from '../../../catalog/schema/objects.ts';
import type { ConnectorContext, ScanStatistics } from '../../../engine/connector.ts';
import { fieldRanges, intersect, type ValueRange } from '../../../engine/plan/ranges.ts';
import type { Delta, Forest } from '../deltas.ts';
import type { SegmentLayer } from '../layer.ts';
import { prunedPieces, type SegmentScan, type Selection } from '../scan.ts';
import { rowsOf, type Segment, type WrittenSegment } from '../segment.ts';
import { type FitingIndex, fitingIndexesOf } from './indexes.ts';
import { readTree } from './reading.ts';

/** Of more files, this many stand for all. */
const SAMPLED_FILES = 64;

interface RangeSize {
  readonly field: number;
  readonly name: string;
  readonly rows: number;
  /** Of the rows in the blocks that the ranges leave. */
  readonly share: number;
}

/** Some of a table's segments, and the scan that is to read them. */
interface Reading {
  readonly segments: readonly WrittenSegment[];
  readonly scan: SegmentScan;
}

const contents = new WeakMap<Delta, { files: Set<Segment>; held: WrittenSegment[] }>();

function contentsOf(delta: Delta) {
  let known = contents.get(delta);
  if (!known) {
    const files = new Set(delta.segments.flatMap(({ segment }) => (segment.held ? [] : segment)));
    known = { files, held: delta.segments.filter(({ segment }) => segment.held) };
    contents.set(delta, known);
  }
  return known;
}

/** A count for each segment that has a tree, and how many segments it stands for. */
async function countsIn(
  segments: readonly Segment[],
  ranges: readonly ValueRange[],
  { index, table, forest }: { index: FitingIndex; table: TableDefinition; forest: Forest },
  layer: SegmentLayer,
) {
  const deltas = forest.roots.map(contentsOf);
  const tail = deltas.flatMap(({ held }) => held);
  const inTail = index.tail.counts(tail, ranges);
  const files = segments.filter(({ held }) => !held);
  const weight = Math.ceil(files.length / SAMPLED_FILES);
  const sampled = files
    .filter((file, place) => place % weight === 0 && deltas.some((own) => own.files.has(file)))
    .map(async (segment) => {
      const tree = await readTree(layer.filters.shelf, table, segment, index);
      return tree ? [{ segment, count: tree.countWithin(ranges), weight }] : [];
    });
  const counted = segments.flatMap((segment) => {
    const count = inTail.get(segment);
    return count === undefined ? [] : { segment, count, weight: 1 };
  });
  return [...counted, ...(await Promise.all(sampled)).flat()];
}

export async function rangeSizes(
  { segments, scan }: Reading,
  table: TableDefinition,
  layer: SegmentLayer,
  context: ConnectorContext,
): Promise<RangeSize[]> {
  const sizes: RangeSize[] = [];
  for (const index of fitingIndexesOf(table)) {
    const { id, name, type } = index.column;
    const field = scan.columns.findIndex((column) => column.id === id);
    const filters = scan.filters.filter((filter) => fieldRanges(filter)?.field === field);
    if (filters.length === 0 || sizes.some((size) => size.field === field)) continue;
    const ranges = filters
      .map((filter) => fieldRanges(filter)?.ranges ?? [])
      .reduce((a, b) => intersect(type, a, b));
    // A tree counts all of its segment, so blocks that only other filters rule out are kept here.
    const read = new Set(prunedPieces(segments, scan).map(({ segment }) => segment));
    const pieces = prunedPieces(
      segments.filter(({ segment }) => read.has(segment)),
      { ...scan, filters, keyTest: undefined },
    );
    const left = new Map(pieces.map((piece) => [piece.segment, rowsOf(piece)]));
    const { table: forest } = await layer.manifestOf(table, context);
    const counts = await countsIn([...left.keys()], ranges, { index, table, forest }, layer);
    let [within, among] = [0, 0];
    for (const { segment, count, weight } of counts) {
      within += weight * count;
      among += weight * (left.get(segment) ?? 0);
    }
    if (among === 0) continue;
    const share = Math.min(1, within / among);
    const rows = share * pieces.reduce((sum, piece) => sum + rowsOf(piece), 0);
    sizes.push({ field, name, rows, share });
  }
  return sizes;
}

export function withShares(statistics: ScanStatistics, sizes: readonly RangeSize[]) {
  const field = statistics.field?.bind(statistics);
  if (!field || sizes.length === 0) return statistics;
  const shareOf = (place: number) => sizes.find((size) => size.field === place)?.share;
  return { ...statistics, field: (at: number) => ({ ...field(at), shareInRanges: shareOf(at) }) };
}

/** For `EXPLAIN`. */
export function withSizesNoted(selection: Selection, sizes: readonly RangeSize[]): Selection {
  if (sizes.length === 0) return selection;
  const notes = sizes.map(({ name, rows }) => `fiting expects ${Math.round(rows)} by ${name}`);
  return { ...selection, note: [selection.note ?? [], notes].flat().join(', ') };
}
