/** Reads the top of a table from a sample of its rows: its header, and which column is which. */
import { sqlError } from '../../../catalog/errors.ts';
import type { SqlType } from '../../../catalog/types.ts';
import { parseValue } from '../../../catalog/values/parse.ts';
import { findColumn } from '../columns.ts';
import { commonest } from '../csv/delimiter.ts';
import { isTyped, profileOf } from '../inference/profile.ts';
import { csvSpellings } from '../inference/spellings.ts';
import type { TextRow } from '../text/staging.ts';
import { type Head, isBlank, shown, spellOption, type TableOptions } from './grid.ts';
import { areYears, countFilled, findTable, namesTargets } from './title.ts';

/** How many rows are looked at. */
export const SAMPLE_ROWS = 100;

export interface Sample {
  /** From the top, empty ones included. */
  readonly rows: readonly TextRow[];
  /** The start of a message about one of them. */
  readonly where: (row: number) => string;
}

function usedWidth(row: TextRow): number {
  return row.findLastIndex((cell) => !isBlank(cell)) + 1;
}

export function findHead(sample: Sample, options: TableOptions): Head {
  const start = findTable(sample.rows, options);
  const [first, ...others] = sample.rows.slice(start);
  const { targets } = options;
  if (!first || (countFilled(first) === 0 && options.header !== false)) {
    return {
      start: sample.rows.length,
      width: targets.length,
      places: [...targets.keys()],
      spare: [],
    };
  }
  const where = () => sample.where(start);
  const below = others.filter((row) => countFilled(row) > 0);
  const header = options.header ?? guessHeader(first, below, options, where);
  // The header alone may end with a delimiter.
  const usual = commonest(below.map(({ length }) => length)) ?? first.length;
  const width = usual < first.length && usual >= usedWidth(first) ? usual : first.length;
  const names = header === false ? undefined : first.slice(0, width);
  const head = { start, width, names };
  const places = targets.map(({ name }) => findColumn(names ?? [], name));
  if (header === 'match') checkMatch(first, options, where);
  if (places.every((place) => place >= 0) && new Set(places).size === places.length) {
    return { ...head, places, spare: [] };
  }

  // Other names will do, unless something says that the columns are in another order.
  const isInOrder = places.every((place, index) => place < 0 || place === index);
  const isSure = header === true && usedWidth(first) === targets.length && isInOrder;
  if (names && !isSure) {
    const missing = targets[places.indexOf(-1)]?.name ?? '';
    const hint = `Its columns are ${names
      .filter(Boolean)
      .map((name) => shown(name ?? ''))
      .join(', ')}.`;
    const advice = ` If that is a row of data, add ${spellOption(options, 'header', 'false')}.`;
    throw sqlError('badCopyFormat', `${where()} names no column "${missing}"`, {
      hint: header === 'likely' ? hint + advice : hint,
    });
  }
  if (width < targets.length) {
    throw sqlError(
      'badCopyFormat',
      `${where()} has ${width} of the ${targets.length} columns needed`,
    );
  }
  return { ...head, ...byPosition(width, options) };
}

function byPosition(width: number, { targets, isCopy }: TableOptions) {
  const spare = isCopy ? [...Array(width).keys()].slice(targets.length) : [];
  return { places: [...targets.keys()], spare };
}

/**
 * The head as PostgreSQL's `COPY` sees it: the first line if there is a header, and columns by
 * position. Nothing, where the file has a title or other columns, which PostgreSQL cannot load.
 */
export function findPlainHead(
  sample: Sample,
  options: TableOptions,
  isLenient: boolean,
): Head | undefined {
  const { rows } = sample;
  const { header, targets } = options;
  const [first] = rows;
  const below = rows.slice(header ? 1 : 0).filter((row) => countFilled(row) > 0);
  const usual = commonest(below.map(({ length }) => length)) ?? targets.length;
  if (header === 'names') return undefined;
  if (isLenient && header && first) {
    const start = findTable(rows, options);
    const names = rows[start] ?? [];
    const isBroken = rows.slice(1, start).some(({ length }) => length !== targets.length);
    if (start > 0 && (isBroken || namesTargets(names, options) || holdsWords(names, options))) {
      return undefined;
    }
    const isShuffled = targets.some(({ name }, column) => findColumn(first, name) !== column);
    const isMisplaced =
      isShuffled &&
      below.some((row) => targets.some(({ type }, column) => !takes(type, row[column])));
    if ((usual > targets.length || isMisplaced) && namesTargets(first, options)) return undefined;
  }
  if (first && header === 'match') checkMatch(first, options, () => sample.where(0));
  const endsEmpty = below.every((row) => row.length === usual && usedWidth(row) <= targets.length);
  const width = isLenient && usual > targets.length && endsEmpty ? usual : targets.length;
  return { start: 0, names: header ? first : undefined, width, ...byPosition(width, options) };
}

function takes(type: SqlType, cell: string | null | undefined): boolean {
  try {
    if (cell && !isBlank(cell)) parseValue(type, cell, { timezone: 'UTC' });
    return true;
  } catch {
    return false;
  }
}

/** Whether a row has a word in a place where the target could not take one. */
function holdsWords(row: TextRow, { targets }: TableOptions): boolean {
  return targets.some(
    ({ type }, column) => !/\d/.test(row[column] ?? '') && !takes(type, row[column]),
  );
}

function checkMatch(names: TextRow, { targets }: TableOptions, where: () => string): void {
  const fail = (problem: string) => sqlError('badCopyFormat', `${where()} ${problem}`);
  if (usedWidth(names) !== targets.length) {
    throw fail(`has ${usedWidth(names)} column names instead of ${targets.length}`);
  }
  for (const [index, { name }] of targets.entries()) {
    if (findColumn([names[index] ?? null], name) === 0) continue;
    throw fail(`names column ${index + 1} "${names[index] ?? ''}" instead of "${name}"`);
  }
}

/**
 * The first row is a header unless it has a number, date or boolean, and fits every column. It is
 * only `likely` to be one where nothing tells it from the rows below.
 */
function guessHeader(
  first: TextRow,
  below: readonly TextRow[],
  options: TableOptions,
  where: () => string,
): boolean | 'likely' {
  const { targets } = options;
  if (namesTargets(first, options)) return true;
  const spellings = csvSpellings(options.dateFormat);
  const typed = (cells: TextRow) => isTyped(profileOf(cells, spellings));
  const columns = first.map((cell, column) => {
    const rest = below.map((row) => row[column] ?? null);
    return { cell, isTypedBelow: typed(rest), isTyped: typed([cell, ...rest]) };
  });
  const add = (value: string) => spellOption(options, 'header', value);
  if (
    below.some((row) => countFilled(row) > 1) &&
    countFilled(first) === 1 &&
    !isBlank(first[0]) &&
    first.length > 1 &&
    !typed([first[0] ?? null])
  ) {
    throw sqlError('badCopyFormat', `${where()} looks like a title`, {
      hint: `Pass over lines above the header with ${spellOption(options, 'skip', 'N')}, or add ${add('true')} or false.`,
    });
  }
  if (columns.some((column) => column.isTypedBelow && !column.isTyped)) return true;
  const values = columns
    .filter((column) => column.isTyped && typed([column.cell]))
    .map(({ cell }) => cell);
  if (areYears(values)) {
    throw sqlError('badCopyFormat', `${where()} may or may not be a header`, {
      hint: `Add ${add('true')} or ${add('false')}.`,
    });
  }
  if (targets.some(({ name }) => findColumn(first, name) >= 0)) return true;
  const takesValue = targets.some(
    ({ type }, column) => type.kind !== 'text' && /\d/.test(first[column] ?? ''),
  );
  if (values.length > 0 || (takesValue && !holdsWords(first, options))) return false;
  return 'likely';
}
