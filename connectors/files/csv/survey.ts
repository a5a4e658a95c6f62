/** Reads a whole delimited file on a worker: finds its dialect and its head, and checks the rest. */
import type { Head, Outline, RowObserver, TableOptions } from '../grid/grid.ts';
import { findHead, findPlainHead, SAMPLE_ROWS } from '../grid/head.ts';
import { titleOf } from '../grid/title.ts';
import type { SourceFile } from '../source-file.ts';
import { type TextCursor, type TextFile, withCursor } from '../text/cursor.ts';
import type { TextRow } from '../text/staging.ts';
import { delimiterFor, detectDelimiter } from './delimiter.ts';
import { checkLayout } from './layout.ts';
import { type Dialect, RecordReader } from './records.ts';
import type { CsvFile } from './scan.ts';

export interface CsvOptions extends Omit<Dialect, 'delimiter'> {
  readonly delimiter?: string;
  readonly encoding?: string;
  readonly skipEmptyRows?: boolean;
  /** For each target. */
  readonly forceNull?: readonly boolean[];
  readonly forceNotNull?: readonly boolean[];
}

type AllOptions = CsvOptions & TableOptions;

/** The window has at least this many characters when the sample is taken. */
const SAMPLE_LENGTH = 1 << 17;

export async function surveyCsv(
  file: SourceFile,
  options: AllOptions,
  begin: (head: Head) => RowObserver,
  signal: AbortSignal,
): Promise<Outline<CsvFile>> {
  const { syntax, footer } = options;
  const whole = {
    file,
    encoding: options.encoding ?? (syntax === 'copyText' ? undefined : 'guess'),
  };
  const source = { ...whole, end: footer ? await findFooter(whole, options, signal) : undefined };
  return withCursor(source, signal, async (cursor) => {
    const found = await findDialect(cursor, options);
    const records = await sampleRecords(cursor, found);
    const rows = records.map(({ row }) => row);
    const sample = { rows, where: (row: number) => cursor.where(records[row]?.start) };
    const isDetected = options.delimiter === undefined && found.delimiter !== ',';
    const plain =
      syntax === 'csv' || isDetected
        ? undefined
        : findPlainHead(sample, options, syntax === 'copyCsv');
    const head = { ...(plain ?? findHead(sample, options)), semicolons: found.delimiter === ';' };
    const title = titleOf(rows.slice(0, head.start), sample.where);
    const trims = options.trims ?? (syntax === 'csv' && isSpacedOut(rows.slice(head.start)));
    const dialect = { ...found, trims };

    // A header that is shaped like a row stays, since the kernel can skip it without a copy of the file.
    const first = records[head.start];
    const header = head.names !== undefined && first?.row.length === head.width;
    cursor.at =
      (head.names && !header ? first?.end : first?.start) ?? records.at(-1)?.end ?? cursor.at;
    const skipsEmpty = options.skipEmptyRows ?? (syntax === 'csv' && head.width > 1);
    const shape = { width: head.width, header, skipsEmpty, names: columnNames(head, options) };
    const layout = await checkLayout(cursor, dialect, shape, begin(head));
    const count = layout.records - Number(header) - (skipsEmpty ? layout.emptyRows : 0);
    const isFromWindows =
      cursor.isForeign || (head.names !== undefined && layout.newline === '\r\n');
    return {
      grid: { kind: 'csv', ...source, layout, header, skipsEmpty, rows: count },
      head,
      count,
      title,
      guessedLine: cursor.guessedLine,
      isPlain: plain?.spare.length === 0 && !isFromWindows && !layout.hasGaps,
    };
  });
}

/** Shows the observer the rows of a file that has been surveyed. */
export function walkCsv(
  source: CsvFile,
  observer: RowObserver,
  signal: AbortSignal,
): Promise<unknown> {
  const { layout, header, skipsEmpty } = source;
  return withCursor(source, signal, async (cursor) => {
    await cursor.seek(layout.start);
    return checkLayout(
      cursor,
      layout.dialect,
      { width: layout.width, header, skipsEmpty },
      observer,
    );
  });
}

function columnNames({ names, places, width }: Head, { targets }: TableOptions): TextRow {
  return Array.from(
    { length: width },
    (_, column) => targets[places.indexOf(column)]?.name ?? names?.[column]?.trim() ?? null,
  );
}

/** Leaves the cursor after the lines to skip, and after a line that names the delimiter for Excel. */
async function findDialect(cursor: TextCursor, options: AllOptions): Promise<Dialect> {
  const { syntax, quote, escape, nullString, hasEndMarker, targets } = options;
  await skipLines(cursor, options.skip ?? 0);
  const rest = () => cursor.text.slice(cursor.at);
  while (!cursor.exhausted && (rest().length < SAMPLE_LENGTH || !/[\r\n]/.test(rest()))) {
    await cursor.more();
  }
  const mayBeNamed = syntax === 'csv' || (syntax === 'copyCsv' && targets.length > 1);
  const [line = '', named] =
    (mayBeNamed && /^"?sep=([^\w\r\n"])"?(?:\r\n?|\n)/i.exec(rest())) || [];
  cursor.at += line.length;
  const delimiter =
    options.delimiter ??
    named ??
    (syntax === 'csv'
      ? detectDelimiter(cursor, quote)
      : delimiterFor(cursor, quote, targets.length));
  const dialect = {
    syntax,
    delimiter,
    quote,
    escape,
    nullString,
    hasEndMarker,
    trims: options.trims,
  };
  if (syntax !== 'copyCsv' || delimiter === ',' || (options.delimiter ?? named)) return dialect;
  // Detection knows neither PostgreSQL's escapes nor its quotes in the middle of a field.
  const commas = { ...dialect, delimiter: ',' };
  const records = await sampleRecords(cursor, commas);
  return records.every(({ row }) => row.length === targets.length) ? commas : dialect;
}

/** The first records, with their places in the window. The cursor stays where it is. */
async function sampleRecords(cursor: TextCursor, dialect: Dialect) {
  for (;;) {
    const reader = new RecordReader(cursor, dialect);
    reader.forgives = true;
    const from = cursor.at;
    const records = [];
    for (let row, filled = 0; filled < SAMPLE_ROWS && (row = reader.nextRecord());) {
      if (!reader.isEmpty()) filled++;
      else if (records.length > 2 * SAMPLE_ROWS) continue;
      records.push({ row, start: reader.start, end: cursor.at });
    }
    cursor.at = from;
    if (records.length > 1 || !(await cursor.more())) return records;
  }
}

/** Whether a space follows every delimiter in the first row, and nearly every one below. */
function isSpacedOut(rows: readonly TextRow[]): boolean {
  const [first = []] = rows.map((row) => row.slice(1));
  const cells = rows.flatMap((row) => row.slice(1)).filter(Boolean);
  const spaced = cells.filter((cell) => cell?.startsWith(' '));
  return (
    first.length > 0 &&
    first.every((cell) => cell?.startsWith(' ')) &&
    spaced.length * 2 > cells.length
  );
}

/** The character at which the footer's records begin. Empty ones do not count. */
function findFooter(source: TextFile, options: AllOptions, signal: AbortSignal): Promise<number> {
  const { footer = 0 } = options;
  return withCursor(source, signal, async (cursor) => {
    const reader = new RecordReader(cursor, await findDialect(cursor, options));
    reader.forgives = true;
    const starts: number[] = [];
    let count = 0;
    do {
      while (reader.nextRecord()) {
        if (!reader.isEmpty()) starts[count++ % footer] = cursor.offset - cursor.at + reader.start;
      }
    } while (await cursor.more());
    return starts[count < footer ? 0 : count % footer] ?? 0;
  });
}

/** Passes over `count` lines, whatever is in them. */
async function skipLines(cursor: TextCursor, count: number): Promise<void> {
  const line = /[^\r\n]*(?:\r\n?|\n|$)/y;
  for (let skipped = 0; skipped < count && (cursor.at < cursor.text.length || !cursor.done);) {
    line.lastIndex = cursor.at;
    line.test(cursor.text);
    if (line.lastIndex === cursor.text.length && (await cursor.more())) continue;
    cursor.at = line.lastIndex;
    skipped++;
  }
}
