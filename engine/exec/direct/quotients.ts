/**
 * The two steps of an average, rounded just as the kernel rounds them. A quotient is a double, so
 * other arithmetic that is no less right could still differ from it in the last digit.
 */
import { sqlError } from '../../../catalog/errors.ts';
import type { Expr } from '../../plan/nodes.ts';
import type { Evaluator } from '../../sql/evaluate.ts';

const powerOfTen = (exponent: number) => Number(`1e${exponent}`);

/** A half rounds away from zero. */
const round = (x: number) => Math.sign(x) * Math.round(Math.abs(x));

function significant(x: number): number {
  const digits = 14 - Math.floor(Math.log10(Math.abs(x) + 1e-290));
  const unit = powerOfTen(Math.abs(digits));
  return (digits < 0 ? round(x / unit) * unit : round(x * unit) / unit) + 0;
}

/** The halves of a 128-bit integer are rounded apart. */
function doubleOf(integer: bigint): number {
  const upper = integer >> 64n;
  if (upper === -1n) return -Number(-integer - 1n) - 1;
  return Number(BigInt.asUintN(64, integer)) + Number(upper) * 2 ** 64;
}

function decimalAsDouble(unscaled: bigint, scale: number): number {
  if (scale === 0 || Number.isSafeInteger(Number(unscaled)))
    return doubleOf(unscaled) / powerOfTen(scale);
  const unit = 10n ** BigInt(scale);
  return doubleOf(unscaled / unit) + doubleOf(unscaled % unit) / powerOfTen(scale);
}

const divide: Evaluator = ([dividend = null, divisor = null]) => {
  if (dividend === null || divisor === null) return null;
  if (divisor === 0) throw sqlError('divisionByZero', 'division by zero');
  const quotient = significant((dividend as number) / (divisor as number));
  if (Number.isFinite(quotient)) return quotient;
  throw sqlError('numericOutOfRange', 'value overflows numeric format');
};

export function quotientEvaluator(expr: Expr): Evaluator | undefined {
  if (expr.kind === 'call') return expr.signature === '/(quotient, quotient)' ? divide : undefined;
  const from = expr.kind === 'cast' && expr.type.kind === 'quotient' && expr.args[0]?.type;
  if (!from || from.kind !== 'numeric') return undefined;
  return ([value = null]) => (value === null ? null : decimalAsDouble(value as bigint, from.scale));
}
