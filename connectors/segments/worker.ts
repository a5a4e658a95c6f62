/** The workers' half of the segment layer: reads, writes, merges and caches segments. */
import { isDeepStrictEqual } from 'node:util';
import { SqlError } from '../../catalog/errors.ts';
import type { ObjectStore } from '../../catalog/store/objects.ts';
import type { ColumnDefinition, TableDefinition } from '../../catalog/schema/objects.ts';
import type { KernelQuery, TaskContext, WorkerConnector } from '../../engine/connector.ts';
import { nth } from '../../engine/plan/build.ts';
import {
  fieldList,
  fromParquet,
  kernelLiteral,
  kernelType,
  parquetFiles,
} from '../../engine/sql/print/kernel-values.ts';
import { CachedCopies } from './copies.ts';
import { SegmentFiles } from './files.ts';
import {
  BLOCK_ROWS,
  type CallRequest,
  type Piece,
  rowsOf,
  type SegmentSplit,
  storedName,
  type WriteRequest,
} from './segment.ts';
import { writeSegments } from './writer.ts';

/** A copy has a column of block numbers. In Parquet they come from row numbers. */
function blockFilter(blocks: readonly number[], isCopy: boolean): string {
  const [first, last] = [nth(blocks, 0), nth(blocks, blocks.length - 1)];
  const span = isCopy
    ? `block BETWEEN ${first} AND ${last}`
    : `file_row_number BETWEEN ${first * BLOCK_ROWS} AND ${(last + 1) * BLOCK_ROWS - 1}`;
  if (last - first + 1 === blocks.length) return span;
  return `${span} AND ${isCopy ? 'block' : `file_row_number // ${BLOCK_ROWS}`} IN (${blocks.join(', ')})`;
}

/** A column that was added after the segment was written has one value in all of its rows. */
function readColumn({ id, type, missing = null }: ColumnDefinition, held: readonly number[]) {
  if (held.includes(id)) return fromParquet(type, storedName(id));
  return `CAST(${kernelLiteral(type, missing)} AS ${kernelType(type)})`;
}

export function createSegmentsWorker(
  objects: ObjectStore,
  cacheDirectory: string,
): WorkerConnector<TableDefinition, SegmentSplit> {
  const files = new SegmentFiles(objects);
  const copies = new CachedCopies(cacheDirectory);

  async function select(
    columns: readonly ColumnDefinition[],
    pieces: readonly Piece[],
    task: TaskContext,
    useCopies: boolean,
  ): Promise<KernelQuery> {
    // Neighbouring whole files with the same columns are read by one scan.
    const sources: { from: string | string[]; held: readonly number[] }[] = [];
    for (const { segment, blocks } of pieces) {
      const copy = useCopies ? await copies.tableOf(segment, task) : undefined;
      const held = segment.columns;
      const last = sources.at(-1);
      if (copy || blocks) {
        const table = copy ?? parquetFiles([await files.pathOf(segment)]);
        const from = blocks ? `${table} WHERE ${blockFilter(blocks, copy !== undefined)}` : table;
        sources.push({ from, held });
      } else if (Array.isArray(last?.from) && isDeepStrictEqual(last.held, held)) {
        last.from.push(await files.pathOf(segment));
      } else sources.push({ from: [await files.pathOf(segment)], held });
    }
    return sources
      .map(({ from, held }) => {
        const list = fieldList(columns.map((column) => readColumn(column, held)));
        return `SELECT ${list} FROM ${Array.isArray(from) ? parquetFiles(from) : from}`;
      })
      .join(' UNION ALL ');
  }

  return {
    read({ table, fields }, splits, task) {
      const pieces = splits.flat();
      task.countScanned(pieces.reduce((rows, piece) => rows + rowsOf(piece), 0));
      const columns = fields.map((field) => nth(table.handle.columns, field));
      return select(columns, pieces, task, true);
    },

    write: (request, { query }, task) => writeSegments(request as WriteRequest, query, files, task),

    async call(untyped, task) {
      const request = untyped as CallRequest;
      if (request.kind === 'merge') {
        const pieces = request.segments.map((segment) => ({ segment }));
        return writeSegments(
          request,
          await select(request.columns, pieces, task, false),
          files,
          task,
        );
      }
      // A segment that is gone or damaged gets no copy. A query that needs it will say why.
      const source = await files.pathOf(request.segment).catch((error: unknown) => {
        if (error instanceof SqlError) return undefined;
        throw error;
      });
      if (source) await copies.build(request.segment, source, task);
      return source !== undefined;
    },

    tidy: (task) => copies.detachUnwanted(task),
  };
}
