/** The precision and scale that arithmetic on numerics yields, and how quotients are rounded. */
import { sqlError } from '../../../catalog/errors.ts';
import { MAX_NUMERIC_PRECISION, type NumericType, type SqlType } from '../../../catalog/types.ts';
import type { Operand, Template } from './definition.ts';

/** The most digits that the kernel keeps in 64 bits. */
export const NARROW_PRECISION = 18;

/** Undeclared numerics are rounded to this before a product, so chains leave room for integers. */
const MAX_FACTOR_SCALE = 12;

const INTEGER_DIGITS = { int2: 5, int4: 10, int8: 19 };

/** The numeric type that holds every value of an integer or numeric type. */
export function asNumeric(type: SqlType): NumericType {
  if (type.kind === 'numeric') return type;
  if (type.kind === 'int2' || type.kind === 'int4' || type.kind === 'int8') {
    return { kind: 'numeric', precision: INTEGER_DIGITS[type.kind], scale: 0 };
  }
  throw new Error(`${type.kind} has no fixed scale`);
}

export function digitCount(unscaled: bigint): number {
  return String(unscaled < 0n ? -unscaled : unscaled).length;
}

export function wholeDigits({ precision, scale }: NumericType): number {
  return precision - scale;
}

export function numericOf(whole: number, scale: number, trimmed?: boolean): NumericType {
  const precision = Math.min(Math.max(whole + scale, scale, 1), MAX_NUMERIC_PRECISION);
  return { kind: 'numeric', precision, scale, ...(trimmed && { trimmed }) };
}

/** Holds the values of both, with `extra` more whole digits. */
export function widerOf(a: NumericType, b: NumericType, extra = 0): NumericType {
  const whole = Math.max(wholeDigits(a), wholeDigits(b)) + extra;
  return numericOf(whole, Math.max(a.scale, b.scale), a.trimmed || b.trimmed);
}

export function sumType(a: Operand, b: Operand): NumericType {
  return widerOf(asNumeric(a.type), asNumeric(b.type), 1);
}

export function factorScale({ scale, trimmed }: NumericType): number {
  return trimmed ? Math.min(scale, MAX_FACTOR_SCALE) : scale;
}

export function productType(left: Operand, right: Operand): NumericType {
  const [a, b] = [asNumeric(left.type), asNumeric(right.type)];
  const scale = factorScale(a) + factorScale(b);
  if (scale >= MAX_NUMERIC_PRECISION) {
    throw sqlError('numericOutOfRange', `a product would need ${scale} decimal places`, {
      hint: `numeric holds ${MAX_NUMERIC_PRECISION} digits. Round one of the factors.`,
    });
  }
  const carries = Number(factorScale(a) < a.scale) + Number(factorScale(b) < b.scale);
  return numericOf(wholeDigits(a) + wholeDigits(b) + carries, scale, a.trimmed || b.trimmed);
}

/**
 * Rounds a double to 15 significant digits of `magnitude`. That leaves the double nearest to the
 * decimal a person would write, so that `0.3 / 3 = 0.1`. Adding zero turns -0 into 0.
 */
export function significant(value: Template, magnitude = `abs(${value})`): Template {
  return `(round(${value}, 14 - CAST(floor(log10(${magnitude} + 1e-290)) AS INTEGER)) + 0e0)`;
}
