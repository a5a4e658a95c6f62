/** Reads Spanner rows on a worker, straight from the store, and hands them to the kernel. */
import type { KeyValueReader } from '../../catalog/store/key-value.ts';
import type { TableDefinition } from '../../catalog/schema/objects.ts';
import { readAdded, readRemoved } from '../../catalog/txn/differences.ts';
import type { RangeView } from '../../catalog/txn/transaction.ts';
import { readView } from '../../catalog/txn/versions.ts';
import { decodeRows } from '../../catalog/values/row-codec.ts';
import type { WorkerConnector } from '../../engine/connector.ts';
import { nth } from '../../engine/plan/build.ts';

export function createSpannerWorker(
  store: KeyValueReader,
): WorkerConnector<TableDefinition, RangeView> {
  return {
    read({ table, fields }, views, task) {
      const columns = fields.map((field) => nth(table.handle.columns, field));
      const change = table.version?.change;
      const pagesOf = (view: RangeView) => {
        if (!change) return readView(store, view);
        return (change.rows === 'added' ? readAdded : readRemoved)(store, view, change.since);
      };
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
