import { SqlError } from '../../../catalog/errors.ts';
import { isInteger, sameType, secondDigits, type SqlType } from '../../../catalog/types.ts';
import type { TextSettings } from '../../../catalog/values/value.ts';
import { castValue } from '../../sql/casts.ts';
import { asNumeric, wholeDigits } from '../../sql/functions/numeric-types.ts';
import { literal, nth } from '../build.ts';
import type { CastExpr, Expr, LiteralExpr } from '../nodes.ts';
import { mapArguments, mapExpressions } from '../traverse.ts';
import type { Rule } from './rule.ts';

/** Whether the cast keeps order and never makes two values one. */
export function isWidening(from: SqlType, to: SqlType): boolean {
  if (from.kind === 'date') return to.kind === 'timestamp';
  const isExact = (type: SqlType) => isInteger(type) || type.kind === 'numeric';
  if (!isExact(from) || !isExact(to) || (isInteger(to) && !isInteger(from))) return false;
  const [a, b] = [asNumeric(from), asNumeric(to)];
  return a.scale <= b.scale && wholeDigits(a) <= wholeDigits(b);
}

/** Whether the cast leaves every value just as it is held. */
export function changesNothing(from: SqlType, to: SqlType): boolean {
  if (from.kind !== to.kind) return false;
  if (from.kind.startsWith('time')) return (secondDigits(from) ?? 6) <= (secondDigits(to) ?? 6);
  if (from.kind === 'numeric') return from.scale === asNumeric(to).scale && isWidening(from, to);
  if (from.kind !== 'text' || to.kind !== 'text') return sameType(from, to);
  const fits = (from.length ?? Infinity) <= (to.length ?? Infinity);
  return fits && (!to.declared || to.declared === 'varchar' || to.declared === from.declared);
}

/** Whether it is an assignment from one integer type to another, which keeps the value or fails. */
export function assignsInteger(expr: Expr): boolean {
  if (expr.kind !== 'cast' || expr.explicit) return false;
  return isInteger(expr.type) && isInteger(nth(expr.args, 0).type);
}

/** Whether every value that comes out of the cast equals the one that went in. */
export function keepsValue(cast: CastExpr): boolean {
  const { type } = nth(cast.args, 0);
  return changesNothing(type, cast.type) || isWidening(type, cast.type) || assignsInteger(cast);
}

/** What an expression is before the casts that only widen it. */
export function unwidened(expr: Expr): Expr {
  const inner = expr.kind === 'cast' && expr.args[0];
  return inner && isWidening(inner.type, expr.type) ? unwidened(inner) : expr;
}

/** The constant as a value of `type`, if it is exactly one. */
export function narrow(
  constant: Expr,
  type: SqlType,
  settings: TextSettings,
): LiteralExpr | undefined {
  if (constant.kind !== 'literal') return undefined;
  try {
    const value = castValue(
      constant.value,
      { from: constant.type, to: type, explicit: false },
      settings,
    );
    const back = castValue(value, { from: type, to: constant.type, explicit: false }, settings);
    return back === constant.value ? literal(type, value) : undefined;
  } catch (error) {
    if (error instanceof SqlError) return undefined;
    throw error;
  }
}

export function unwrapCastsIn(written: Expr, settings: TextSettings): Expr {
  const expr = mapArguments(written, (argument) => unwrapCastsIn(argument, settings));
  if (expr.kind !== 'compare' && expr.kind !== 'in') return expr;
  const cast = expr.args.find((side) => side.kind === 'cast');
  const inner = cast?.args[0];
  if (!cast || !inner || !isWidening(inner.type, cast.type)) return expr;
  const args = expr.args.map((side) =>
    side === cast ? inner : narrow(side, inner.type, settings),
  );
  return args.every((side) => side !== undefined) ? { ...expr, args } : expr;
}

/**
 * Compares a column with a constant in the column's own type, which is the form that connectors
 * can use: `CAST(day AS timestamp) < '2024-01-01 00:00'` becomes `day < '2024-01-01'`. Not valid
 * where the constant has no exact twin: `n < 1.5` is not `n < 1`.
 */
export const unwrapCasts: Rule = {
  name: 'unwrap-casts',
  apply: (node, { environment: { settings } }) =>
    mapExpressions(node, (expr) => unwrapCastsIn(expr, settings)),
};
