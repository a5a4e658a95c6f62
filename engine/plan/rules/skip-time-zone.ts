import { secondDigits, type SqlType, TIMESTAMP, TIMESTAMPTZ } from '../../../catalog/types.ts';
import { nth } from '../build.ts';
import type { Expr } from '../nodes.ts';
import { mapArguments, mapExpressions } from '../traverse.ts';
import type { Rule } from './rule.ts';

const TO_CLOCK = ':utc_clock(timestamptz)';
const TO_MOMENT = ':utc_moment(timestamp)';

const READS_CLOCK = /^(date_trunc|extract|date_part)\(text, timestamptz\)$/;
const SHIFTS_CLOCK = /^[+-]\(timestamptz, interval\)$/;

function clockOf(moment: Expr): Expr {
  if (moment.kind === 'call' && moment.signature === TO_MOMENT) return nth(moment.args, 0);
  return { kind: 'call', signature: TO_CLOCK, type: TIMESTAMP, args: [moment] };
}

function momentOf(clock: Expr): Expr {
  return { kind: 'call', signature: TO_MOMENT, type: TIMESTAMPTZ, args: [clock] };
}

function castTo(type: SqlType, expr: Expr): Expr {
  return expr.type.kind === type.kind ? expr : { kind: 'cast', type, explicit: true, args: [expr] };
}

function isClock(type: SqlType): boolean {
  return (type.kind === 'date' || type.kind === 'timestamp') && secondDigits(type) === undefined;
}

/** The expression as it is computed in UTC, with as little use of the time zone as can be. */
export function onClocks(written: Expr): Expr {
  const expr = mapArguments(written, onClocks);
  if (expr.kind !== 'cast' && expr.kind !== 'call') return expr;
  const { type, args } = expr;
  const [first] = args;
  const isMoment = type.kind === 'timestamptz' && secondDigits(type) === undefined;
  if (!first) return expr;
  if (expr.kind === 'cast') {
    if (isMoment && isClock(first.type)) return momentOf(castTo(TIMESTAMP, first));
    return first.type.kind === 'timestamptz' && isClock(type) ? castTo(type, clockOf(first)) : expr;
  }
  const hasUnit = first.kind === 'literal' && !/^timezone/i.test(first.value as string);
  if (!(READS_CLOCK.test(expr.signature) && hasUnit) && !SHIFTS_CLOCK.test(expr.signature))
    return expr;
  const twin: Expr = {
    kind: 'call',
    signature: expr.signature.replace('timestamptz', 'timestamp'),
    type: isMoment ? TIMESTAMP : type,
    args: args.map((arg) => (arg.type.kind === 'timestamptz' ? clockOf(arg) : arg)),
  };
  return isMoment ? momentOf(twin) : twin;
}

/**
 * In UTC a moment and its clock time are the same number, and the kernel computes on clock times
 * many times as fast. Not valid in any other zone, nor for a field such as `timezone_hour`.
 */
export const skipTimeZone: Rule = {
  name: 'skip-time-zone',
  apply: (node, { environment }) =>
    environment.settings.timezone === 'UTC' ? mapExpressions(node, onClocks) : node,
};
