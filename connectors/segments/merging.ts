/** Merges a run of deltas into the contents of one, a range of keys at a time. */
import { availableParallelism } from 'node:os';
import { sqlError } from '../../catalog/errors.ts';
import type { ColumnDefinition } from '../../catalog/schema/objects.ts';
import type { ConnectorContext } from '../../engine/connector.ts';
import { Ids, nth } from '../../engine/plan/build.ts';
import type { Plan } from '../../engine/plan/nodes.ts';
import { faultOfMerge, sumBound } from './checks.ts';
import { addedBy, type Contents, retractedBy, rowsIn } from './deltas.ts';
import { limitOf } from './folding.ts';
import { blocksIn, cutKeys, within } from './key-ranges.ts';
import { scanOfReading, streamedFold, treeMerge, withoutZeros } from './merge-plans.ts';
import { type Reading, whole, type WriteReply, type WriteRequest } from './reading.ts';
import { type Arrangement, BLOCK_ROWS, newStem, SEGMENTS, type WrittenSegment } from './segment.ts';

/** Each range of keys makes a segment, and the kernel scans few large files faster than many. */
const MIN_RANGE_ROWS = 64 * BLOCK_ROWS;
const MAX_RANGE_ROWS = 512 * BLOCK_ROWS;

/** How many ranges are merged at once. Queries keep the other half of a larger machine. */
const PARALLELISM = Math.max(2, Math.floor(availableParallelism() / 2));

export interface Merge {
  /** For messages. */
  readonly table: string;
  readonly arrangement: Arrangement;
  /** Oldest first. */
  readonly inputs: readonly Contents[];
  /** Keys in which this column is zero are dropped. */
  readonly weight?: ColumnDefinition;
  /** The inputs are in some other order. */
  readonly isResorted?: boolean;
}

/** One plan's worth of the output. */
interface Part {
  readonly side: keyof Contents;
  readonly rows: WriteRequest['rows'];
  plan(ids: Ids): Plan;
}

/** With nothing to fold, the kernel sorts the rows afresh in under half the tree's time. */
function canStream({ arrangement: { columns, order, isKeyed }, inputs }: Merge): boolean {
  const fits = (column: ColumnDefinition) =>
    column.fold !== 'sum' || sumBound(column, inputs) < Number(limitOf(column.type)) / 2;
  const folds = (column: ColumnDefinition) => !column.fold || streamedFold(column) !== undefined;
  return isKeyed && order.length > 0 && columns.every((column) => folds(column) && fits(column));
}

function partsOf(merge: Merge): Part[] {
  const { arrangement, inputs, isResorted } = merge;
  const { order, isKeyed } = arrangement;
  const inKernel = (reading: Reading, side: Part['side'] = 'segments'): Part => ({
    side,
    rows: 'unsorted',
    plan: (ids) => scanOfReading(arrangement, reading, ids),
  });
  if (isResorted) {
    const deltas = inputs.map(({ segments }) => whole(segments));
    return [inKernel({ kind: 'folded', key: order, deltas })];
  }
  const added = inputs.map(({ segments }) => blocksIn(segments));
  const retracted = blocksIn(retractedBy(inputs));
  const size = rowsIn(addedBy(inputs));
  const wanted = Math.min(PARALLELISM, Math.floor(size / MIN_RANGE_ROWS));
  const ranges = cutKeys(order, added.flat(), Math.max(wanted, Math.ceil(size / MAX_RANGE_ROWS)));
  const streams = canStream(merge);
  return ranges.flatMap((range): Part | Part[] => {
    const [rows, less] = [within(added.flat(), range), within(retracted, range)];
    if (less.pieces.length > 0) {
      const left = inKernel({ kind: 'difference', rows: less, less: rows }, 'retractions');
      return [inKernel({ kind: 'difference', rows, less }), left];
    }
    const all = added.map((blocks) => within(blocks, range));
    const deltas = all.filter(({ pieces }) => pieces.length > 0);
    if (deltas.length === 0) return [];
    if (streams)
      return {
        side: 'segments',
        rows: 'sorted',
        plan: (ids) => treeMerge(arrangement, deltas, ids),
      };
    return inKernel(isKeyed ? { kind: 'folded', key: order, deltas } : rows);
  });
}

/** The files are written and checked, and it is for the caller to publish them. */
export async function mergeContents(merge: Merge, context: ConnectorContext): Promise<Contents> {
  const { table, arrangement, inputs, weight, isResorted } = merge;
  const parts = partsOf(merge);
  const write = async (part: Part) => {
    const ids = new Ids();
    const plan = weight ? withoutZeros(part.plan(ids), weight, arrangement) : part.plan(ids);
    const stem = newStem(context.txn.snapshot);
    const request: WriteRequest = { ...arrangement, stem, rows: part.rows };
    const rows = await context.query(plan, ids);
    return (await rows.writeWith<WriteReply>(SEGMENTS, request)).segments;
  };
  const written: (readonly WrittenSegment[])[] = [];
  for (let first = 0; first < parts.length; first += PARALLELISM) {
    for (const outcome of await Promise.allSettled(
      parts.slice(first, first + PARALLELISM).map(write),
    )) {
      if (outcome.status === 'rejected') throw outcome.reason;
      written.push(outcome.value);
    }
  }
  const on = (side: Part['side']) => written.filter((_, at) => nth(parts, at).side === side).flat();
  const output = { segments: on('segments'), retractions: on('retractions') };
  const checked = isResorted ? { ...arrangement, order: [] } : arrangement;
  const fault = faultOfMerge(inputs, output, checked, weight);
  if (!fault) return output;
  throw sqlError('dataCorrupted', `a merge of "${table}" was discarded: ${fault}`);
}
