/** The workers' half of the connector for users' own files. */
import type {
  KernelQuery,
  ScanRequest,
  TaskContext,
  WorkerConnector,
} from '../../engine/connector.ts';
import { fieldList } from '../../engine/sql/print/kernel-values.ts';
import { itemAt } from './columns.ts';
import { copyFromJson, copyFromText } from './copy/from.ts';
import { copyTo } from './copy/to.ts';
import { scanCsv } from './csv/scan.ts';
import { surveyCsv } from './csv/survey.ts';
import type { FilesHandle, FilesSplit, Piece, SurveyRequest, WriteRequest } from './handle.ts';
import { convertText } from './inference/profile.ts';
import { scanJson } from './json/scan.ts';
import { surveyJson } from './json/survey.ts';
import { scanParquet } from './parquet/scan.ts';
import { surveyParquet } from './parquet/survey.ts';
import { checkUnchanged } from './source-file.ts';
import { joinPieces } from './splits.ts';

export function createFilesWorker(): WorkerConnector {
  const worker: WorkerConnector<FilesHandle, FilesSplit> = {
    async read(scan, splits, task) {
      const { handle } = scan.table;
      const pieces = joinPieces(handle, splits.flat());
      for (const { file } of pieces) await checkUnchanged(itemAt<Source>(handle.files, file).file);
      const queries = [];
      for (const run of alikeRuns(handle, pieces)) queries.push(await readRun(scan, run, task));
      return unionAll(queries);
    },
    write: (request, rows, task) => copyTo(request as WriteRequest, rows, task),
    call: (request, task) => survey(request as SurveyRequest, task),
  };
  return worker;
}

type Source = FilesHandle['files'][number];

function survey(request: SurveyRequest, task: TaskContext): Promise<unknown> {
  switch (request.format) {
    case 'csv':
      return surveyCsv(request.file, request.options, task.signal);
    case 'json':
      return surveyJson(request, task.signal);
    case 'parquet':
      return surveyParquet(request.file, task);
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
      const { names, types } = itemAt(handle.files, file);
      return JSON.stringify([names, types]);
    }
    case 'csv': {
      const { layout, places } = itemAt(handle.files, file);
      return JSON.stringify([{ ...layout, records: 0 }, places]);
    }
    case 'json':
      return JSON.stringify({ ...itemAt(handle.files, file).layout, records: 0 });
    default:
      return undefined;
  }
}

async function readRun(
  { table, fields }: ScanRequest<FilesHandle>,
  run: readonly Piece[],
  task: TaskContext,
): Promise<KernelQuery> {
  const { handle } = table;
  const sources = <Item>(all: readonly Item[]) => run.map(({ file }) => itemAt(all, file));
  switch (handle.format) {
    case 'parquet': {
      const files = sources(handle.files);
      const model = itemAt(files, 0);
      const columns = fields.map((field) => ({
        place: itemAt(model.places, field),
        type: itemAt(table.fields, field).type,
      }));
      const paths = files.map(({ file }) => file.path);
      return scanParquet(paths, model, columns, run[0]?.rows);
    }
    case 'csv': {
      const files = sources(handle.files);
      if (fields.length === 0) {
        return emptyRows(files.map(({ layout, header }) => layout.records - Number(header)));
      }
      const { places } = itemAt(files, 0);
      const values = fields.map((field) =>
        convertText(itemAt(handle.readings, field), `c${itemAt(places, field)}`),
      );
      return `SELECT ${fieldList(values)} FROM ${await scanCsv(files, task)}`;
    }
    case 'json': {
      const files = sources(handle.files);
      if (fields.length === 0) return emptyRows(files.map(({ layout }) => layout.records));
      const columns = fields.map((field) => itemAt(handle.columns, field));
      return scanJson(files, columns, task);
    }
    case 'copyText':
      return copyFromText(handle.files[0], handle.copy, table.fields, fields, task);
    case 'copyJson':
      return copyFromJson(handle.files[0], handle.targets, fields, task);
  }
}

/** Rows without fields need no reading: the survey counted them. */
function emptyRows(counts: readonly number[]): KernelQuery {
  return `SELECT ${fieldList([])} FROM range(${counts.reduce((sum, rows) => sum + rows, 0)})`;
}

/** Nests evenly, because the kernel limits the depth of a query. */
function unionAll(queries: readonly KernelQuery[]): KernelQuery {
  if (queries.length < 2) return itemAt(queries, 0);
  const half = queries.length >> 1;
  return `(${unionAll(queries.slice(0, half))}) UNION ALL (${unionAll(queries.slice(half))})`;
}
