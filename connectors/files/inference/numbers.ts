/** Finds the type that holds every number of a column with all its digits. */
import { FLOAT8, INT8, MAX_NUMERIC_PRECISION, type SqlType } from '../../../catalog/types.ts';
import { literalPattern } from '../text/patterns.ts';
import { type DecimalMark, groupedPattern } from './notations.ts';

export interface NumberShape {
  /** The most digits before the point. */
  whole: number;
  minScale: number;
  maxScale: number;
  beyondInt8: boolean;
  /** Some value has more than digits, a sign and a decimal mark, such as groups of thousands. */
  dressed: boolean;
  /** Some value has an exponent or is not finite, or the column is known to be printed doubles. */
  floating: boolean;
  /** Some value would lose a digit as a double. */
  beyondDouble: boolean;
  /** How many values have more digits than every double keeps, yet are exactly a double's. */
  printedDoubles: number;
}

/** A leading zero or plus sign is data, as in a postal code or a telephone number. */
const NUMBER = /^-?(?=\.?\d)(0|[1-9]\d*)?(?:\.(\d+))?([eE][+-]?\d+)?$/;
const NOT_FINITE = /^(?:NaN|nan|-?(?:Infinity|Inf|inf))$/;

const DOUBLE_DIGITS = 15;
const MAX_PRINTED_DOUBLE_DIGITS = 17;

/** People seldom choose more decimals than this, so a large sum of money is never a double. */
const MAX_CHOSEN_SCALE = 9;

/** After this many with no counter-example, values of up to 17 digits are no longer tried. */
const CONVINCING_DOUBLES = 1000;

export function emptyShape(): NumberShape {
  return {
    whole: 0,
    minScale: Infinity,
    maxScale: 0,
    beyondInt8: false,
    dressed: false,
    floating: false,
    beyondDouble: false,
    printedDoubles: 0,
  };
}

/** Widens the shape to hold `text`. False if it is no number, or no type holds them all. */
export function observeNumber(shape: NumberShape, text: string): boolean {
  const match = NUMBER.exec(text);
  if (!match) {
    shape.floating = true;
    return NOT_FINITE.test(text) && !shape.beyondDouble;
  }
  const [, whole = '0', fraction = '', exponent] = match;
  shape.whole = Math.max(shape.whole, whole.length);
  shape.minScale = Math.min(shape.minScale, fraction.length);
  shape.maxScale = Math.max(shape.maxScale, fraction.length);
  if (exponent) shape.floating = true;
  else if (whole.length + fraction.length <= DOUBLE_DIGITS) return hasType(shape);

  if (whole.length > 18 && !fraction && !exponent) {
    shape.beyondInt8 ||= BigInt.asIntN(64, BigInt(text)) !== BigInt(text);
  }
  const digits = (whole + fraction).replace(/^0+/, '');
  if (digits === '' || shape.beyondDouble) return hasType(shape);
  const double = Math.abs(Number(text));
  const spells = (fractionDigits?: number) =>
    double.toExponential(fractionDigits).replace(/\.|e.*/g, '') === digits;
  const shortest = spells();
  if (whole.length > DOUBLE_DIGITS || !(shortest || spells(Math.min(digits.length - 1, 100)))) {
    shape.beyondDouble = true;
  } else if (shortest && digits.length > DOUBLE_DIGITS && fraction.length > MAX_CHOSEN_SCALE) {
    shape.printedDoubles++;
    shape.floating ||= shape.printedDoubles >= CONVINCING_DOUBLES;
  }
  return hasType(shape);
}

export function mergeShapes(a: NumberShape, b: NumberShape): NumberShape | undefined {
  const merged = {
    whole: Math.max(a.whole, b.whole),
    minScale: Math.min(a.minScale, b.minScale),
    maxScale: Math.max(a.maxScale, b.maxScale),
    beyondInt8: a.beyondInt8 || b.beyondInt8,
    dressed: a.dressed || b.dressed,
    floating: a.floating || b.floating,
    beyondDouble: a.beyondDouble || b.beyondDouble,
    printedDoubles: a.printedDoubles + b.printedDoubles,
  };
  return hasType(merged) ? merged : undefined;
}

function fitsNumeric(shape: NumberShape): boolean {
  return !shape.floating && shape.whole + shape.maxScale <= MAX_NUMERIC_PRECISION;
}

function hasType(shape: NumberShape): boolean {
  return !shape.beyondDouble || fitsNumeric(shape);
}

export function numberType(shape: NumberShape): SqlType {
  if (!fitsNumeric(shape) || (shape.printedDoubles > 0 && !shape.beyondDouble)) return FLOAT8;
  const { whole, minScale, maxScale: scale } = shape;
  if (scale === 0 && whole <= 19 && !shape.beyondInt8) return INT8;
  const precision = whole + scale <= 18 ? 18 : MAX_NUMERIC_PRECISION;
  return { kind: 'numeric', precision, scale, ...(minScale < scale && { trimmed: true }) };
}

/** Matches only numbers that would leave the column's type as it is. */
export function numberPattern(shape: NumberShape, mark: DecimalMark): string {
  const point = literalPattern(mark);
  const digit = `(?:\\d|${point})`;
  const short = `(?!\\d{${DOUBLE_DIGITS + 1}})`;
  if (shape.floating) {
    const convinced = shape.printedDoubles >= CONVINCING_DOUBLES;
    const digits = convinced ? MAX_PRINTED_DOUBLE_DIGITS : DOUBLE_DIGITS;
    const fits = `(?=0${point}0{0,20}\\d{1,${digits}}(?!\\d)|${digit}{1,${digits + 1}}(?!${digit}))`;
    const fraction = shape.maxScale > 0 ? `(?:${point}\\d+)?` : '';
    return `-?${short}${fits}(?:0|[1-9]\\d*)${fraction}(?:[eE][+-]?\\d\\d?)?`;
  }
  const { whole, minScale, maxScale } = shape;
  const isShort = whole + maxScale <= DOUBLE_DIGITS;
  let guards = shape.beyondDouble || isShort ? '' : `(?!${digit}{${DOUBLE_DIGITS + 1}})`;
  if (!shape.beyondInt8 && whole > 18) guards += '(?!9\\d{18}|\\d{20})';
  const grouped = shape.dressed && isShort ? `|${groupedPattern(mark, whole)}` : '';
  const fraction = `(?:${point}\\d{${Math.max(minScale, 1)},${maxScale}})${minScale === 0 ? '?' : ''}`;
  return `-?${guards}(?:0|[1-9]\\d{0,${Math.max(whole - 1, 0)}}${grouped})${maxScale > 0 ? fraction : ''}`;
}
