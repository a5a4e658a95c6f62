/** Exact numbers: reading, rounding, range checks and printing of integers and decimals. */
import { sqlError, unsupported, type SqlError } from '../errors.ts';
import { MAX_NUMERIC_PRECISION, NUMERIC, typeName } from '../types.ts';
import type { NumericType, SqlType } from '../types.ts';
import { invalidSyntax, trimSpace } from './syntax.ts';
import type { Value } from './value.ts';

export interface Decimal {
  unscaled: bigint;
  scale: number;
}

const QUOTIENT_DIGITS = 15;

/** PostgreSQL's limits, which also keep `1e999999999` from being spelled out. */
const MAX_WHOLE_DIGITS = 131_072;
const MAX_FRACTION_DIGITS = 16_383;

const SMALL_INTEGER = /^-?\d{1,9}$/;
const INTEGER = /^([+-]?)(\d[\d_]*|0x[\da-f_]+|0o[0-7_]+|0b[01_]+)$/i;
const DECIMAL = /^([+-]?)(?=\.?\d)(\d[\d_]*)?(?:\.(\d[\d_]*)?)?(?:e([+-]?\d[\d_]*))?$/i;
const NOT_FINITE = /^(?:nan|[+-]?inf(?:inity)?)$/i;

const POWERS_OF_TEN = Array.from(
  { length: 2 * MAX_NUMERIC_PRECISION + 1 },
  (_, exponent) => 10n ** BigInt(exponent),
);

function powerOfTen(exponent: number): bigint {
  return POWERS_OF_TEN[exponent] ?? 10n ** BigInt(exponent);
}

/** Drops the underscores that may group digits. Undefined if one is not followed by a digit. */
function ungroup(text: string, misplaced: RegExp): string | undefined {
  if (!text.includes('_')) return text;
  return misplaced.test(text) ? undefined : text.replaceAll('_', '');
}

function readInteger(trimmed: string): bigint | undefined {
  const [, sign, grouped] = INTEGER.exec(trimmed) ?? [];
  const digits = grouped && ungroup(grouped, /_(?:_|$)/);
  if (!digits) return undefined;
  return sign === '-' ? -BigInt(digits) : BigInt(digits);
}

function fitsInteger(type: SqlType, value: bigint): boolean {
  if (type.kind === 'int2') return value >= -32_768n && value <= 32_767n;
  if (type.kind === 'int4') return value >= -2_147_483_648n && value <= 2_147_483_647n;
  return BigInt.asIntN(64, value) === value;
}

/** The value as `type` (int2, int4 or int8) holds it, or an error if it does not fit. */
export function checkInteger(type: SqlType, value: bigint): Value {
  if (!fitsInteger(type, value)) {
    throw sqlError('numericOutOfRange', `${typeName(type)} out of range`);
  }
  return type.kind === 'int8' ? value : Number(value);
}

export function parseInteger(type: SqlType, text: string): Value {
  if (type.kind !== 'int2' && SMALL_INTEGER.test(text)) {
    return type.kind === 'int8' ? BigInt(Number(text)) : Number(text) | 0;
  }
  const value = readInteger(trimSpace(text));
  if (value === undefined) throw invalidSyntax(type, text);
  if (!fitsInteger(type, value)) {
    const message = `value "${text}" is out of range for type ${typeName(type)}`;
    throw sqlError('numericOutOfRange', message);
  }
  return type.kind === 'int8' ? value : Number(value);
}

function formatOverflow(): SqlError {
  return sqlError('numericOutOfRange', 'value overflows numeric format');
}

/**
 * A numeric literal at its own scale, or undefined if the text is not one. `1_000` and `0xFF` are
 * literals too. One with more digits than PostgreSQL can hold is an error.
 */
export function parseDecimal(text: string): Decimal | undefined {
  const trimmed = trimSpace(text);
  const match = DECIMAL.exec(ungroup(trimmed, /_(?!\d)|(?<!\d)_/) ?? '');
  if (!match) {
    const unscaled = readInteger(trimmed);
    return unscaled === undefined ? undefined : { unscaled, scale: 0 };
  }
  const [, sign, whole = '', fraction = '', exponent = '0'] = match;
  const digits = whole + fraction;
  const scale = fraction.length - Number(exponent);
  if (scale > MAX_FRACTION_DIGITS) throw formatOverflow();
  if (digits.length - scale > MAX_WHOLE_DIGITS) {
    const first = digits.search(/[1-9]/);
    if (first < 0) return { unscaled: 0n, scale: Math.max(scale, 0) };
    if (digits.length - first - scale > MAX_WHOLE_DIGITS) throw formatOverflow();
  }
  const unscaled = sign === '-' ? -BigInt(digits) : BigInt(digits);
  return scale >= 0 ? { unscaled, scale } : { unscaled: unscaled * powerOfTen(-scale), scale: 0 };
}

/** Drops the last `count` digits, rounding half away from zero. */
function dropDigits(value: bigint, count: number): bigint {
  const divisor = powerOfTen(count);
  const half = divisor / 2n;
  return (value < 0n ? value - half : value + half) / divisor;
}

/** Brings a decimal to the scale of `to`, rounding half away from zero, and checks that it fits. */
export function rescale(unscaled: bigint, fromScale: number, to: NumericType): bigint {
  const shift = to.scale - fromScale;
  const result = shift >= 0 ? unscaled * powerOfTen(shift) : dropDigits(unscaled, -shift);
  const limit = powerOfTen(to.precision);
  if (result < limit && result > -limit) return result;
  const wholeDigits = to.precision - to.scale;
  throw sqlError('numericOutOfRange', 'numeric field overflow', {
    detail:
      `A field with precision ${to.precision}, scale ${to.scale} must round to an absolute ` +
      `value less than ${wholeDigits === 0 ? '1' : `10^${wholeDigits}`}.`,
  });
}

function requireDecimal(text: string): Decimal {
  const decimal = parseDecimal(text);
  if (decimal) return decimal;
  if (!NOT_FINITE.test(trimSpace(text))) throw invalidSyntax(NUMERIC, text);
  throw unsupported(`numeric value "${text}"`, {
    hint: 'Use double precision for NaN and infinities.',
  });
}

export function parseNumeric(type: NumericType, text: string): bigint {
  const { unscaled, scale } = requireDecimal(text);
  return rescale(unscaled, scale, type);
}

/** Rounds a double to the 15 significant digits of a quotient. */
export function toQuotient(x: number): number {
  const rounded = Number(x.toPrecision(QUOTIENT_DIGITS));
  if (!Number.isFinite(rounded)) throw formatOverflow();
  return rounded;
}

/** Rounds the digits as written: going through a double first would round twice. */
export function parseQuotient(text: string): number {
  const { unscaled, scale } = requireDecimal(text);
  const digitCount = String(unscaled < 0n ? -unscaled : unscaled).length;
  const excess = Math.max(digitCount - QUOTIENT_DIGITS, 0);
  return toQuotient(Number(`${dropDigits(unscaled, excess)}e${excess - scale}`));
}

/** Prints exactly `scale` decimals. */
export function formatDecimal(unscaled: bigint, scale: number): string {
  if (scale === 0) return unscaled.toString();
  const negative = unscaled < 0n;
  const digits = (negative ? -unscaled : unscaled).toString().padStart(scale + 1, '0');
  const point = digits.length - scale;
  return `${negative ? '-' : ''}${digits.slice(0, point)}.${digits.slice(point)}`;
}

/** Prints up to `scale` decimals, without trailing zeros. */
export function formatTrimmedDecimal(unscaled: bigint, scale: number): string {
  const text = formatDecimal(unscaled, scale);
  if (scale === 0) return text;
  let end = text.length;
  while (text[end - 1] === '0') end--;
  return text.slice(0, text[end - 1] === '.' ? end - 1 : end);
}

export function formatQuotient(value: number): string {
  let text = String(value);
  if (text.length > QUOTIENT_DIGITS) text = String(toQuotient(value));
  if (!text.includes('e')) return text;
  const { unscaled, scale } = requireDecimal(text);
  return formatDecimal(unscaled, scale);
}
