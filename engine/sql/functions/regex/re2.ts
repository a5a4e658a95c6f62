/** Spells a pattern for RE2, the kernel's matcher, or for JavaScript's, where that keeps its meaning. */
import {
  type CharacterSet,
  childrenOf,
  contains,
  type Pattern,
  type Place,
  type Range,
  somePart,
} from './tree.ts';

/** RE2 refuses nested counts whose product passes 1000, and very large programs. */
const MAX_SIZE = 1000;

const ASCII = Array.from({ length: 128 }, (_, code) => code);
const BEYOND_ASCII = 1n << 128n;

const ANCHORS: Readonly<Partial<Record<Place, string>>> = {
  start: '^',
  end: '$',
  lineStart: '(?m:^)',
  lineEnd: '(?m:$)',
  boundary: '\\b',
};

function spellCode(code: number): string {
  return /\w/.test(String.fromCodePoint(code))
    ? String.fromCodePoint(code)
    : `\\x{${code.toString(16)}}`;
}

function spellSet({ ranges, classes, negated }: CharacterSet): string {
  const named = ASCII.filter((code) =>
    classes.some((each) => each.test(String.fromCharCode(code))),
  );
  const members = [...ranges, ...named.map((code): Range => [code, code])]
    .map(([first, last]) => spellCode(first) + (first === last ? '' : `-${spellCode(last)}`))
    .join('');
  return members ? `[${negated ? '^' : ''}${members}]` : '(?s:.)';
}

function spell(pattern: Pattern): string {
  const inner = childrenOf(pattern).map(spell);
  if (pattern.kind === 'set') return spellSet(pattern);
  if (pattern.kind === 'anchor') return ANCHORS[pattern.place] ?? '';
  if (pattern.kind === 'choice') return `(?:${inner.join('|')})`;
  if (pattern.kind === 'group') return `(${inner.join('')})`;
  if (pattern.kind !== 'repeat') return inner.join('');
  const { min, max } = pattern;
  if (max === Infinity && min <= 1) return `(?:${inner.join('')})${min === 0 ? '*' : '+'}`;
  return `(?:${inner.join('')}){${min},${max === Infinity ? '' : max}}`;
}

function sizeOf(pattern: Pattern): number {
  const inner = childrenOf(pattern).reduce((sum, child) => sum + sizeOf(child), 1);
  if (pattern.kind !== 'repeat') return inner;
  return inner * Math.max(pattern.max === Infinity ? pattern.min : pattern.max, 1);
}

function isBeyondRe2(part: Pattern): boolean {
  if (part.kind === 'anchor') return !ANCHORS[part.place];
  if (part.kind === 'set')
    return part.ranges.flat().some((code) => code >= 0xd800 && code < 0xe000);
  return part.kind === 'look' || part.kind === 'backReference';
}

/** RE2's classes and word boundaries are not Unicode's. */
function dependsOnUnicode(part: Pattern): boolean {
  if (part.kind === 'anchor') return part.place === 'boundary';
  return part.kind === 'set' && part.classes.length > 0;
}

/** A pattern that matches the same texts, or only the same ASCII texts. */
export function toRe2(root: Pattern): { source: string; asciiOnly: boolean } | undefined {
  if (somePart(root, isBeyondRe2) || sizeOf(root) > MAX_SIZE) return undefined;
  return { source: spell(root), asciiOnly: somePart(root, dependsOnUnicode) };
}

const JAVASCRIPT_SPELLINGS: Readonly<Record<string, string>> = {
  '\\x{': '\\u{',
  '(?s:.)': '[^]',
  '(?m:^)': '(?<![^\\n])',
  '(?m:$)': '(?![^\\n])',
};

/** Only for a deterministic pattern, which also leaves JavaScript little to backtrack over. */
export function toJavaScript(root: Pattern) {
  const re2 = toRe2(root);
  if (!re2 || !isDeterministic(root)) return undefined;
  const source = re2.source.replace(
    /\\x\{|\(\?[sm]:.\)/g,
    (spelling) => JAVASCRIPT_SPELLINGS[spelling] ?? spelling,
  );
  const { asciiOnly } = re2;
  return { plain: new RegExp(source, 'gu'), withGroups: new RegExp(source, 'dgu'), asciiOnly };
}

export function canBeEmpty(pattern: Pattern): boolean {
  if (pattern.kind === 'set') return false;
  if (pattern.kind === 'choice') return pattern.parts.some(canBeEmpty);
  return (pattern.kind === 'repeat' && pattern.min === 0) || childrenOf(pattern).every(canBeEmpty);
}

/** The characters that can come first, a bit for each in ASCII and one for all the others. */
function firstCharacters(pattern: Pattern): bigint {
  if (pattern.kind === 'set') {
    const isWide = pattern.negated || pattern.ranges.some(([, last]) => last >= ASCII.length);
    const members = ASCII.filter((code) => contains(pattern, code));
    return members.reduce((bits, code) => bits | (1n << BigInt(code)), isWide ? BEYOND_ASCII : 0n);
  }
  let bits = 0n;
  for (const child of childrenOf(pattern)) {
    bits |= firstCharacters(child);
    if (pattern.kind === 'sequence' && !canBeEmpty(child)) break;
  }
  return bits;
}

/**
 * RE2 takes the first match that Perl would, and PostgreSQL the longest: `a|ab` differs on "ab".
 * They agree, groups included, when the pattern is greedy and the next character always decides
 * the way. `following` has the characters that may come after the pattern.
 */
export function isDeterministic(pattern: Pattern, following = 0n): boolean {
  switch (pattern.kind) {
    case 'group':
      return isDeterministic(pattern.body, following);
    case 'sequence':
      return pattern.parts.toReversed().every((part) => {
        const decided = isDeterministic(part, following);
        following = firstCharacters(part) | (canBeEmpty(part) ? following : 0n);
        return decided;
      });
    case 'choice': {
      let taken = 0n;
      return pattern.parts.every((part) => {
        const overlaps = (taken & firstCharacters(part)) !== 0n;
        taken |= firstCharacters(part);
        return !overlaps && !canBeEmpty(part) && isDeterministic(part, following);
      });
    }
    case 'repeat': {
      const { body, min, max, prefers } = pattern;
      const first = firstCharacters(body);
      if (prefers === 'shortest' || canBeEmpty(body)) return false;
      if (min < max && (first & following) !== 0n) return false;
      if (max === 1) return isDeterministic(body, following);
      const captures = somePart(body, ({ kind }) => kind === 'group');
      return !captures && isDeterministic(body, following | first);
    }
    default:
      return true;
  }
}
