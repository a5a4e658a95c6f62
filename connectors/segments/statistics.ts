/** What the planner can learn of a scan from the zone maps of some of its blocks. */
import type { ColumnDefinition } from '../../catalog/schema/objects.ts';
import { compareValues } from '../../catalog/values/compare.ts';
import type { Value } from '../../catalog/values/value.ts';
import type { FieldStatistics, ScanStatistics } from '../../engine/connector.ts';
import { nth } from '../../engine/plan/build.ts';
import { blocksOf, pruneSegments, type SegmentScan } from './scan.ts';
import { BLOCK_ROWS, rowsOf, type WrittenSegment, type ZoneMaps } from './segment.ts';
import { wholeExtentOf } from './summaries.ts';

const SAMPLED_BLOCKS = 64;

/** A column is clustered if on average a block's span holds the start of at most this share. */
const MAX_OVERLAP = 1 / 8;

/** A filter leads to a key's block, which costs about twice as much alone as in a run of them. */
const FILTERED_SEEK_COST = 2 * BLOCK_ROWS;

interface Span {
  readonly min: NonNullable<Value>;
  readonly max: NonNullable<Value>;
}

type Block = readonly [ZoneMaps, number];

/** Ascending by their start. */
function spansOf({ id, type }: ColumnDefinition, blocks: readonly Block[]): Span[] {
  const spans = blocks.flatMap(([zoneMaps, block]) => {
    const [min = null, max = null] = [zoneMaps[id]?.min[block], zoneMaps[id]?.max[block]];
    return min === null || max === null ? [] : { min, max };
  });
  return spans.sort((a, b) => compareValues(type, a.min, b.min));
}

function isClustered({ type }: ColumnDefinition, spans: readonly Span[]): boolean {
  const allowed = (MAX_OVERLAP * spans.length * (spans.length - 1)) / 2;
  let overlaps = 0;
  for (let first = 0; first < spans.length && overlaps <= allowed; first++) {
    const { min, max } = nth(spans, first);
    const startsWithin = (other: Span) =>
      compareValues(type, other.min, max) < 0 || compareValues(type, other.min, min) === 0;
    for (let next = first + 1; next < spans.length && startsWithin(nth(spans, next)); next++)
      overlaps++;
  }
  return spans.length > 1 && overlaps <= allowed;
}

function mayBeNull({ id, missing = null }: ColumnDefinition, { zoneMaps }: WrittenSegment) {
  return zoneMaps[id]?.nulls.some((count) => count !== 0) ?? missing === null;
}

function sampleOf(kept: ReturnType<typeof pruneSegments>): Block[] {
  const all = kept.flatMap(({ zoneMaps, piece }) =>
    blocksOf(piece).map((block): Block => [zoneMaps, block]),
  );
  const count = Math.min(all.length, SAMPLED_BLOCKS);
  return Array.from({ length: count }, (_, place) =>
    nth(all, Math.round((place * (all.length - 1)) / Math.max(count - 1, 1))),
  );
}

/** Where rows are yet to be folded, the zone maps of their values bound nothing. */
export function segmentStatistics(
  segments: readonly WrittenSegment[],
  scan: SegmentScan,
  isFolding = false,
  filtered: readonly ColumnDefinition[] = [],
): ScanStatistics {
  const kept = pruneSegments(segments, scan);
  let sampled: Block[] | undefined;
  const sample = () => (sampled ??= sampleOf(kept));
  const describe = (column: ColumnDefinition): FieldStatistics => {
    const blocks = sample();
    const spans = isFolding && column.fold ? [] : spansOf(column, blocks);
    const isFiltered = filtered.includes(column) && !(isFolding && column.fold);
    const greater = (a: Span, b: Span) => (compareValues(column.type, a.max, b.max) < 0 ? b : a);
    return {
      min: spans[0]?.min,
      max: spans.length > 0 ? spans.reduce(greater).max : undefined,
      mayBeNull: segments.some((segment) => mayBeNull(column, segment)),
      isAtLeast: (least) =>
        !isFolding &&
        segments.every((written) => {
          const { min } = wholeExtentOf(column, written);
          return min !== null && compareValues(column.type, min, least) >= 0;
        }),
      seekCost: isFiltered ? FILTERED_SEEK_COST : undefined,
      isClustered: spans.length === blocks.length && isClustered(column, spans),
    };
  };
  const fields: FieldStatistics[] = [];
  return {
    rows: kept.reduce((sum, { piece }) => sum + rowsOf(piece), 0),
    rowCost: 1,
    field: (field) => (fields[field] ??= describe(nth(scan.columns, field))),
    async cuts(field, parts) {
      const column = nth(scan.columns, field);
      const count = sample().length;
      const starts = spansOf(column, sample()).map(({ min }) => min);
      const isCut = (place: number) =>
        Math.floor((place * parts) / count) > Math.floor(((place - 1) * parts) / count);
      return starts.filter((start, place) => {
        return (
          place > 0 && isCut(place) && compareValues(column.type, start, nth(starts, place - 1)) > 0
        );
      });
    },
  };
}
