/**
 * Finds matches by PostgreSQL's rules (its manual, §9.7.3.5). The whole match is settled first.
 * It is then divided among the parts of the pattern, and earlier parts choose first.
 */
import { LRUCache } from 'lru-cache';
import { characterCount, isAscii, lowerCharacter } from '../characters.ts';
import { Automaton, type Span, Subject } from './automaton.ts';
import { parseRegex } from './parse.ts';
import { toJavaScript } from './re2.ts';
import {
  mapChildren,
  type Pattern,
  preferenceOf,
  type Regex,
  type Repeat,
  somePart,
} from './tree.ts';

/** The whole match, then each group that took part in it, by number. */
export type Match = readonly [Span, ...(Span | undefined)[]];

/** What trying one division costs, in steps of the automaton. */
const DIVISION_STEPS = 30;

/** JavaScript's own matcher is much faster, but tries every start afresh, which is quadratic. */
const MAX_NATIVE_LENGTH = 4096;

function memoized<Key extends Pattern, Result>(compute: (pattern: Key) => Result) {
  const known = new WeakMap<Key, Result>();
  return (pattern: Key): Result => {
    if (!known.has(pattern)) known.set(pattern, compute(pattern));
    return known.get(pattern) as Result;
  };
}

const refersBack = memoized((pattern) => somePart(pattern, ({ kind }) => kind === 'backReference'));
const captures = memoized((pattern) => somePart(pattern, ({ kind }) => kind === 'group'));
const nativeOf = memoized(toJavaScript);
const isLazy = memoized((pattern) => preferenceOf(pattern) === 'shortest');

const withoutFirst = memoized(({ parts }: Pattern & { parts: readonly Pattern[] }): Pattern => ({
  kind: 'sequence',
  parts: parts.slice(1),
}));

const onceFewer = memoized((repeat: Repeat): Repeat => {
  if (repeat.min === 0 && repeat.max === Infinity) return repeat;
  return { ...repeat, min: Math.max(repeat.min - 1, 0), max: repeat.max - 1 };
});

const withoutGroups = memoized((pattern): Pattern => {
  if (pattern.kind === 'group') return withoutGroups(pattern.body);
  return mapChildren(pattern, withoutGroups);
});

/** `x{m,n}` as `x{m-1,n-1}x`, since groups keep only the last round. */
const lastRoundApart = memoized((repeat: Repeat): Pattern => {
  return { kind: 'sequence', parts: [withoutGroups(onceFewer(repeat)), repeat.body] };
});

class Division {
  constructor(
    private readonly subject: Subject,
    public groups: (Span | undefined)[],
  ) {}

  /** Given that the automaton matches this span, only a back reference can make this fail. */
  divide(pattern: Pattern, start: number, end: number): boolean {
    if (!captures(pattern) && !refersBack(pattern)) return true;
    this.subject.spend(DIVISION_STEPS);
    const before = this.groups;
    if (this.#attempt(pattern, start, end)) return true;
    this.groups = before;
    return false;
  }

  #attempt(pattern: Pattern, start: number, end: number): boolean {
    switch (pattern.kind) {
      case 'group':
        this.groups = this.groups.with(pattern.index, [start, end]);
        return this.divide(pattern.body, start, end);
      case 'backReference': {
        const span = this.groups[pattern.index];
        if (!span || span[1] - span[0] !== end - start) return false;
        const [a, b] = [this.subject.text.slice(...span), this.subject.text.slice(start, end)];
        const folded = (text: string) => Array.from(text, lowerCharacter).join('');
        return pattern.ignoreCase ? folded(a) === folded(b) : a === b;
      }
      case 'choice':
        return pattern.parts.some((part) => this.#whole(part, start, end));
      case 'sequence':
        return this.#split(pattern.parts[0] as Pattern, withoutFirst(pattern), start, end);
      case 'repeat':
        return this.#rounds(pattern, start, end);
      default:
        return true;
    }
  }

  #whole(pattern: Pattern, start: number, end: number): boolean {
    const ends = [...Automaton.of(pattern).ends(this.subject, start, end)];
    return ends.at(-1) === end && this.divide(pattern, start, end);
  }

  /** Where `rest` can start, to finish at `end`. */
  #starts(rest: Pattern, start: number, end: number): Set<number> {
    return new Set(Automaton.of(rest, 'back').ends(this.subject, end, start));
  }

  /** Where `first` can hand over to what follows, best first. */
  #middles(first: Pattern, restStarts: () => Set<number>, start: number, end: number): number[] {
    const ends = [...Automaton.of(first).ends(this.subject, start, end)];
    if (ends.length === 1) return ends;
    const starts = restStarts();
    const middles = ends.filter((middle) => starts.has(middle));
    return isLazy(first) ? middles : middles.reverse();
  }

  #split(first: Pattern, rest: Pattern, start: number, end: number, least = start): boolean {
    const before = this.groups;
    const restStarts = () => this.#starts(rest, start, end);
    return this.#middles(first, restStarts, start, end).some((middle) => {
      this.groups = before;
      return middle >= least && this.divide(first, start, middle) && this.divide(rest, middle, end);
    });
  }

  #rounds(repeat: Repeat, start: number, end: number): boolean {
    const { body, min, max } = repeat;
    if (max === 0) return true;
    if (min > 0 && !refersBack(body)) return this.divide(lastRoundApart(repeat), start, end);
    if (start === end)
      return (isLazy(body) && min === 0) || this.#whole(body, end, end) || min === 0;
    if (refersBack(body)) return this.#split(body, onceFewer(repeat), start, end, start + 1);
    let restStarts: Set<number> | undefined;
    for (let rest = onceFewer(repeat), at = start; ; rest = onceFewer(rest)) {
      if (max < Infinity) restStarts = undefined;
      const starts = () => (restStarts ??= this.#starts(rest, at, end));
      const middle = this.#middles(body, starts, at, end).find((each) => each > at) ?? end;
      if (middle === end) return this.divide(body, at, end);
      at = middle;
    }
  }
}

function firstMatch(regex: Regex, subject: Subject, from: number, withGroups: boolean) {
  const { root, groupCount } = regex;
  const automaton = Automaton.of(root);
  const divided = (span: Span): Match | undefined => {
    const division = new Division(subject, new Array<undefined>(groupCount + 1).fill(undefined));
    return division.divide(root, ...span) ? [span, ...division.groups.slice(1)] : undefined;
  };
  if (!refersBack(root)) {
    const span = automaton.search(subject, from, isLazy(root));
    return span && (withGroups ? divided(span) : ([span] as const));
  }
  for (let start = from; start <= subject.text.length; start = subject.after(start)) {
    const ends = [...automaton.ends(subject, start, subject.text.length)];
    for (const end of isLazy(root) ? ends : ends.reverse()) {
      const match = divided([start, end]);
      if (match) return match;
    }
  }
  return undefined;
}

function nativeMatch(matcher: RegExp, text: string, from: number): Match | undefined {
  matcher.lastIndex = from;
  const found = matcher.exec(text);
  if (!found) return undefined;
  return [[found.index, matcher.lastIndex], ...(found.indices?.slice(1) ?? [])];
}

/** The matches that do not overlap, in order. Leaving out the groups saves most of the work. */
export function* matchesOf(regex: Regex, text: string, from = 0, withGroups = false) {
  const subject = new Subject(text);
  const native = text.length <= MAX_NATIVE_LENGTH ? nativeOf(regex.root) : undefined;
  // JavaScript may find an empty match between the halves of a surrogate pair.
  const suits = native?.asciiOnly ? isAscii(text) : characterCount(text) === text.length;
  const matcher = suits ? native : undefined;
  while (from <= text.length) {
    const match: Match | undefined = matcher
      ? nativeMatch(withGroups ? matcher.withGroups : matcher.plain, text, from)
      : firstMatch(regex, subject, from, withGroups);
    if (!match) return;
    yield match;
    const [start, end] = match[0];
    from = start === end ? subject.after(end) : end;
  }
}

const compiled = new LRUCache<string, Regex>({ max: 64 });

export function compileRegex(source: string, flags: string): Regex {
  const key = `${flags}\0${source}`;
  let regex = compiled.get(key);
  if (!regex) {
    regex = parseRegex(source, flags);
    // Building it refuses a pattern that is too large.
    Automaton.of(regex.root);
    compiled.set(key, regex);
  }
  return regex;
}
