/** Reads a whole grid on a worker: once to learn what it holds, and again to find a bad value. */
import type { TaskContext } from '../../../engine/worker-connector.ts';
import { itemAt } from '../columns.ts';
import { scanCsv } from '../csv/scan.ts';
import { surveyCsv, walkCsv } from '../csv/survey.ts';
import type { Profile } from '../inference/profile.ts';
import { scanObjects, surveyObjects, walkObjects } from '../json/rows.ts';
import type { SourceFile } from '../source-file.ts';
import { type Evidence, gatherEvidence } from './evidence.ts';
import type { Head, Outline, RowObserver } from './grid.ts';
import type { Grid, GridOptions } from './kinds.ts';
import { gatherProfiles } from './profiles.ts';
import { watchTotals } from './totals.ts';
import { type Check, checkValues } from './validation.ts';

export interface GridSurvey extends Outline<Grid> {
  /** For each column, where the types are inferred. */
  readonly profiles: readonly Profile[];
  /** For each target. */
  readonly evidence: readonly Evidence[];
}

/** Only users of workbooks pay for loading their libraries. */
const sheets = () => import('../xlsx/grid.ts');

export async function surveyGrid(
  file: SourceFile,
  options: GridOptions,
  { signal }: TaskContext,
): Promise<GridSurvey> {
  const profiles: Profile[] = [];
  const evidence: Evidence[] = [];
  let totals: ReturnType<typeof watchTotals> | undefined;
  function begin(head: Head): RowObserver {
    const observer =
      options.targets.length > 0
        ? gatherEvidence(evidence, head, options)
        : gatherProfiles(profiles, head, options);
    const mayHaveTotals = options.kind === 'sheet' || (options.kind === 'csv' && !options.isCopy);
    if (mayHaveTotals && options.footer === undefined) totals = watchTotals(observer, options);
    return totals?.observer ?? observer;
  }
  const outline = await (options.kind === 'csv'
    ? surveyCsv(file, options, begin, signal)
    : options.kind === 'sheet'
      ? (await sheets()).surveySheet(file, options, begin, signal)
      : surveyObjects(file, options, begin, signal));
  totals?.check(outline.count);
  return { ...outline, profiles, evidence };
}

/** For each of the check's columns, its first value that the target cannot take. */
export async function checkGrid(grid: Grid, check: Check, { signal, settings }: TaskContext) {
  const { observer, faults } = checkValues(check, settings);
  if (grid.kind === 'csv') await walkCsv(grid, observer, signal);
  else if (grid.kind === 'objects') await walkObjects(grid, observer, signal);
  else await (await sheets()).walkSheet(grid, observer, signal);
  return { faults };
}

/** A relation of `file_index` and the text columns `c0`, `c1` and so on. Only CSV files come together. */
export async function scanGrids(grids: readonly Grid[], task: TaskContext): Promise<string> {
  const grid = itemAt(grids, 0);
  if (grid.kind === 'objects') return scanObjects(grid, task);
  if (grid.kind === 'sheet') return (await sheets()).scanSheet(grid, task);
  return scanCsv(
    grids.filter((each) => each.kind === 'csv'),
    task,
  );
}
