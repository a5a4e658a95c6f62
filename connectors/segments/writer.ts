/** Writes a query's rows as segments, on a worker. */
import type { ColumnDefinition } from '../../catalog/schema/objects.ts';
import { INT4, type SqlType } from '../../catalog/types.ts';
import type { Value } from '../../catalog/values/value.ts';
import type { KernelQuery, TaskContext } from '../../engine/connector.ts';
import { nth } from '../../engine/plan/build.ts';
import {
  fieldList,
  kernelType,
  parquetFiles,
  quoteString,
  toParquet,
} from '../../engine/sql/print/kernel-values.ts';
import { fingerprint, type SegmentFiles } from './files.ts';
import {
  BLOCK_ROWS,
  MAX_SEGMENT_ROWS,
  segmentName,
  storedName,
  type WriteRequest,
  type WrittenSegment,
  type ZoneMaps,
} from './segment.ts';

/** Smaller row groups compress worse, and make the footer that every reader parses longer. */
const ROW_GROUP_ROWS = 8 * BLOCK_ROWS;

const MAX_BOUND_CHARACTERS = 32;

const UNBOUNDED_KINDS = new Set<SqlType['kind']>(['bytea', 'json', 'jsonb', 'interval', 'array']);

/** A short text that sorts after every text that starts as this one does, if there is one. */
function shortUpperBound(text: string): string | null {
  const characters = [...text];
  if (characters.length <= MAX_BOUND_CHARACTERS) return text;
  const next = (nth(characters, MAX_BOUND_CHARACTERS - 1).codePointAt(0) ?? 0) + 1;
  if (next === 0xd800 || next > 0x10ffff) return null;
  return characters.slice(0, MAX_BOUND_CHARACTERS - 1).join('') + String.fromCodePoint(next);
}

function statisticsOf({ id, type }: ColumnDefinition): string[] {
  const name = storedName(id);
  const bound = (aggregate: string, characters: number) => {
    if (UNBOUNDED_KINDS.has(type.kind)) return 'NULL';
    return type.kind === 'text'
      ? `left(${aggregate}(${name}), ${characters})`
      : `${aggregate}(${name})`;
  };
  return [
    `CAST(${bound('min', MAX_BOUND_CHARACTERS)} AS ${kernelType(type)})`,
    `CAST(${bound('max', MAX_BOUND_CHARACTERS + 1)} AS ${kernelType(type)})`,
    `CAST(count(*) - count(${name}) AS INTEGER)`,
  ];
}

/** Reads the file back, since Parquet's own statistics are per row group and leave out NaN. */
async function readZoneMaps(
  file: string,
  columns: readonly ColumnDefinition[],
  task: TaskContext,
): Promise<ZoneMaps> {
  const block = `file_row_number // ${BLOCK_ROWS}`;
  const list = fieldList(columns.flatMap(statisticsOf));
  const sql = `SELECT ${list} FROM ${parquetFiles([file])} GROUP BY ${block} ORDER BY ${block}`;
  const types = columns.flatMap(({ type }) => [type, type, INT4]);
  const lists = types.map((): Value[] => []);
  for await (const batch of task.read(sql, types)) {
    batch.columns.forEach((values, index) => nth(lists, index).push(...values));
  }
  return Object.fromEntries(
    columns.map(({ id, type }, index) => {
      const [min = [], max = [], nulls = []] = lists.slice(3 * index, 3 * index + 3);
      const shorten = (bound: Value) =>
        type.kind === 'text' && bound ? shortUpperBound(bound as string) : bound;
      return [id, { min, max: max.map(shorten), nulls: nulls as number[] }];
    }),
  );
}

async function writeParquet(select: string, task: TaskContext) {
  const file = task.temporaryPath();
  const options = `FORMAT parquet, ROW_GROUP_SIZE ${ROW_GROUP_ROWS}, WRITE_BLOOM_FILTER false`;
  return { file, rows: await task.run(`COPY (${select}) TO ${quoteString(file)} (${options})`) };
}

/** The rows keep their order, since whatever clustering they have is what zone maps live on. */
export async function writeSegments(
  { columns, stem }: WriteRequest,
  query: KernelQuery,
  files: SegmentFiles,
  task: TaskContext,
): Promise<WrittenSegment[]> {
  const list = columns.map(
    ({ id, type }, index) => `${toParquet(type, `f${index}`)} AS ${storedName(id)}`,
  );
  const whole = await writeParquet(`SELECT ${list.join(', ')} FROM (${query})`, task);
  const written: WrittenSegment[] = [];
  for (let first = 0; first < whole.rows; first += MAX_SEGMENT_ROWS) {
    const range = `file_row_number BETWEEN ${first} AND ${first + MAX_SEGMENT_ROWS - 1}`;
    const { file, rows } =
      whole.rows <= MAX_SEGMENT_ROWS
        ? whole
        : await writeParquet(`SELECT * FROM ${parquetFiles([whole.file])} WHERE ${range}`, task);
    const name = segmentName(stem, written.length);
    const [zoneMaps, sums] = await Promise.all([
      readZoneMaps(file, columns, task),
      fingerprint(file),
    ]);
    await files.put(name, file);
    written.push({
      segment: { name, rows, ...sums, columns: columns.map(({ id }) => id) },
      zoneMaps,
    });
  }
  return written;
}
