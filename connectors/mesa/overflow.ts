/** Refuses a write after which some key's sum would not fit, so that a table can always be read. */
import type { ColumnDefinition, TableDefinition } from '../../catalog/schema/objects.ts';
import type { ConnectorContext } from '../../engine/connector.ts';
import { LATEST } from '../../engine/plan/nodes.ts';
import { sumBound } from '../segments/checks.ts';
import type { Contents } from '../segments/deltas.ts';
import { limitOf } from '../segments/folding.ts';
import { blocksIn } from '../segments/key-ranges.ts';
import type { SegmentLayer } from '../segments/layer.ts';
import type { CallRequest } from '../segments/reading.ts';
import { SEGMENTS } from '../segments/segment.ts';
import { touchedBy } from './access.ts';
import { arrangementOf } from './definition.ts';

/** How many writers may be open at once without knowing of each other. */
const MAX_WRITERS = 1024;

/** Set by a writer that has taken some sum so near its limit that no other may go unchecked. */
const TIGHT_MARK = 'tight';

/**
 * Far from the limit, zone maps settle it, and writers do not conflict: each leaves half of the
 * range free, and takes so little that all of them together cannot fill the other half. Nearer, the
 * keys that were written are folded, and the transaction depends on the table's rows.
 */
export async function requireSumsFit(
  table: TableDefinition,
  written: Contents,
  layer: SegmentLayer,
  context: ConnectorContext,
): Promise<void> {
  const { txn, workers, signal } = context;
  const { roots } = (await layer.manifestOf(table, context)).table;
  const own = roots.filter(({ last }) => last === LATEST);
  const hasRoom = (column: ColumnDefinition) =>
    sumBound(column, roots) + MAX_WRITERS * sumBound(column, own) <=
    Number(limitOf(column.type)) / 2;
  const columns = table.columns.filter((column) => column.fold === 'sum' && !hasRoom(column));
  if (columns.length === 0) return layer.manifests.dependOnMark(table.storage, TIGHT_MARK, txn);
  layer.manifests.dependOnRows(table.storage, txn);
  layer.manifests.setMark(table.storage, TIGHT_MARK, txn);
  if (columns.every((column) => sumBound(column, roots) < Number(limitOf(column.type)) / 2)) return;
  for (const reading of touchedBy(blocksIn(written.segments), roots, arrangementOf(table).order))
    await workers.call(SEGMENTS, { kind: 'count', reading, columns } satisfies CallRequest, signal);
}
