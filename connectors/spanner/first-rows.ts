/** Finds the rows that `ORDER BY … LIMIT` keeps, by reading a key in order until there are enough. */
import { SqlError } from '../../catalog/errors.ts';
import type { TableDefinition } from '../../catalog/schema/objects.ts';
import type { Entry, KeyValueReader } from '../../catalog/store/key-value.ts';
import { rowDecoder } from '../../catalog/values/row-codec.ts';
import type { ConnectorContext, ScanRequest } from '../../engine/connector.ts';
import { compile, placesOf } from '../../engine/exec/direct/evaluator.ts';
import { and, nth } from '../../engine/plan/build.ts';
import { sameExpr } from '../../engine/plan/equality.ts';
import type { FirstRows } from '../../engine/plan/nodes.ts';
import { type Walk, walk } from './walk.ts';

/** The rows are held by the coordinator, and sent to a worker in one message. */
const MAX_HELD_BYTES = 16 * 2 ** 20;

/** `rows` is missing where only the kernel can tell which pass, or where they are too many. */
export async function firstRows(
  scan: ScanRequest<TableDefinition>,
  { count, conditions }: FirstRows,
  route: Walk,
  store: KeyValueReader,
  context: ConnectorContext,
): Promise<{ rows?: Entry[]; scanned: number }> {
  const { table, fields } = scan;
  const settled = [...route.seeks.exact];
  const open = conditions.filter((each) => !settled.some((other) => sameExpr(each, other)));
  const passes = compile(and(open), placesOf(fields.map((id) => ({ id }))), context.settings);
  if (!passes || count > route.most) return { scanned: 0 };
  const decode = rowDecoder(fields.map((field) => nth(table.handle.columns, field)));
  const rows: Entry[] = [];
  let [scanned, bytes] = [0, 0];
  for await (const page of walk(scan, { ...route, wanted: count }, store, context)) {
    if (!page) return { scanned };
    scanned += page.scanned;
    for (const row of page.rows) {
      try {
        if (rows.length === count || (open.length > 0 && !passes(decode(row.value), context)))
          continue;
      } catch (error) {
        // Whether this row fails the query is for the kernel to say.
        if (error instanceof SqlError) return { scanned };
        throw error;
      }
      rows.push(row);
      bytes += row.value.length;
    }
    if (bytes > MAX_HELD_BYTES) return { scanned };
    if (rows.length === count) break;
  }
  return { rows, scanned };
}
