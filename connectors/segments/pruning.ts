/** Tells from zone maps in which blocks no row can pass a filter, and in which all do. */
import type { ColumnDefinition } from '../../catalog/schema/objects.ts';
import { nth } from '../../engine/plan/build.ts';
import type { Expr } from '../../engine/plan/nodes.ts';
import {
  endsBefore,
  type FieldRanges,
  fieldRanges,
  startsAfter,
} from '../../engine/plan/ranges.ts';
import { referencesOf } from '../../engine/plan/traverse.ts';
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

type ColumnTest = (zoneMap: ZoneMap, block: number, rows: number) => boolean;

/** `unknown` is the answer for a derived column that the segment was written without. */
function onColumn(column: ColumnDefinition, test: ColumnTest, unknown: boolean): BlockTest {
  const { id, missing = null } = column;
  return (zoneMaps, block, rows) => {
    const zoneMap = zoneMaps[id];
    if (zoneMap) return test(zoneMap, block, rows);
    if ('derivation' in column) return unknown;
    return test({ min: [missing], max: [missing], nulls: [missing === null ? rows : 0] }, 0, rows);
  };
}

/** Nothing, for a filter that zone maps say nothing about. */
export function blockTest(
  filter: Expr,
  columns: readonly ColumnDefinition[],
): BlockTest | undefined {
  const onField = (field: number, test: ColumnTest) => onColumn(nth(columns, field), test, true);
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

/** The opposite question: true only if every row of the block passes. */
export function coverTest(filter: Expr, columns: readonly ColumnDefinition[]): BlockTest {
  if (filter.kind === 'literal') return () => filter.value === true;
  if (filter.kind === 'and' || filter.kind === 'or') {
    const tests = filter.args.map((part) => coverTest(part, columns));
    if (filter.kind === 'or') return (...block) => tests.some((test) => test(...block));
    return (...block) => tests.every((test) => test(...block));
  }
  const negated = filter.kind === 'not';
  const nullTest = negated ? nth(filter.args, 0) : filter;
  const tested = nullTest.kind === 'isNull' ? nth(nullTest.args, 0) : undefined;
  if (tested?.kind === 'column') {
    const test: ColumnTest = ({ nulls }, block, rows) => nulls[block] === (negated ? 0 : rows);
    return onColumn(nth(columns, tested.id), test, false);
  }
  const { field, type, ranges } = fieldRanges(filter) ?? {};
  if (field === undefined || !type || !ranges) return () => false;
  const holdsAll: ColumnTest = (zoneMap, block) => {
    const [min = null, max = null] = [zoneMap.min[block], zoneMap.max[block]];
    if (min === null || max === null || zoneMap.nulls[block] !== 0) return false;
    return ranges.some((range) => !startsAfter(type, range, min) && !endsBefore(type, range, max));
  };
  return onColumn(nth(columns, field), holdsAll, false);
}

const keyFilters = new WeakMap<readonly Expr[], readonly Expr[]>();

/** A filter on a value says nothing of the parts that the value is folded from. */
export function onKeys(filters: readonly Expr[], columns: readonly ColumnDefinition[]) {
  const isOnKeys = (filter: Expr) =>
    [...referencesOf(filter)].every((field) => !nth(columns, field).fold);
  const found = keyFilters.get(filters) ?? filters.filter(isOnKeys);
  keyFilters.set(filters, found);
  return found;
}
