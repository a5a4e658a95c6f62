/** Where a sorted file is cut into segments: between partitions and parts, and where one would be too long. */
import { FLOAT8 } from '../../catalog/types.ts';
import { rowsOfBatch } from '../../catalog/values/value.ts';
import type { Row } from '../../engine/connector.ts';
import { fieldList, kernelType, parquetFiles } from '../../engine/sql/print/kernel-values.ts';
import type { TaskContext } from '../../engine/worker-connector.ts';
import { blockStartsOf, partsIn, type Span, stretchesOf } from './layouts/stretches.ts';
import type { WriteRequest } from './reading.ts';
import { BLOCK_ROWS, MAX_SEGMENT_ROWS, type Segment, storedName } from './segment.ts';

/** In one write only the largest so many partitions get files of their own. */
const MAX_PARTITIONS = 4096;

/** A load would otherwise make a small file for each part of the layout. */
const MIN_PART_ROWS = 8 * BLOCK_ROWS;

export interface Cut extends Pick<Segment, 'rows' | 'partition' | 'part' | 'starts'> {
  /** Picks its rows out of the file. */
  readonly where: string;
}

interface SortedFile {
  readonly file: string;
  readonly rows: number;
}

/** The spans' rows, in as few cuts as will hold them. */
function cutSpans(spans: readonly Span[]) {
  const cuts: { rows: number; spans: Span[] }[] = [];
  for (let { first, rows: left } of spans) {
    while (left > 0) {
      let cut = cuts.at(-1);
      if (!cut || cut.rows === MAX_SEGMENT_ROWS) cuts.push((cut = { rows: 0, spans: [] }));
      const taken = Math.min(left, MAX_SEGMENT_ROWS - cut.rows);
      cut.spans.push({ first, rows: taken });
      cut.rows += taken;
      [first, left] = [first + taken, left - taken];
    }
  }
  return cuts;
}

/** What is left of a span without some that ascend inside it. */
function around(inner: readonly Span[], outer: Span): Span[] {
  const between: Span[] = [];
  let end = outer.first;
  for (const { first, rows } of [...inner, { first: outer.first + outer.rows, rows: 0 }]) {
    between.push({ first: end, rows: first - end });
    end = first + rows;
  }
  return between;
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
  const { partitionKeys, layoutKey, minPartRows = MIN_PART_ROWS } = request;
  const { parts, pages } = await stretchesOf(whole.file, layoutKey, task);
  const cut = (spans: readonly Span[], labels?: Pick<Cut, 'partition' | 'part'>) =>
    cutSpans(spans).map(({ rows, spans: own }): Cut => {
      const ranges = own.map(
        ({ first, rows }) => `file_row_number BETWEEN ${first} AND ${first + rows - 1}`,
      );
      const starts = pages && blockStartsOf(own, pages);
      return { rows, where: ranges.join(' OR '), ...labels, starts };
    });
  const cutPartition = (span: Span, partition?: Row) => {
    const large = partsIn(span, parts ?? []).filter(({ rows }) => rows >= minPartRows);
    const apart = large.flatMap((each) => cut([each], { partition, part: each.part }));
    return [...apart, ...cut(around(large, span), { partition })];
  };
  const all = { first: 0, rows: whole.rows };
  if (!partitionKeys || whole.rows === 0) return cutPartition(all);
  const large = await largePartitions(whole, request, task);
  return [
    ...large.flatMap((span) => cutPartition(span, span.partition)),
    ...cut(around(large, all)),
  ];
}
