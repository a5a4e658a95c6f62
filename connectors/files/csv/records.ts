/** Splits delimited text into records. This defines what a file means; the kernel only agrees. */
import { isUtf8 } from 'node:buffer';
import { sqlError } from '../../../catalog/errors.ts';
import { trimSpaces } from '../inference/profile.ts';
import type { TextCursor } from '../text/cursor.ts';
import { literalPattern } from '../text/patterns.ts';
import type { TextRow } from '../text/staging.ts';

export interface Dialect {
  /**
   * `csv` is RFC 4180, where a quote counts only at the start of a field. In PostgreSQL's
   * `copyCsv` it counts anywhere, and its `copyText` has backslash escapes instead.
   */
  readonly syntax: 'csv' | 'copyCsv' | 'copyText';
  readonly delimiter: string;
  /** Empty where nothing is quoted. */
  readonly quote: string;
  readonly escape: string;
  /** What stands for NULL, unquoted. */
  readonly nullString: string;
  /** Whether a line of just `\.` ends the data. */
  readonly hasEndMarker?: boolean;
  /** Spaces around a field are no part of it, unless they are inside its quotes. */
  readonly trims?: boolean;
}

/** As many as a spreadsheet has columns. */
export const MAX_FIELDS = 16_384;

const CONTROLS: Readonly<Record<string, string>> = {
  b: '\b',
  f: '\f',
  n: '\n',
  r: '\r',
  t: '\t',
  v: '\v',
};
const BYTE_ESCAPE = /\\(?:([0-7]{1,3})|x([\da-fA-F]{1,2}))/g;
const TEXT_ESCAPE = /(?:\\(?:[0-7]{1,3}|x[\da-fA-F]{1,2}))+|\\([^])/g;

export class RecordReader {
  /** How many fields each record must have. The first record sets it, if nothing has. */
  width: number | undefined;
  /** For messages. */
  names: TextRow = [];
  /** A broken quote is no error. */
  forgives = false;
  /** The first line's ending. */
  newline: string | undefined;
  /** Where in the window the last record began, and where its line ending did. */
  start = 0;
  end = 0;
  /** Some record had empty fields past the last column. */
  trimmed = false;
  /** The end-of-data marker was met, and what follows it is ignored. */
  ended = false;
  private at = 0;
  private problem: { text: string; hint?: string; column?: number } | undefined;
  private readonly cursor: TextCursor;
  private readonly dialect: Dialect;
  private readonly unquoted: RegExp;
  private readonly quoted: RegExp;
  private readonly padding: RegExp;
  private readonly empty: RegExp;

  constructor(cursor: TextCursor, dialect: Dialect) {
    const { syntax, delimiter, quote, escape } = dialect;
    const special = { csv: '', copyCsv: dialect.trims ? '' : quote, copyText: '\\' }[syntax];
    this.cursor = cursor;
    this.dialect = dialect;
    this.unquoted = new RegExp(`[^${literalPattern(delimiter + special)}\\r\\n]*`, 'y');
    this.quoted = new RegExp(`[^${literalPattern(quote + escape)}]*`, 'y');
    this.padding = delimiter === ' ' ? /(?:)/y : / */y;
    const mark = literalPattern(delimiter);
    const filler = `|(?!${mark})[ \\t]${quote && `|${literalPattern(quote + quote)}`}`;
    this.empty = new RegExp(`^(?:${mark}${syntax === 'csv' ? filler : ''})*$`);
  }

  /** The next row, or nothing if the window holds no more. Blank lines of another width are passed over. */
  nextRow(): TextRow | undefined {
    for (let record = this.nextRecord(); record; record = this.nextRecord()) {
      this.width ??= record.length;
      if (record.length === this.width) return record;
      if (!this.isBlank()) return this.fit(record, this.width);
    }
    return undefined;
  }

  /** The next record, however many fields it has. */
  nextRecord(): TextRow | undefined {
    const { cursor, dialect } = this;
    const { text } = cursor;
    if (this.ended) cursor.at = text.length;
    if (cursor.at === text.length) return undefined;
    this.start = this.at = cursor.at;
    this.problem = undefined;
    const record = [];
    do {
      if (record.push(this.field()) > MAX_FIELDS) {
        throw sqlError('tooManyColumns', `${cursor.where()} has more than ${MAX_FIELDS} columns`);
      }
      this.noteColumn(record.length - 1);
    } while (text[this.at++] === dialect.delimiter);
    this.end = this.at - 1;
    if (text.startsWith('\r\n', this.end)) this.at++;
    if (this.at >= text.length && !cursor.done) return undefined;

    this.endLine(text.slice(this.end, this.at));
    cursor.at = Math.min(this.at, text.length);
    this.ended = dialect.hasEndMarker === true && text.slice(this.start, this.end) === '\\.';
    return this.ended ? this.nextRecord() : record;
  }

  private endLine(ending: string): void {
    if (ending === '\r' && (this.newline ?? ending) !== ending) {
      this.problem ??= { text: 'has a carriage return that is neither quoted nor a line ending' };
    }
    if (this.problem && !this.forgives) {
      const { text, hint, column } = this.problem;
      const place = column === undefined ? '' : `, in ${this.describe(column)}`;
      throw this.cursor.malformed(text + place, { hint });
    }
    if (ending) this.newline ??= ending;
  }

  private noteColumn(column: number): void {
    if (this.problem) this.problem.column ??= column;
  }

  private describe(column: number): string {
    const name = this.names[column];
    return name ? `column "${name}"` : `column ${column + 1}`;
  }

  /** Whether the last record has nothing but its delimiters. */
  isEmpty(): boolean {
    return this.empty.test(this.cursor.text.slice(this.start, this.end));
  }

  private isBlank(): boolean {
    const line = this.cursor.text.slice(this.start, this.end);
    return this.dialect.syntax === 'copyText' ? line === '' : line.trim() === '' || this.isEmpty();
  }

  private fit(record: TextRow, width: number): TextRow {
    const lenient = this.dialect.syntax === 'csv';
    if (lenient && record.length > width && record.slice(width).every((value) => !value)) {
      this.trimmed = true;
      return record.slice(0, width);
    }
    const found = `${record.length} ${record.length === 1 ? 'column' : 'columns'}`;
    const hint = lenient
      ? 'Check the delimiter and quote options. Pass over lines above the header with skip => N, and below the table with footer => N.'
      : 'Check the FORMAT and DELIMITER options, and the list of columns.';
    const place =
      record.length < width
        ? `${this.describe(record.length)} is missing`
        : `there is more after ${this.describe(width - 1)}`;
    throw this.cursor.malformed(`has ${found} instead of ${width}: ${place}`, { hint }, this.start);
  }

  private field(): string | null {
    switch (this.dialect.syntax) {
      case 'csv':
        return this.csvField();
      case 'copyCsv':
        return this.dialect.trims ? this.csvField() : this.copyCsvField();
      case 'copyText':
        return this.copyTextField();
    }
  }

  private take(pattern: RegExp): string {
    const from = (pattern.lastIndex = this.at);
    pattern.test(this.cursor.text);
    this.at = pattern.lastIndex;
    return this.cursor.text.slice(from, this.at);
  }

  private csvField(): string | null {
    const { text } = this.cursor;
    const from = this.at;
    if (text[from] === ' ') this.take(this.padding);
    if (text[this.at] !== this.dialect.quote) {
      this.at = from;
      const raw = this.take(this.unquoted);
      const value = this.dialect.trims ? trimSpaces(raw) : raw;
      return value === this.dialect.nullString ? null : value;
    }
    const value = this.quotedPart();
    this.take(this.padding);
    if (this.take(this.unquoted) !== '') {
      this.problem ??= {
        text: 'has text after a closing quote',
        hint: "If backslashes escape quotes, add escape => '\\'. If nothing is quoted, add quote => ''.",
      };
    }
    return value;
  }

  private copyCsvField(): string | null {
    const { text } = this.cursor;
    const { quote, nullString } = this.dialect;
    let value = this.take(this.unquoted);
    if (text[this.at] !== quote) return value === nullString ? null : value;
    while (text[this.at] === quote) value += this.quotedPart() + this.take(this.unquoted);
    return value;
  }

  private quotedPart(): string {
    const { text } = this.cursor;
    const { quote, escape } = this.dialect;
    let value = '';
    this.at++;
    for (;;) {
      value += this.take(this.quoted);
      const character = text[this.at];
      if (character === undefined) {
        this.problem ??= { text: 'opens a quote that is never closed' };
        return value;
      }
      const next = text[++this.at];
      if (character === escape && (next === quote || next === escape)) {
        value += next;
        this.at++;
      } else if (character === quote) return value;
      else value += character;
    }
  }

  private copyTextField(): string | null {
    const { text } = this.cursor;
    const from = this.at;
    const plain = this.take(this.unquoted);
    while (text[this.at] === '\\') {
      this.at = Math.min(this.at + 2, text.length);
      this.take(this.unquoted);
    }
    const raw = text.slice(from, this.at);
    if (raw === this.dialect.nullString) return null;
    // A field that the window cuts short may end in half a character. It will be read again.
    if (raw === plain || (this.at === text.length && !this.cursor.done)) return raw;
    return raw.replace(TEXT_ESCAPE, (escapes, character?: string) =>
      character === undefined ? this.decodeBytes(escapes) : (CONTROLS[character] ?? character),
    );
  }

  private decodeBytes(escapes: string): string {
    const bytes = Buffer.from(
      [...escapes.matchAll(BYTE_ESCAPE)].map(([, octal, hex = '']) =>
        octal === undefined ? parseInt(hex, 16) : parseInt(octal, 8),
      ),
    );
    if (isUtf8(bytes) && !bytes.includes(0)) return bytes.toString();
    throw sqlError('invalidEncoding', `${this.cursor.where()} has "${escapes}", which is not text`);
  }
}
