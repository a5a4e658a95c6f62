/** Scans of sorted deltas from memory: the blocks that zone maps keep, narrowed by the sort order. */
import type { ColumnDefinition, TableDefinition } from '../../../catalog/schema/objects.ts';
import type { ColumnSeeker, Run, RunRequest, Vector } from '../../../engine/column-seeker.ts';
import type { ConnectorContext } from '../../../engine/connector.ts';
import { nth } from '../../../engine/plan/build.ts';
import { LATEST, type Table } from '../../../engine/plan/nodes.ts';
import { endsBefore, type FieldRanges, startsAfter } from '../../../engine/plan/ranges.ts';
import type { TableKind } from '../../../engine/table-kind.ts';
import { addedBy, retractedBy } from '../deltas.ts';
import { blocksOf, prunedPieces } from '../scan.ts';
import { blockRows, blockStart, type Piece, rowsOf } from '../segment.ts';
import type { Need } from './resident.ts';
import type { Residents } from './residents.ts';

/** Of a longer list of values, each is not searched for by itself. */
const MAX_SEARCHED = 128;

/** From the first row up to the second. */
type Span = readonly [number, number];

function spansOf(piece: Piece): Span[] {
  const spans: [number, number][] = [];
  for (const block of blocksOf(piece)) {
    const start = blockStart(piece.segment, block);
    const end = start + blockRows(piece.segment, block);
    const last = spans.at(-1);
    if (last?.[1] === start) last[1] = end;
    else spans.push([start, end]);
  }
  return spans;
}

function firstWhere([start, end]: Span, holds: (row: number) => boolean): number {
  while (start < end) {
    const middle = (start + end) >>> 1;
    if (holds(middle)) end = middle;
    else start = middle + 1;
  }
  return start;
}

/** The span ascends by the vector, NULLs last. */
function within(span: Span, vector: Vector, { type, ranges }: FieldRanges): Span[] {
  return ranges.map((range) => {
    const start = firstWhere(span, (row) => {
      const value = vector.at(row);
      return value === null || !startsAfter(type, range, value);
    });
    const end = firstWhere([start, span[1]], (row) => {
      const value = vector.at(row);
      return value === null || endsBefore(type, range, value);
    });
    return [start, end];
  });
}

/** The ranges of the leading sort columns. Only under single values is the next one in order. */
function levelsOf({ segment }: Piece, { columns }: TableDefinition, { ranges }: RunRequest) {
  const levels: FieldRanges[] = [];
  let combinations = 1;
  for (const id of segment.sortedBy ?? []) {
    const own = ranges.get(columns.findIndex((column) => column.id === id));
    if (!own || (combinations *= own.ranges.length) > MAX_SEARCHED) break;
    levels.push(own);
    if (!own.ranges.every(({ low, high }) => low && low.value === high?.value)) break;
  }
  return levels;
}

function needOf(table: TableDefinition, columns: readonly ColumnDefinition[]): Need {
  return { table, columns, order: [], orderName: '' };
}

function scanOf(
  { handle: table, isUnfolded, folds, version }: Table<TableDefinition>,
  fields: readonly number[],
  kind: TableKind,
  residents: Residents,
): ColumnSeeker<ConnectorContext> {
  const { layer } = residents.options;
  const need = needOf(
    table,
    fields.map((field) => nth(table.columns, field)),
  );
  return {
    async runs(request, context) {
      const until = version?.until ?? (await kind.history?.current(table, context)) ?? LATEST;
      const deltas = (await layer.manifestOf(table, context)).table.span(0, until);
      const needsFolding = folds && !isUnfolded && deltas?.length !== 1;
      if (!deltas || needsFolding || retractedBy(deltas).length > 0) return undefined;
      const scan = { columns: table.columns, fields, filters: request.filters };
      const pieces = prunedPieces(addedBy(deltas), scan);
      const served = residents.serve(table);
      const own = pieces.map(({ segment }) => residents.residentOf(served, segment));
      for (const resident of own) resident.usedAt = performance.now();
      if (!own.every((resident) => resident.has(need))) {
        const rows = pieces.reduce((sum, piece) => sum + rowsOf(piece), 0);
        return rows > 2 * request.most ? undefined : void residents.load(own, need);
      }
      const runs = pieces.flatMap((piece, place): Run[] => {
        const vectors = need.columns.map((column) => nth(own, place).vectorOf(column));
        const levels = levelsOf(piece, table, request);
        const spans = levels.reduce(
          (found, level) =>
            found.flatMap((span) => within(span, nth(vectors, fields.indexOf(level.field)), level)),
          spansOf(piece),
        );
        const settled = levels.map(({ field }) => field);
        return spans.flatMap(([start, end]) =>
          start < end ? { vectors, start, end, settled } : [],
        );
      });
      const scanned = runs.reduce((sum, { start, end }) => sum + end - start, 0);
      if (scanned > request.most) return undefined;
      served.reads++;
      return { runs, scanned };
    },
  };
}

export function withResidentScans<Split>(
  kind: TableKind<Split>,
  residents: Residents,
): TableKind<Split> {
  const { layer, maxBytes } = residents.options;
  return {
    ...kind,
    residentScan: (table, fields) =>
      table.lock || table.version?.change || !maxBytes
        ? undefined
        : scanOf(table, fields, kind, residents),

    async preload(table, context) {
      const served = residents.serve(table);
      const segments = addedBy((await layer.manifestOf(table, context)).table.roots);
      const own = segments.map(({ segment }) => residents.residentOf(served, segment));
      await residents.load(own, needOf(table, table.columns));
    },
  };
}
