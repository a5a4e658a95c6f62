/** The workers' half of the connector for users' own files. */
import type { ScanRequest } from '../../engine/connector.ts';
import type { KernelQuery, TaskContext, WorkerConnector } from '../../engine/worker-connector.ts';
import { fieldList } from '../../engine/sql/print/kernel-values.ts';
import { itemAt, type Placed, type Selection } from './columns.ts';
import { copyTo, type WriteRequest } from './copy/to.ts';
import { kindOfCsv } from './csv/scan.ts';
import { checkGrid, scanGrids, surveyGrid } from './grid/survey.ts';
import type { FilesHandle, FilesSplit, Piece, SurveyRequest } from './handle.ts';
import { convertText } from './inference/profile.ts';
import { scanJson } from './json/scan.ts';
import { surveyJson } from './json/survey.ts';
import { areExcerpted, scanParquet } from './parquet/scan.ts';
import { surveyParquet } from './parquet/survey.ts';
import { partitionValue } from './partitions.ts';
import { surveyFrames } from './protobuf/frames.ts';
import { scanMessages } from './protobuf/scan.ts';
import { checkUnchanged } from './source-file.ts';
import { joinPieces } from './splits.ts';
import { scanStaged } from './staged.ts';
import type { ChosenColumn } from './typed-table.ts';

/** The kernel plans each scan by itself, so past this many it is quicker to read files together. */
const MAX_EXCERPTS = 64;

/** apache-arrow costs start-up time and memory that most servers never need to spend. */
const arrowReader = () => import('./arrow/reader.ts');

export function createFilesWorker(): WorkerConnector {
  const worker: WorkerConnector<FilesHandle, FilesSplit> = {
    async read(scan, splits, task) {
      const { handle } = scan.table;
      const pieces = joinPieces(handle, splits.flat());
      for (const { file } of pieces) await checkUnchanged(itemAt<Source>(handle.files, file).file);
      const queries = [];
      const parts = scan.fields.map((field) => ({
        ...itemAt(scan.table.fields, field),
        wanted: scan.wanted?.[field],
      }));
      const areApart =
        handle.format === 'parquet' && pieces.length <= MAX_EXCERPTS && areExcerpted(parts);
      for (const run of areApart ? pieces.map((piece) => [piece]) : alikeRuns(handle, pieces))
        queries.push(await readRun(scan, run, task));
      return unionAll(queries);
    },
    write: (request, rows, task) => copyTo(request as WriteRequest, rows, task),
    call: (request, task) => survey(request as SurveyRequest, task),
  };
  return worker;
}

type Source = FilesHandle['files'][number];

async function survey(request: SurveyRequest, task: TaskContext): Promise<unknown> {
  switch (request.format) {
    case 'grid':
      return surveyGrid(request.file, request.options, task);
    case 'check':
      return checkGrid(request.grid, request.check, task);
    case 'json':
      return surveyJson(request, task.signal);
    case 'parquet':
      return surveyParquet(request.file, task);
    case 'protobuf':
      return surveyFrames(request.file, request.framing, task);
    case 'arrow':
      return (await arrowReader()).surveyArrow(request.file);
  }
}

/** Groups neighbouring files that one call of the kernel's reader can take together. */
function alikeRuns(handle: FilesHandle, pieces: readonly Piece[]): Piece[][] {
  const runs: Piece[][] = [];
  let previous: string | undefined;
  for (const piece of pieces) {
    const kind = piece.rows ? undefined : kindOfFile(handle, piece.file);
    if (kind === undefined || kind !== previous) runs.push([]);
    runs.at(-1)?.push(piece);
    previous = kind;
  }
  return runs;
}

function kindOfFile(handle: FilesHandle, file: number): string | undefined {
  switch (handle.format) {
    case 'parquet': {
      const { names, stored, misordered } = itemAt(handle.files, file);
      return JSON.stringify([names, stored, misordered]);
    }
    case 'grid': {
      const grid = itemAt(handle.files, file);
      return grid.kind === 'csv' ? JSON.stringify([kindOfCsv(grid), grid.places]) : undefined;
    }
    case 'json':
      return JSON.stringify({ ...itemAt(handle.files, file).layout, records: 0 });
    case 'protobuf':
      return handle.format;
    default:
      return undefined;
  }
}

async function readRun(
  { table, fields, wanted }: ScanRequest<FilesHandle>,
  run: readonly Piece[],
  task: TaskContext,
): Promise<KernelQuery> {
  const { origins } = table.handle;
  const columns = fields.flatMap((field) => {
    const column = origins[field];
    const { type } = itemAt(table.fields, field);
    return typeof column === 'number' ? { column, type, wanted: wanted?.[field] } : [];
  });
  const { values, from } = await select(table.handle, columns, run, task);
  const files = run.map(({ file }) => file);
  let next = 0;
  const all = fields
    .map((field) => itemAt(origins, field))
    .map((origin) =>
      typeof origin === 'number' ? itemAt(values, next++) : partitionValue(origin, files),
    );
  return `SELECT ${fieldList(all)} FROM ${from}`;
}

async function select(
  handle: FilesHandle,
  columns: readonly (Omit<ChosenColumn, 'place'> & { readonly column: number })[],
  run: readonly Piece[],
  task: TaskContext,
): Promise<Selection> {
  const sources = <Item>(all: readonly Item[]) => run.map(({ file }) => itemAt(all, file));
  const chosen = ({ places }: Placed) =>
    columns.map(({ column, ...rest }) => ({ ...rest, place: itemAt(places, column) }));
  switch (handle.format) {
    case 'parquet': {
      const files = sources(handle.files);
      const model = itemAt(files, 0);
      return scanParquet(
        files.map(({ file }) => file.path),
        model,
        chosen(model),
        run[0]?.rows,
        task,
      );
    }
    case 'arrow': {
      const source = itemAt(sources(handle.files), 0);
      return (await arrowReader()).scanArrow(source.file, chosen(source), task);
    }
    case 'protobuf': {
      const files = sources(handle.files);
      const rows = run[0]?.rows;
      const chosen = columns.map(({ column, ...rest }) => ({ ...rest, place: column }));
      return scanMessages({ ...handle, files }, chosen, rows, task);
    }
    case 'staged': {
      const wanted = columns.map(({ column, type }) => ({ place: column, type }));
      return scanStaged(handle.files[0].file.path, wanted, task);
    }
    case 'grid': {
      const files = sources(handle.files);
      const counts = files.flatMap(({ rows }) => rows ?? []);
      if (columns.length === 0 && counts.length === files.length) return emptyRows(counts);
      const { places } = itemAt(files, 0);
      const values = columns.map(({ column }) =>
        convertText(itemAt(handle.readings, column), `c${itemAt(places, column)}`),
      );
      return { values, from: await scanGrids(files, task) };
    }
    case 'json': {
      const files = sources(handle.files);
      if (columns.length === 0) return emptyRows(files.map(({ layout }) => layout.records));
      return scanJson(
        files,
        columns.map(({ column, wanted }) => ({ ...itemAt(handle.columns, column), wanted })),
        task,
      );
    }
  }
}

/** Rows without fields need no reading: the survey counted them. */
function emptyRows(counts: readonly number[]): Selection {
  const files = counts.map((rows, index) => `SELECT ${index} AS file_index FROM range(${rows})`);
  return { values: [], from: `(${unionAll(files)})` };
}

/** Nests evenly, because the kernel limits the depth of a query. */
function unionAll(queries: readonly KernelQuery[]): KernelQuery {
  if (queries.length < 2) return itemAt(queries, 0);
  const half = queries.length >> 1;
  return `(${unionAll(queries.slice(0, half))}) UNION ALL (${unionAll(queries.slice(half))})`;
}
