/** Reads Spanner rows on a worker, straight from the store, and hands them to the kernel. */
import type { KeyValueReader } from '../../catalog/store/key-value.ts';
import type { TableDefinition } from '../../catalog/schema/objects.ts';
import type { RangeView } from '../../catalog/txn/transaction.ts';
import { decodeRows } from '../../catalog/values/row-codec.ts';
import type { WorkerConnector } from '../../engine/connector.ts';
import { nth } from '../../engine/plan/build.ts';
import { rowOrder } from './keys.ts';
import { readChange, readOrder } from './reads.ts';

export function createSpannerWorker(
  store: KeyValueReader,
): WorkerConnector<TableDefinition, RangeView> {
  return {
    read({ table, fields }, views, task) {
      const columns = fields.map((field) => nth(table.handle.columns, field));
      const change = table.version?.change;
      const order = rowOrder(table.handle);
      const pagesOf = (view: RangeView) =>
        change ? readChange(store, order, view, change) : readOrder(store, order, view);
      async function* batches() {
        for (const view of views) {
          for await (const entries of pagesOf(view)) {
            if (entries.length === 0) continue;
            task.countScanned(entries.length);
            yield decodeRows(
              columns,
              entries.map(({ value }) => value),
            );
          }
        }
      }
      return task.load(
        columns.map(({ type }) => type),
        batches(),
      );
    },
    close: () => store.close(),
  };
}
