/** Cuts a column's values into buckets, by an expression whose whole buckets a rewrite can find. */
import { arrayOf, INT4, INTERVAL } from '../../catalog/types.ts';
import { isInfiniteTimestamp } from '../../catalog/values/calendar.ts';
import { compareValues } from '../../catalog/values/compare.ts';
import type { Value } from '../../catalog/values/value.ts';
import { literal, nth } from '../plan/build.ts';
import type { Expr } from '../plan/nodes.ts';
import { monotoneOf } from '../views/monotone.ts';
import { ordinalsOf } from '../views/ordinals.ts';
import type { Survey } from './survey.ts';

/** In seconds. A range that starts on the hour or the day then leaves no remainder. */
const NATURAL_WIDTHS = [1, 10, 60, 300, 900, 3600, 21_600, 86_400, 7 * 86_400, 28 * 86_400];

/** Equal widths go on past today's rows, as time will. */
function timeBuckets(column: Expr, ascending: readonly Value[], count: number): Expr {
  const moments = (ascending as readonly bigint[]).filter((moment) => !isInfiniteTimestamp(moment));
  const at = (share: number) => Number(moments[Math.floor(share * moments.length)] ?? 0) / 1e6;
  const wanted = (at(0.99) - at(0.01)) / count;
  const seconds = NATURAL_WIDTHS.findLast((width) => width <= 2 * wanted) ?? 1;
  const width = literal(INTERVAL, { months: 0, days: 0, micros: BigInt(seconds * 1e6) });
  const { kind } = column.type;
  const type = { kind } as Expr['type'];
  const signature = `date_bin(interval, ${kind}, ${kind})`;
  return { kind: 'call', signature, type, args: [width, column, literal(type, 0n)] };
}

function evenBuckets(column: Expr, ascending: readonly NonNullable<Value>[], count: number): Expr {
  const { type } = column;
  const cuts = Array.from({ length: count - 1 }, (_, cut) =>
    nth(ascending, Math.floor(((cut + 1) * ascending.length) / count)),
  );
  const bounds = cuts.filter(
    (cut, at) => at === 0 || compareValues(type, nth(cuts, at - 1), cut) < 0,
  );
  const args = [column, literal(arrayOf(type), bounds)];
  return { kind: 'call', signature: 'width_bucket(T, T[])', type: INT4, args };
}

/** About `count` buckets, which the survey then knows too. Nothing, for what is no such column. */
export function bucketsOf(column: Expr, count: number, survey: Survey): Expr | undefined {
  const { type, ascending } = survey.spreadOf(column);
  if (column.kind !== 'column' || !ordinalsOf(type) || ascending.length < count) return undefined;
  const buckets = (type.kind.startsWith('timestamp') ? timeBuckets : evenBuckets)(
    column,
    ascending,
    count,
  );
  const monotone = monotoneOf(buckets, { timezone: 'UTC' });
  if (monotone) survey.derive(buckets, column, (value) => monotone.at(value));
  return monotone && buckets;
}
