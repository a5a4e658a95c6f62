/**
 * Has a moment's month, year or other calendar period from a view that keeps only a shorter one. All
 * moments of the shorter period give the same result, so its start can stand for them.
 */
import { nth } from '../plan/build.ts';
import type { Expr } from '../plan/nodes.ts';
import { constantUnit, type Unit } from '../sql/functions/date-units.ts';

/** Each lies within one of the next. A week does not, and holds only whole days. */
const NESTED: readonly Unit[] = ['second', 'minute', 'hour', 'day', 'month', 'quarter', 'year'];
const DAY = NESTED.indexOf('day');

/** The longest of those, throughout which a unit stays the same. */
const STEADY_FOR: Partial<Record<Unit, Unit>> = {
  week: 'day',
  dow: 'day',
  isodow: 'day',
  doy: 'day',
  isoyear: 'day',
  decade: 'year',
  century: 'year',
  millennium: 'year',
};

interface Period {
  readonly moment: Expr;
  readonly unit: Unit;
  /** It gives the period's start, and not a field of it. */
  readonly isStart: boolean;
}

function periodOf(expr: Expr): Period | undefined {
  if (expr.kind === 'cast') {
    const moment = nth(expr.args, 0);
    const isDay = expr.type.kind === 'date' && moment.type.kind.startsWith('timestamp');
    return isDay ? { moment, unit: 'day', isStart: true } : undefined;
  }
  if (expr.kind !== 'call') return undefined;
  const name = /^(date_trunc|date_part|extract)\(text, timestamp(tz)?\)$/.exec(expr.signature)?.[1];
  const [first, moment] = expr.args;
  const unit = name && first?.kind === 'literal' ? constantUnit(first) : undefined;
  return unit && moment && { moment, unit, isStart: name === 'date_trunc' };
}

function determines(held: Period, { unit, isStart }: Period): boolean {
  const length = NESTED.indexOf(held.unit);
  if (!held.isStart || length < 0) return false;
  // Where clocks are set back, an hour may start on another date than it ends.
  if (held.moment.type.kind === 'timestamptz' && length < DAY) return false;
  // The field of seconds has their fraction too.
  if (unit === 'second' && !isStart) return false;
  return length <= NESTED.indexOf(STEADY_FOR[unit] ?? unit);
}

/** `keys` are a view's, and `stored` stand for them in the result. */
export function fromShorterPeriod(
  expr: Expr,
  keys: readonly Expr[],
  stored: readonly Expr[],
  isSame: (a: Expr, b: Expr) => boolean,
): Expr | undefined {
  const asked = periodOf(expr);
  if (!asked || (expr.kind !== 'call' && expr.kind !== 'cast')) return undefined;
  if (keys.some((key) => isSame(key, asked.moment))) return undefined;
  const place = keys
    .map(periodOf)
    .findIndex((held) => held && determines(held, asked) && isSame(held.moment, asked.moment));
  const key = stored[place];
  if (!key) return undefined;
  const kind = asked.moment.type.kind === 'timestamp' ? 'timestamp' : 'timestamptz';
  const start: Expr =
    key.type.kind === kind ? key : { kind: 'cast', type: { kind }, explicit: true, args: [key] };
  return { ...expr, args: expr.args.with(-1, start) };
}
