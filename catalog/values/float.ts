/**
 * Reads and prints `real` and `double precision`. PostgreSQL prints the shortest decimal that lies
 * strictly between the midpoints to a value's two neighbours.
 */
import { sqlError } from '../errors.ts';
import { typeName, type SqlType } from '../types.ts';
import { parseDecimal } from './number.ts';
import { invalidSyntax, trimSpace } from './syntax.ts';

const FINITE = /^[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?$/i;
const MIN_NORMAL_FLOAT4 = 2 ** -126;

/** The powers of ten that a double holds exactly. */
const EXACT_POWERS = Array.from({ length: 23 }, (_, exponent) => Number(`1e${exponent}`));

const float4 = new Float32Array(1);
const float4Bits = new Int32Array(float4.buffer);

/** The float4 that is `steps` places further from zero. Past the greatest comes 2^128. */
function stepFloat4(magnitude: number, steps: number): number {
  float4[0] = magnitude;
  float4Bits[0]! += steps;
  return Math.min(float4[0], 2 ** 128);
}

export function roundHalfEven(x: number): number {
  const rounded = Math.round(x);
  return rounded - x === 0.5 && rounded % 2 !== 0 ? rounded - 1 : rounded;
}

/**
 * The float4 nearest a decimal whose magnitude, as a double, is `wide`. If that double is midway
 * between two float4s, only the decimal's own digits tell which is nearer.
 */
function narrow(wide: number, text: string): number {
  const nearest = Math.fround(wide);
  if (nearest === wide) return nearest;
  const other = stepFloat4(nearest, nearest < wide ? 1 : -1);
  if (Math.min(nearest, 2 ** 128) + other !== 2 * wide) return nearest;
  const { unscaled, scale } = parseDecimal(text)!;
  const excess = (unscaled << 150n) - BigInt(wide * 2 ** 150) * 10n ** BigInt(scale);
  if (excess === 0n) return nearest;
  return Math.fround(excess > 0n ? Math.max(nearest, other) : Math.min(nearest, other));
}

export function parseFloatingPoint(type: SqlType, text: string): number {
  const trimmed = trimSpace(text);
  if (!FINITE.test(trimmed)) {
    if (/^[+-]?nan$/i.test(trimmed)) return NaN;
    if (/^[+-]?inf(?:inity)?$/i.test(trimmed)) return trimmed[0] === '-' ? -Infinity : Infinity;
    throw invalidSyntax(type, text);
  }
  const negative = trimmed[0] === '-';
  const unsigned = negative ? trimmed.slice(1) : trimmed;
  const wide = Number(unsigned);
  const magnitude = type.kind === 'float4' ? narrow(wide, unsigned) : wide;
  if (magnitude === Infinity || (magnitude === 0 && /^[^e]*[1-9]/i.test(unsigned))) {
    throw sqlError('numericOutOfRange', `"${trimmed}" is out of range for type ${typeName(type)}`);
  }
  return negative ? -magnitude : magnitude;
}

function timesPowerOfTen(x: number, exponent: number): number {
  const power = EXACT_POWERS[Math.abs(exponent)];
  if (power !== undefined) return exponent < 0 ? x / power : x * power;
  const [digits, ownExponent] = x.toExponential().split('e');
  return Number(`${digits}e${Number(ownExponent) + exponent}`);
}

/** The double whose shortest spelling is that of a positive float4. */
function shortestFloat4(magnitude: number): number {
  const low = (magnitude + stepFloat4(magnitude, -1)) / 2;
  const high = (magnitude + stepFloat4(magnitude, 1)) / 2;
  const leading = Math.floor(Math.log10(magnitude));
  // Rounding a normal value to six digits also finds any shorter spelling.
  for (let digits = magnitude < MIN_NORMAL_FLOAT4 ? 1 : 6; ; digits++) {
    const shift = digits - 1 - leading;
    const rounded = roundHalfEven(timesPowerOfTen(magnitude, shift));
    let candidate = timesPowerOfTen(rounded, -shift);
    // At a power of two there is more room above than below.
    if (candidate <= low) candidate = timesPowerOfTen(rounded + 1, -shift);
    if (low < candidate && candidate < high) return candidate;
  }
}

/** JavaScript's shortest spelling may be a midpoint itself (1e23 is), but only above 2^53. */
function float8Exponential(magnitude: number): string {
  let text = magnitude.toExponential();
  if (magnitude < 2 ** 53) return text;
  const exact = BigInt(magnitude);
  for (let decimals = Math.max(text.indexOf('e') - 1, 1); ; decimals++) {
    const spelled = parseDecimal(text)!.unscaled;
    const mirrored = 2n * spelled - exact;
    const neighbour = Number(mirrored);
    const isMidpoint =
      spelled !== exact && neighbour !== Infinity && BigInt(neighbour) === mirrored;
    if (!isMidpoint) return text;
    text = magnitude.toExponential(decimals);
  }
}

function withTwoExponentDigits(text: string): string {
  return text.at(-3) === 'e' ? `${text.slice(0, -1)}0${text.at(-1)}` : text;
}

function formatZeroOrNotFinite(value: number): string {
  return Object.is(value, -0) ? '-0' : String(value);
}

export function formatFloat8(value: number): string {
  const magnitude = Math.abs(value);
  if (magnitude >= 1e-4 && magnitude < 1e15) return String(value);
  if (value === 0 || !Number.isFinite(value)) return formatZeroOrNotFinite(value);
  return (value < 0 ? '-' : '') + withTwoExponentDigits(float8Exponential(magnitude));
}

export function formatFloat4(value: number): string {
  const single = Math.fround(value);
  if (single === 0 || !Number.isFinite(single)) return formatZeroOrNotFinite(single);
  const shortest = shortestFloat4(Math.abs(single));
  const signed = single < 0 ? -shortest : shortest;
  if (shortest >= 1e-4 && shortest < 1e6) return String(signed);
  return withTwoExponentDigits(signed.toExponential());
}
