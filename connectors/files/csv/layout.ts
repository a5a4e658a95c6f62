/**
 * Checks every record of a delimited file, and decides whether the kernel may read it directly.
 *
 * The kernel's reader is fast, but it drops empty extra fields, refuses mixed line endings and has
 * its own ideas about stray quotes. A file is regular if it has only what we and the kernel read
 * alike. Any other is parsed here and staged.
 */
import type { RowObserver } from '../grid/grid.ts';
import type { TextCursor } from '../text/cursor.ts';
import type { Storage } from '../text/decoding.ts';
import { literalPattern } from '../text/patterns.ts';
import { bufferBytes, type TextRow } from '../text/staging.ts';
import { type Dialect, RecordReader } from './records.ts';

export interface Layout {
  readonly dialect: Dialect;
  readonly storage: Storage;
  /** The character at which the records begin. */
  readonly start: number;
  readonly width: number;
  /** With the header, if there is one. */
  readonly records: number;
  /** How many of those have nothing but delimiters. */
  readonly emptyRows: number;
  /** Some line is blank, and no record. */
  readonly hasGaps: boolean;
  readonly regular: boolean;
  readonly newline: string;
  readonly multiline: boolean;
  readonly maxBytes: number;
}

export interface Shape {
  readonly width: number;
  /** The first record is a header, and is not observed. */
  readonly header: boolean;
  /** Nor are the empty ones. */
  readonly skipsEmpty: boolean;
  readonly names?: TextRow;
}

/** How many records are parsed before the pattern that passes over them is built anew. */
const PATTERN_INTERVAL = 200;

/** A pattern for more typed columns than this compiles too slowly, if at all. */
const MAX_PATTERN_COLUMNS = 400;

/** Reads to the end of the file. */
export async function checkLayout(
  cursor: TextCursor,
  dialect: Dialect,
  { width, header, skipsEmpty, names = [] }: Shape,
  observer: RowObserver,
): Promise<Layout> {
  const reader = new RecordReader(cursor, dialect);
  const start = cursor.offset;
  const regularRecord = recordPattern(dialect);
  const where = () => cursor.where(reader.start);
  let regular = dialect.delimiter < '\x80' && dialect.quote < '\x80' && !dialect.trims;
  let [records, emptyRows, parsed, longest, multiline] = [0, 0, 0, 0, false];
  let hasGaps = false;
  let familiar: RegExp | undefined;
  reader.width = width;
  reader.names = names;
  do {
    for (;;) {
      // Most records are like those before them, and one match passes over each unparsed.
      if (familiar) {
        for (familiar.lastIndex = cursor.at; familiar.test(cursor.text); records++) {
          longest = Math.max(longest, familiar.lastIndex - cursor.at);
          cursor.at = familiar.lastIndex;
        }
      }
      const from = cursor.at;
      const row = reader.nextRow();
      const { text, at } = cursor;
      const newline = reader.newline ?? '\n';
      const blanks = text.slice(from, row ? reader.start : at);
      hasGaps ||= blanks !== '' && !reader.ended;
      regular &&= blanks === '' || (reader.width !== 1 && blanks.replaceAll(newline, '') === '');
      if (reader.ended) familiar = undefined;
      if (!row) break;

      const line = text.slice(reader.start, reader.end);
      regular &&= !reader.trimmed && regularRecord.test(line);
      regular &&= at === reader.end || text.slice(reader.end, at) === newline;
      multiline ||= /[\r\n]/.test(line);
      longest = Math.max(longest, line.length);
      if (!header || records > 0) {
        const isEmpty = reader.isEmpty();
        // The kernel knows an empty row by its NULLs.
        if (isEmpty) regular &&= row.every((value) => value === null);
        if (isEmpty) emptyRows++;
        const index = records - Number(header) - (skipsEmpty ? emptyRows : 0);
        if (!isEmpty || !skipsEmpty) observer.observe(row, where, index);
      }
      records++;
      if (++parsed % PATTERN_INTERVAL === 0) {
        const source = familiarPattern(dialect, row.length, { newline, multiline }, observer);
        if (source !== familiar?.source) familiar = source ? new RegExp(source, 'y') : undefined;
      }
    }
  } while (await cursor.more());
  return {
    dialect,
    storage: cursor.storage,
    start,
    width,
    records,
    emptyRows,
    hasGaps,
    regular,
    newline: reader.newline ?? '\n',
    multiline,
    maxBytes: bufferBytes(longest),
  };
}

/** A field that we and the kernel read alike. */
function fieldPattern(dialect: Dialect, multiline: boolean): string {
  const { syntax, delimiter, quote, escape, nullString } = dialect;
  const special = syntax === 'copyText' ? '\\' : quote;
  const unquoted = `[^${literalPattern(delimiter + special)}\\r\\n]*`;
  if (syntax === 'copyText' && nullString.includes('\\')) {
    return `(?:${literalPattern(nullString)}|${unquoted})`;
  }
  if (quote === '') return unquoted;
  const mark = literalPattern(quote);
  const inside = `[^${mark}${literalPattern(escape)}${multiline ? '' : '\\r\\n'}]*`;
  const doubled = escape === quote ? `(?:${mark}${mark}${inside})*` : '';
  return `(?:${mark}${inside}${doubled}${mark}|${unquoted})`;
}

function recordPattern(dialect: Dialect): RegExp {
  const field = fieldPattern(dialect, true);
  return new RegExp(`^(?!$)${field}(?:${literalPattern(dialect.delimiter)}${field})*$`);
}

/**
 * A regular record with nothing new for the observer. No field may match in two ways, or a record
 * that fails at its end would be retried in exponentially many.
 */
function familiarPattern(
  dialect: Dialect,
  width: number,
  { newline, multiline }: Pick<Layout, 'newline' | 'multiline'>,
  observer: RowObserver,
): string | undefined {
  const delimiter = literalPattern(dialect.delimiter);
  const quote = literalPattern(dialect.quote);
  const anything = fieldPattern(dialect, multiline);
  // A carriage return at the end of the window may be the start of a longer line ending.
  const ending = newline === '\r' ? '\\r(?=[^\\n])' : literalPattern(newline);
  const filler = dialect.syntax === 'csv' ? ` \\t${quote}` : '';
  const unusual = [
    `[${delimiter}${filler}]*[\\r\\n]`,
    ...(dialect.hasEndMarker ? ['\\\\\\.[\\r\\n]'] : []),
    ...(observer.notable ? [observer.notable] : []),
  ];
  const isRecord = `(?!${unusual.join('|')})`;
  const settled = observer.settled?.(`[${delimiter}${quote}\\r\\n]`);
  const typed = settled?.filter((value) => value !== undefined).length ?? Infinity;
  if (typed === 0)
    return `${isRecord}${anything}(?:${delimiter}${anything}){${width - 1}}${ending}`;
  // The observer's patterns must not run over a delimiter or a quote.
  const isMistakable = /[\w .:/+()'\\-]|[^\0-\x7f]/.test(dialect.delimiter + dialect.quote);
  if (!settled || isMistakable || width > MAX_PATTERN_COLUMNS) return undefined;

  const isNull = `${literalPattern(dialect.nullString)}(?=[${delimiter}\\r\\n])`;
  const fields = Array.from({ length: width }, (_, column) => {
    const value = settled[column];
    if (value === undefined) return anything;
    const bare = value.replace(new RegExp(`(?<!\\[)${literalPattern(delimiter)}`, 'g'), '(?!)');
    return `(?:${isNull}|(?!${isNull})${bare}${quote && `|${quote}${value}${quote}`})`;
  });
  return isRecord + fields.join(delimiter) + ending;
}
