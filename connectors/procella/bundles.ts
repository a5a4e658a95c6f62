/** Which of a merge's segments are worth writing again, and with which others. The rest stay as they are. */
import { serialize } from '../../catalog/serial.ts';
import { nth } from '../../engine/plan/build.ts';
import { rowsIn } from '../segments/deltas.ts';
import {
  type Arrangement,
  BLOCK_ROWS,
  type Segment,
  type WrittenSegment,
} from '../segments/segment.ts';

export type Bundle = readonly WrittenSegment[];

const SMALL_FILE_ROWS = 8 * BLOCK_ROWS;

export interface Tiering {
  /** No segment of a bundle has more than this many times the rows of the others together. */
  readonly maxRatio: number;
  /** Up to this many rows, any segments may be bundled. */
  readonly smallRows: number;
  readonly maxRows: number;
}

/** Whether it lies as the table now asks. A table that asks for no order takes any. */
export function isArranged(segment: Segment, { order, partitionKeys = 0 }: Arrangement): boolean {
  const { held, sortedBy = [], partition } = segment;
  if (held || (partition && partition.length !== partitionKeys)) return false;
  return order.every(({ id }, place) => sortedBy[place] === id);
}

const partitionNames = new WeakMap<Segment, string>();

/** Empty for a segment that may hold any partition. */
function partitionOf(segment: Segment, arrangement: Arrangement): string {
  if (!segment.partition || !isArranged(segment, arrangement)) return '';
  const name = partitionNames.get(segment) ?? Buffer.from(serialize(segment.partition)).toString();
  partitionNames.set(segment, name);
  return name;
}

function grouped(segments: Bundle, nameOf: (segment: Segment) => string): Map<string, Bundle> {
  const groups = new Map<string, WrittenSegment[]>();
  for (const written of segments) {
    const name = nameOf(written.segment);
    const group = groups.get(name) ?? [];
    groups.set(name, group);
    group.push(written);
  }
  return groups;
}

export function byPartition(segments: Bundle, arrangement: Arrangement): Map<string, Bundle> {
  return grouped(segments, (segment) => partitionOf(segment, arrangement));
}

/** Segments of different partitions, or of different parts of a layout, would only be cut apart again. */
function joinable(segments: Bundle, arrangement: Arrangement): Bundle[] {
  const groups = grouped(segments, (segment) => {
    const part =
      arrangement.layoutKey && isArranged(segment, arrangement) ? segment.part : undefined;
    return `${partitionOf(segment, arrangement)}/${part ?? ''}`;
  });
  return [...groups.values()];
}

/** A registered file is spared a rewrite, unless it is small. */
function mayBeJoined({ segment }: WrittenSegment): boolean {
  return !segment.layout || segment.rows < SMALL_FILE_ROWS;
}

/** From the smallest up, so that a row is rewritten only into a segment of a good deal more. */
function tiersOf(group: Bundle, { maxRatio, smallRows, maxRows }: Tiering): Bundle[] {
  const ascending = group.toSorted((a, b) => a.segment.rows - b.segment.rows);
  const bundles: Bundle[] = [];
  for (let start = 0; start < ascending.length - 1;) {
    let [rows, end] = [0, start];
    for (let place = start; place < ascending.length; place++) {
      const { segment } = nth(ascending, place);
      if (rows + segment.rows > maxRows) break;
      const isEven = segment.rows <= maxRatio * rows || rows + segment.rows <= smallRows;
      rows += segment.rows;
      if (place > start && isEven) end = place + 1;
    }
    const chosen = new Set(ascending.slice(start, end));
    if (chosen.size > 0) bundles.push(group.filter((written) => chosen.has(written)));
    start = Math.max(end, start + 1);
  }
  return bundles;
}

/** Each keeps its segments in their order. Those that `isDue` names are all in one. */
export function bundlesOf(
  segments: Bundle,
  arrangement: Arrangement,
  tiering: Tiering,
  isDue: (written: WrittenSegment) => boolean,
): Bundle[] {
  return joinable(segments, arrangement).flatMap((group) => {
    const bundles = tiersOf(group.filter(mayBeJoined), tiering);
    const bundled = new Set(bundles.flat());
    const rest = group.filter((written) => !bundled.has(written) && isDue(written));
    return rest.length > 0 ? [...bundles, rest] : bundles;
  });
}

/** Small bundles are written by one query, which sorts their partitions apart again. */
export function batched(bundles: readonly Bundle[], maxRows: number): Bundle[] {
  const batches: WrittenSegment[][] = [];
  let rows = Infinity;
  for (const bundle of bundles) {
    rows += rowsIn(bundle);
    if (rows > maxRows) {
      batches.push([]);
      rows = rowsIn(bundle);
    }
    for (const written of bundle) batches.at(-1)?.push(written);
  }
  return batches;
}
