/** Rows as the lines of `COPY`'s `text` and `csv` formats. */
import type { Field } from '../../catalog/types.ts';
import { textFormatter } from '../../catalog/values/format.ts';
import type { Batch, TextSettings } from '../../catalog/values/value.ts';
import { FREE_TEXT } from './csv.ts';
import type { DelimitedLayout, ResultEncoder } from './encoder.ts';

type Protect = (text: string, force?: boolean) => string;

const ESCAPES: Readonly<Record<string, string>> = {
  '\b': 'b',
  '\f': 'f',
  '\n': 'n',
  '\r': 'r',
  '\t': 't',
  '\v': 'v',
};

/** In both formats, a U+FEFF that began the file would be taken for a byte-order mark. */
function textEscaper({ delimiter }: DelimitedLayout): Protect {
  const characters = `${Object.keys(ESCAPES).join('')}\\${delimiter}`;
  const special = new RegExp(`[${inClass(characters)}]|^\\ufeff`, 'g');
  return (text) => text.replace(special, (character) => `\\${ESCAPES[character] ?? character}`);
}

function csvQuoter(
  { delimiter, quote, escape, nullString }: DelimitedLayout,
  width: number,
): Protect {
  const special = new RegExp(`[${inClass(delimiter + quote)}\\r\\n]|^\\ufeff`);
  const escaped = new RegExp(`[${inClass(quote + escape)}]`, 'g');
  return (text, force) => {
    // Alone on a line, `\.` ends the data for PostgreSQL.
    const needed = text === nullString || special.test(text) || (width === 1 && text === '\\.');
    if (!force && !needed) return text;
    return quote + text.replace(escaped, (character) => escape + character) + quote;
  };
}

/** A spreadsheet may split the line at any of these, whatever the file's own delimiter. */
const CELL_BREAK = /[,;\t\r\n]/;
const FORMULA_START = /(?<=^|[,;\t\r\n])(?=[ "]*[-=+@\uff1d\uff0b\uff0d\uff20])|^(?=[\t\r\n])/g;

/** Quotes keep a value in one cell. Without them, each part of it that could start a cell is marked. */
function formulaGuard(protect: Protect, isQuoted: boolean): Protect {
  return (text, force) => {
    const safe = text.replace(FORMULA_START, (_, at: number) => (at === 0 || !isQuoted ? "'" : ''));
    return protect(safe, force || safe !== text || CELL_BREAK.test(text));
  };
}

/** Characters as they stand inside a regular expression's brackets. */
function inClass(characters: string): string {
  return characters.replace(/[\\\]^-]/g, '\\$&');
}

/** Each line ends with its line break. `header` holds one line or none. */
export function delimitedLines(
  layout: DelimitedLayout,
  fields: readonly Field[],
  settings: TextSettings,
) {
  const { delimiter, nullString, forceQuote } = layout;
  const protect = layout.quote === '' ? textEscaper(layout) : csvQuoter(layout, fields.length);
  const formatters = fields.map(({ type }) => textFormatter(type, settings));
  const protectText = layout.escapesFormulas ? formulaGuard(protect, layout.quote !== '') : protect;
  const protectors = fields.map(({ type }) => (FREE_TEXT.has(type.kind) ? protectText : protect));
  return {
    header: layout.header
      ? [`${fields.map(({ name }) => protectText(name)).join(delimiter)}\n`]
      : [],
    rows: ({ rowCount, columns }: Batch): string[] => {
      const lines: string[] = [];
      for (let row = 0; row < rowCount; row++) {
        let text = '';
        for (const [column, format] of formatters.entries()) {
          const value = columns[column]?.[row] ?? null;
          if (column > 0) text += delimiter;
          text +=
            value === null ? nullString : protectors[column]!(format(value), forceQuote[column]);
        }
        lines.push(`${text}\n`);
      }
      return lines;
    },
  };
}

export function delimitedEncoder(
  layout: DelimitedLayout,
  fields: readonly Field[],
  settings: TextSettings,
): ResultEncoder {
  const { header, rows } = delimitedLines(layout, fields, settings);
  return {
    start: () => Buffer.from(header.join('')),
    encode: (batch) => Buffer.from(rows(batch).join('')),
    end: () => Buffer.alloc(0),
  };
}
