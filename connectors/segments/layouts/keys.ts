/** A layout's key: computed for the rows that are written, and bounded for the rows that a scan wants. */
import { sqlError } from '../../../catalog/errors.ts';
import { FLOAT8 } from '../../../catalog/types.ts';
import type { Expr } from '../../../engine/plan/nodes.ts';
import { fieldList } from '../../../engine/sql/print/kernel-values.ts';
import type { KernelQuery, TaskContext } from '../../../engine/worker-connector.ts';
import type { BlockTest } from '../pruning.ts';
import type { WriteRequest } from '../reading.ts';
import type { SegmentScan } from '../scan.ts';
import type { Arrangement } from '../segment.ts';
import { boxesOf, coordinateOf, countWhile, isBounded } from './coordinates.ts';
import type { KeyRange, Learned, Placement } from './layout.ts';
import { layoutNamed } from './registry.ts';

/** A longer list of values is taken as the range from its least to its greatest. */
const MAX_BOXES = 16;

const placements = new WeakMap<Learned, Placement>();

export function placementOf(learned: Learned): Placement {
  const placement = placements.get(learned) ?? layoutNamed(learned.name)?.open(learned.model);
  if (!placement) throw sqlError('dataCorrupted', `there is no layout "${learned.name}"`);
  placements.set(learned, placement);
  return placement;
}

/** The query's rows and their derived columns, followed by their keys. */
export function withLayoutKey(
  query: KernelQuery,
  { columns, derived = [], layoutKey, progress }: WriteRequest,
  task: TaskContext,
): KernelQuery {
  if (!layoutKey?.derivation) return query;
  const { dimensions } = layoutKey.derivation;
  const placement = placementOf(layoutKey.derivation);
  const args = dimensions.map(({ id, type }) => ({
    sql: `input.f${columns.findIndex((column) => column.id === id)}`,
    type,
  }));
  const point = new Float64Array(dimensions.length);
  const key = task.callBack(args, FLOAT8, ({ rowCount, columns: values }) => {
    const keys = new Array<number>(rowCount);
    for (let row = 0; row < rowCount; row++) {
      for (let axis = 0; axis < point.length; axis++)
        point[axis] = coordinateOf(dimensions[axis]!, values[axis]![row] ?? null);
      keys[row] = placement.keyOf(point);
    }
    if (progress) progress[0]! += rowCount;
    return keys;
  });
  const own = [...columns, ...derived].map((_, place) => `input.f${place}`);
  return `SELECT ${fieldList([...own, key])} FROM (${query}) AS input`;
}

function reaches(ranges: readonly KeyRange[], min: number, max: number): boolean {
  const next = ranges[countWhile(ranges.length, (place) => ranges[place]![1] < min)];
  return next !== undefined && next[0] <= max;
}

/** A plan that runs again brings the same filters. */
const tests = new WeakMap<Learned, WeakMap<readonly Expr[], BlockTest | undefined>>();

/** Nothing, where the layout can rule out no block that the columns' own zone maps do not. */
export function keyTestOf(
  { filters, columns }: SegmentScan,
  { layoutKey }: Arrangement,
  learned: Learned,
): BlockTest | undefined {
  const placement = placementOf(learned);
  if (!layoutKey || !placement.rangesFor || filters.length === 0) return undefined;
  const known = tests.get(learned) ?? new WeakMap<readonly Expr[], BlockTest | undefined>();
  if (known.has(filters)) return known.get(filters);
  const { dimensions } = learned;
  const boxes = boxesOf(filters, columns, dimensions, MAX_BOXES);
  let ranges: (readonly KeyRange[])[] | undefined;
  const test: BlockTest = (zoneMaps, block) => {
    const zoneMap = zoneMaps[layoutKey.id];
    if (!zoneMap) return true;
    ranges ??= boxes.map((box) => placement.rangesFor?.(box) ?? []);
    const [min, max] = [zoneMap.min[block] as number, zoneMap.max[block] as number];
    return ranges.some((own) => reaches(own, min, max));
  };
  const isOfUse = boxes.every((box) => dimensions.some((_, axis) => isBounded(box, axis)));
  tests.set(learned, known.set(filters, isOfUse ? test : undefined));
  return known.get(filters);
}
