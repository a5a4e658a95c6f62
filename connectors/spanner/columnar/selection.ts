/** Which blocks of a copy a scan reads, what it lays over them, and what that costs. */
import type { TableDefinition } from '../../../catalog/schema/objects.ts';
import type { KeyRange } from '../../../catalog/store/key-value.ts';
import { intersectRanges } from '../../../catalog/txn/ranges.ts';
import { addedBy, retractedBy } from '../../segments/deltas.ts';
import { asPieces, blocksIn, meeting, rowsInBlocks } from '../../segments/key-ranges.ts';
import { prunedPieces, type SegmentScan } from '../../segments/scan.ts';
import { blockRows, rowsOf, type WrittenSegment } from '../../segments/segment.ts';
import { type Backlog, rowsSpanned } from './backlog.ts';
import { arrangementOf, type Copy, hasSignedZero, signOf } from './layout.ts';
import type { CopySplit } from './protocol.ts';

/** In the planner's units: a row that passes through the join with the keys that are gone. */
const JOINED_COST = 4;
const RETRACTION_COST = 10;

/** JavaScript seeks a changed row, and passes thrice over an unchanged one in a stretch. */
const CHANGED_COST = 1500;
const SPANNED_COST = 600;

export interface CopySelection {
  readonly copy: Copy;
  readonly reading: Omit<CopySplit, 'view' | 'exact'>;
  /** About how many rows come from the copy, and how many are laid over them. */
  readonly rows: number;
  readonly changedRows: number;
  readonly cost: number;
}

function signedColumns({ columns }: TableDefinition, segments: readonly WrittenSegment[]) {
  const signed = columns.filter((column) => {
    if (!hasSignedZero(column.type)) return false;
    const { id, missing } = signOf(column);
    return segments.some(
      ({ segment, zoneMaps }) =>
        zoneMaps[id]?.nulls.some((nulls, block) => nulls !== blockRows(segment, block)) ?? missing,
    );
  });
  return signed.map(({ id }) => id);
}

/**
 * Retractions are pruned by their keys and not by the filters, or a row that is gone could reach
 * an expression that fails on it.
 */
export function selectFromCopy(
  table: TableDefinition,
  { copy, backlog }: { readonly copy: Copy; readonly backlog: Backlog },
  scan: SegmentScan,
  sought: readonly KeyRange[],
): CopySelection {
  const { order } = arrangementOf(table);
  const segments = addedBy(copy.deltas);
  const retracted = copy.deltas.map(({ retractions }) => blocksIn(retractions));
  const isPruned = scan.filters.length > 0 && retractedBy(copy.deltas).length > 0;
  const near = isPruned ? meeting(order, retracted.flat(), blocksIn(segments, scan)) : undefined;
  const needed = retracted.map((blocks) => blocks.filter((block) => near?.has(block) ?? true));
  const deltas = copy.deltas.map((delta, place) => ({
    rows: prunedPieces(delta.segments, scan),
    retractions: asPieces(needed[place] ?? []),
  }));

  const changed = intersectRanges(backlog.ranges, sought);
  const removes = backlog.removed > 0 && changed.length > 0;
  const share = Math.min(1, changed.length / Math.max(backlog.ranges.length, 1));
  const changedRows = Math.ceil(backlog.rows * share);
  const spanned = rowsSpanned(intersectRanges(backlog.stretches, sought), copy, table);
  const stored = deltas.flatMap(({ rows }) => rows).reduce((sum, piece) => sum + rowsOf(piece), 0);
  const retractions = rowsInBlocks(needed.flat());
  const signed = signedColumns(table, segments);
  return {
    copy,
    reading: { deltas, signed, changed, since: copy.timestamp, removes },
    rows: stored,
    changedRows,
    cost:
      stored * (removes || retractions > 0 ? JOINED_COST : 1) +
      retractions * RETRACTION_COST +
      changedRows * CHANGED_COST +
      spanned * SPANNED_COST,
  };
}
