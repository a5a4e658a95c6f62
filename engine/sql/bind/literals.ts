/** The types of numbers as they are written. */
import { type ErrorNotes, sqlError } from '../../../catalog/errors.ts';
import { INT4, INT8, MAX_NUMERIC_PRECISION, QUOTIENT } from '../../../catalog/types.ts';
import { parseDecimal, parseQuotient } from '../../../catalog/values/number.ts';
import { literal } from '../../plan/build.ts';
import type { LiteralExpr } from '../../plan/nodes.ts';
import { digitCount, numericOf } from '../functions/numeric-types.ts';

/** A decimal constant at its own precision and scale, where it fits. */
export function decimalLiteral(text: string): LiteralExpr | undefined {
  const decimal = parseDecimal(text);
  if (!decimal) return undefined;
  const digits = Math.max(digitCount(decimal.unscaled), decimal.scale);
  if (digits > MAX_NUMERIC_PRECISION) return undefined;
  return literal(numericOf(digits - decimal.scale, decimal.scale), decimal.unscaled);
}

/** The smallest of integer, bigint and numeric that holds the number. */
export function numberLiteral(text: string, where?: ErrorNotes): LiteralExpr {
  const exact = decimalLiteral(text);
  if (exact && /^-?([\d_]+|0[xob].*)$/i.test(text)) {
    const whole = exact.value as bigint;
    if (BigInt.asIntN(32, whole) === whole) return literal(INT4, Number(whole));
    if (BigInt.asIntN(64, whole) === whole) return literal(INT8, whole);
  }
  if (exact) return exact;
  // Such as 1e100: too wide for a fixed scale, yet exact in 15 significant digits.
  const significand = text.replace(/e.*|\D/gi, '').replace(/^0+|(?<!0)0+$/g, '');
  if (significand.length <= 15) return literal(QUOTIENT, parseQuotient(text));
  throw sqlError('numericOutOfRange', `numeric holds ${MAX_NUMERIC_PRECISION} digits`, where);
}
