/**
 * What a run of deltas comes to. A retraction takes back one equal row, wherever that lies. One that
 * is the very segment which a delta added takes it back whole, and neither need be read.
 */
import type { ColumnDefinition } from '../../catalog/schema/objects.ts';
import { compareValues } from '../../catalog/values/compare.ts';
import type { Value } from '../../catalog/values/value.ts';
import { addedBy, type Contents, retractedBy } from '../segments/deltas.ts';
import { blocksOf } from '../segments/scan.ts';
import type { WrittenSegment } from '../segments/segment.ts';
import { type Extent, extentOf, wholeExtentOf } from '../segments/summaries.ts';

type Columns = readonly ColumnDefinition[];

const nameOf = ({ segment }: WrittenSegment) => segment.name;

const namesAdded = new WeakMap<Contents, ReadonlySet<string>>();

function adds(delta: Contents, name: string): boolean {
  const names = namesAdded.get(delta) ?? new Set(delta.segments.map(nameOf));
  namesAdded.set(delta, names);
  return names.has(name);
}

/** The names of the segments that are taken back whole, and the other retractions. */
export function retractionsIn(deltas: readonly Contents[]) {
  const all = retractedBy(deltas);
  const isWhole = (name: string) => deltas.some((delta) => adds(delta, name));
  const cancelled = new Set(all.map(nameOf).filter(isWhole));
  return { cancelled, retractions: all.filter((each) => !cancelled.has(nameOf(each))) };
}

/** The same rows, without the segments that cancel. */
export function netContents(deltas: readonly Contents[]): Contents {
  const { cancelled, retractions } = retractionsIn(deltas);
  return { segments: addedBy(deltas).filter((each) => !cancelled.has(nameOf(each))), retractions };
}

function meet({ type }: ColumnDefinition, a: Extent, b: Extent): boolean {
  const isAbove = (min: Value, max: Value) =>
    min !== null && max !== null && compareValues(type, min, max) > 0;
  if (a.hasNulls && b.hasNulls) return true;
  return a.hasValues && b.hasValues && !isAbove(a.min, b.max) && !isAbove(b.min, a.max);
}

function blocksMeeting(written: WrittenSegment, retraction: WrittenSegment, columns: Columns) {
  const mayMeet = (column: ColumnDefinition) =>
    meet(column, wholeExtentOf(column, written), wholeExtentOf(column, retraction));
  if (!columns.every(mayMeet)) return [];
  const extentsIn = (segment: WrittenSegment, block: number) =>
    columns.map((column) => extentOf(column, segment, block));
  const gone = blocksOf(retraction).map((block) => extentsIn(retraction, block));
  return blocksOf(written).filter((block) => {
    const own = extentsIn(written, block);
    return gone.some((other) => columns.every((column, at) => meet(column, own[at]!, other[at]!)));
  });
}

/** By the table's columns, then by retraction, then by segment. */
const exposures = new WeakMap<
  Columns,
  WeakMap<WrittenSegment, WeakMap<WrittenSegment, readonly number[]>>
>();

/** The blocks that may hold a row equal to a retracted one. */
export function exposedBlocks(
  written: WrittenSegment,
  retractions: readonly WrittenSegment[],
  columns: Columns,
): Set<number> {
  const byRetraction = exposures.get(columns) ?? new WeakMap();
  exposures.set(columns, byRetraction);
  return new Set(
    retractions.flatMap((retraction) => {
      const known = byRetraction.get(retraction) ?? new WeakMap<WrittenSegment, number[]>();
      const blocks = known.get(written) ?? blocksMeeting(written, retraction, columns);
      byRetraction.set(retraction, known.set(written, blocks));
      return blocks;
    }),
  );
}

export function exposedSegments({ segments, retractions }: Contents, columns: Columns) {
  if (retractions.length === 0) return [];
  return segments.filter((written) => exposedBlocks(written, retractions, columns).size > 0);
}
