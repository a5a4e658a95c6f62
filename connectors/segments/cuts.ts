/** Where a sorted file is cut into segments: between partitions, and wherever one would be too long. */
import { FLOAT8 } from '../../catalog/types.ts';
import { rowsOfBatch } from '../../catalog/values/value.ts';
import type { Row } from '../../engine/connector.ts';
import { fieldList, kernelType, parquetFiles } from '../../engine/sql/print/kernel-values.ts';
import type { TaskContext } from '../../engine/worker-connector.ts';
import type { WriteRequest } from './reading.ts';
import { MAX_SEGMENT_ROWS, storedName } from './segment.ts';

/** In one write only the largest so many partitions get files of their own. */
const MAX_PARTITIONS = 4096;

export interface Cut {
  readonly rows: number;
  /** Picks its rows out of the file. */
  readonly where: string;
  readonly partition?: Row;
}

interface Span {
  readonly first: number;
  readonly rows: number;
}

interface SortedFile {
  readonly file: string;
  readonly rows: number;
}

/** The spans' rows, in as few cuts as will hold them. */
function cutSpans(spans: readonly Span[], partition?: Row): Cut[] {
  const cuts: { rows: number; ranges: string[] }[] = [];
  for (let { first, rows: left } of spans) {
    while (left > 0) {
      let cut = cuts.at(-1);
      if (!cut || cut.rows === MAX_SEGMENT_ROWS) cuts.push((cut = { rows: 0, ranges: [] }));
      const taken = Math.min(left, MAX_SEGMENT_ROWS - cut.rows);
      cut.ranges.push(`file_row_number BETWEEN ${first} AND ${first + taken - 1}`);
      cut.rows += taken;
      [first, left] = [first + taken, left - taken];
    }
  }
  return cuts.map(({ rows, ranges }) => ({ rows, where: ranges.join(' OR '), partition }));
}

async function largePartitions({ file }: SortedFile, request: WriteRequest, task: TaskContext) {
  const { order, partitionKeys = 0, minPartitionRows = 1 } = request;
  const keys = order.slice(0, partitionKeys);
  const list = fieldList([
    'CAST(min(file_row_number) AS DOUBLE)',
    'CAST(count(*) AS DOUBLE)',
    ...keys.map(({ id, type }) => `CAST(${storedName(id)} AS ${kernelType(type)})`),
  ]);
  const sql = `SELECT ${list} FROM ${parquetFiles([file])}
    GROUP BY ${keys.map(({ id }) => storedName(id)).join(', ')}
    HAVING count(*) >= ${minPartitionRows} ORDER BY 2 DESC, 1 LIMIT ${MAX_PARTITIONS}`;
  const found: (Span & { readonly partition: Row })[] = [];
  for await (const batch of task.read(sql, [FLOAT8, FLOAT8, ...keys.map(({ type }) => type)])) {
    for (const [first, rows, ...partition] of rowsOfBatch(batch))
      found.push({ first: first as number, rows: rows as number, partition });
  }
  return found.sort((a, b) => a.first - b.first);
}

export async function cutsOf(whole: SortedFile, request: WriteRequest, task: TaskContext) {
  const isPartitioned = request.partitionKeys && whole.rows > 0;
  const large = isPartitioned ? await largePartitions(whole, request, task) : [];
  const between: Span[] = [];
  let end = 0;
  for (const { first, rows } of [...large, { first: whole.rows, rows: 0 }]) {
    between.push({ first: end, rows: first - end });
    end = first + rows;
  }
  return [...large.flatMap((span) => cutSpans([span], span.partition)), ...cutSpans(between)];
}
