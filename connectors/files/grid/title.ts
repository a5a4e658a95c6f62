/** Finds where a table begins, below any title, comments and details of the export. */
import { findColumn } from '../columns.ts';
import { commonest } from '../csv/delimiter.ts';
import { isTyped, profileOf } from '../inference/profile.ts';
import { csvSpellings } from '../inference/spellings.ts';
import type { TextRow } from '../text/staging.ts';
import { isBlank, type Outline, type TableOptions } from './grid.ts';

const MAX_TITLE_ROWS = 30;

export function countFilled(row: TextRow): number {
  return row.filter((cell) => !isBlank(cell)).length;
}

/** As at the head of a table that has a column for each year. */
export function areYears(values: TextRow): boolean {
  const isNext = (value: string | null, index: number, all: TextRow) =>
    /^(?:19|20)\d\d$/.test(value ?? '') && Number(value) > Number(all[index - 1] ?? 0);
  return values.length > 1 && (values.every(isNext) || values.toReversed().every(isNext));
}

export function namesTargets(row: TextRow, { targets }: TableOptions): boolean {
  return targets.length > 0 && targets.every(({ name }) => findColumn(row, name) >= 0);
}

/** Describes the rows above a table, unless they are all empty. */
export function titleOf(
  above: readonly TextRow[],
  where: (row: number) => string,
): Outline<unknown>['title'] {
  const filled = above.filter((row) => countFilled(row) > 0);
  const [first] = filled;
  const text = first?.find((cell) => !isBlank(cell)) ?? '';
  return first && { where: where(above.indexOf(first)), text, rows: filled.length };
}

/**
 * The place of the table's first row. Rows are passed over only for one that is fuller than they
 * are and reads like a header, since a mistake here would lose data unnoticed.
 */
export function findTable(rows: readonly TextRow[], options: TableOptions): number {
  const spellings = csvSpellings(options.dateFormat);
  const filled = rows.map(countFilled);
  const first = filled.findIndex((count) => count > 0);
  if (first < 0 || options.skip !== undefined || options.header === false)
    return Math.max(first, 0);
  const width = commonest(rows.filter((_, at) => filled[at]).map((row) => row.length)) ?? 0;
  const used = Math.max(...filled);
  if (filled[first] === used && namesTargets(rows[first] ?? [], options)) return first;
  const holdsValues = (cells: TextRow) => isTyped(profileOf(cells, spellings));
  const isComment = (row: TextRow) =>
    /^(?:#|\/\/)/.test(row[0] ?? '') &&
    (row.length !== width || (used > 1 && countFilled(row) === 1));

  for (const [at, row] of rows.slice(0, first + MAX_TITLE_ROWS + 1).entries()) {
    const count = countFilled(row);
    if (at <= first || count === 0 || row.length < width || isComment(row)) continue;
    const above = rows.slice(first, at).filter((each) => countFilled(each) > 0 && !isComment(each));
    const fullest = Math.max(0, ...above.map(countFilled));
    const isApart = filled[at - 1] === 0 || isComment(rows[at - 1] ?? []);
    const isCut = above.every(({ length }) => length !== width);
    if (count <= fullest && !(isCut && isApart) && !(used === 1 && isApart && above.length === 1))
      continue;
    const values = row.filter((cell) => holdsValues([cell]));
    if (values.length > 0 && !areYears(values)) continue;

    // A column of row labels often has no name.
    const lacksCorner = (each: TextRow) =>
      countFilled(each) === used - 1 && isBlank(each[0]) && !isBlank(row[0]);
    const isSparse = above.every(
      (each) => each.length !== width || (countFilled(each) * 2 <= used && !lacksCorner(each)),
    );
    const below = rows.slice(at + 1).filter(({ length }) => length >= width);
    const isProven =
      namesTargets(row, options) ||
      row.some(
        (name, column) => !isBlank(name) && holdsValues(below.map((each) => each[column] ?? null)),
      );
    // One column of values such as `Doe, Jane` or `red;blue` would look like a title over two.
    const isOneColumn =
      row.slice(1).every((cell) => cell?.startsWith(' ')) ||
      above.some(([title]) => !/\S \S/.test(title ?? ''));
    const isLikely =
      fullest <= 1 &&
      count === used &&
      above.length <= below.length &&
      (isCut ? !isOneColumn : used > 2);
    if (isSparse ? isProven || isApart || isLikely : isProven && isApart) return at;
  }
  return first;
}
