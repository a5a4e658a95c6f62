/** Tells from zone maps which blocks cannot hold a row that passes a filter. */
import type { ColumnDefinition } from '../../catalog/schema/objects.ts';
import { nth } from '../../engine/plan/build.ts';
import type { Expr } from '../../engine/plan/nodes.ts';
import {
  endsBefore,
  type FieldRanges,
  fieldRanges,
  startsAfter,
} from '../../engine/plan/ranges.ts';
import type { ZoneMap, ZoneMaps } from './segment.ts';

/** False only if no row of the block, which has `rows` rows, can pass. */
export type BlockTest = (zoneMaps: ZoneMaps, block: number, rows: number) => boolean;

function overlaps({ type, ranges }: FieldRanges, zoneMap: ZoneMap, block: number): boolean {
  const min = zoneMap.min[block] ?? null;
  const max = zoneMap.max[block] ?? null;
  // Only the first range that reaches the block's minimum can start by its maximum.
  let [low, high] = [0, min === null ? 0 : ranges.length];
  while (low < high && min !== null) {
    const middle = (low + high) >> 1;
    if (endsBefore(type, nth(ranges, middle), min)) low = middle + 1;
    else high = middle;
  }
  const range = ranges[low];
  return range !== undefined && (max === null || !startsAfter(type, range, max));
}

/** Nothing, for a filter that zone maps say nothing about. */
export function blockTest(
  filter: Expr,
  columns: readonly ColumnDefinition[],
): BlockTest | undefined {
  const onField = (
    field: number,
    test: (zoneMap: ZoneMap, block: number, rows: number) => boolean,
  ): BlockTest => {
    const { id, missing = null } = nth(columns, field);
    return (zoneMaps, block, rows) => {
      const zoneMap = zoneMaps[id];
      if (zoneMap) return test(zoneMap, block, rows);
      return test(
        { min: [missing], max: [missing], nulls: [missing === null ? rows : 0] },
        0,
        rows,
      );
    };
  };
  if (filter.kind === 'and' || filter.kind === 'or') {
    const tests = filter.args.flatMap((part) => blockTest(part, columns) ?? []);
    if (filter.kind === 'or') {
      const isComplete = tests.length === filter.args.length;
      return isComplete ? (...block) => tests.some((test) => test(...block)) : undefined;
    }
    return tests.length > 0 ? (...block) => tests.every((test) => test(...block)) : undefined;
  }
  const negated = filter.kind === 'not';
  const nullTest = negated ? nth(filter.args, 0) : filter;
  const tested = nullTest.kind === 'isNull' ? nth(nullTest.args, 0) : undefined;
  if (tested?.kind === 'column') {
    return onField(tested.id, ({ nulls }, block, rows) => nulls[block] !== (negated ? rows : 0));
  }
  const ranges = fieldRanges(filter);
  return (
    ranges &&
    onField(
      ranges.field,
      (zoneMap, block, rows) => zoneMap.nulls[block] !== rows && overlaps(ranges, zoneMap, block),
    )
  );
}
