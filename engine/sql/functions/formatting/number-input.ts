/** `to_number`, in the C locale. Each digit position takes one character, digit or not. */
import { sqlError, unsupported } from '../../../../catalog/errors.ts';
import type { Decimal } from '../../../../catalog/values/number.ts';
import { isDigit, isPoint, type NumberTemplate } from './number-template.ts';
import type { Piece } from './template.ts';

class NumberReader {
  sign = '';
  digits = '';
  /** How many digits have followed the point, once there has been one. */
  decimals: number | undefined;

  constructor(
    private rest: string,
    private readonly template: NumberTemplate,
  ) {}

  /** `token` must be anchored. */
  #take(token: RegExp): string {
    const [taken = ''] = token.exec(this.rest) ?? [];
    this.rest = this.rest.slice(taken.length);
    return taken;
  }

  #position(piece: Piece): void {
    const { patterns, hasPoint, decimals, signSide } = this.template;
    this.#take(/^ /);
    if (!this.sign && !this.digits && isDigit(piece)) {
      this.sign = this.#take(patterns.has('PR') ? /^[-+<]/ : /^[-+]/);
    }
    const character = this.#take(/^./su);
    if (/\d/.test(character)) {
      if (this.decimals === decimals) return;
      this.digits += character;
      if (this.decimals !== undefined) this.decimals++;
    } else if (character === '.' && hasPoint && this.decimals === undefined) {
      this.decimals = 0;
    } else {
      const mayTrail = ['MI', 'PL', 'SG'].some((pattern) => patterns.has(pattern));
      if (mayTrail && this.digits && /[-+]/.test(character)) this.sign ||= character;
      return;
    }
    if (signSide && this.digits) this.sign ||= this.#take(/^[-+]/);
  }

  read(piece: Piece): void {
    const { pattern } = piece;
    if (isDigit(piece) || isPoint(piece)) this.#position(piece);
    else if (!pattern) this.#take(/^./su);
    else if (pattern === ',' || pattern === 'G') {
      if (!this.template.patterns.has('FM')) this.#take(/^,/);
    } else if (['MI', 'PL', 'SG'].includes(pattern)) {
      const sign = this.#take(pattern === 'MI' ? /^-/ : pattern === 'PL' ? /^\+/ : /^[-+]/);
      if (sign) this.sign = sign;
      else this.#take(/^[^-+.,\d]/u);
    } else if (pattern === 'L') this.#take(/^[^-+.,\d]/u);
    else if (pattern === 'TH' && !this.template.hasPoint) this.#take(/^[^-+.,\d]{1,2}/u);
  }
}

export function readNumber(text: string, template: NumberTemplate): Decimal {
  for (const pattern of ['RN', 'EEEE']) {
    if (template.patterns.has(pattern)) throw unsupported(`"${pattern}" for input`);
  }
  const reader = new NumberReader(text, template);
  for (const piece of template.pieces) reader.read(piece);
  const { sign, digits, decimals = 0 } = reader;
  if (!digits) throw sqlError('invalidText', `invalid input syntax for type numeric: "${text}"`);
  if (digits.replace(/^0+/, '').length - decimals > template.whole) {
    throw sqlError('numericOutOfRange', `"${text}" has more digits than its template`);
  }
  const unscaled = sign === '-' || sign === '<' ? -BigInt(digits) : BigInt(digits);
  return { unscaled, scale: decimals + template.shift };
}
