/** Hands the rows of a system table, which arrive in its split, to the kernel. */
import type { Batch } from '../../catalog/values/value.ts';
import type { WorkerConnector } from '../../engine/worker-connector.ts';
import { nth } from '../../engine/plan/build.ts';

export const SYSTEM = 'system';

export const systemWorker: WorkerConnector<number, Batch> = {
  read({ table, fields }, batches, task) {
    for (const { rowCount } of batches) task.countScanned(rowCount);
    return task.load(
      fields.map((field) => nth(table.fields, field).type),
      batches,
    );
  },
};
