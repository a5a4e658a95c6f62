/** What all the values of a column of text have in common, and so which type it has. */
import { type SqlType, TEXT } from '../../../catalog/types.ts';
import { kernelType, quoteString } from '../../../engine/sql/print/kernel-values.ts';
import {
  emptyShape,
  mergeShapes,
  numberPattern,
  type NumberShape,
  numberType,
  observeNumber,
} from './numbers.ts';
import type { Spelling } from './spellings.ts';

/** Plain data. Each value can only rule readings out or widen them. */
export interface Profile {
  /** Some value is neither NULL nor blank. */
  filled: boolean;
  /** Some value is blank, or has spaces around it. */
  padded: boolean;
  /** Absent once the values are not all numbers. */
  number?: NumberShape;
  /** The spellings that fit every value, by their place in the reader's list. */
  spellings: readonly number[];
}

/** How a column's text becomes its values. */
export interface Reading {
  readonly type: SqlType;
  readonly format?: string;
  readonly padded?: boolean;
  /** The most digits in a `numeric` value. */
  readonly digits?: number;
}

export const TEXT_READING: Reading = { type: TEXT };

export function emptyProfile(spellings: readonly Spelling[]): Profile {
  return { filled: false, padded: false, number: emptyShape(), spellings: [...spellings.keys()] };
}

export function isText(profile: Profile): boolean {
  return !profile.number && profile.spellings.length === 0;
}

export function observe(profile: Profile, value: string, spellings: readonly Spelling[]): void {
  if (isText(profile)) return;
  const text = value.startsWith(' ') || value.endsWith(' ') ? trimSpaces(value) : value;
  profile.padded ||= text === '' || text !== value;
  if (text === '') return;
  profile.filled = true;
  if (profile.number && !observeNumber(profile.number, text)) profile.number = undefined;
  if (profile.spellings.length === 0) return;
  profile.spellings = profile.spellings.filter((index) => spellings[index]?.exactly.test(text));
}

function trimSpaces(text: string): string {
  return text.replace(/^ +|(?<! ) +$/g, '');
}

export function mergeProfiles(a: Profile, b: Profile): Profile {
  return {
    filled: a.filled || b.filled,
    padded: a.padded || b.padded,
    number: a.number && b.number && mergeShapes(a.number, b.number),
    spellings: a.spellings.filter((index) => b.spellings.includes(index)),
  };
}

/** Every way to read the column other than as text, best first. */
export function readings(profile: Profile, spellings: readonly Spelling[]): Reading[] {
  const { filled, padded, number } = profile;
  if (!filled) return [];
  const found: Reading[] = spellings
    .filter((_, index) => profile.spellings.includes(index))
    .map(({ type, format }) => ({ type, format, padded }));
  if (number) {
    const type = numberType(number);
    const digits = type.kind === 'numeric' ? number.whole + type.scale : undefined;
    found.push({ type, padded, digits });
  }
  return found;
}

/**
 * Matches only values that would teach a profile nothing, where `end` matches what follows a
 * value. Undefined for a column of text, where that is true of every value.
 */
export function settledPattern(
  profile: Profile,
  spellings: readonly Spelling[],
  end: string,
): string | undefined {
  if (isText(profile)) return undefined;
  if (!profile.filled) return profile.padded ? ' *' : '(?!)';
  const [last = '', ...others] = [
    ...profile.spellings.map((index) => spellings[index]?.pattern),
    ...(profile.number ? [numberPattern(profile.number)] : []),
  ];
  const value = others.map((pattern) => `(?=${pattern} *${end})`).join('') + last;
  return profile.padded ? ` *(?:${value} *)?` : value;
}

/** The kernel's casts round and forgive, but the survey has shown that each of these is exact. */
export function convertText({ type, format, padded }: Reading, sql: string): string {
  if (type.kind === 'text' || type.kind === 'json') return sql;
  const text = padded ? `nullif(trim(${sql}, ' '), '')` : sql;
  const parsed = format === undefined ? text : `strptime(${text}, ${quoteString(format)})`;
  return `CAST(${parsed} AS ${kernelType(type)})`;
}
