/** `to_char` for numbers, in the C locale. */
import { type Decimal, formatDecimal } from '../../../../catalog/values/number.ts';
import { isDigit, isPoint, type NumberTemplate } from './number-template.ts';
import { ordinalSuffix, type Piece, toRoman } from './template.ts';

const ROMAN_WIDTH = 15;

/** A number to print. A float's tie goes to the even digit, and only so many digits are shown. */
export interface Printable extends Decimal {
  readonly float?: { readonly value: number; readonly digits: number };
}

/** Every digit of a double, each of which is a decimal fraction. */
export function printableFloat(value: number, digits: number): Printable {
  let scaled = Number.isFinite(value) ? value : 0;
  let scale = 0;
  for (; !Number.isInteger(scaled); scale++) scaled *= 2;
  return { unscaled: BigInt(scaled) * 5n ** BigInt(scale), scale, float: { value, digits } };
}

/** The magnitude, in units of the last of `places` decimals. */
function rounded({ unscaled, scale, float }: Printable, places: number): bigint {
  const magnitude = unscaled < 0n ? -unscaled : unscaled;
  if (places >= scale) return magnitude * 10n ** BigInt(places - scale);
  const unit = 10n ** BigInt(scale - places);
  const up = (magnitude + unit / 2n) / unit;
  return float && magnitude % unit === unit / 2n ? up - (up % 2n) : up;
}

function isNegative(number: Printable, shown: bigint): boolean {
  const { unscaled, float } = number;
  return float ? float.value < 0 || Object.is(float.value, -0) : unscaled < 0n && shown > 0n;
}

function scientific(number: Printable, { whole, decimals }: NumberTemplate): string {
  if (!Number.isFinite(number.float?.value ?? 0)) {
    return ` ${'#'.repeat(whole)}.${'#'.repeat(decimals + 4)}`;
  }
  const length = String(rounded(number, number.scale)).length;
  let exponent = number.unscaled === 0n ? 0 : length - number.scale - 1;
  let digits = rounded(number, decimals - exponent);
  if (number.float && String(digits).length > decimals + 1) {
    digits /= 10n;
    exponent++;
  }
  const power = `${exponent < 0 ? '-' : '+'}${String(Math.abs(exponent)).padStart(2, '0')}`;
  return `${isNegative(number, digits) ? '-' : ' '}${formatDecimal(digits, decimals)}e${power}`;
}

function roman(number: Printable, { pieces, patterns }: NumberTemplate): string {
  const value = number.unscaled < 0n ? 0 : Number(rounded(number, 0));
  const numeral = value >= 1 && value <= 3999 ? toRoman(value) : '#'.repeat(ROMAN_WIDTH);
  const padded = patterns.has('FM') ? numeral : numeral.padStart(ROMAN_WIDTH);
  const spell = ({ pattern, text }: Piece) =>
    text === 'rn' ? padded.toLowerCase() : pattern === 'RN' ? padded : pattern ? '' : text;
  return pieces.map(spell).join('');
}

/** The digits and point, or hashes if the template has no room for them. */
function digitsOf(
  number: Printable,
  template: NumberTemplate,
): { digits: string; negative: boolean } {
  const { whole, decimals, shift } = template;
  const { float } = number;
  if (float && shift > 0) {
    return digitsOf(printableFloat(float.value * 10 ** shift, float.digits), {
      ...template,
      shift: 0,
    });
  }
  const room = float ? float.digits - String(rounded(number, 0)).length : Infinity;
  const places = Math.max(Math.min(decimals, room), 0);
  const shown = rounded(number, places + shift);
  let digits = formatDecimal(shown, places);
  if (float && !Number.isFinite(float.value)) digits = String(Math.abs(float.value));
  if (digits.replace(/\..*/, '').length > whole) {
    digits = `${'#'.repeat(whole)}.${'#'.repeat(places)}`;
  }
  return { digits, negative: isNegative(number, shown) };
}

/** What each digit position and the point show. A blank is a leading zero left out. */
function cellsOf(digits: string, { pieces, patterns, whole }: NumberTemplate): string[] {
  const slots = pieces.filter((piece) => isDigit(piece) || isPoint(piece));
  const [integer = '', fraction = ''] = digits.split('.');
  const firstZero = slots.slice(0, whole).findIndex(({ pattern }) => pattern === '0');
  const forced = slots.findLastIndex(({ pattern }) => pattern === '0') - whole;
  const kept = patterns.has('FM')
    ? fraction.slice(0, Math.max(fraction.replace(/0+$/, '').length, forced))
    : fraction;
  const leading = integer === '0' && kept && firstZero < 0 ? '' : integer;
  const padded = leading.padStart(firstZero < 0 ? 0 : whole - firstZero, '0').padStart(whole);
  return Array.from(digits.includes('.') ? `${padded}.${kept}` : padded).slice(0, slots.length);
}

/** The signs that go right before the first digit and right after the last. */
function anchoredSigns(negative: boolean, { patterns, signSide }: NumberTemplate) {
  const blank = patterns.has('FM') ? '' : ' ';
  const sign = negative ? '-' : '+';
  if (signSide) return signSide === 'before' ? [sign, ''] : ['', sign];
  if (patterns.has('PR')) return negative ? ['<', '>'] : [blank, blank];
  if (patterns.has('MI') || patterns.has('SG')) return ['', ''];
  return [negative ? '-' : blank, ''];
}

export function formatNumber(number: Printable, template: NumberTemplate): string {
  const { pieces, patterns, hasPoint } = template;
  if (patterns.has('RN')) return roman(number, template);
  if (patterns.has('EEEE')) return scientific(number, template);
  const { digits, negative } = digitsOf(number, template);
  const cells = cellsOf(digits, template);
  const [before = '', after = ''] = anchoredSigns(negative, template);
  const first = cells.findIndex((cell) => cell !== ' ');
  const blank = patterns.has('FM') ? '' : ' ';
  let at = 0;
  const spell = (piece: Piece): string => {
    if (isDigit(piece) || isPoint(piece)) {
      const cell = (cells[at] ?? '').replace(' ', blank);
      return (at === first ? before : '') + cell + (++at === cells.length ? after : '');
    }
    switch (piece.pattern) {
      case ',':
      case 'G':
        return /[^ .]/.test(cells[at - 1] ?? '') ? ',' : blank;
      case 'L':
        return ' ';
      case 'MI':
        return negative ? '-' : blank;
      case 'PL':
        return negative ? blank : '+';
      case 'SG':
        return negative ? '-' : '+';
      case 'TH':
        return negative || hasPoint || digits.includes('#')
          ? ''
          : ordinalSuffix(digits, piece.text);
      default:
        return piece.pattern ? '' : piece.text;
    }
  };
  return pieces.map(spell).join('');
}
