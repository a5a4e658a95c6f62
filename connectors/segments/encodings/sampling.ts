/** What the models are told of a column: its sample's size in each format, and its cardinality. */
import { nth } from '../../../engine/plan/build.ts';
import { parquetFiles } from '../../../engine/sql/print/kernel-values.ts';
import { BLOCK_ROWS, ROW_GROUP_ROWS } from '../segment.ts';
import { type Format, FORMATS, writeGroup } from './formats.ts';
import { type RowRun, selectRun, type StoredColumn, type StoredFile, storedIn } from './stored.ts';
import type { Workbench } from './workbench.ts';

const SAMPLED_SHARE = 0.01;

/** Neighbours show runs and deltas, and several places show a column that changes as it goes. */
const RUNS = 4;

/** Over some rows that are encoded together. */
interface Cardinality {
  readonly rows: number;
  readonly distinct: number;
}

export interface Evidence {
  readonly stored: StoredColumn;
  readonly rows: number;
  readonly inSample: Cardinality;
  /** The mean of some row groups. */
  readonly inGroup: Cardinality;
  /** The sample, in each of `FORMATS`. */
  readonly trials: ReadonlyMap<Format, StoredColumn>;
}

function runsIn(total: number): RowRun[] {
  const wanted = Math.min(Math.max(total * SAMPLED_SHARE, BLOCK_ROWS), ROW_GROUP_ROWS);
  if (wanted >= total) return [{ first: 0, rows: total }];
  const rows = Math.floor(wanted / RUNS);
  return Array.from({ length: RUNS }, (_, run) => ({
    first: Math.floor(((run + 0.5) * total) / RUNS - rows / 2),
    rows,
  }));
}

export async function gatherEvidence(file: StoredFile, bench: Workbench): Promise<Evidence[]> {
  const { path, rows, groups, columns } = file;
  const names = columns.map(({ name }) => name);
  const runs = runsIn(rows);
  const [sample, trial] = [bench.temporaryPath(), bench.temporaryPath()];
  const sampled = runs.map((run) => selectRun(path, names, run)).join(' UNION ALL ');
  await writeGroup(sampled, nth(FORMATS, 0), sample, bench);
  const written = new Map<Format, readonly StoredColumn[]>();
  for (const format of FORMATS) {
    await writeGroup(`FROM ${parquetFiles([sample])}`, format, trial, bench);
    written.set(format, (await storedIn(trial)).columns);
  }

  const counts = ['count(*)', ...names.map((name) => `count(DISTINCT hash(${name}))`)];
  const ofSample = [await bench.aggregate(counts, parquetFiles([sample]))];
  const ofGroups: number[][] = [];
  for (const group of groups) {
    const isSampled = ({ first }: RowRun) =>
      first >= group.first && first < group.first + group.rows;
    if (runs.some(isSampled))
      ofGroups.push(await bench.aggregate(counts, `(${selectRun(path, names, group)})`));
  }
  return columns.map((stored, place) => {
    const cardinality = (found: readonly number[][]) => {
      const mean = (at: number) => found.reduce((sum, row) => sum + nth(row, at), 0) / found.length;
      return { rows: mean(0), distinct: mean(place + 1) };
    };
    const trials = new Map([...written].map(([format, all]) => [format, nth(all, place)]));
    return {
      stored,
      rows,
      inSample: cardinality(ofSample),
      inGroup: cardinality(ofGroups),
      trials,
    };
  });
}
