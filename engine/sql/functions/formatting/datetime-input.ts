/** Reads text into the fields that a template of `to_date` or `to_timestamp` names. */
import { sqlError } from '../../../../catalog/errors.ts';
import { ZONE_ABBREVIATIONS } from '../../../../catalog/values/datetime-words.ts';
import { DAY_NAMES, fractionDigits, MONTH_NAMES, ROMAN_MONTHS } from './datetime-template.ts';
import type { Piece } from './template.ts';

/** Each pattern that reads a number: its field, and its digits when another number follows. */
const NUMERALS = {
  HH: ['hour', 2],
  HH12: ['hour', 2],
  HH24: ['hour', 2],
  MI: ['minute', 2],
  SS: ['second', 2],
  SSSS: ['secondOfDay', 4],
  SSSSS: ['secondOfDay', 5],
  YYYY: ['year', 4],
  YYY: ['year', 3],
  YY: ['year', 2],
  Y: ['year', 1],
  IYYY: ['year', 4],
  IYY: ['year', 3],
  IY: ['year', 2],
  I: ['year', 1],
  CC: ['century', 2],
  Q: ['quarter', 1],
  MM: ['month', 2],
  DDD: ['dayOfYear', 3],
  IDDD: ['dayOfYear', 3],
  DD: ['day', 2],
  D: ['weekday', 1],
  ID: ['weekday', 1],
  W: ['weekOfMonth', 1],
  WW: ['week', 2],
  IW: ['week', 2],
  J: ['julian', 1],
  TZM: ['zoneMinutes', 2],
} as const;

type Field =
  | (typeof NUMERALS)[keyof typeof NUMERALS][0]
  | 'millis'
  | 'micros'
  | 'afternoon'
  | 'beforeChrist'
  | 'zoneSign'
  | 'zoneHours';

/** A weekday counts from 1 for Sunday. */
export type ReadFields = Partial<Record<Field, number>>;

const SEPARATOR = /^[ -/:-@[-`{-~\s]/;

export function badInput(message: string) {
  return sqlError('invalidDatetimeFormat', message);
}

function readsDigits({ pattern, text }: Piece): boolean {
  if (!pattern) return /\d/.test(text);
  return pattern in NUMERALS || pattern === 'Y,YYY' || fractionDigits(pattern) > 0;
}

/** A year of fewer than four digits is the one nearest 2020. */
function nearestYear(year: number): number {
  if (year < 70) return year + 2000;
  if (year < 100) return year + 1900;
  return year < 520 ? year + 2000 : year < 1000 ? year + 1000 : year;
}

class FieldReader {
  readonly fields: ReadFields = {};
  #at = 0;
  #exact = false;
  /** How many more characters have been skipped since the last field than the template had. */
  #skipped = 0;

  constructor(private readonly text: string) {}

  /** `token` must be anchored. */
  #take(token: RegExp): string {
    const [taken = ''] = token.exec(this.text.slice(this.#at)) ?? [];
    this.#at += taken.length;
    return taken;
  }

  read(piece: Piece, next: Piece | undefined, isFirst: boolean): void {
    if (this.#at >= this.text.length) return;
    if (piece.pattern === 'FX') {
      this.#exact = true;
      return;
    }
    if (!this.#exact && (piece.pattern || isFirst)) this.#skipped += this.#take(/^\s*/).length;
    if (piece.pattern) {
      this.#field(piece, !piece.fill && !piece.ordinal && next !== undefined && readsDigits(next));
      if (piece.ordinal && readsDigits(piece)) this.#take(/^.{0,2}/su);
      if (!this.#exact) this.#skipped = this.#take(/^\s*/).length;
    } else if (this.#exact) this.#take(/^./su);
    else if (!piece.quoted && SEPARATOR.test(piece.text)) {
      if (!this.#take(SEPARATOR)) this.#skipped--;
    } else if (this.#skipped > 0) this.#skipped--;
    else this.#take(/^./su);
  }

  #set(field: Field, value: number, { text }: Piece): void {
    const earlier = this.fields[field];
    if (earlier && earlier !== value) {
      throw badInput(`conflicting values for "${text}" field in formatting string`);
    }
    this.fields[field] = value;
  }

  #invalid({ text }: Piece) {
    return badInput(`invalid value "${this.text.slice(this.#at, this.#at + 10)}" for "${text}"`);
  }

  /** A number that another follows at once must have exactly its width. */
  #digits(piece: Piece, width: number, fixed: boolean): string {
    this.#take(/^\s*/);
    const source = this.text.slice(this.#at, fixed ? this.#at + width : undefined);
    const [digits] = /^[+-]?\d+/.exec(source) ?? [];
    if (!digits || (fixed && digits.length < width)) throw this.#invalid(piece);
    if (Math.abs(Number(digits)) >= 2 ** 31) {
      throw sqlError(
        'datetimeOverflow',
        `value for "${piece.text}" in source string is out of range`,
      );
    }
    this.#at += digits.length;
    return digits;
  }

  /** The place in `words` of the longest that comes next. */
  #word(piece: Piece, words: readonly string[]): number {
    const rest = this.text.slice(this.#at).toLowerCase();
    const [word] = words
      .filter((each) => rest.startsWith(each.toLowerCase()))
      .sort((a, b) => b.length - a.length);
    if (!word) throw this.#invalid(piece);
    this.#at += word.length;
    return words.indexOf(word);
  }

  #field(piece: Piece, fixed: boolean): void {
    const { pattern } = piece;
    const set = (field: Field, value: number) => this.#set(field, value, piece);
    if (pattern in NUMERALS) {
      const [field, width] = NUMERALS[pattern as keyof typeof NUMERALS];
      const digits = this.#digits(piece, width, fixed);
      const value = Number(digits);
      if (field === 'year' && width < 4 && digits.length < 4) set(field, nearestYear(value));
      else set(field, pattern === 'ID' ? (value % 7) + 1 : value);
    } else if (fractionDigits(pattern)) {
      const digits = this.#digits(piece, fractionDigits(pattern), fixed);
      const [field, width] = pattern === 'MS' ? (['millis', 3] as const) : (['micros', 6] as const);
      set(field, Number(digits.padEnd(width, '0')));
    } else if (pattern === 'Y,YYY') {
      const written = this.#take(/^\d{1,6},\d{1,3}/);
      if (!written) throw this.#invalid(piece);
      const [thousands = 0, units = 0] = written.split(',').map(Number);
      set('year', thousands * 1000 + units);
    } else if (/^(TZ|OF)/.test(pattern)) this.#zone(piece, fixed);
    else set(...this.#named(piece));
  }

  #named(piece: Piece): [Field, number] {
    const { pattern } = piece;
    const among = (words: readonly string[], length?: number) =>
      this.#word(
        piece,
        words.map((word) => word.slice(0, length)),
      ) + 1;
    if (pattern === 'RM') return ['month', among(ROMAN_MONTHS)];
    if (pattern === 'MONTH') return ['month', among(MONTH_NAMES)];
    if (pattern === 'MON') return ['month', among(MONTH_NAMES, 3)];
    if (pattern === 'DAY') return ['weekday', among(DAY_NAMES)];
    if (pattern === 'DY') return ['weekday', among(DAY_NAMES, 3)];
    const dotted = pattern.includes('.');
    if (pattern.includes('M')) {
      return ['afternoon', this.#word(piece, dotted ? ['a.m.', 'p.m.'] : ['am', 'pm'])];
    }
    return ['beforeChrist', this.#word(piece, dotted ? ['a.d.', 'b.c.'] : ['ad', 'bc'])];
  }

  #zone(piece: Piece, fixed: boolean): void {
    const abbreviation = piece.pattern === 'TZ' && this.#take(/^[a-z]+/i);
    if (abbreviation) {
      const offset = ZONE_ABBREVIATIONS.get(abbreviation.toLowerCase());
      if (offset === undefined) throw badInput(`invalid value "${abbreviation}" for "TZ"`);
      this.fields.zoneSign = offset < 0 ? -1 : 1;
      this.fields.zoneHours = Math.trunc(Math.abs(offset) / 3600);
      this.fields.zoneMinutes = (Math.abs(offset) / 60) % 60;
      return;
    }
    // A separator in the template may have taken the minus sign.
    const sign = this.#take(/^[-+ ]/) || (this.#skipped > 0 ? this.text[this.#at - 1] : '+');
    this.fields.zoneSign = sign === '-' ? -1 : 1;
    this.#set('zoneHours', Number(this.#digits(piece, 2, fixed)), piece);
    if (piece.pattern !== 'TZH' && this.#take(/^:/)) {
      this.#set('zoneMinutes', Number(this.#digits(piece, 2, fixed)), piece);
    }
  }
}

/** Whatever is left of the text or of the template, when the other ends, is ignored. */
export function readFields(text: string, template: readonly Piece[]): ReadFields {
  const reader = new FieldReader(text);
  template.forEach((piece, index) => reader.read(piece, template[index + 1], index === 0));
  return reader.fields;
}
