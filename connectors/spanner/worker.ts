/** Reads Spanner rows on a worker, straight from the store, and hands them to the kernel. */
import type { TableDefinition } from '../../catalog/schema/objects.ts';
import type { Key, KeyValueReader } from '../../catalog/store/key-value.ts';
import { decodeRows } from '../../catalog/values/row-codec.ts';
import type { ScanRequest } from '../../engine/connector.ts';
import type { TaskContext, WorkerConnector } from '../../engine/worker-connector.ts';
import { nth } from '../../engine/plan/build.ts';
import { readSplits, type RowPage, type RowSplit } from './splits.ts';

/** A leg ends once it has this many rows or bytes. */
const LEG_ROWS = 16_384;
const LEG_BYTES = 2 ** 20;

function load(
  { table, fields }: ScanRequest<TableDefinition>,
  pages: AsyncIterable<RowPage> | Iterable<RowPage>,
  task: TaskContext,
) {
  const columns = fields.map((field) => nth(table.handle.columns, field));
  async function* batches() {
    for await (const { rows } of pages) if (rows.length > 0) yield decodeRows(columns, rows);
  }
  return task.load(
    columns.map(({ type }) => type),
    batches(),
  );
}

export function createSpannerWorker(
  store: KeyValueReader,
): WorkerConnector<TableDefinition, RowSplit> {
  return {
    read: (scan, splits, task) => load(scan, readSplits(scan.table, splits, { store, task }), task),
    async *readLegs(scan, splits, task, after) {
      const pages = readSplits(scan.table, splits, { store, task }, after as Key | undefined);
      let leg: RowPage[] = [];
      let [rows, bytes] = [0, 0];
      for await (const page of pages) {
        leg.push(page);
        rows += page.rows.length;
        bytes = page.rows.reduce((sum, { length }) => sum + length, bytes);
        if (rows < LEG_ROWS && bytes < LEG_BYTES) continue;
        yield { query: await load(scan, leg, task), position: page.reached };
        [leg, rows, bytes] = [[], 0, 0];
      }
      const position = leg.at(-1)?.reached;
      if (position !== undefined) yield { query: await load(scan, leg, task), position };
    },
    close: () => store.close(),
  };
}
