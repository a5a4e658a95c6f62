/** Describes the table that grids make for declared columns. Each field is text to be cast. */
import { type ErrorFields, sqlError } from '../../../catalog/errors.ts';
import { isInteger, TEXT } from '../../../catalog/types.ts';
import { DAY_AND_MONTH } from '../../../catalog/values/calendar.ts';
import { itemAt } from '../columns.ts';
import { withoutEmptyRows } from '../csv/scan.ts';
import type { GridHandle } from '../handle.ts';
import { chooseMark, type DecimalMark, type Habits } from '../inference/notations.ts';
import type { Reading } from '../inference/profile.ts';
import { type Evidence, locate, type Sighting } from './evidence.ts';
import { isDated, isNumber, shown, type Target } from './grid.ts';
import {
  areOfMixedOrigin,
  dayOrMonth,
  decimalsOrThousands,
  isDayFirstByHabit,
} from './inferred.ts';
import type { Grid, GridOptions } from './kinds.ts';
import type { GridSurvey } from './survey.ts';

interface Column {
  readonly reading?: Partial<Reading>;
  readonly fault?: ErrorFields;
}

interface Surroundings {
  readonly habits: Habits;
  readonly options: GridOptions;
  /** PostgreSQL could have written the file, as far as anything shows. */
  readonly isPlain: boolean;
}

function mergeEvidence(a: Evidence, b: Evidence): Evidence {
  const known = Object.entries(a).filter(([, value]) => value);
  return { ...b, ...Object.fromEntries(known) };
}

export function declaredTable(surveys: readonly GridSurvey[], options: GridOptions): GridHandle {
  const { targets } = options;
  const evidence = targets.map((_, target) =>
    surveys.map((survey) => survey.evidence[target] ?? {}).reduce(mergeEvidence),
  );
  const marks = new Set<DecimalMark>();
  for (const [target, { plain, local }] of evidence.entries()) {
    if (!isNumber(itemAt(targets, target).type)) continue;
    if (plain) marks.add('.');
    if (local) marks.add(',');
  }
  const habits = { marks, semicolons: surveys.some(({ head }) => head.semicolons) };
  const isPlain = surveys.every((survey) => survey.isPlain) && !evidence.some(({ local }) => local);
  const apart = areOfMixedOrigin(surveys) ? surveys : [];
  const columns = targets.map((target, index) => {
    const own = itemAt(evidence, index);
    const choose = isNumber(target.type)
      ? chooseNumbers
      : isDated(target.type)
        ? chooseDates
        : undefined;
    const { reading, fault } = choose?.(own, target, { habits, options, isPlain }) ?? {};
    const cell = surveys
      .map(({ faults, head }) => faults?.[itemAt(head.places, index)])
      .find(Boolean);
    const doubt = apart
      .map((survey) => unsettled(survey.evidence[index] ?? {}, target, options))
      .find(Boolean);
    return {
      reading: { type: TEXT, padded: own.padded, ...reading, ...nullRules(options, index) },
      fault: cell ?? own.fault ?? fault ?? doubt,
    };
  });
  const files = surveys.map(({ grid, head }) => ({
    ...settleEmptyRows(grid, options, isPlain),
    places: head.places,
  }));
  return {
    format: 'grid',
    files: files.filter(({ rows }) => rows !== 0),
    readings: columns.map(({ reading }) => reading),
    faults: columns.map(({ fault }) => fault),
    estimatedRows: files.reduce(
      (sum, { rows, file }) => sum + (rows ?? Math.ceil(file.size / 100)),
      0,
    ),
    targets,
  };
}

/** The error for a value that can be read in two ways, if its own column does not settle which. */
function unsettled(
  { plain, local, doubt, commaDoubt }: Evidence,
  { name, type }: Target,
  options: GridOptions,
): ErrorFields | undefined {
  const unsure = commaDoubt ?? doubt;
  if (!unsure || plain || local) return undefined;
  const error = isNumber(type)
    ? decimalsOrThousands(shown(unsure.text), options)
    : dayOrMonth(shown(unsure.text), dayFirstFormat(unsure), options);
  return locate(error, unsure.where, name);
}

function dayFirstFormat({ text }: Sighting): string {
  const [, , separator = '', , year = ''] = DAY_AND_MONTH.exec(text) ?? [];
  return ['%d', '%m', year.length === 2 ? '%y' : '%Y'].join(separator);
}

function nullRules(options: GridOptions, target: number): Partial<Reading> {
  if (options.kind !== 'csv') return {};
  return {
    nullIf: options.forceNull?.[target] ? options.nullString : undefined,
    ifNull: options.forceNotNull?.[target] ? options.nullString : undefined,
  };
}

/**
 * To PostgreSQL `,,` is a row of NULLs, and to a spreadsheet no row at all. `COPY` sides with the
 * spreadsheet only if one saved the file, or if the table would refuse such a row.
 */
function settleEmptyRows(grid: Grid, options: GridOptions, isPlain: boolean): Grid {
  if (grid.kind !== 'csv' || options.kind !== 'csv' || options.syntax !== 'copyCsv') return grid;
  const { skipEmptyRows, nullString, forceNotNull, targets } = options;
  const areNulls = nullString === '' && !forceNotNull?.includes(true) && targets.length > 1;
  if (skipEmptyRows !== undefined || !areNulls) return grid;
  return isPlain && !targets.some(({ notNull }) => notNull) ? grid : withoutEmptyRows(grid);
}

function mixed(
  condition: 'invalidText' | 'invalidDatetimeFormat',
  a: Sighting,
  b: Sighting,
  problem: string,
  name: string,
) {
  const error = sqlError(
    condition,
    `${shown(b.text)} ${problem}, unlike ${shown(a.text)} in ${a.where}`,
  );
  return { fault: locate(error.toJSON(), b.where, name) };
}

function chooseNumbers(evidence: Evidence, target: Target, around: Surroundings): Column {
  const { name, type } = target;
  const { plain, local, doubt, commaDoubt, dressed } = evidence;
  const { habits, options } = around;
  if (plain && local) return mixed('invalidText', plain, local, 'has a decimal comma', name);
  const seen = { point: doubt !== undefined, comma: commaDoubt !== undefined };
  let mark: DecimalMark | undefined = plain ? '.' : local ? ',' : chooseMark(seen, habits);
  if (!plain && !local && seen.point !== seen.comma) {
    // An integer has no decimals, so these are thousands, unless the mark is foreign to the file.
    if (
      isInteger(type) &&
      seen.point === habits.semicolons &&
      !habits.marks.has(seen.point ? '.' : ',')
    ) {
      mark = seen.point ? ',' : '.';
    } else if (seen.point && around.isPlain) mark = '.';
  }
  if (mark) return { reading: { mark: mark === ',' || dressed ? mark : undefined } };
  return { fault: unsettled(evidence, target, options) };
}

function chooseDates(
  evidence: Evidence,
  target: Target,
  { habits, options }: Surroundings,
): Column {
  const { plain, local, doubt } = evidence;
  if (options.dateFormat) return { reading: { dateFormat: options.dateFormat } };
  if (plain && local)
    return mixed('invalidDatetimeFormat', plain, local, 'has the day first', target.name);
  if (plain || local || !doubt) return { reading: { dayFirst: local !== undefined } };
  if (isDayFirstByHabit(dayFirstFormat(doubt), habits)) return { reading: { dayFirst: true } };
  return { fault: unsettled(evidence, target, options) };
}
