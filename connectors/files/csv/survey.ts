/** Reads a whole CSV file once, on a worker, to learn its layout and what its columns hold. */
import { type ErrorFields, sqlError } from '../../../catalog/errors.ts';
import { type SqlType, typeName } from '../../../catalog/types.ts';
import {
  emptyProfile,
  isText,
  observe,
  type Profile,
  readings,
  settledPattern,
} from '../inference/profile.ts';
import { csvSpellings } from '../inference/spellings.ts';
import type { SourceFile } from '../source-file.ts';
import { type TextCursor, withCursor } from '../text/cursor.ts';
import type { TextRow } from '../text/staging.ts';
import { detectDelimiter } from './delimiter.ts';
import { checkLayout, type Layout, type RowObserver } from './layout.ts';

export interface CsvOptions {
  readonly delimiter?: string;
  readonly quote: string;
  readonly escape: string;
  readonly nullString: string;
  readonly skip: number;
  readonly encoding?: string;
  readonly dateFormat?: string;
}

/** A column that cannot be read. It keeps a type, so that a query gets as far as this error. */
export interface Fault {
  readonly type: SqlType;
  readonly error: ErrorFields;
}

export interface CsvSurvey {
  readonly layout: Layout;
  /** The header, or else the first row. The profiles leave it out. */
  readonly first: TextRow;
  readonly profiles: readonly Profile[];
  /** For each column, the odd value that broke a long run of some other type. */
  readonly oddities: readonly (Fault | undefined)[];
}

/** A column that keeps a type for this many rows is meant to have it. */
const CONVINCING_ROWS = 20_000;

export function surveyCsv(
  file: SourceFile,
  options: CsvOptions,
  signal: AbortSignal,
): Promise<CsvSurvey> {
  const { quote, escape, nullString, encoding, dateFormat } = options;
  return withCursor({ file, encoding }, signal, async (cursor) => {
    await skipLines(cursor, options.skip);
    const delimiter = options.delimiter ?? (await detectDelimiter(cursor, quote));
    const spellings = csvSpellings(dateFormat);
    const valueCharacters = `${dateFormat ?? ''} .:/+-`;
    const unmistakable = [...(delimiter + quote)].every(
      (character) => !/\w/.test(character) && !valueCharacters.includes(character),
    );
    let first: TextRow = [];
    let profiles: Profile[] = [];
    const filledAt: number[] = [];
    const oddities: (Fault | undefined)[] = [];

    const observer: RowObserver = {
      observe(row, index, position) {
        if (index === 0) {
          first = row;
          profiles = row.map(() => emptyProfile(spellings));
          return;
        }
        for (const [column, profile] of profiles.entries()) {
          const value = row[column] ?? null;
          if (value === null || isText(profile)) continue;
          const convinced = index - (filledAt[column] ?? index) >= CONVINCING_ROWS;
          const before = convinced && {
            ...profile,
            number: profile.number && { ...profile.number },
          };
          observe(profile, value, spellings);
          if (profile.filled) filledAt[column] ??= index;
          const [was] = before && isText(profile) ? readings(before, spellings) : [];
          if (was) oddities[column] = oddity(cursor.where(position), column, value, was.type);
        }
      },
      settled: (end) =>
        unmistakable
          ? profiles.map((profile) => settledPattern(profile, spellings, end))
          : undefined,
    };
    const dialect = { syntax: 'csv', delimiter, quote, escape, nullString } as const;
    const layout = await checkLayout(cursor, dialect, undefined, observer);
    return { layout, first, profiles, oddities };
  });
}

function oddity(where: string, column: number, value: string, type: SqlType): Fault {
  const shown = value.length > 60 ? `${value.slice(0, 60).toWellFormed()}...` : value;
  const error = sqlError(
    'invalidText',
    `${where} has "${shown}" in column ${column + 1}, whose earlier values are of type ${typeName(type)}`,
    { hint: 'If it stands for NULL, name it with null_string. Otherwise add all_text => true.' },
  );
  return { type, error: error.toJSON() };
}

/** Passes over `count` lines, whatever is in them, and then over any empty ones. */
async function skipLines(cursor: TextCursor, count: number): Promise<void> {
  const line = /([^\r\n]*)(?:\r\n?|\n|$)/y;
  for (let skipped = 0; cursor.at < cursor.text.length || !cursor.done;) {
    line.lastIndex = cursor.at;
    const content = line.exec(cursor.text)?.[1];
    if (content && skipped >= count) return;
    if (line.lastIndex === cursor.text.length && (await cursor.more())) continue;
    cursor.at = line.lastIndex;
    skipped++;
  }
}
