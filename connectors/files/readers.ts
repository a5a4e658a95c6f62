/** The formats that can be read: each one's options, and how its files become a table. */
import { isInteger, isNested, type SqlType, TEXT } from '../../catalog/types.ts';
import type { Environment } from '../../engine/environment.ts';
import { findColumn } from './columns.ts';
import { declaredTable } from './grid/declared.ts';
import { isNumber, type TableOptions, type Target } from './grid/grid.ts';
import { inferredTable } from './grid/inferred.ts';
import type { GridOptions } from './grid/kinds.ts';
import { fewOfEach, noticesOf } from './grid/notices.ts';
import type { GridSurvey } from './grid/survey.ts';
import type { Described, SurveyRequest } from './handle.ts';
import { parseDateFormat } from './inference/spellings.ts';
import type { JsonSurvey } from './json/survey.ts';
import { jsonTable } from './json/table.ts';
import type { Options } from './options.ts';
import type { ParquetSurvey } from './parquet/survey.ts';
import { describeMessages, MESSAGE_OPTIONS, messageOptions } from './protobuf/table.ts';
import type { SourceFile, Surveyed } from './source-file.ts';
import { type TypedSurvey, typedTable } from './typed-table.ts';
import { parseRange } from './xlsx/references.ts';

/** Has each of the files surveyed. */
export type Surveyor = <Survey>(
  request: (file: SourceFile) => SurveyRequest,
) => Promise<Surveyed<Survey>[]>;

/** The result has the targets for columns if its handle says so, and otherwise the files' own. */
export type Describe = (
  survey: Surveyor,
  targets: readonly Target[],
  environment: Environment,
) => Promise<Described>;

export interface Reader {
  readonly options: readonly string[];
  readonly extension: RegExp;
  /** Checks the options' values, and touches no file. */
  prepare(given: Options): Describe;
}

/** Those that CSV files and worksheets share, in the functions and in `COPY`. */
export const TABLE_OPTIONS = ['header', 'skip', 'footer', 'date_format', 'decimal_separator'];
export const SHEET_OPTIONS = ['sheet', 'range', 'error_cells'];
const CSV_OPTIONS = ['delimiter', 'quote', 'escape', 'encoding', 'trim', 'skip_empty_rows'];

export function tableOptions(given: Options): Omit<TableOptions, 'targets' | 'header'> {
  const dateFormat = given.text('date_format');
  return {
    skip: given.count('skip'),
    footer: given.count('footer'),
    allText: given.boolean('all_text'),
    dateFormat: dateFormat === undefined ? undefined : parseDateFormat(dateFormat),
    decimalMark: given.choice('decimal_separator', ['.', ',']),
  };
}

export function sheetOptions(given: Options, nullOption: string) {
  const text = given.text('range');
  const range = text === undefined ? undefined : parseRange(text);
  if (text !== undefined && !range)
    throw given.invalid('range', "must be cells such as 'B2:D10' or 'B2:D'");
  return {
    kind: 'sheet',
    sheet: given.label('sheet'),
    range,
    nullString: given.text(nullOption) ?? '',
    errorCells: given.choice('error_cells', ['error', 'null', 'text']),
  } as const;
}

export async function describeGrids(survey: Surveyor, options: GridOptions): Promise<Described> {
  const surveys = await survey<GridSurvey>((file) => ({ format: 'grid', file, options }));
  const { targets } = options;
  const { fields, handle } =
    targets.length === 0
      ? inferredTable(surveys, options)
      : {
          fields: targets.map(({ name }) => ({ name, type: TEXT })),
          handle: declaredTable(surveys, options),
        };
  const notices = surveys.flatMap((each) => noticesOf(each, handle.estimatedRows, options));
  return { fields, handle, notices: fewOfEach(notices) };
}

export const describeParquet = async (survey: Surveyor): Promise<Described> => {
  const { fields, ...rest } = typedTable(
    await survey<ParquetSurvey>((file) => ({ format: 'parquet', file })),
  );
  return { fields, handle: { format: 'parquet', ...rest } };
};

export const describeArrow = async (survey: Surveyor): Promise<Described> => {
  const { fields, ...rest } = typedTable(
    await survey<TypedSurvey>((file) => ({ format: 'arrow', file })),
  );
  return { fields, handle: { format: 'arrow', ...rest } };
};

/** Whether a cast from the type that was inferred gives what a cast from the text would. */
function suits(inferred: SqlType | undefined, declared: SqlType): boolean {
  if (inferred?.kind === 'int8' || inferred?.kind === 'numeric') {
    return isNumber(declared) && (isInteger(inferred) || !isInteger(declared));
  }
  return inferred?.kind === declared.kind && !isNested(declared);
}

export const READERS: Readonly<Record<string, Reader>> = {
  csv: {
    options: [...CSV_OPTIONS, ...TABLE_OPTIONS, 'null_string', 'all_text'],
    extension: /\.(?:csv|tsv|tab|txt)(?:\.gz)?$/i,
    prepare(given) {
      const quote = given.text('quote') === '' ? '' : (given.character('quote') ?? '"');
      const options = {
        ...tableOptions(given),
        kind: 'csv',
        syntax: 'csv',
        header: given.boolean('header'),
        delimiter: given.character('delimiter'),
        quote,
        escape: given.character('escape') ?? quote,
        nullString: given.text('null_string') ?? '',
        encoding: given.encoding(),
        trims: given.boolean('trim'),
        skipEmptyRows: given.boolean('skip_empty_rows'),
      } as const;
      given.checkMarks(options, 'null_string');
      return (survey, targets) => describeGrids(survey, { ...options, targets });
    },
  },
  xlsx: {
    options: [...SHEET_OPTIONS, ...TABLE_OPTIONS, 'null_string', 'all_text'],
    extension: /\.xls[xm]$/i,
    prepare(given) {
      const header = given.boolean('header');
      const options = { ...tableOptions(given), ...sheetOptions(given, 'null_string'), header };
      return (survey, targets) => describeGrids(survey, { ...options, targets });
    },
  },
  json: {
    options: ['encoding', 'date_format', 'records'],
    extension: /\.(?:json|ndjson|jsonl)(?:\.gz)?$/i,
    prepare(given) {
      const encoding = given.encoding();
      const { dateFormat } = tableOptions(given);
      const makesRecords = given.boolean('records') ?? true;
      return async (survey, targets) => {
        const surveys = await survey<JsonSurvey>((file) => ({
          format: 'json',
          file,
          encoding,
          dateFormat,
        }));
        const own = jsonTable(surveys, { encoding, dateFormat, makesRecords });
        const names = own.fields.map(({ name }) => name);
        const isSuited = ({ name, type }: Target) => {
          const place = findColumn(names, name);
          const isSole = findColumn(names.toSpliced(place, 1), name) < 0;
          return isSole && suits(own.fields[place]?.type, type);
        };
        // The kernel's own reader is several times faster, but knows only the inferred types.
        if (targets.every(isSuited)) return own;
        return describeGrids(survey, { kind: 'objects', encoding, dateFormat, targets });
      };
    },
  },
  parquet: { options: [], extension: /\.(?:parquet|pq)$/i, prepare: () => describeParquet },
  arrow: { options: [], extension: /\.(?:arrows?|feather|ipc)$/i, prepare: () => describeArrow },
  protobuf: {
    options: MESSAGE_OPTIONS,
    extension: /\.(?:pb|binpb)(?:\.gz)?$/i,
    prepare(given) {
      const options = messageOptions(given);
      return (survey, _, environment) => describeMessages(survey, options, environment);
    },
  },
};
