/** A worksheet as a grid: finds its table, and reads that table's rows. */
import { type ErrorFields, sqlError } from '../../../catalog/errors.ts';
import { isFloat } from '../../../catalog/types.ts';
import type { TaskContext } from '../../../engine/worker-connector.ts';
import { findColumn, itemAt } from '../columns.ts';
import {
  type Head,
  isBlank,
  type Outline,
  type RowObserver,
  spellOption,
  type TableOptions,
} from '../grid/grid.ts';
import { findHead, SAMPLE_ROWS } from '../grid/head.ts';
import { findTable, titleOf } from '../grid/title.ts';
import type { SourceFile } from '../source-file.ts';
import { stageRows, type TextRow } from '../text/staging.ts';
import { Archive } from './archive.ts';
import { type CellRange, columnName } from './references.ts';
import { type CellOptions, type SheetRow, sheetRows } from './rows.ts';
import { readWorkbook, type Sheet, type Workbook } from './workbook.ts';

export interface SheetOptions extends CellOptions {
  /** A name, or else a number counted from 1. */
  readonly sheet?: string;
  readonly range?: CellRange;
}

export interface SheetFile {
  readonly kind: 'sheet';
  readonly file: SourceFile;
  readonly sheet: Sheet;
  /** The rows of data, without the header. */
  readonly range: CellRange;
  readonly width: number;
  readonly cells: CellOptions;
  readonly rows: number;
}

async function withWorkbook<Result>(
  file: SourceFile,
  signal: AbortSignal,
  read: (book: Workbook) => Promise<Result>,
): Promise<Result> {
  const archive = await Archive.open(file, signal);
  try {
    return await read(await readWorkbook(archive));
  } finally {
    archive.close();
  }
}

function padded(cells: TextRow, width: number): TextRow {
  const row = [];
  for (let column = 0; column < width; column++) row.push(cells[column] ?? null);
  return row;
}

function isFilled({ cells, faults }: SheetRow): boolean {
  return faults.length > 0 || cells.some((cell) => cell === null || !isBlank(cell));
}

function placeOf(file: SourceFile, sheet: Sheet, place: string): string {
  return `${place} of sheet "${sheet.name}" in file "${file.name}"`;
}

function candidates({ sheets, archive }: Workbook, wanted: string | undefined): readonly Sheet[] {
  if (wanted === undefined)
    return sheets.toSorted((a, b) => Number(a.isHidden) - Number(b.isHidden));
  const names = sheets.map(({ name }) => name);
  const sheet = sheets[findColumn(names, wanted)] ?? sheets[Number(wanted) - 1];
  if (sheet) return [sheet];
  throw sqlError(
    'invalidParameterValue',
    `workbook "${archive.file.name}" has no sheet "${wanted}"`,
    {
      hint: `Its sheets are ${names.map((name) => `"${name}"`).join(', ')}.`,
    },
  );
}

/** The first rows of the sheet named, or of the first that has any. An empty row stands for each gap. */
async function sampleSheet(book: Workbook, range: CellRange, options: SheetOptions) {
  const sheets = candidates(book, options.sheet);
  for (const sheet of sheets) {
    const rows: SheetRow[] = [];
    for await (const stretch of sheetRows(book, sheet, range, options)) {
      for (const row of stretch.filter(isFilled)) {
        const next = (rows.at(-1)?.number ?? Infinity) + 1;
        if (row.number > next) rows.push({ number: next, cells: [], faults: [] });
        rows.push(row);
      }
      if (rows.length >= SAMPLE_ROWS) break;
    }
    if (rows.length > 0) return { sheet, rows: rows.slice(0, SAMPLE_ROWS) };
  }
  return { sheet: itemAt(sheets, 0), rows: [] };
}

/** The last row above the footer. */
async function findBottom(
  book: Workbook,
  sheet: Sheet,
  range: CellRange,
  options: SheetOptions & TableOptions,
) {
  const { footer } = options;
  if (!footer) return range.bottom;
  const numbers: number[] = [];
  let count = 0;
  for await (const rows of sheetRows(book, sheet, range, options)) {
    for (const row of rows.filter(isFilled)) numbers[count++ % footer] = row.number;
  }
  return count < footer ? 0 : itemAt(numbers, count % footer) - 1;
}

export function surveySheet(
  file: SourceFile,
  options: SheetOptions & TableOptions,
  begin: (head: Head) => RowObserver,
  signal: AbortSignal,
): Promise<Outline<SheetFile>> {
  const { range: given, nullString, decimalMark, errorCells } = options;
  const whole = { left: 0, ...given, top: (given?.top ?? 1) + (options.skip ?? 0) };
  return withWorkbook(file, signal, async (book) => {
    const { sheet, rows } = await sampleSheet(book, whole, options);
    const sampled = Math.max(0, ...rows.map(({ cells }) => cells.length));
    const all = rows.map(({ cells }) => padded(cells, sampled));
    const start = given ? 0 : findTable(all, options);
    const table = rows.slice(start);
    const indents = table.map(({ cells }) => cells.findIndex((cell) => cell !== undefined));
    const indent = given ? 0 : Math.min(sampled, ...indents.filter((column) => column >= 0));
    const width =
      given?.right === undefined
        ? Math.max(indent, ...table.map(({ cells }) => cells.length)) - indent
        : given.right - given.left + 1;
    const sample = {
      rows: table.map(({ cells }) => padded(cells.slice(indent), width)),
      where: (row: number) => placeOf(file, sheet, `row ${table[row]?.number}`),
    };
    const head = findHead(sample, { ...options, skip: 0 });
    const range = {
      top: (table[head.start]?.number ?? whole.top) + (head.names ? 1 : 0),
      bottom: await findBottom(book, sheet, whole, options),
      left: whole.left + indent,
      right: whole.right,
    };
    const unrounded = options.targets.flatMap(({ type }, target) =>
      isFloat(type) ? range.left + itemAt(head.places, target) : [],
    );
    const cells = { nullString, decimalMark, errorCells, unrounded };
    const grid = { kind: 'sheet', file, sheet, range, width: head.width, cells, rows: 0 } as const;
    const isChosen =
      head.names !== undefined && options.targets.length > 0 && head.spare.length === 0;
    const { count, faults } = await walk(
      book,
      grid,
      begin(head),
      isChosen ? undefined : { options, left: whole.left },
    );
    const others = book.sheets.filter(
      (each) => options.sheet === undefined && each !== sheet && !each.isHidden,
    );
    return {
      grid: { ...grid, rows: count },
      head,
      count,
      faults,
      title: titleOf(all.slice(0, start), (row) =>
        placeOf(file, sheet, `row ${rows[row]?.number}`),
      ),
      otherSheets: others.map(({ name }) => name),
    };
  });
}

/** With `fence`, a value to either side of the table, from that column on, is an error. */
async function walk(
  book: Workbook,
  { file, sheet, range, width, cells }: SheetFile,
  observer: RowObserver,
  fence?: { readonly options: TableOptions; readonly left: number },
) {
  const faults: (ErrorFields | undefined)[] = Array<undefined>(width).fill(undefined);
  const left = fence?.left ?? range.left;
  const indent = range.left - left;
  let count = 0;
  for await (const rows of sheetRows(book, sheet, { ...range, left }, cells)) {
    for (const row of rows.filter(isFilled)) {
      const cellAt = (column: number) =>
        placeOf(file, sheet, `cell ${columnName(left + column)}${row.number}`);
      const stray = row.cells.findIndex(
        (cell, column) => (column < indent || column >= indent + width) && !isBlank(cell),
      );
      if (fence && stray >= 0) {
        throw sqlError('badCopyFormat', `${cellAt(stray)} lies outside the table's columns`, {
          hint: `Give the table's cells, as in ${spellOption(fence.options, 'range', "'A1:F'")}.`,
        });
      }
      for (const { column, problem } of row.faults) {
        faults[column - indent] ??= sqlError('invalidText', `${cellAt(column)} ${problem}`, {
          hint: "To read such cells as NULL, set the option error_cells to 'null'.",
        }).toJSON();
      }
      const where = () => placeOf(file, sheet, `row ${row.number}`);
      observer.observe(padded(row.cells.slice(indent), width), where, count++);
    }
  }
  return { count, faults };
}

export function walkSheet(
  grid: SheetFile,
  observer: RowObserver,
  signal: AbortSignal,
): Promise<unknown> {
  return withWorkbook(grid.file, signal, (book) => walk(book, grid, observer));
}

export function scanSheet(
  { file, sheet, range, width, cells }: SheetFile,
  task: TaskContext,
): Promise<string> {
  async function* stretches(book: Workbook): AsyncGenerator<TextRow[]> {
    for await (const rows of sheetRows(book, sheet, range, cells)) {
      yield rows.filter(isFilled).map((row) => padded(row.cells, width));
    }
  }
  return withWorkbook(file, task.signal, (book) => stageRows([() => stretches(book)], width, task));
}
