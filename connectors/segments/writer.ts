/** Writes a query's rows as segments, on a worker. */
import type { ColumnDefinition } from '../../catalog/schema/objects.ts';
import { FLOAT8 } from '../../catalog/types.ts';
import type { KernelQuery, TaskContext } from '../../engine/worker-connector.ts';
import { nth } from '../../engine/plan/build.ts';
import type { Expr } from '../../engine/plan/nodes.ts';
import {
  convertParts,
  fieldList,
  fromParquet,
  parquetFiles,
  quoteString,
  toParquet,
} from '../../engine/sql/print/kernel-values.ts';
import { cutsOf } from './cuts.ts';
import { checkOrder, describe } from './description.ts';
import { parquetOptions } from './encodings/formats.ts';
import { recode } from './encodings/recoding.ts';
import { fingerprint, type SegmentFiles } from './files.ts';
import { foldOf, groupedBy } from './folding.ts';
import { holdFile } from './holding.ts';
import { withLayoutKey } from './layouts/keys.ts';
import type { WriteReply, WriteRequest } from './reading.ts';
import { type Arrangement, segmentName, storedName, type WrittenSegment } from './segment.ts';

/** Where segments go, and the data directory of the process that writes them. */
interface Destination {
  readonly files: SegmentFiles;
  readonly directory: string;
}

/** In a folded file, how many of the statement's rows each row stands for. Nothing else reads it. */
const WEIGHT = 'weight';

async function writeParquet(select: string, task: TaskContext) {
  const file = task.temporaryPath();
  const options = parquetOptions();
  return { file, rows: await task.run(`COPY (${select}) TO ${quoteString(file)} (${options})`) };
}

function placeOf({ id }: ColumnDefinition, { columns }: Arrangement): number {
  return columns.findIndex((column) => column.id === id);
}

/** Zero and minus zero are one key, which must always be spelled the same. */
function canonical({ type }: ColumnDefinition, sql: string): string {
  const unsigned = (float: string) => `CASE WHEN ${float} = 0 THEN abs(${float}) ELSE ${float} END`;
  return convertParts(type, sql, { float4: unsigned, float8: unsigned, quotient: unsigned });
}

function folded(query: KernelQuery, arrangement: Arrangement): KernelQuery {
  const { columns, order } = arrangement;
  const key = order.map((column) => `input.f${placeOf(column, arrangement)}`);
  const list = columns.map((column, place) => {
    const value = `input.f${place}`;
    return key.includes(value) ? canonical(column, value) : foldOf(column, value, 'input.place');
  });
  const rows = columns.some(({ fold }) => fold === 'replace')
    ? `SELECT *, row_number() OVER () AS place FROM (${query})`
    : query;
  return `SELECT ${fieldList(list)}, count(*) AS ${WEIGHT} FROM (${rows}) AS input ${groupedBy(key)}`;
}

async function weightOf(file: string, task: TaskContext): Promise<number> {
  const sql = `SELECT CAST(sum(${WEIGHT}) AS DOUBLE) AS f0 FROM ${parquetFiles([file])}`;
  let weight = 0;
  for await (const { columns } of task.read(sql, [FLOAT8])) weight += Number(nth(columns, 0)[0]);
  return weight;
}

/** The query's rows, followed by their derived columns. */
function withDerived(
  query: KernelQuery,
  { columns, derived = [] }: Arrangement,
  task: TaskContext,
) {
  if (derived.length === 0) return query;
  const types = columns.map(({ type }) => type);
  const own = types.map((type, id): Expr => ({ kind: 'column', id, type }));
  return task.compute(query, types, [...own, ...derived.map(({ derivation }) => derivation)]);
}

/** Unless they are sorted, rows keep their order: zone maps live on whatever clustering it has. */
async function writeSegments(
  given: WriteRequest,
  rows: KernelQuery,
  { files, directory }: Destination,
  task: TaskContext,
) {
  const { derived = [], layoutKey, progress } = given;
  const request = { ...given, columns: given.columns.concat(derived, layoutKey ?? []) };
  const query = withLayoutKey(withDerived(rows, given, task), given, task);
  const { columns, order, stem, rows: state } = request;
  const folds = request.isKeyed && state === 'new';
  const list = columns.map(
    ({ id, type }, index) => `${toParquet(type, `f${index}`)} AS ${storedName(id)}`,
  );
  const keys = order.map((column) => `f${placeOf(column, request)} NULLS LAST`).join(', ');
  const source = folds ? `, ${WEIGHT} FROM (${folded(query, request)})` : ` FROM (${query})`;
  const sorting = keys && state !== 'sorted' ? ` ORDER BY ${keys}` : '';
  const whole = await writeParquet(`SELECT ${list.join(', ')}${source}${sorting}`, task);
  const count = folds && whole.rows > 0 ? await weightOf(whole.file, task) : whole.rows;
  const held = await holdFile(whole, given, task);
  if (held) return { count, segments: held };
  const segments: WrittenSegment[] = [];
  for (const { where, ...cut } of await cutsOf(whole, request, task)) {
    const plain =
      cut.rows === whole.rows
        ? whole
        : await writeParquet(`SELECT * FROM ${parquetFiles([whole.file])} WHERE ${where}`, task);
    const { file, ...chosen } = await recode(plain, request, directory, task);
    const name = segmentName(stem, segments.length);
    if (state !== 'new') await checkOrder({ file, name }, request, task);
    const [description, sums] = await Promise.all([
      describe({ file, ...cut }, request, task),
      fingerprint(file),
    ]);
    await files.put(name, file);
    const ids = {
      columns: columns.map(({ id }) => id),
      sortedBy: order.map(({ id }) => id),
      layoutKey: layoutKey?.id,
      replica: given.replica,
    };
    segments.push({ segment: { name, ...cut, ...sums, ...ids, ...chosen }, ...description });
    if (progress) progress[0]! += cut.rows;
  }
  return { count, segments };
}

/** The query runs once, since it may give other rows the next time. */
async function writePairs(
  request: WriteRequest,
  query: KernelQuery,
  destination: Destination,
  task: TaskContext,
): Promise<WriteReply> {
  const { columns, stem } = request;
  const both = [...columns, ...columns].map(({ type }, place) => toParquet(type, `f${place}`));
  const { file } = await writeParquet(`SELECT ${fieldList(both)} FROM (${query})`, task);
  const half = (side: number) => {
    const list = columns.map(({ type }, at) => fromParquet(type, `f${side * columns.length + at}`));
    const rows = `SELECT ${fieldList(list)} FROM ${parquetFiles([file])}`;
    return writeSegments(
      { ...request, stem: `${stem}-${side}`, rows: 'new' },
      rows,
      destination,
      task,
    );
  };
  const { segments: retractions } = await half(0);
  return { ...(await half(1)), retractions };
}

export async function writeRows(
  request: WriteRequest,
  query: KernelQuery,
  destination: Destination,
  task: TaskContext,
): Promise<WriteReply> {
  if (request.rows === 'pairs') return writePairs(request, query, destination, task);
  return { ...(await writeSegments(request, query, destination, task)), retractions: [] };
}
