/** What queries would cost under a layout, worked out on a sample that is cut as the table would be. */
import { BLOCK_ROWS, MAX_SEGMENT_ROWS } from '../segment.ts';
import type { Box, BoxQuery, KeyRange, Placement, Sample, Training } from './layout.ts';

/** Some neighbouring points of the sample, which stand for a block or a segment. */
export interface Extent {
  readonly rows: number;
  readonly low: readonly number[];
  readonly high: readonly number[];
  readonly keys: KeyRange;
}

export interface SimulatedSegment extends Extent {
  readonly blocks: readonly Extent[];
}

export function keysOf({ count, coordinates }: Sample, placement: Placement): Float64Array {
  const point = new Float64Array(coordinates.length);
  const keys = new Float64Array(count);
  for (let row = 0; row < count; row++) {
    for (let axis = 0; axis < point.length; axis++) point[axis] = coordinates[axis]![row]!;
    keys[row] = placement.keyOf(point);
  }
  return keys;
}

/** Cuts before each of the `starts`, and then evenly wherever a stretch is over `most` long. */
function cut(
  order: Uint32Array,
  keys: Float64Array,
  starts: readonly number[],
  most: number,
  each: number,
) {
  const pieces: Uint32Array[] = [];
  let [first, next] = [0, 0];
  for (let end = 1; end <= order.length; end++) {
    while (next < starts.length && starts[next]! <= keys[order[end - 1]!]!) next++;
    if (end < order.length && keys[order[end]!]! < (starts[next] ?? Infinity)) continue;
    const length = end - first;
    const count = length > most ? Math.min(Math.ceil(length / each), length) : 1;
    const at = (piece: number) => first + Math.round((piece * length) / count);
    for (let piece = 0; piece < count; piece++)
      pieces.push(order.subarray(at(piece), at(piece + 1)));
    first = end;
  }
  return pieces;
}

export function simulate(
  { sample, rows }: Pick<Training, 'sample' | 'rows'>,
  placement: Placement,
) {
  const keys = keysOf(sample, placement);
  const order = Uint32Array.from(keys.keys()).sort((a, b) => keys[a]! - keys[b]! || a - b);
  const rowsPerPoint = rows / sample.count;
  const extentOf = (points: Uint32Array): Extent => ({
    rows: points.length * rowsPerPoint,
    low: sample.coordinates.map((all) =>
      points.reduce((low, at) => Math.min(low, all[at]!), Infinity),
    ),
    high: sample.coordinates.map((all) =>
      points.reduce((high, at) => Math.max(high, all[at]!), -Infinity),
    ),
    keys: [keys[points[0]!]!, keys[points.at(-1)!]!],
  });
  const [block, segment] = [BLOCK_ROWS / rowsPerPoint, MAX_SEGMENT_ROWS / rowsPerPoint];
  const { pages, parts = [] } = placement;
  return cut(order, keys, parts, segment, segment).map((points): SimulatedSegment => ({
    ...extentOf(points),
    blocks: cut(points, keys, pages ?? [], pages ? 2 * block : block, block).map(extentOf),
  }));
}

export function meets(a: Box, b: Box): boolean {
  return a.low.every((low, axis) => low <= b.high[axis]! && b.low[axis]! <= a.high[axis]!);
}

export function contains(outer: Box, inner: Box): boolean {
  return outer.low.every(
    (low, axis) => low <= inner.low[axis]! && inner.high[axis]! <= outer.high[axis]!,
  );
}

/** The rows that a query reads, in how many runs of blocks and in how many segments. */
export function readingOf(
  segments: readonly SimulatedSegment[],
  query: BoxQuery,
  placement?: Placement,
) {
  const ranges = placement?.rangesFor?.(query);
  const isNeeded = (extent: Extent) =>
    meets(query, extent) &&
    (ranges?.some(([first, last]) => first <= extent.keys[1] && last >= extent.keys[0]) ?? true);
  const reading = { rows: 0, runs: 0, segments: 0 };
  for (const segment of segments) {
    if (!isNeeded(segment) || (query.isAggregate && contains(query, segment))) continue;
    const needed = segment.blocks.map(isNeeded);
    reading.segments += Number(needed.includes(true));
    segment.blocks.forEach(({ rows }, block) => {
      if (!needed[block]) return;
      reading.rows += rows;
      reading.runs += Number(!needed[block - 1]);
    });
  }
  return reading;
}

/** The mean time of a query, in nanoseconds. */
export function costOf(
  segments: readonly SimulatedSegment[],
  { queries, costs }: Pick<Training, 'queries' | 'costs'>,
  placement?: Placement,
): number {
  let [total, weight] = [0, 0];
  for (const query of queries) {
    const read = readingOf(segments, query, placement);
    const time =
      read.rows * costs.perRow + read.runs * costs.perRun + read.segments * costs.perSegment;
    total += query.weight * time;
    weight += query.weight;
  }
  return weight > 0 ? total / weight : 0;
}
