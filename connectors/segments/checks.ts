/** Checks deltas against what is recorded of them, and a merge against its inputs (Mesa §4.4). */
import { sqlError } from '../../catalog/errors.ts';
import type { ColumnDefinition } from '../../catalog/schema/objects.ts';
import { compareValues } from '../../catalog/values/compare.ts';
import type { Value } from '../../catalog/values/value.ts';
import type { ConnectorContext, Row } from '../../engine/connector.ts';
import { nth } from '../../engine/plan/build.ts';
import { addedBy, type Contents, retractedBy, rowsIn } from './deltas.ts';
import { compareKeys } from './key-ranges.ts';
import type { CallRequest } from './reading.ts';
import {
  type Arrangement,
  type Description,
  isNumber,
  SEGMENTS,
  type WrittenSegment,
  type ZoneMap,
} from './segment.ts';

/** How far totals may differ, as a share of the most that their terms could add up to. */
const TOLERANCE = 1e-12;
const REAL_TOLERANCE = 1e-6;

const magnitudes = new WeakMap<ZoneMap, number>();

/** The most that any of a column's values is from zero, unscaled. */
function magnitudeOf({ id, missing }: ColumnDefinition, { zoneMaps }: Description): number {
  const absolute = (value: Value = null) => Math.abs(Number(value));
  const zoneMap = zoneMaps[id];
  if (!zoneMap) return absolute(missing);
  const magnitude =
    magnitudes.get(zoneMap) ??
    [...zoneMap.min, ...zoneMap.max].reduce(
      (most: number, bound) => Math.max(most, absolute(bound)),
      0,
    );
  magnitudes.set(zoneMap, magnitude);
  return magnitude;
}

function totalOf(column: ColumnDefinition, deltas: readonly Contents[]) {
  const { id, type, missing } = column;
  const unit = type.kind === 'numeric' ? 10 ** -type.scale : 1;
  let [total, bound] = [0, 0];
  const add = (written: WrittenSegment, sign: number) => {
    const { rows } = written.segment;
    total += sign * (written.totals[id] ?? rows * Number(missing ?? 0) * unit);
    bound += rows * magnitudeOf(column, written) * unit;
  };
  for (const written of addedBy(deltas)) add(written, 1);
  for (const written of retractedBy(deltas)) add(written, -1);
  return { total, bound };
}

/** The first column whose totals differ. One with an infinity or NaN has no total to compare. */
export function unequalTotal(
  columns: readonly ColumnDefinition[],
  left: readonly Contents[],
  right: readonly Contents[],
): ColumnDefinition | undefined {
  return columns.find((column) => {
    const [a, b] = [totalOf(column, left), totalOf(column, right)];
    const tolerance = column.type.kind === 'float4' ? REAL_TOLERANCE : TOLERANCE;
    return Math.abs(a.total - b.total) > tolerance * (a.bound + b.bound);
  });
}

/** The columns whose totals no merge changes. */
export function summedColumns({ columns, isKeyed }: Arrangement): ColumnDefinition[] {
  return columns.filter(({ type, fold }) => (isKeyed ? fold === 'sum' : isNumber(type)));
}

const firstKey = ({ keys }: WrittenSegment): Row => keys.firsts[0] ?? [];
const lastKey = ({ keys }: WrittenSegment): Row => keys.lasts.at(-1) ?? [];

/** The first segment that does not follow the one before it. */
function misplaced({ segments, retractions }: Contents, { order, isKeyed }: Arrangement) {
  const isEarly = (written: WrittenSegment, place: number, all: readonly WrittenSegment[]) =>
    place > 0 &&
    order.length > 0 &&
    compareKeys(order, firstKey(written), lastKey(nth(all, place - 1))) < Number(isKeyed);
  return segments.find(isEarly) ?? retractions.find(isEarly);
}

/** Whether the output's keys lie within the inputs', and if `isWhole` reach as far. */
function keepsRange(
  inputs: readonly Contents[],
  output: Contents,
  { order }: Arrangement,
  isWhole: boolean,
) {
  const ends = (deltas: readonly Contents[]) => {
    const keys = [...addedBy(deltas), ...retractedBy(deltas)]
      .flatMap((written) => [firstKey(written), lastKey(written)])
      .sort((a, b) => compareKeys(order, a, b));
    return [keys[0], keys.at(-1)];
  };
  const [[low, high], [first, last]] = [ends(inputs), ends([output])];
  if (!low || !high || !first || !last) return !first && !(isWhole && low);
  const margins = [compareKeys(order, first, low), compareKeys(order, high, last)];
  return margins.every((margin) => (isWhole ? margin === 0 : margin >= 0));
}

/** `weight` is given where the keys in which it is zero were dropped. */
export function faultOfMerge(
  inputs: readonly Contents[],
  output: Contents,
  arrangement: Arrangement,
  weight?: ColumnDefinition,
): string | undefined {
  if (misplaced(output, arrangement)) return 'its segments are out of order';
  const isWhole = !weight && retractedBy(inputs).length === 0;
  if (!keepsRange(inputs, output, arrangement, isWhole)) return 'its range of keys has changed';
  const net = (deltas: readonly Contents[]) =>
    rowsIn(addedBy(deltas)) - rowsIn(retractedBy(deltas));
  const most = net(inputs);
  const least = arrangement.isKeyed ? Math.max(...inputs.map((each) => net([each]))) : most;
  if (net([output]) > most || (!weight && net([output]) < least))
    return 'it has lost or gained rows';
  const column = unequalTotal(weight ? [weight] : summedColumns(arrangement), inputs, [output]);
  return column && `the total of column "${column.name}" has changed`;
}

/** Whether what was found of the column contradicts what its zone map claims to know. */
function belies({ id, type }: ColumnDefinition, found: Description, recorded: Description) {
  const [actual, claimed] = [found.zoneMaps[id], recorded.zoneMaps[id]];
  if (!actual || !claimed) return actual !== claimed;
  const isBelow = (a: Value = null, b: Value = null) =>
    a !== null && b !== null && compareValues(type, a, b) < 0;
  const isWrong = (nulls: number | null, block: number) =>
    (nulls !== null && nulls !== actual.nulls[block]) ||
    isBelow(actual.min[block], claimed.min[block]) ||
    isBelow(claimed.max[block], actual.max[block]);
  return actual.nulls.length !== claimed.nulls.length || claimed.nulls.some(isWrong);
}

/** Reads every file of the delta from the disk again. */
export async function verifyDelta(
  delta: Contents,
  arrangement: Arrangement,
  { workers, signal }: ConnectorContext,
): Promise<void> {
  const damaged = ({ segment }: WrittenSegment, fault: string) =>
    sqlError('dataCorrupted', `segment ${segment.name} ${fault}`);
  const early = misplaced(delta, arrangement);
  if (early) throw damaged(early, 'does not follow the one before it');
  for (const recorded of [...delta.segments, ...delta.retractions]) {
    const { segment } = recorded;
    const request: CallRequest = { kind: 'describe', segment, arrangement };
    const found = { segment, ...(await workers.call<Description>(SEGMENTS, request, signal)) };
    const alone = (written: WrittenSegment) => [{ segments: [written], retractions: [] }];
    const numbers = arrangement.columns.filter(({ type }) => isNumber(type));
    const belied = arrangement.columns.find((each) => belies(each, found, recorded));
    if (belied) throw damaged(recorded, `does not match its zone map of column "${belied.name}"`);
    const column = unequalTotal(numbers, alone(found), alone(recorded));
    if (column) throw damaged(recorded, `does not match its totals in column "${column.name}"`);
    const hasMoved = (keyOf: typeof firstKey) =>
      compareKeys(arrangement.order, keyOf(found), keyOf(recorded)) !== 0;
    if ([firstKey, lastKey].some(hasMoved)) throw damaged(recorded, 'is outside its range of keys');
  }
}

/** A bound on the magnitude of any key's sum over these deltas, unscaled. */
export function sumBound(column: ColumnDefinition, deltas: readonly Contents[]): number {
  const most = ({ segments }: Contents) =>
    Math.max(0, ...segments.map((written) => magnitudeOf(column, written)));
  return deltas.reduce((sum, delta) => sum + most(delta), 0);
}
