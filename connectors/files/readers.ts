/** The formats that can be queried: each one's options, and how its files become a table. */
import type { Field } from '../../catalog/types.ts';
import type { ConnectorContext } from '../../engine/connector.ts';
import type { Table } from '../../engine/plan/nodes.ts';
import type { CsvOptions, CsvSurvey } from './csv/survey.ts';
import { csvTable } from './csv/table.ts';
import type { FilesHandle } from './handle.ts';
import { parseDateFormat } from './inference/spellings.ts';
import type { JsonSurvey } from './json/survey.ts';
import { jsonTable } from './json/table.ts';
import type { Options } from './options.ts';
import type { ParquetSurvey } from './parquet/survey.ts';
import { parquetTable } from './parquet/table.ts';
import type { SourceFile } from './source-file.ts';
import type { Surveys } from './surveys.ts';

type Describe = (
  files: readonly SourceFile[],
  declared: readonly Field[],
  surveys: Surveys,
  context: ConnectorContext,
) => Promise<Pick<Table<FilesHandle>, 'fields' | 'handle'>>;

export interface Reader {
  readonly options: readonly string[];
  readonly extension: RegExp;
  /** Checks the options' values, and touches no file. */
  prepare(given: Options): Describe;
}

export const READERS: Readonly<Record<string, Reader>> = {
  csv: {
    options: 'delimiter header quote escape null_string skip all_text encoding date_format'.split(
      ' ',
    ),
    extension: /\.(?:csv|tsv|tab|txt)(?:\.gz)?$/i,
    prepare(given) {
      const options = csvOptions(given);
      const shape = {
        header: given.boolean('header'),
        allText: given.boolean('all_text') ?? false,
      };
      return async (files, declared, surveys, context) => {
        const requests = files.map((file) => ({ format: 'csv', file, options }) as const);
        const surveyed = await surveys.run<CsvSurvey>(requests, context);
        return csvTable(surveyed, { ...options, ...shape }, declared);
      };
    },
  },
  json: {
    options: ['encoding'],
    extension: /\.(?:json|ndjson|jsonl)(?:\.gz)?$/i,
    prepare(given) {
      const encoding = given.encoding();
      return async (files, declared, surveys, context) => {
        const requests = files.map((file) => ({ format: 'json', file, encoding }) as const);
        return jsonTable(await surveys.run<JsonSurvey>(requests, context), encoding, declared);
      };
    },
  },
  parquet: {
    options: [],
    extension: /\.(?:parquet|pq)$/i,
    prepare: () => async (files, declared, surveys, context) => {
      const requests = files.map((file) => ({ format: 'parquet', file }) as const);
      return parquetTable(await surveys.run<ParquetSurvey>(requests, context), declared);
    },
  },
};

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
