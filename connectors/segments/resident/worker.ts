/** The workers' half of serving: reads a segment's columns whole, and finds the order of its rows. */
import type { TableDefinition } from '../../../catalog/schema/objects.ts';
import { INT4 } from '../../../catalog/types.ts';
import type { PackedColumn } from '../../../engine/exec/vectors/packed-columns.ts';
import { nth } from '../../../engine/plan/build.ts';
import type { WorkerConnector } from '../../../engine/worker-connector.ts';
import type { SegmentSplit } from '../reading.ts';
import { type Segment, SEGMENTS } from '../segment.ts';

export const SERVING = 'serving';

export interface LoadRequest {
  readonly table: TableDefinition;
  readonly segment: Segment;
  /** By their places in the table. */
  readonly fields: readonly number[];
  /** If there are any, the row numbers are wanted too, as they ascend by these fields. */
  readonly sortBy: readonly number[];
  readonly maxBytes: number;
}

/** The fields, and then any row numbers. Nothing, if they take too much. */
export type LoadReply = readonly PackedColumn[] | undefined;

export function createServingWorker(
  segments: WorkerConnector<TableDefinition, SegmentSplit>,
): WorkerConnector {
  return {
    read: () => Promise.reject(new Error('serving has no tables of its own')),

    async call(request, task): Promise<LoadReply> {
      const { table: handle, segment, fields, sortBy, maxBytes } = request as LoadRequest;
      const table = { connector: SEGMENTS, name: handle.name, fields: handle.columns, handle };
      const split: SegmentSplit = [{ kind: 'stored', pieces: [{ segment }] }];
      const select = (wanted: readonly number[]) =>
        segments.read({ table, fields: wanted, filters: [] }, [split], task);
      const queries = [];
      for (const field of fields)
        queries.push({ sql: await select([field]), type: nth(handle.columns, field).type });
      if (sortBy.length > 0) {
        const number = 'CAST(row_number() OVER () - 1 AS INTEGER)';
        const numbered = `SELECT *, ${number} AS place FROM (${await select(sortBy)})`;
        const order = sortBy.map((_, place) => `input.f${place} NULLS LAST`).join(', ');
        const sql = `SELECT place FROM (${numbered}) AS input ORDER BY ${order}, place`;
        queries.push({ sql, type: INT4 });
      }
      const columns: PackedColumn[] = [];
      for (const { sql, type } of queries) {
        const shape = { type, rows: segment.rows, maxBytes: maxBytes / fields.length };
        const column = await task.readColumn(sql, shape);
        if (!column) return undefined;
        columns.push(column);
      }
      return columns;
    },
  };
}
