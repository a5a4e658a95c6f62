/** The little that choosing encodings needs of a kernel, so that it can also run with no server. */
import { FLOAT8 } from '../../../catalog/types.ts';
import { rowsOfBatch } from '../../../catalog/values/value.ts';
import { fieldList } from '../../../engine/sql/print/kernel-values.ts';
import type { TaskContext } from '../../../engine/worker-connector.ts';

export interface Workbench extends Pick<TaskContext, 'run' | 'temporaryPath'> {
  /** The value of each aggregate over the rows of a relation. */
  aggregate(aggregates: readonly string[], from: string): Promise<number[]>;
}

export function selectNumbers(aggregates: readonly string[], from: string): string {
  return `SELECT ${fieldList(aggregates.map((sql) => `CAST(${sql} AS DOUBLE)`))} FROM ${from}`;
}

export function workbenchOf(task: TaskContext): Workbench {
  return {
    run: (sql) => task.run(sql),
    temporaryPath: () => task.temporaryPath(),
    async aggregate(aggregates, from) {
      const types = aggregates.map(() => FLOAT8);
      const values = [];
      for await (const batch of task.read(selectNumbers(aggregates, from), types))
        values.push(...rowsOfBatch(batch).flat());
      return values.map(Number);
    },
  };
}
