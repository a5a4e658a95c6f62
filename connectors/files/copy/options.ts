/** `COPY`'s options, with PostgreSQL's defaults and checks. */
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import type { Field } from '../../../catalog/types.ts';
import type { CopyOptions } from '../../../engine/connector.ts';
import type { DelimitedLayout } from '../../../engine/results/encoder.ts';
import type { Dialect } from '../csv/records.ts';
import { Options } from '../options.ts';

/** The `text` and `csv` formats. The lists have an entry for each column. */
export interface TextCopy {
  readonly format: 'delimited';
  readonly dialect: Dialect;
  readonly header: boolean | 'match';
  readonly forceQuote: readonly boolean[];
  readonly forceNull: readonly boolean[];
  readonly forceNotNull: readonly boolean[];
}

export type CopyFormat = TextCopy | { readonly format: 'json' } | { readonly format: 'parquet' };

type Direction = 'FROM' | 'TO';

/** `freeze` only spares PostgreSQL later upkeep that we never have. */
const TEXT_OPTIONS = ['freeze', 'format', 'encoding', 'header', 'delimiter', 'null'];
const CSV_OPTIONS = [...TEXT_OPTIONS, 'quote', 'escape'];
const ALL_OPTIONS = [...CSV_OPTIONS, 'force_quote', 'force_null', 'force_not_null'];

function validOptions(format: string, direction: Direction): readonly string[] {
  switch (format) {
    case 'text':
      return TEXT_OPTIONS;
    case 'csv':
      return CSV_OPTIONS.concat(
        direction === 'TO' ? 'force_quote' : ['force_null', 'force_not_null'],
      );
    case 'json':
      return ['format', 'encoding'];
    case 'parquet':
      return ['format'];
    case 'binary':
      throw unsupported('COPY format "binary"');
    default:
      throw sqlError('invalidParameterValue', `COPY format "${format}" not recognized`, {
        hint: 'The formats are text, csv, json and parquet.',
      });
  }
}

export function parseCopyOptions(
  given: CopyOptions,
  direction: Direction,
  fields: readonly Field[],
): { copy: CopyFormat; encoding?: string } {
  const general = new Options(given, 'COPY');
  general.allowOnly(ALL_OPTIONS, 'syntaxError');
  const format = general.text('format')?.toLowerCase() ?? 'text';
  const options = new Options(given, `COPY ${direction} in format ${format}`);
  options.allowOnly(validOptions(format, direction), 'featureNotSupported');
  const encoding = options.encoding();
  if (direction === 'TO' && encoding !== undefined && encoding !== 'utf-8') {
    throw unsupported('COPY TO in an encoding other than UTF-8');
  }
  if (format === 'json' || format === 'parquet') return { copy: { format }, encoding };

  const header = given.get('header');
  const match = typeof header === 'string' && header.toLowerCase() === 'match';
  if (match && direction === 'TO') throw unsupported('HEADER match in COPY TO');
  const names = fields.map(({ name }) => name);
  const copy: TextCopy = {
    format: 'delimited',
    dialect: copyDialect(options, format === 'csv'),
    header: match ? 'match' : (options.boolean('header') ?? false),
    forceQuote: options.columns('force_quote', names),
    forceNull: options.columns('force_null', names),
    forceNotNull: options.columns('force_not_null', names),
  };
  return { copy, encoding };
}

export function layoutOf({ dialect, header, forceQuote }: TextCopy): DelimitedLayout {
  const { delimiter, quote, escape, nullString } = dialect;
  return { delimiter, quote, escape, nullString, header: header !== false, forceQuote };
}

function copyDialect(options: Options, csv: boolean): Dialect {
  const quote = csv ? (options.character('quote') ?? '"') : '';
  const dialect: Dialect = {
    syntax: csv ? 'copyCsv' : 'copyText',
    hasEndMarker: !csv,
    delimiter: options.character('delimiter') ?? (csv ? ',' : '\t'),
    quote,
    escape: options.character('escape') ?? quote,
    nullString: options.text('null') ?? (csv ? '' : '\\N'),
  };
  if (!csv && /[\\.a-z\d]/.test(dialect.delimiter)) {
    throw options.invalid('delimiter', 'could be taken for part of a backslash escape');
  }
  options.checkMarks(dialect, 'null');
  return dialect;
}
