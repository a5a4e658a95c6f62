/** Reads PostgreSQL's advanced regular expressions (its manual, §9.7.3). */
import { sqlError, unsupported } from '../../../../catalog/errors.ts';
import { lowerCharacter, upperCharacter } from '../characters.ts';
import {
  type CharacterSet,
  invalidRegex,
  type Pattern,
  type Place,
  type Range,
  type Regex,
  WORD,
} from './tree.ts';

const MAX_BOUND = 255;
const MAX_CODE_POINT = 0x10ffff;
/** No later character has a case. */
const LAST_CASED = 0x1e943;
const NEWLINE: Range = [10, 10];

const DEFAULTS = {
  ignoreCase: false,
  /** `.` and `[^x]` do not match a newline. */
  stopAtNewline: false,
  /** `^` and `$` match at each line. */
  anchorLines: false,
  expanded: false,
  literal: false,
};
type Options = typeof DEFAULTS;

const FLAGS: Readonly<Record<string, Partial<Options>>> = {
  c: { ignoreCase: false },
  i: { ignoreCase: true },
  m: { stopAtNewline: true, anchorLines: true },
  n: { stopAtNewline: true, anchorLines: true },
  p: { stopAtNewline: true, anchorLines: false },
  w: { stopAtNewline: false, anchorLines: true },
  s: { stopAtNewline: false, anchorLines: false },
  t: { expanded: false },
  x: { expanded: true },
  q: { literal: true },
};

const CLASSES: ReadonlyMap<string, RegExp> = new Map(
  Object.entries({
    alnum: /[\p{Alphabetic}0-9]/u,
    alpha: /\p{Alphabetic}/u,
    ascii: /\p{ASCII}/u,
    blank: /[ \t]/,
    cntrl: /\p{Cc}/u,
    digit: /[0-9]/,
    graph: /[^\p{White_Space}\p{Cc}\p{Cn}]/u,
    lower: /\p{Lowercase}/u,
    print: /[^\p{Cc}\p{Cn}\p{Zl}\p{Zp}]/u,
    punct: /(?!\p{Alphabetic})[\p{P}\p{S}]/u,
    space: /\p{White_Space}/u,
    upper: /\p{Uppercase}/u,
    word: WORD,
    xdigit: /[0-9a-fA-F]/,
  }),
);

type Member = Range | RegExp;

const SHORTHANDS: Readonly<Record<string, Member>> = {
  d: [48, 57],
  D: /[^0-9]/u,
  s: /\p{White_Space}/u,
  S: /\P{White_Space}/u,
  w: WORD,
  W: /[^\p{Alphabetic}0-9_]/u,
};

const CONTROLS: Readonly<Record<string, number>> = {
  ...{ a: 7, b: 8, t: 9, n: 10, v: 11, f: 12, r: 13, e: 27 },
  B: 92,
};

const PLACES: Readonly<Record<string, Place>> = {
  '\\A': 'start',
  '\\Z': 'end',
  '\\m': 'wordStart',
  '\\M': 'wordEnd',
  '\\y': 'boundary',
  '\\Y': 'inside',
  '[[:<:]]': 'wordStart',
  '[[:>:]]': 'wordEnd',
};

function withFlags(options: Options, flags: string, invalid: (flag: string) => Error): Options {
  return Array.from(flags).reduce((result, flag) => {
    if (flag === 'b' || flag === 'e') throw unsupported(`the regular expression option "${flag}"`);
    if (!FLAGS[flag]) throw invalid(flag);
    return { ...result, ...FLAGS[flag] };
  }, options);
}

function codeOf(character: string): number {
  return character.codePointAt(0) ?? 0;
}

function otherCases([first, last]: Range): Range[] {
  const found: Range[] = [];
  for (let code = first; code <= Math.min(last, LAST_CASED); code++) {
    const character = String.fromCodePoint(code);
    for (const other of [lowerCharacter(character), upperCharacter(character)].map(codeOf)) {
      if (other < first || other > last) found.push([other, other]);
    }
  }
  return found;
}

class Parser {
  groupCount = 0;
  readonly #closedGroups = new Map<number, Pattern>();
  #lookDepth = 0;
  #at = 0;

  constructor(
    private readonly source: string,
    private options: Options,
  ) {}

  whole(): Pattern {
    if (!this.options.literal) this.#prefixes();
    if (this.options.literal) {
      const parts = Array.from(this.source.slice(this.#at), (each) => this.#single(codeOf(each)));
      return { kind: 'sequence', parts };
    }
    const root = this.#choice();
    if (this.#at < this.source.length) throw invalidRegex('parentheses () not balanced');
    return root;
  }

  /** `token` must be sticky. */
  #take(token: RegExp): RegExpExecArray | null {
    token.lastIndex = this.#at;
    const found = token.exec(this.source);
    if (found) this.#at = token.lastIndex;
    return found;
  }

  #prefixes(): void {
    if (this.#take(/\*\*\*([:=])/y)?.[1] === '=') {
      this.options = { ...this.options, literal: true };
      return;
    }
    const [, flags, closed] = this.#take(/\(\?([a-zA-Z]+)(\))?/y) ?? [];
    if (!flags) return;
    const invalid = () => invalidRegex('invalid embedded option');
    if (!closed) throw invalid();
    this.options = withFlags(this.options, flags, invalid);
  }

  #skipComments(): void {
    this.#take(this.options.expanded ? /(?:\s|#[^\n]*|\(\?#[^)]*\)?)*/y : /(?:\(\?#[^)]*\)?)*/y);
  }

  #choice(): Pattern {
    const first = this.#sequence();
    const parts = [first];
    while (this.#take(/\|/y)) parts.push(this.#sequence());
    return parts.length === 1 ? first : { kind: 'choice', parts };
  }

  #sequence(): Pattern {
    const parts: Pattern[] = [];
    for (this.#skipComments(); !this.#take(/(?=[|)]|$)/y); this.#skipComments()) {
      parts.push(this.#constraint() ?? this.#quantified(this.#atom()));
    }
    return { kind: 'sequence', parts };
  }

  #closed(): Pattern {
    const body = this.#choice();
    if (!this.#take(/\)/y)) throw invalidRegex('parentheses () not balanced');
    return body;
  }

  #constraint(): Pattern | undefined {
    const { anchorLines } = this.options;
    if (this.#take(/\^/y)) return { kind: 'anchor', place: anchorLines ? 'lineStart' : 'start' };
    if (this.#take(/\$/y)) return { kind: 'anchor', place: anchorLines ? 'lineEnd' : 'end' };
    const place = PLACES[this.#take(/\\[AZmMyY]|\[\[:[<>]:\]\]/y)?.[0] ?? ''];
    if (place) return { kind: 'anchor', place };
    const look = this.#take(/\(\?(<?)([=!])/y);
    if (!look) return undefined;
    this.#lookDepth++;
    const body = this.#closed();
    this.#lookDepth--;
    return { kind: 'look', body, behind: look[1] === '<', negated: look[2] === '!' };
  }

  #quantified(body: Pattern): Pattern {
    this.#skipComments();
    const preference = () => (this.#take(/\?/y) ? 'shortest' : 'longest');
    const sign = this.#take(/[*+?]/y)?.[0];
    if (sign) {
      const [min, max] = [sign === '+' ? 1 : 0, sign === '?' ? 1 : Infinity];
      return { kind: 'repeat', body, min, max, prefers: preference() };
    }
    const [, least, comma, most, closed] = this.#take(/\{(\d+)(,)?(\d+)?(\})?/y) ?? [];
    if (!least) return body;
    if (!closed && this.#at === this.source.length) throw invalidRegex('braces {} not balanced');
    const min = Number(least);
    const max = comma ? Number(most ?? Infinity) : min;
    if (!closed || min > max || Number(most ?? least) > MAX_BOUND) {
      throw invalidRegex('invalid repetition count(s)');
    }
    const prefers = preference();
    return { kind: 'repeat', body, min, max, prefers: comma ? prefers : undefined };
  }

  #atom(): Pattern {
    if (this.#take(/[*+?]|\{\d/y)) throw invalidRegex('quantifier operand invalid');
    if (this.#take(/\(\?:/y)) return this.#closed();
    if (this.#take(/\(/y)) {
      if (this.#lookDepth > 0) return this.#closed();
      const index = ++this.groupCount;
      const body = this.#closed();
      this.#closedGroups.set(index, body);
      return { kind: 'group', body, index };
    }
    if (this.#take(/\./y)) return this.#set([], true);
    if (this.#take(/\[/y)) return this.#bracket();
    if (!this.#take(/\\/y)) return this.#single(this.#character());
    return this.#backReference() ?? this.#set([this.#escape()]);
  }

  #character(): number {
    return codeOf(this.#take(/./suy)?.[0] ?? '');
  }

  /** Several digits that number no group are an octal escape. */
  #backReference(): Pattern | undefined {
    const digits = this.#take(/[1-9]\d*/y)?.[0];
    if (!digits) return undefined;
    const index = Number(digits);
    if (digits.length > 1 && index > this.groupCount) {
      this.#at -= digits.length;
      return undefined;
    }
    const original = this.#closedGroups.get(index);
    if (!original || this.#lookDepth > 0) {
      throw invalidRegex('invalid backreference number');
    }
    return { kind: 'backReference', index, original, ignoreCase: this.options.ignoreCase };
  }

  /** What follows a backslash. */
  #escape(): Member {
    const shorthand = SHORTHANDS[this.#take(/[dsw]/iy)?.[0] ?? ''];
    if (shorthand) return shorthand;
    const code = this.#escapedCode();
    if (code === undefined || code > MAX_CODE_POINT)
      throw invalidRegex('invalid escape \\ sequence');
    return [code, code];
  }

  #escapedCode(): number | undefined {
    const hex = this.#take(/x\p{AHex}+|u\p{AHex}{4}|U\p{AHex}{8}/uy)?.[0];
    if (hex) return parseInt(hex.slice(1), 16);
    const octal = this.#take(/[0-3][0-7]{2}|[0-7]{2}|0/y)?.[0];
    if (octal) return parseInt(octal, 8);
    if (this.#take(/c(?=.)/sy)) return this.#character() & 31;
    const character = this.#take(/./suy)?.[0];
    if (character === undefined) return undefined;
    return /[a-zA-Z0-9]/.test(character) ? CONTROLS[character] : codeOf(character);
  }

  #bracket(): CharacterSet {
    const negated = this.#take(/\^/y) !== null;
    const members: Member[] = [];
    do {
      const from = this.#member();
      if (!this.#take(/-(?=[^\]])/y)) {
        members.push(from);
        continue;
      }
      const to = this.#member();
      const isCharacter = (end: Member): end is Range => !('test' in end) && end[0] === end[1];
      if (!isCharacter(from) || !isCharacter(to) || from[0] > to[0] || this.#take(/-[^\]]/y)) {
        throw invalidRegex('invalid character range');
      }
      members.push([from[0], to[0]]);
    } while (!this.#take(/\]/y));
    return this.#set(members, negated);
  }

  #member(): Member {
    if (this.#take(/\\/y)) return this.#escape();
    const [, mark, name = ''] = this.#take(/\[([:.=])(.*?)\1\]/sy) ?? [];
    if (mark === ':') {
      const cased = this.options.ignoreCase && (name === 'lower' || name === 'upper');
      const named = CLASSES.get(cased ? 'alpha' : name);
      if (!named) throw invalidRegex('invalid character class');
      return named;
    }
    if (mark && Array.from(name).length !== 1) throw unsupported('a named collating element');
    if (!mark && this.#take(/\[[:.=]|$/y)) throw invalidRegex('brackets [] not balanced');
    const code = mark ? codeOf(name) : this.#character();
    return [code, code];
  }

  #single(code: number): CharacterSet {
    return this.#set([[code, code]]);
  }

  #set(members: readonly Member[], negated = false): CharacterSet {
    const listed = members.filter((member): member is Range => !(member instanceof RegExp));
    const ranges = this.options.ignoreCase ? [...listed, ...listed.flatMap(otherCases)] : listed;
    if (negated && this.options.stopAtNewline) ranges.push(NEWLINE);
    const classes = members.filter((member) => member instanceof RegExp);
    return { kind: 'set', ranges, classes, negated };
  }
}

export function parseRegex(source: string, flags: string): Regex {
  const options = withFlags(DEFAULTS, flags, (flag) =>
    sqlError('invalidParameterValue', `invalid regular expression option: "${flag}"`),
  );
  const parser = new Parser(source, options);
  const root = parser.whole();
  return { root, groupCount: parser.groupCount };
}
