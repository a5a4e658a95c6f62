/**
 * Runs a pattern as Thompson's automaton, all paths at once, so that the time is linear in the
 * text. It tells where matches lie, not what their groups hold, and takes a back reference for
 * any text that its group could match.
 */
import { sqlError } from '../../../../catalog/errors.ts';
import {
  type CharacterSet,
  contains,
  invalidRegex,
  type Lookaround,
  mapChildren,
  type Pattern,
  type Place,
  WORD,
} from './tree.ts';

const MAX_STATES = 100_000;

/** The work allowed on one value: about a second's worth, and more for a long text. */
const BASE_STEPS = 20_000_000;
const STEPS_PER_CHARACTER = 200;

/** A back reference repeats its group's text, in a place where the constraints may not hold. */
function unconstrained(pattern: Pattern): Pattern {
  if (pattern.kind === 'anchor' || pattern.kind === 'look') return { kind: 'sequence', parts: [] };
  return mapChildren(pattern, unconstrained);
}

type CharacterTest = (code: number) => boolean;

/** Remembers its answers for ASCII, since a named class is slow to test. */
function testOf(set: CharacterSet): CharacterTest {
  const known: (boolean | undefined)[] = new Array<undefined>(128);
  return (code) => (code < 128 ? (known[code] ??= contains(set, code)) : contains(set, code));
}

interface State {
  /** Consumes a character. */
  readonly accepts: CharacterTest | undefined;
  /** Consumes nothing, and must hold. */
  readonly condition: Place | Lookaround | undefined;
  /** Empty in the accepting state. */
  readonly next: State[];
  /** The last round that reached this state. */
  seen: number;
}

/** The states that wait for a character, earliest start first. */
class Threads {
  readonly states: State[] = [];
  readonly starts: number[] = [];
  count = 0;
}

export type Span = readonly [start: number, end: number];

/** A text being matched. Positions are in UTF-16 units. */
export class Subject {
  #stepsLeft: number;

  constructor(readonly text: string) {
    this.#stepsLeft = BASE_STEPS + STEPS_PER_CHARACTER * text.length;
  }

  spend(steps: number): void {
    if ((this.#stepsLeft -= steps) > 0) return;
    throw sqlError('programLimitExceeded', 'the regular expression takes too long to match', {
      hint: 'Use fewer back references, lookarounds or nested quantifiers.',
    });
  }

  after(at: number): number {
    return at + ((this.text.codePointAt(at) ?? 0) > 0xffff ? 2 : 1);
  }

  before(at: number): number {
    return at - ((this.text.codePointAt(at - 2) ?? 0) > 0xffff ? 2 : 1);
  }

  isAt(place: Place, at: number): boolean {
    const { text } = this;
    if (place === 'start') return at === 0;
    if (place === 'end') return at === text.length;
    if (place === 'lineStart') return at === 0 || text[at - 1] === '\n';
    if (place === 'lineEnd') return at === text.length || text[at] === '\n';
    const wordBefore = at > 0 && WORD.test(text.slice(this.before(at), at));
    const wordAfter = WORD.test(text.slice(at, this.after(at)));
    if (wordBefore === wordAfter) return place === 'inside';
    return place === 'boundary' || place === (wordAfter ? 'wordStart' : 'wordEnd');
  }
}

const built = {
  forward: new WeakMap<Pattern, Automaton>(),
  back: new WeakMap<Pattern, Automaton>(),
};

export class Automaton {
  readonly #first: State;
  // No run of an automaton begins while another is still wanted, so they share their space.
  readonly #pending: State[] = [];
  #threads = new Threads();
  #spare = new Threads();
  #size = 0;
  #round = 0;

  static of(pattern: Pattern, direction: keyof typeof built = 'forward'): Automaton {
    let automaton = built[direction].get(pattern);
    if (!automaton) {
      automaton = new Automaton(pattern, direction === 'back');
      built[direction].set(pattern, automaton);
    }
    return automaton;
  }

  private constructor(
    pattern: Pattern,
    private readonly backwards: boolean,
  ) {
    this.#first = this.#build(pattern, this.#state([]));
  }

  /** Where the matches that begin at `from` end, nearest first, going no further than `limit`. */
  *ends(subject: Subject, from: number, limit: number): Generator<number> {
    this.#threads.count = 0;
    this.#round++;
    let accepted = this.#add(this.#first, from, from, subject);
    for (let at = from; ;) {
      if (accepted) yield at;
      if (at === limit || this.#threads.count === 0) return;
      const to = this.backwards ? subject.before(at) : subject.after(at);
      accepted = this.#step(Math.min(at, to), to, subject, Infinity) >= 0;
      at = to;
    }
  }

  /** The longest or shortest of the matches that begin first, at or after `from`. */
  search(subject: Subject, from: number, shortest: boolean): Span | undefined {
    this.#threads.count = 0;
    let best: Span | undefined;
    this.#round++;
    for (let at = from; ;) {
      if (!best && this.#add(this.#first, at, at, subject)) best = [at, at];
      if (at >= subject.text.length || (best && this.#threads.count === 0)) return best;
      const latestStart = best ? best[0] - Number(shortest) : Infinity;
      const to = subject.after(at);
      const start = this.#step(at, to, subject, latestStart);
      if (start >= 0) best = [start, to];
      at = to;
    }
  }

  /** Consumes the character at `at`. Returns the start of a match that ends there, or -1. */
  #step(at: number, to: number, subject: Subject, latest: number) {
    const code = subject.text.codePointAt(at) ?? 0;
    let accepted = -1;
    const from = this.#threads;
    this.#threads = this.#spare;
    this.#threads.count = 0;
    this.#spare = from;
    this.#round++;
    for (let index = 0; index < from.count; index++) {
      const { accepts, next } = from.states[index] as State;
      const start = from.starts[index] as number;
      if (start > latest) break;
      if (!accepts?.(code)) continue;
      if (this.#add(next[0] as State, start, to, subject)) accepted = start;
    }
    return accepted;
  }

  /** Follows every move that consumes nothing. True if one accepts. */
  #add(first: State, start: number, at: number, subject: Subject): boolean {
    const threads = this.#threads;
    const pending = this.#pending;
    let accepted = false;
    let steps = 0;
    let waiting = 0;
    for (pending[waiting++] = first; waiting > 0; steps++) {
      const state = pending[--waiting] as State;
      if (state.seen === this.#round) continue;
      state.seen = this.#round;
      if (state.accepts) {
        threads.states[threads.count] = state;
        threads.starts[threads.count++] = start;
      } else if (state.next.length === 0) accepted = true;
      else if (!state.condition || holds(state.condition, subject, at)) {
        for (const next of state.next) pending[waiting++] = next;
      }
    }
    subject.spend(steps);
    return accepted;
  }

  #state(next: State[], set?: CharacterSet, condition?: State['condition']): State {
    if (++this.#size > MAX_STATES) throw invalidRegex('regular expression is too complex');
    return { accepts: set && testOf(set), condition, next, seen: 0 };
  }

  /** The state that matches `pattern` and then goes on to `next`. */
  #build(pattern: Pattern, next: State): State {
    switch (pattern.kind) {
      case 'set':
        return this.#state([next], pattern);
      case 'anchor':
        return this.#state([next], undefined, pattern.place);
      case 'look':
        return this.#state([next], undefined, pattern);
      case 'group':
        return this.#build(pattern.body, next);
      case 'backReference':
        return this.#build(unconstrained(pattern.original), next);
      case 'choice':
        return this.#state(pattern.parts.map((part) => this.#build(part, next)));
      case 'sequence': {
        const lastFirst = this.backwards ? pattern.parts : pattern.parts.toReversed();
        return lastFirst.reduce((rest, part) => this.#build(part, rest), next);
      }
      case 'repeat': {
        const { body, min, max } = pattern;
        let rest = this.#state([next]);
        if (max === Infinity) rest.next.push(this.#build(body, rest));
        else for (let n = min; n < max; n++) rest = this.#state([next, this.#build(body, rest)]);
        for (let n = 0; n < min; n++) rest = this.#build(body, rest);
        return rest;
      }
    }
  }
}

function holds(condition: Place | Lookaround, subject: Subject, at: number): boolean {
  if (typeof condition === 'string') return subject.isAt(condition, at);
  const { body, behind, negated } = condition;
  const automaton = Automaton.of(body, behind ? 'back' : 'forward');
  return automaton.ends(subject, at, behind ? 0 : subject.text.length).next().done === negated;
}
