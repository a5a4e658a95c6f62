/** Streams a worksheet's rows, with each cell as the text that a CSV file would have for it. */
import type { DecimalMark } from '../inference/notations.ts';
import { type Attributes, malformed, tooLarge } from './archive.ts';
import { PLAIN_NUMBER, spellMoment, spellNumber } from './cells.ts';
import { type CellRange, columnName, columnOf } from './references.ts';
import { type Sheet, ValueText, type Workbook } from './workbook.ts';

/** As many as a PostgreSQL table may have. */
const MAX_COLUMNS = 1600;

/** A shared string costs a cell a few bytes, however long it is. This bounds what that can make. */
const MAX_TEXT_RATIO = 1000;
const ALWAYS_ALLOWED_TEXT = 1 << 28;

export interface CellOptions {
  readonly nullString: string;
  readonly decimalMark?: DecimalMark;
  /** What becomes of `#DIV/0!` and its like. By default `#N/A` is NULL, and the others are faults. */
  readonly errorCells?: 'error' | 'null' | 'text';
  /** The columns that are read as doubles, and so keep all their digits. */
  readonly unrounded?: readonly number[];
}

export interface SheetRow {
  readonly number: number;
  /** From the range's left edge. It may have holes. */
  readonly cells: (string | null)[];
  /** The cells that have no value to give, each with why. */
  readonly faults: { readonly column: number; readonly problem: string }[];
}

interface Cell {
  readonly column: number;
  readonly attributes: Attributes;
  hasFormula: boolean;
}

/** Rows that have nothing in the range are left out. */
export async function* sheetRows(
  book: Workbook,
  sheet: Sheet,
  { top, bottom = Infinity, left, right = Infinity }: CellRange,
  options: CellOptions,
): AsyncGenerator<SheetRow[]> {
  const { file } = book.archive;
  const value = new ValueText(book.archive);
  let budget = Math.max(ALWAYS_ALLOWED_TEXT, MAX_TEXT_RATIO * file.size);
  let ready: SheetRow[] = [];
  let row: SheetRow = { number: 0, cells: [], faults: [] };
  let cell: Cell = { column: -1, attributes: {}, hasFormula: false };

  function finishCell(stored: string): void {
    const column = cell.column - left;
    if (column < 0 || cell.column > right || row.number < top || row.number > bottom) return;
    const problem = problemOf(cell, stored);
    const { errorCells = stored === '#N/A' ? 'null' : 'error' } = options;
    if (problem && errorCells === 'error') row.faults.push({ column, problem });
    const text = problem && errorCells !== 'text' ? '' : spell(cell, stored, book, options);
    if (text === undefined) {
      throw malformed(file, `cell ${columnName(cell.column)}${row.number} has no valid value`);
    }
    if (text === '' && !problem) return;
    if (column >= MAX_COLUMNS) throw tooLarge(file, `has more than ${MAX_COLUMNS} columns`);
    row.cells[column] = text === '' || text === options.nullString ? null : text;
    if ((budget -= text.length) < 0)
      throw tooLarge(file, `holds over ${MAX_TEXT_RATIO} times its size in text`);
  }

  const pieces = book.archive.pieces(sheet.part, {
    open(name, attributes) {
      value.open(name);
      const { r } = attributes;
      if (name === 'c') {
        cell = {
          column: r === undefined ? cell.column + 1 : columnOf(r),
          attributes,
          hasFormula: false,
        };
      } else if (name === 'f') cell.hasFormula = true;
      else if (name === 'row') {
        row = { number: r === undefined ? row.number + 1 : Number(r), cells: [], faults: [] };
        cell = { ...cell, column: -1 };
      }
    },
    text: (text) => value.add(text),
    close(name) {
      value.close(name);
      if (name === 'c') finishCell(value.take());
      else if (name === 'row' && row.cells.length > 0) ready.push(row);
    },
  });
  try {
    while (!(await pieces.next()).done) {
      yield ready;
      ready = [];
      if (row.number > bottom) return;
    }
  } finally {
    await pieces.return(undefined);
  }
}

function problemOf({ attributes: { t }, hasFormula }: Cell, stored: string): string | undefined {
  if (t === 'e') return `holds the error ${stored}`;
  const isUnsaved = hasFormula && stored === '' && t !== 'str';
  return isUnsaved ? 'has a formula whose result was never saved' : undefined;
}

function spell(
  { column, attributes: { t = 'n', s = '0' } }: Cell,
  stored: string,
  book: Workbook,
  { decimalMark = '.', unrounded }: CellOptions,
): string | undefined {
  if (stored === '') return '';
  switch (t) {
    case 's':
      return book.strings.get(Number(stored));
    case 'b':
      return String(stored === '1' || stored === 'true');
    case 'd':
      return stored.replace(/(?:T00:00:00(?:\.0+)?)?Z?$/, '');
    case 'n': {
      if (!Number.isFinite(Number(stored))) return undefined;
      const format = book.formats[Number(s)] ?? PLAIN_NUMBER;
      return (
        spellMoment(Number(stored), format, book.is1904) ??
        (unrounded?.includes(column) ? stored : spellNumber(stored, format)).replace(
          '.',
          decimalMark,
        )
      );
    }
    default:
      return stored;
  }
}
