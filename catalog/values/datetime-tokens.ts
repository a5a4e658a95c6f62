/** Cuts the text of a date, time or interval into tokens, and names the faults found in it. */
import { sqlError } from '../errors.ts';
import { KEYWORDS } from './datetime-words.ts';
import { roundHalfEven } from './float.ts';

export interface Token {
  /**
   * `clock` is `10:30:15.5`; `joined` is parts with separators, as in `2024-01-31` or a zone's
   * name; `signed` is a sign and digits, as in `-08:00`.
   */
  readonly kind: 'number' | 'clock' | 'joined' | 'signed' | 'word';
  /** In lower case. */
  readonly text: string;
}

export interface Clock {
  readonly hours: number;
  /** Past the hour. */
  readonly micros: number;
}

type Fault = 'syntax' | 'field' | 'monthOrDay' | 'offset';

/** Thrown by code that sees a token but neither the whole text nor the type it is read as. */
export class DatetimeFault extends Error {
  readonly fault: Fault;

  constructor(fault: Fault) {
    super(fault);
    this.fault = fault;
  }
}

/** Turns a fault into PostgreSQL's error. Anything else that was thrown stays as it is. */
export function describeFault(thrown: unknown, typeName: string, text: string): unknown {
  if (!(thrown instanceof DatetimeFault)) return thrown;
  if (thrown.fault === 'syntax') {
    const message = `invalid input syntax for type ${typeName}: "${text}"`;
    return sqlError('invalidDatetimeFormat', message);
  }
  if (thrown.fault === 'offset') {
    const message = `time zone displacement out of range: "${text}"`;
    return sqlError('invalidTimeZoneDisplacement', message);
  }
  if (typeName === 'interval') {
    return sqlError('intervalOverflow', `interval field value out of range: "${text}"`);
  }
  return sqlError('datetimeOverflow', `date/time field value out of range: "${text}"`, {
    hint: thrown.fault === 'monthOrDay' ? 'Write year-month-day or month/day/year.' : undefined,
  });
}

const MAX_TOKENS = 25;

/** Tried in order at each position. A pattern without a kind matches what separates tokens. */
const PATTERNS: readonly (readonly [RegExp, Token['kind']?])[] = [
  [/[\t-\r !-*,/:-@[-`{-~]+/y],
  [/\d+:[\d:.]*/y, 'clock'],
  [/\d+(?:-\d+(?:-[\d-]*)?|\/\d+(?:\/[\d/]*)?|\.\d+\.[\d.]*)/y, 'joined'],
  [/\d+\.\d+|\.\d*/y, 'number'],
  [/\d+(?:-[a-z\d-]*|\/[a-z\d/]*|\.[a-z\d.]*)/y, 'joined'],
  [/\d+/y, 'number'],
  [/[+-][\t-\r ]*\d[\d:.-]*/y, 'signed'],
  [/[+-][\t-\r ]*[a-z]+/y, 'word'],
  [/[a-z]+[\d+/.-][\w+/.:-]*/y, 'joined'],
  [/[a-z]+/y, 'word'],
];

/** A keyword ends before a digit, as in `t10:30` and `1h30m`. Any other word runs on: `est5edt`. */
function leadingKeyword(text: string): string | undefined {
  const word = /^[a-z]+(?=[\d+])/.exec(text)?.[0];
  return word && KEYWORDS.has(word) ? word : undefined;
}

function matchAt(text: string, position: number): { kind?: Token['kind']; text: string } {
  for (const [pattern, kind] of PATTERNS) {
    pattern.lastIndex = position;
    const match = pattern.exec(text)?.[0];
    if (match === undefined) continue;
    const keyword = kind === 'joined' ? leadingKeyword(match) : undefined;
    return keyword ? { kind: 'word', text: keyword } : { kind, text: match };
  }
  throw new DatetimeFault('syntax');
}

export function tokenize(input: string): Token[] {
  const lowerCase = input.toLowerCase();
  const tokens: Token[] = [];
  for (let position = 0; position < lowerCase.length;) {
    const { kind, text } = matchAt(lowerCase, position);
    position += text.length;
    if (kind) tokens.push({ kind, text: text.replace(/\s+/, '') });
    if (tokens.length > MAX_TOKENS) throw new DatetimeFault('syntax');
  }
  return tokens;
}

/** The microseconds in a fraction of a second such as `.25`. */
export function fractionToMicros(fraction: string | undefined): number {
  if (!fraction) return 0;
  if (fraction.length > 7) return roundHalfEven(Number(`0${fraction}`) * 1e6);
  let micros = 0;
  for (let place = 1; place <= 6; place++)
    micros = 10 * micros + (place < fraction.length ? fraction.charCodeAt(place) - 48 : 0);
  return micros;
}

/** Reads `h:m`, `h:m:s`, `h:m:s.f` or `m:s.f`. */
export function readClock(text: string): Clock {
  const match = /^(\d+):(\d*)(?::(\d*))?(\.\d*)?$/.exec(text);
  if (!match) throw new DatetimeFault('syntax');
  const [, first, second, third, fraction] = match;
  const parts = fraction && third === undefined ? [0, first, second] : [first, second, third ?? 0];
  const [hours = 0, minutes = 0, seconds = 0] = parts.map(Number);
  if (minutes > 59 || seconds > 60) throw new DatetimeFault('field');
  return { hours, micros: (minutes * 60 + seconds) * 1e6 + fractionToMicros(fraction) };
}
