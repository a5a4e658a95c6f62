/** `COPY`'s options: PostgreSQL's, with its defaults and checks, and our own. */
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import type { Field } from '../../../catalog/types.ts';
import type { CopyOptions } from '../../../engine/file-access.ts';
import type { DelimitedLayout } from '../../../engine/results/encoder.ts';
import type { Target } from '../grid/grid.ts';
import type { GridOptions } from '../grid/kinds.ts';
import { Options } from '../options.ts';
import { MESSAGE_OPTIONS, type MessageOptions, messageOptions } from '../protobuf/table.ts';
import { SHEET_OPTIONS, sheetOptions, TABLE_OPTIONS, tableOptions } from '../readers.ts';

export type InputFormat =
  GridOptions | { readonly kind: 'parquet' } | { readonly kind: 'arrow' } | MessageOptions;

export type OutputFormat =
  | { readonly format: 'delimited'; readonly layout: DelimitedLayout }
  | { readonly format: 'xlsx'; readonly header: boolean; readonly sheet: string }
  | { readonly format: 'json' | 'parquet' | 'arrow' };

type Direction = 'FROM' | 'TO';

/** `freeze` only spares PostgreSQL later upkeep that we never have. */
const TEXT = ['freeze', 'encoding', 'header', 'delimiter', 'null'];
const CSV = [...TEXT, 'quote', 'escape'];

const FORMATS: Readonly<Record<string, Readonly<Partial<Record<Direction, readonly string[]>>>>> = {
  text: { FROM: TEXT, TO: [...TEXT, 'escape_formulas'] },
  csv: {
    FROM: [
      ...new Set([
        ...CSV,
        'force_null',
        'force_not_null',
        'trim',
        'skip_empty_rows',
        ...TABLE_OPTIONS,
      ]),
    ],
    TO: [...CSV, 'force_quote', 'escape_formulas'],
  },
  json: { FROM: ['encoding', 'date_format'], TO: ['encoding'] },
  xlsx: { FROM: [...SHEET_OPTIONS, ...TABLE_OPTIONS, 'null'], TO: ['header', 'sheet'] },
  parquet: { FROM: [], TO: [] },
  arrow: { FROM: [], TO: [] },
  protobuf: { FROM: MESSAGE_OPTIONS },
};

const ALL_OPTIONS = [
  ...new Set(Object.values(FORMATS).flatMap(({ FROM = [], TO = [] }) => [...FROM, ...TO])),
];

function checkOptions(given: CopyOptions, direction: Direction): [string, Options] {
  const general = new Options(given, 'COPY');
  general.allowOnly(['format', ...ALL_OPTIONS], 'syntaxError');
  const format = general.text('format')?.toLowerCase() ?? 'text';
  if (format === 'binary') throw unsupported('COPY format "binary"');
  const valid = Object.hasOwn(FORMATS, format) && FORMATS[format]?.[direction];
  if (valid === undefined) throw unsupported(`COPY ${direction} in format ${format}`);
  if (!valid) {
    throw sqlError('invalidParameterValue', `COPY format "${format}" not recognized`, {
      hint: `The formats are ${Object.keys(FORMATS).join(', ')}.`,
    });
  }
  const options = new Options(given, `COPY ${direction} in format ${format}`);
  options.allowOnly(['format', ...valid], 'featureNotSupported');
  return [format, options];
}

function headerMode(given: CopyOptions): 'match' | 'names' | undefined {
  const header = given.get('header');
  return (['match', 'names'] as const).find(
    (mode) => typeof header === 'string' && header.toLowerCase() === mode,
  );
}

function marksOf(options: Options, csv: boolean) {
  const quote = csv ? (options.character('quote') ?? '"') : '';
  const marks = {
    delimiter: options.character('delimiter') ?? (csv ? ',' : '\t'),
    quote,
    escape: options.character('escape') ?? quote,
    nullString: options.text('null') ?? (csv ? '' : '\\N'),
  };
  if (!csv && /[\\.a-z\d]/.test(marks.delimiter)) {
    throw options.invalid('delimiter', 'could be taken for part of a backslash escape');
  }
  options.checkMarks(marks, 'null');
  return marks;
}

export function parseInputFormat(given: CopyOptions, columns: readonly Target[]): InputFormat {
  const [format, options] = checkOptions(given, 'FROM');
  if (format === 'parquet' || format === 'arrow') return { kind: format };
  if (format === 'protobuf') return messageOptions(options);
  const targets = columns.map(({ name, type, notNull }) => ({ name, type, notNull }));
  const header = headerMode(given) ?? options.boolean('header');
  const shared = { ...tableOptions(options), header, targets, isCopy: true };
  if (format === 'xlsx') return { ...shared, ...sheetOptions(options, 'null') };
  const encoding = options.encoding();
  if (format === 'json') return { ...shared, kind: 'objects', encoding };
  const csv = format === 'csv';
  const marks = marksOf(options, csv);
  const names = targets.map(({ name }) => name);
  return {
    ...shared,
    ...marks,
    kind: 'csv',
    syntax: csv ? 'copyCsv' : 'copyText',
    hasEndMarker: !csv,
    delimiter: csv && !given.has('delimiter') ? undefined : marks.delimiter,
    header: header ?? false,
    encoding,
    trims: options.boolean('trim'),
    skipEmptyRows: options.boolean('skip_empty_rows'),
    forceNull: options.columns('force_null', names),
    forceNotNull: options.columns('force_not_null', names),
  };
}

export function parseOutputFormat(given: CopyOptions, fields: readonly Field[]): OutputFormat {
  const [format, options] = checkOptions(given, 'TO');
  if ((options.encoding() ?? 'utf-8') !== 'utf-8')
    throw unsupported('COPY TO in an encoding other than UTF-8');
  if (format === 'json' || format === 'parquet' || format === 'arrow') return { format };
  const mode = headerMode(given);
  if (mode) throw unsupported(`HEADER ${mode} in COPY TO`);
  const header = options.boolean('header');
  if (format === 'xlsx') {
    const sheet = options.text('sheet') ?? 'Sheet1';
    if (/^(?!')[^\\/?*[\]:]{1,31}(?<!')$/.test(sheet))
      return { format, header: header ?? true, sheet };
    throw options.invalid('sheet', 'must have 1 to 31 characters, and none of \\ / ? * [ ] :');
  }
  const layout = {
    ...marksOf(options, format === 'csv'),
    header: header ?? false,
    forceQuote: options.columns(
      'force_quote',
      fields.map(({ name }) => name),
    ),
    escapesFormulas: options.boolean('escape_formulas'),
  };
  return { format: 'delimited', layout };
}
