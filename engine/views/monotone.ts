/** Recognizes the expressions of one column that never fall as it rises, and computes them. */
import { isFloat, type SqlType } from '../../catalog/types.ts';
import { floorDivide, isInfiniteTimestamp } from '../../catalog/values/calendar.ts';
import { compareValues } from '../../catalog/values/compare.ts';
import { toQuotient } from '../../catalog/values/number.ts';
import {
  type Interval,
  MICROS_PER_DAY,
  type TextSettings,
  type Value,
} from '../../catalog/values/value.ts';
import { nth } from '../plan/build.ts';
import type { CallExpr, CastExpr, ColumnExpr, Expr } from '../plan/nodes.ts';
import { type Evaluator, evaluatorOf } from '../sql/evaluate.ts';
import { constantUnit } from '../sql/functions/date-units.ts';
import { asNumeric } from '../sql/functions/numeric-types.ts';
import { type Clock, clockOfZone, sessionClock } from '../sql/functions/time-zones.ts';

export interface Monotone {
  readonly column: ColumnExpr;
  /** May throw, as the expression may. */
  at(value: Value): Value;
  /** Where clocks are set back it may fall after all. This rules that out for days around a value. */
  isSteadyNear(value: Value): boolean;
  /** The kernel has zone rules and roundings of its own, and may put a step elsewhere. */
  readonly mayDifferInKernel: boolean;
}

const RISING_FIELDS = new Set(['year', 'isoyear', 'decade', 'century', 'millennium', 'epoch']);

const isNumber = (type: SqlType) =>
  /^(int\d|numeric|quotient|float)/.test(type.kind) && !('declared' in type && type.declared);
const isMoment = ({ kind }: SqlType) => kind === 'date' || kind.startsWith('timestamp');
const nameOf = (step: CallExpr | CastExpr) =>
  step.kind === 'cast' ? 'cast' : step.signature.slice(0, step.signature.indexOf('('));

function isAscending(type: SqlType, values: readonly Value[]): boolean {
  return values.every(
    (value, place) => value !== null && compareValues(type, values[place - 1] ?? value, value) <= 0,
  );
}

/** With constants for all arguments but one. A clock time that was skipped has no place in order. */
function rises(step: CallExpr | CastExpr, place: number, constants: readonly Value[]): boolean {
  const { type } = nth(step.args, place);
  const other = constants[1 - place];
  const isFinite = isNumber(type) && isNumber(step.type) && Number.isFinite(Number(other));
  switch (nameOf(step)) {
    case 'cast':
      if (type.kind === 'timestamp' && step.type.kind === 'timestamptz') return false;
      return [isNumber, isMoment].some((isOfKind) => isOfKind(type) && isOfKind(step.type));
    case 'date_trunc':
    case 'date_bin':
      return place === 1 && type.kind !== 'interval';
    case 'time_bucket':
      // An offset of months moves the last days of one month onto a single day.
      return place === 1 && !constants.slice(2).some((one) => (one as Partial<Interval>).months);
    case 'timezone':
      return type.kind === 'timestamptz' && typeof other === 'string';
    case 'extract':
    case 'date_part':
      return isMoment(type) && RISING_FIELDS.has(constantUnit({ type, value: other }) ?? '');
    case 'width_bucket':
      return place === 0 && Array.isArray(other) && isAscending(type, other as Value[]);
    case 'floor':
      return true;
    case '/':
      return place === 0 && isFinite && Number(other) > 0;
    case '*':
      return isFinite && Number(other) > 0;
    case '-':
      return place === 0 && isFinite;
    case '+':
      return isFinite;
    default:
      return false;
  }
}

/** For what only the kernel computes. */
function standInFor(step: CallExpr | CastExpr): Evaluator | undefined {
  const { type } = nth(step.args, 0);
  if (nameOf(step) === '/') return ([a, b]) => toQuotient((a as number) / (b as number));
  if (nameOf(step) !== 'floor') return undefined;
  if (type.kind !== 'numeric') return ([value]) => Math.floor(value as number) + 0;
  return ([value]) => floorDivide(value as bigint, 10n ** BigInt(asNumeric(type).scale));
}

/** The clock by which a step reads its moment, if it reads one. */
function clockOf(step: CallExpr | CastExpr, constants: readonly Value[], settings: TextSettings) {
  const name = nameOf(step);
  const zone = constants.slice(name === 'timezone' ? 0 : 2).find((one) => typeof one === 'string');
  if (zone !== undefined) return clockOfZone(zone);
  const isZoneless = name === 'date_bin' || name === 'time_bucket' || settings.timezone === 'UTC';
  return isZoneless ? undefined : sessionClock(settings);
}

/** No zone has changed twice within two days, or by as much. */
const REACH = 2n * MICROS_PER_DAY;

/** The moments near one at which the clock is set. */
function changesNear(moment: bigint, clock: Clock): bigint[] {
  const offsetAt = (at: bigint) => clock.toLocal(at) - at;
  return [moment - REACH, moment].flatMap((start) => {
    const offset = offsetAt(start);
    let [before, after] = [start, start + REACH];
    if (offsetAt(after) === offset) return [];
    while (after - before > 1n) {
      const middle = (before + after) >> 1n;
      if (offsetAt(middle) === offset) before = middle;
      else after = middle;
    }
    return after;
  });
}

export function monotoneOf(expr: Expr, settings: TextSettings): Monotone | undefined {
  if (expr.kind === 'column')
    return {
      column: expr,
      at: (value) => value,
      isSteadyNear: () => true,
      mayDifferInKernel: false,
    };
  if (expr.kind !== 'call' && expr.kind !== 'cast') return undefined;
  const [operand, another] = expr.args.filter(({ kind }) => kind !== 'literal');
  if (!operand || another) return undefined;
  const place = expr.args.indexOf(operand);
  const constants = expr.args.map((arg) => (arg.kind === 'literal' ? arg.value : null));
  const inner = rises(expr, place, constants) ? monotoneOf(operand, settings) : undefined;
  const evaluate = inner && (evaluatorOf(expr, settings) ?? standInFor(expr));
  if (!inner || !evaluate) return undefined;
  const step = (value: Value) => (value === null ? null : evaluate(constants.with(place, value)));
  const types = [operand.type, expr.type];
  const isZoned = types.some(({ kind }) => kind === 'timestamptz');
  const clock = () => (isZoned ? clockOf(expr, constants, settings) : undefined);
  const rounds = expr.kind === 'cast' || isMoment(operand.type);
  return {
    column: inner.column,
    at: (value) => step(inner.at(value)),
    isSteadyNear(value) {
      const own = operand.type.kind === 'timestamptz' ? clock() : undefined;
      const moment = own ? (inner.at(value) as bigint) : 0n;
      const changes = own && !isInfiniteTimestamp(moment) ? changesNear(moment, own) : [];
      // Such a bucket may start at a clock time that was skipped, and fall well after the change.
      const holds = (at: bigint) =>
        nameOf(expr) !== 'time_bucket' && isAscending(expr.type, [step(at - 1n), step(at)]);
      return changes.every(holds) && inner.isSteadyNear(value);
    },
    mayDifferInKernel:
      inner.mayDifferInKernel ||
      (isZoned && settings.timezone !== 'UTC') ||
      types.some((type) => type.kind === 'quotient' || (rounds && isFloat(type))),
  };
}
