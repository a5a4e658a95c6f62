/** `read_csv`, `read_json` and `read_parquet`: from their arguments to a table. */
import { sqlError } from '../../catalog/errors.ts';
import type { ConnectorContext, TableFunction } from '../../engine/connector.ts';
import type { Table } from '../../engine/plan/nodes.ts';
import type { Bounds } from './confinement.ts';
import type { CsvOptions, CsvSurvey } from './csv/survey.ts';
import { csvTable } from './csv/table.ts';
import { findFiles } from './globs.ts';
import type { FilesHandle } from './handle.ts';
import { parseDateFormat } from './inference/spellings.ts';
import type { JsonSurvey } from './json/survey.ts';
import { jsonTable } from './json/table.ts';
import { Options } from './options.ts';
import type { ParquetSurvey } from './parquet/survey.ts';
import { parquetTable } from './parquet/table.ts';
import type { SourceFile } from './source-file.ts';
import type { Surveys } from './surveys.ts';

type Describe = (
  files: readonly SourceFile[],
  options: Options,
  context: ConnectorContext,
) => Promise<Pick<Table<FilesHandle>, 'fields' | 'handle'>>;

const CSV_OPTIONS = [
  'delimiter',
  'header',
  'quote',
  'escape',
  'null_string',
  'skip',
  'all_text',
  'encoding',
  'date_format',
];

export function createTableFunctions(bounds: Bounds, surveys: Surveys): Map<string, TableFunction> {
  const functions = new Map<string, TableFunction>();
  function define(name: string, validOptions: readonly string[], describe: Describe): void {
    functions.set(name, async ({ positional, named }, context) => {
      const [path] = positional;
      if (typeof path !== 'string' || positional.length > 1) {
        throw sqlError('undefinedFunction', `${name} takes one path or glob, then named options`, {
          hint: 'Write an option as name => value.',
        });
      }
      const options = new Options(named, name);
      options.allowOnly(validOptions, 'invalidParameterValue');
      const files = await findFiles(bounds, path, context.signal);
      return { connector: 'files', name: path, ...(await describe(files, options, context)) };
    });
  }

  define('read_csv', CSV_OPTIONS, async (files, given, context) => {
    const options = csvOptions(given);
    const shape = { header: given.boolean('header'), allText: given.boolean('all_text') ?? false };
    const requests = files.map((file) => ({ format: 'csv', file, options }) as const);
    return csvTable(await surveys.run<CsvSurvey>(requests, context), { ...options, ...shape });
  });
  define('read_json', ['encoding'], async (files, given, context) => {
    const encoding = given.encoding();
    const requests = files.map((file) => ({ format: 'json', file, encoding }) as const);
    return jsonTable(await surveys.run<JsonSurvey>(requests, context), encoding);
  });
  define('read_parquet', [], async (files, _, context) => {
    const requests = files.map((file) => ({ format: 'parquet', file }) as const);
    return parquetTable(await surveys.run<ParquetSurvey>(requests, context));
  });
  return functions;
}

function csvOptions(given: Options): CsvOptions {
  const quote = given.text('quote') === '' ? '' : (given.character('quote') ?? '"');
  const dateFormat = given.text('date_format');
  const options = {
    delimiter: given.character('delimiter'),
    quote,
    escape: given.character('escape') ?? quote,
    nullString: given.text('null_string') ?? '',
    skip: given.count('skip') ?? 0,
    encoding: given.encoding(),
    dateFormat: dateFormat === undefined ? undefined : parseDateFormat(dateFormat),
  };
  given.checkMarks(options, 'null_string');
  return options;
}
