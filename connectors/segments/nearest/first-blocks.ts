/**
 * Takes out of a scan the blocks that cannot hold one of the first rows of a sort, such as the
 * nearest neighbours of a point. Once enough rows are known to reach some rank, every block that lies
 * wholly beyond it can go. Ties stay, so the later sort keys need no thought.
 */
import type { ColumnDefinition, TableDefinition } from '../../../catalog/schema/objects.ts';
import type { ConnectorContext, ScanRequest } from '../../../engine/connector.ts';
import { and, filter, Ids, nth, project, reference } from '../../../engine/plan/build.ts';
import { sameExpr } from '../../../engine/plan/equality.ts';
import type { Expr, FirstRows, Plan } from '../../../engine/plan/nodes.ts';
import { columnsOf, someExpr, substitute } from '../../../engine/plan/traverse.ts';
import { keeping, siftableIn } from '../filters/narrowing.ts';
import { scanOfReading } from '../merge-plans.ts';
import { coverTest } from '../pruning.ts';
import { piecesOf } from '../reading.ts';
import { blocksOf, countBlocks, type Selection } from '../scan.ts';
import { blockRows, type Piece, rowsOf, type Segment, type WrittenSegment } from '../segment.ts';
import { rankerOf, rankOf, type Ranks } from './ranks.ts';

/** A probe is one more call of the kernel, which a scan of fewer blocks would not win back. */
const MIN_PROBED_SCAN = 32;

/** Each probe reads this many times the rows of the last, and no more than that part of the scan. */
const PROBE_GROWTH = 8;
const FIRST_PROBE_ROWS = 16_384;

interface Candidate extends Ranks {
  readonly written: WrittenSegment;
  readonly block: number;
  /** Some of its rows may have been retracted. */
  readonly isExposed: boolean;
}

type Columns = readonly ColumnDefinition[];

const sizeOf = ({ written, block }: Candidate) => blockRows(written.segment, block);

function blocksBySegment(candidates: readonly Candidate[]): Map<Segment, number[]> {
  const blocks = new Map<Segment, Set<number>>();
  for (const { written, block } of candidates)
    blocks.set(written.segment, (blocks.get(written.segment) ?? new Set<number>()).add(block));
  return new Map([...blocks].map(([segment, own]) => [segment, [...own].sort((a, b) => a - b)]));
}

/** A rank that zone maps prove enough rows to reach. The candidates ascend by `most`. */
function provenRank(
  candidates: readonly Candidate[],
  { count, conditions }: FirstRows,
  columns: Columns,
  retracted: number,
): number {
  const allPass = coverTest(and(conditions), columns);
  let [plain, exposed] = [0, 0];
  for (const candidate of candidates) {
    if (!allPass(candidate.written.zoneMaps, candidate.block, sizeOf(candidate))) continue;
    if (candidate.isExposed) exposed += candidate.rows;
    else plain += candidate.rows;
    if (plain + Math.max(exposed - retracted, 0) >= count) return candidate.most;
  }
  return Infinity;
}

/** Runs the query on some blocks, for the rank of its last row. Nothing, if it finds too few. */
async function probe(
  candidates: readonly Candidate[],
  { count, keys, conditions }: FirstRows,
  columns: Columns,
  context: ConnectorContext,
): Promise<number | undefined> {
  const ids = new Ids();
  const pieces = [...blocksBySegment(candidates)].map(([segment, blocks]) => ({ segment, blocks }));
  const arrangement = { columns, order: [], isKeyed: false };
  const scan = scanOfReading(arrangement, { kind: 'stored', pieces }, ids);
  const fields = new Map(columnsOf(scan).map((column, field) => [field, reference(column)]));
  const key = nth(keys, 0);
  const value = ids.assign('key', substitute(key.expr, fields));
  const input = project(filter(scan, [substitute(and(conditions), fields)]), [value]);
  const sorted: Plan = { kind: 'sort', input, keys: [{ ...key, expr: reference(value.column) }] };
  const rows = await context.query(
    { kind: 'limit', input: sorted, count: 1, offset: count - 1 },
    ids,
  );
  let rank: number | undefined;
  await rows.forEachBatch((batch) => {
    for (const last of nth(batch.columns, 0)) rank = rankOf(key, last);
  });
  return rank;
}

/** Where zone maps cannot tell how many rows pass, the likeliest blocks are asked. */
async function probedRank(
  candidates: readonly Candidate[],
  first: FirstRows,
  columns: Columns,
  context: ConnectorContext,
): Promise<number> {
  // What a `let` names could be taken for one of the probe's columns.
  const hasNames = someExpr(and(first.conditions), ({ kind }) => kind === 'let');
  if (candidates.length < MIN_PROBED_SCAN || hasNames) return Infinity;
  const total = candidates.reduce((rows, each) => rows + sizeOf(each), 0);
  const plain = candidates.filter(({ isExposed }) => !isExposed);
  let wanted = Math.max(FIRST_PROBE_ROWS, first.count);
  for (; wanted * PROBE_GROWTH <= total; wanted *= PROBE_GROWTH) {
    let rows = 0;
    const probed = plain.filter((each) => (rows += sizeOf(each)) - sizeOf(each) < wanted);
    const reach = probed.at(-1)?.most ?? Infinity;
    if (candidates.filter(({ least }) => least <= reach).length > candidates.length / 2) break;
    const rank = await probe(probed, first, columns, context);
    context.statistics.rowsScanned += probed.reduce((sum, each) => sum + sizeOf(each), 0);
    if (rank !== undefined) return rank;
  }
  return Infinity;
}

/** Rows that fail the filters may not have met their retractions, so they must not be counted. */
function withFilters(first: FirstRows, filters: readonly Expr[]): FirstRows {
  const others = filters.filter((own) => !first.conditions.some((each) => sameExpr(own, each)));
  return { ...first, conditions: [...first.conditions, ...others] };
}

export async function firstBlocks(
  selection: Selection,
  { table, filters, first: asked }: ScanRequest<TableDefinition>,
  context: ConnectorContext,
): Promise<Selection> {
  const key = asked?.keys[0];
  if (!asked || !key || asked.count === 0) return selection;
  const { columns } = table.handle;
  const { plain, combined = [] } = selection;
  const exposed = combined.flatMap(siftableIn);
  const ranker = countBlocks([...plain, ...exposed]) > 1 && rankerOf(key, columns);
  if (!ranker) return selection;
  const described = new Map(selection.segments.map((written) => [written.segment, written]));
  const candidatesIn = (pieces: readonly Piece[], isExposed: boolean) =>
    pieces.flatMap((piece) => {
      const written = described.get(piece.segment)!;
      return blocksOf(piece).map((block): Candidate => {
        const { least, most, rows } = ranker(written, block);
        return { least, most, rows, written, block, isExposed };
      });
    });
  const all = [...candidatesIn(plain, false), ...candidatesIn(exposed, true)];
  all.sort((a, b) => Number(a.most > b.most) - Number(a.most < b.most));
  const retracted = combined
    .flatMap((reading) => (reading.kind === 'difference' ? piecesOf(reading.less) : []))
    .reduce((rows, piece) => rows + rowsOf(piece), 0);
  const first = withFilters(asked, filters);
  const proven = provenRank(all, first, columns, retracted);
  const near = all.filter(({ least }) => least <= proven);
  const probed = await probedRank(near, first, columns, context);
  const kept = near.filter(({ least }) => least <= probed);
  if (kept.length === all.length) return selection;
  const none = all.map(({ written }): [Segment, number[]] => [written.segment, []]);
  const note = [`for the first ${asked.count}`, selection.note].filter(Boolean).join(', ');
  return {
    ...selection,
    ...keeping(selection, new Map([...none, ...blocksBySegment(kept)])),
    note,
  };
}
