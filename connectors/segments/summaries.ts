/**
 * Zone maps over a long list of segments: one entry for each segment, and above those one for each
 * group of them. A filter is tried on few of either, however many segments it rules out.
 */
import type { ColumnDefinition } from '../../catalog/schema/objects.ts';
import type { SqlType } from '../../catalog/types.ts';
import { compareValues } from '../../catalog/values/compare.ts';
import type { Value } from '../../catalog/values/value.ts';
import { and, nth } from '../../engine/plan/build.ts';
import { referencesOf } from '../../engine/plan/traverse.ts';
import { blockTest } from './pruning.ts';
import type { SegmentScan } from './scan.ts';
import { blockCount, blockRows, type WrittenSegment, type ZoneMap } from './segment.ts';

const GROUP_SEGMENTS = 64;

/** An entry stands for two rows, so that its count of NULLs says none, some or all. */
const ENTRY_ROWS = 2;

/** A bound is NULL where none is known. */
export interface Extent {
  readonly min: Value;
  readonly max: Value;
  readonly hasNulls: boolean;
  readonly hasValues: boolean;
}

const UNKNOWN: Extent = { min: null, max: null, hasNulls: true, hasValues: true };

export function extentOf(column: ColumnDefinition, written: WrittenSegment, block: number): Extent {
  const zoneMap = written.zoneMaps[column.id];
  if (!zoneMap) {
    const { missing = null } = column;
    const isNull = missing === null;
    if ('derivation' in column) return UNKNOWN;
    return { min: missing, max: missing, hasNulls: isNull, hasValues: !isNull };
  }
  const [min = null, max = null] = [zoneMap.min[block], zoneMap.max[block]];
  const nulls = zoneMap.nulls[block];
  return {
    min,
    max,
    hasNulls: nulls !== 0,
    hasValues: nulls !== blockRows(written.segment, block),
  };
}

export function joined(type: SqlType, extents: readonly Extent[]): Extent {
  const valued = extents.filter(({ hasValues }) => hasValues);
  const outermost = (side: 'min' | 'max', sign: number) =>
    valued.reduce((best: Value, { [side]: bound }) => {
      if (best === null || bound === null) return null;
      return sign * compareValues(type, bound, best) > 0 ? bound : best;
    }, valued[0]?.[side] ?? null);
  return {
    min: outermost('min', -1),
    max: outermost('max', 1),
    hasNulls: extents.some(({ hasNulls }) => hasNulls),
    hasValues: valued.length > 0,
  };
}

/** Not by the column's id, which is given out again if its addition is rolled back. */
function remembered<Owner extends object, T>(
  known: WeakMap<Owner, WeakMap<ColumnDefinition, T>>,
  owner: Owner,
  column: ColumnDefinition,
  compute: () => T,
): T {
  const byColumn = known.get(owner) ?? new WeakMap<ColumnDefinition, T>();
  const value = byColumn.get(column) ?? compute();
  known.set(owner, byColumn.set(column, value));
  return value;
}

const wholeExtents = new WeakMap<WrittenSegment, WeakMap<ColumnDefinition, Extent>>();

export function wholeExtentOf(column: ColumnDefinition, written: WrittenSegment): Extent {
  return remembered(wholeExtents, written, column, () => {
    const length = blockCount(written.segment);
    const extents = Array.from({ length }, (_, block) => extentOf(column, written, block));
    return joined(column.type, extents);
  });
}

function asZoneMap(extents: readonly Extent[]): ZoneMap {
  return {
    min: extents.map(({ min }) => min),
    max: extents.map(({ max }) => max),
    nulls: extents.map(({ hasNulls, hasValues }) => (hasValues ? Number(hasNulls) : ENTRY_ROWS)),
  };
}

type Levels = Readonly<Record<'segments' | 'groups', ZoneMap>>;

const levels = new WeakMap<readonly WrittenSegment[], WeakMap<ColumnDefinition, Levels>>();

function levelsOf(column: ColumnDefinition, list: readonly WrittenSegment[]): Levels {
  return remembered(levels, list, column, () => {
    const extents = list.map((written) => wholeExtentOf(column, written));
    const groups: Extent[] = [];
    for (let first = 0; first < list.length; first += GROUP_SEGMENTS)
      groups.push(joined(column.type, extents.slice(first, first + GROUP_SEGMENTS)));
    return { segments: asZoneMap(extents), groups: asZoneMap(groups) };
  });
}

/** Gives at least the segments of a list that the scan may match. The list should be a delta's own. */
export function shortlister({ filters, columns }: SegmentScan) {
  const condition = and(filters);
  const test = blockTest(condition, columns);
  const tested = [...referencesOf(condition)].map((field) => nth(columns, field));
  return (list: readonly WrittenSegment[]): readonly WrittenSegment[] => {
    if (!test || list.length < GROUP_SEGMENTS / 4) return list;
    const zoneMapsOf = (level: keyof Levels) =>
      Object.fromEntries(tested.map((column) => [column.id, levelsOf(column, list)[level]]));
    const [segments, groups] = [zoneMapsOf('segments'), zoneMapsOf('groups')];
    const kept: WrittenSegment[] = [];
    for (let first = 0; first < list.length; first += GROUP_SEGMENTS) {
      if (!test(groups, first / GROUP_SEGMENTS, ENTRY_ROWS)) continue;
      for (let place = first; place < Math.min(list.length, first + GROUP_SEGMENTS); place++)
        if (test(segments, place, ENTRY_ROWS)) kept.push(nth(list, place));
    }
    return kept;
  };
}
