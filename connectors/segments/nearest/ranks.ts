/** Where the rows of a block may come in a sort. A rank rises along the sort, whichever its way. */
import type { ColumnDefinition } from '../../../catalog/schema/objects.ts';
import type { Value } from '../../../catalog/values/value.ts';
import { nth } from '../../../engine/plan/build.ts';
import type { SortKey } from '../../../engine/plan/nodes.ts';
import { referencesOf } from '../../../engine/plan/traverse.ts';
import { blockRows, type WrittenSegment } from '../segment.ts';
import { extentOf } from '../summaries.ts';
import { ANYTHING, bounderOf, type Interval, intervalOf } from './intervals.ts';

export interface Ranks {
  /** No row's is below this. */
  readonly least: number;
  /** At least `rows` rows have one that is at most this. */
  readonly most: number;
  readonly rows: number;
}

export type Ranker = (written: WrittenSegment, block: number) => Ranks;

const along = ({ descending }: SortKey, [low, high]: Interval): Interval =>
  descending ? [-high, -low] : [low, high];

/** At least the rank of a value of the key. */
export function rankOf(key: SortKey, value: Value): number {
  if (value === null) return key.nullsFirst ? -Infinity : Infinity;
  return along(key, intervalOf(key.expr.type, value, value))[1];
}

/** Nothing, for a key that zone maps say nothing about. */
export function rankerOf(key: SortKey, columns: readonly ColumnDefinition[]): Ranker | undefined {
  const bounder = bounderOf(key.expr);
  const fields = [...referencesOf(key.expr)];
  if (!bounder || fields.length === 0) return undefined;
  const intervals: Interval[] = [];
  return (written, block) => {
    const rows = blockRows(written.segment, block);
    let [nulls, isAllNull] = [0, false];
    for (const field of fields) {
      const column = nth(columns, field);
      const { min, max, hasNulls, hasValues } = extentOf(column, written, block);
      // The other columns may yet make it fail.
      intervals[field] = hasValues ? intervalOf(column.type, min, max) : [0, 0];
      if (hasNulls) nulls += written.zoneMaps[column.id]?.nulls[block] ?? rows;
      isAllNull ||= !hasValues;
    }
    const interval = bounder(intervals);
    const [least, most] = along(key, interval);
    if (isAllNull && interval !== ANYTHING)
      return { least: rankOf(key, null), most: rankOf(key, null), rows };
    if (key.nullsFirst) return { least: nulls > 0 ? -Infinity : least, most, rows };
    return { least, most, rows: Math.max(rows - nulls, 0) };
  };
}
