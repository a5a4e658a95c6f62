/** A regular expression, once parsed. Flags are gone: each has been applied to the nodes. */
import { type SqlError, sqlError } from '../../../../catalog/errors.ts';

export type Range = readonly [first: number, last: number];

export interface CharacterSet {
  readonly kind: 'set';
  readonly ranges: readonly Range[];
  /** Named classes, each a test of one character. */
  readonly classes: readonly RegExp[];
  readonly negated: boolean;
}

export type Place =
  'start' | 'end' | 'lineStart' | 'lineEnd' | 'wordStart' | 'wordEnd' | 'boundary' | 'inside';

export type Preference = 'longest' | 'shortest';

export interface Repeat {
  readonly kind: 'repeat';
  readonly body: Pattern;
  readonly min: number;
  readonly max: number;
  /** `{n}` has none of its own. */
  readonly prefers?: Preference;
}

export interface Lookaround {
  readonly kind: 'look';
  readonly body: Pattern;
  readonly behind: boolean;
  readonly negated: boolean;
}

interface BackReference {
  readonly kind: 'backReference';
  readonly index: number;
  /** The pattern of the group that it repeats. */
  readonly original: Pattern;
  readonly ignoreCase: boolean;
}

export type Pattern =
  | CharacterSet
  | Repeat
  | Lookaround
  | { readonly kind: 'sequence' | 'choice'; readonly parts: readonly Pattern[] }
  | { readonly kind: 'group'; readonly body: Pattern; readonly index: number }
  | { readonly kind: 'anchor'; readonly place: Place }
  | BackReference;

export interface Regex {
  readonly root: Pattern;
  readonly groupCount: number;
}

export const WORD = /[\p{Alphabetic}0-9_]/u;

export function invalidRegex(reason: string): SqlError {
  return sqlError('invalidRegularExpression', `invalid regular expression: ${reason}`);
}

export function contains({ ranges, classes, negated }: CharacterSet, code: number): boolean {
  const listed =
    ranges.some(([first, last]) => code >= first && code <= last) ||
    classes.some((named) => named.test(String.fromCodePoint(code)));
  return listed !== negated;
}

export function childrenOf(pattern: Pattern): readonly Pattern[] {
  return 'parts' in pattern ? pattern.parts : 'body' in pattern ? [pattern.body] : [];
}

export function mapChildren(pattern: Pattern, change: (child: Pattern) => Pattern): Pattern {
  if ('parts' in pattern) return { ...pattern, parts: pattern.parts.map(change) };
  return 'body' in pattern ? { ...pattern, body: change(pattern.body) } : pattern;
}

export function somePart(pattern: Pattern, test: (part: Pattern) => boolean): boolean {
  return test(pattern) || childrenOf(pattern).some((child) => somePart(child, test));
}

/** The first quantifier or choice decides for the whole (PostgreSQL's manual, §9.7.3.5). */
export function preferenceOf(pattern: Pattern): Preference | undefined {
  if (pattern.kind === 'choice') return 'longest';
  if (pattern.kind === 'look') return undefined;
  if (pattern.kind === 'repeat' && pattern.max === 0) return undefined;
  if (pattern.kind === 'repeat' && pattern.prefers) return pattern.prefers;
  return childrenOf(pattern).map(preferenceOf).find(Boolean);
}
