/** The rows of some keys in one resident segment, and what is left of rows after retractions. */
import type { Value } from '../../../catalog/values/value.ts';
import type { Run } from '../../../engine/column-seeker.ts';
import { RowMap } from '../../../engine/exec/direct/row-map.ts';
import { nth } from '../../../engine/plan/build.ts';
import type { ValueRange } from '../../../engine/plan/ranges.ts';
import type { Need, Resident } from '../../segments/resident/resident.ts';

/** What a query asks of the first few columns of the order. All but the last are lists of values. */
export interface KeyRanges {
  /** The values listed for the first. */
  readonly keys: readonly Value[];
  readonly levels: readonly (readonly ValueRange[])[];
  readonly fields: readonly number[];
}

/** Adds to `runs`. The resident must meet the need. */
export function findRuns(resident: Resident, need: Need, asked: KeyRanges, runs: Run[]): void {
  const { keys, levels, fields } = asked;
  const hash = resident.hashOf(need.order[0]!);
  const hashed = hash?.rowsOf(keys);
  if (hash && !hashed) return;
  const vectors = need.columns.map((column) => resident.vectorOf(column));
  if (hashed) {
    runs.push({ vectors, rows: hashed, start: 0, end: hashed.length, settled: fields.slice(0, 1) });
    return;
  }
  const rows = resident.rowsInOrder(need);
  // A held segment that lacks the first column is in order by that alone.
  const depth = resident.segment.held ? 1 : levels.length;
  // Rows past an open upper bound may be NULL.
  const isClosed = nth(levels, depth - 1).every(({ high }) => high);
  const settled = fields.slice(0, isClosed ? depth : depth - 1);
  const narrow = (level: number, from: number, to: number) => {
    if (level === depth) return void runs.push({ vectors, rows, start: from, end: to, settled });
    const search = resident.searchOf(need, level);
    for (const { low, high } of nth(levels, level)) {
      const start = low ? search.first(low.value, !low.inclusive, from, to) : from;
      const end = high ? search.first(high.value, high.inclusive, start, to) : to;
      if (start < end) narrow(level + 1, start, end);
    }
  };
  const points = resident.pointIndexOf(need);
  if (!points) return narrow(0, 0, resident.segment.rows);
  for (const key of keys) {
    const places = points.placesOf(Number(key));
    if (places) narrow(1, places.start, places.end);
  }
}

export function rowsInRuns(runs: readonly Run[]): number {
  return runs.reduce((sum, { start, end }) => sum + end - start, 0);
}

/**
 * Takes out one row for each of `gone` that equals it in the columns read. The filters use no others,
 * so a row whose match was pruned from the other side cannot pass them.
 */
export function subtract(runs: readonly Run[], gone: readonly Run[]): readonly Run[] {
  let left = rowsInRuns(gone);
  if (left === 0) return runs;
  const counts = new RowMap<number>();
  for (const { vectors, rows, start, end } of gone) {
    for (let place = start; place < end; place++) {
      const row = rows?.[place] ?? place;
      counts.set(vectors, row, (counts.get(vectors, row) ?? 0) + 1);
    }
  }
  return runs.map((run) => {
    if (left === 0) return run;
    const { vectors, rows, start, end } = run;
    const kept: number[] = [];
    for (let place = start; place < end; place++) {
      const row = rows?.[place] ?? place;
      const count = left > 0 && counts.get(vectors, row);
      if (count) {
        counts.set(vectors, row, count - 1);
        left--;
      } else kept.push(row);
    }
    return { ...run, rows: kept, start: 0, end: kept.length };
  });
}
