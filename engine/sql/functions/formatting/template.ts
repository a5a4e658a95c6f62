/** Cuts a template of `to_char` and its inverses into patterns and literal text. */
import { LRUCache } from 'lru-cache';

export interface Piece {
  /** The pattern as it was written, or the literal text. */
  readonly text: string;
  /** The pattern in capitals. Empty for literal text. */
  readonly pattern: string;
  readonly quoted?: boolean;
  /** The modifiers `FM`, and `TH` or `th`. Only date and time patterns have them. */
  readonly fill?: boolean;
  readonly ordinal?: string;
}

/** Reads templates with these patterns, which may be in either case. The longest one wins. */
export function templateReader<Template extends object>(
  names: readonly string[],
  { modifiers, capitalized = [] }: { modifiers: boolean; capitalized?: readonly string[] },
  finish: (pieces: Piece[]) => Template,
): (template: string) => Template {
  const spellings = [...names, ...names.map((name) => name.toLowerCase()), ...capitalized]
    .sort((a, b) => b.length - a.length)
    .map((spelling) => spelling.replaceAll('.', '\\.'))
    .join('|');
  const keyword = modifiers ? `(FM|fm|TM|tm)?(${spellings})(?:(TH|th)|SP)?` : `()(${spellings})()`;
  const stray = modifiers ? '(?:FM|fm|TM|tm)|' : '';
  const token = new RegExp(`${keyword}|${stray}"((?:\\\\.|[^"])*)"?|(?:\\\\(?="))?(.)`, 'gsu');
  const read = (template: string) =>
    Array.from(template.matchAll(token)).flatMap(([, prefix, text, ordinal, quoted, other]) => {
      if (text) return { text, pattern: text.toUpperCase(), fill: isFill(prefix, text), ordinal };
      const literal = quoted?.replace(/\\(.)/gs, '$1') ?? other ?? '';
      return Array.from(literal, (each): Piece => ({ text: each, pattern: '', quoted: !other }));
    });
  const cache = new LRUCache<string, Template>({ max: 64, memoMethod: (key) => finish(read(key)) });
  return (template) => cache.memo(template);
}

/** `TM` asks for names in the server's language, which is English, and does not pad them. */
function isFill(prefix: string | undefined, pattern: string): boolean {
  return /^fm/i.test(prefix ?? '') || (Boolean(prefix) && /^(month|day)$/i.test(pattern));
}

/** `st`, `nd`, `rd` or `th`, in the case of `written`. */
export function ordinalSuffix(digits: string, written: string): string {
  const suffix = (digits.at(-2) !== '1' && ['', 'st', 'nd', 'rd'][Number(digits.at(-1))]) || 'th';
  return written === 'TH' ? suffix.toUpperCase() : suffix;
}

const NUMERALS = Object.entries({
  ...{ M: 1000, CM: 900, D: 500, CD: 400, C: 100, XC: 90 },
  ...{ L: 50, XL: 40, X: 10, IX: 9, V: 5, IV: 4, I: 1 },
});

export function toRoman(value: number): string {
  let roman = '';
  for (const [numeral, worth] of NUMERALS) {
    roman += numeral.repeat(Math.floor(value / worth));
    value %= worth;
  }
  return roman;
}
