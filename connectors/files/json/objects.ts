/** Splits a JSON file into its objects' members. Values keep their spelling, and so their digits. */
import { sqlError } from '../../../catalog/errors.ts';
import type { TextCursor } from '../text/cursor.ts';
import { literalPattern } from '../text/patterns.ts';

/** An array of objects, one object on each line, or objects laid out in any other way. */
export type JsonShape = 'array' | 'newline_delimited' | 'unstructured';

/** Each key with the JSON text of its value. Of a repeated key, the last counts. */
export type Members = ReadonlyMap<string, string>;

const SPACE = '[ \\t\\r\\n]*';
const PLAIN = '[^"\\\\\\0-\\x1f]*';
const STRING = `"${PLAIN}(?:\\\\(?:["\\\\/bfnrt]|u[\\da-fA-F]{4})${PLAIN})*"`;
const SCALAR = `${STRING}|-?(?:0|[1-9]\\d*)(?:\\.\\d+)?(?:[eE][+-]?\\d+)?|true|false|null`;

const SPACES = new RegExp(SPACE, 'y');
const MEMBER = new RegExp(`${SPACE}(${STRING})${SPACE}:${SPACE}(?:(${SCALAR})|(?=[[{]))`, 'y');
const UP_TO_BRACKET = new RegExp(`[^"[\\]{}]*(?:[[\\]{}]|${STRING})`, 'y');
const STRING_OR_PUNCTUATION = new RegExp(`${STRING}|[[\\]{},]`, 'g');
const STRINGS = new RegExp(STRING, 'g');
const STRING_OR_SPACE = new RegExp(`(${STRING})|[ \\t\\r\\n]+`, 'g');

export function minify(json: string): string {
  return json.replace(STRING_OR_SPACE, '$1');
}

/** Valid JSON without its strings, for questions about its structure and numbers. */
export function withoutStrings(json: string): string {
  return json.replace(STRINGS, '""');
}

/** The JSON text of each element of a valid array. */
export function arrayElements(array: string): string[] {
  const elements = [];
  let [depth, start] = [0, 1];
  for (const { 0: token, index } of array.matchAll(STRING_OR_PUNCTUATION)) {
    if (token === '[' || token === '{') depth++;
    else if (token === ']' || token === '}') depth--;
    if (depth !== (token === ',' ? 1 : 0)) continue;
    elements.push(array.slice(start, index).trim());
    start = index + 1;
  }
  return elements[0] === '' ? [] : elements;
}

const MEMBER_KEY = /^("(?:[^"\\]|\\.)*")\s*:\s*/s;

/** The members of an object that is known to be well formed. Of equal keys the last counts. */
export function objectMembers(object: string): Members {
  return new Map(
    arrayElements(object).map((member) => {
      const [lead = '', key = '""'] = MEMBER_KEY.exec(member) ?? [];
      return [
        key.includes('\\') ? (JSON.parse(key) as string) : key.slice(1, -1),
        member.slice(lead.length),
      ];
    }),
  );
}

export function isScalar(json: string): boolean {
  return !json.startsWith('[') && !json.startsWith('{');
}

/** What a scalar says, or nothing if text cannot hold that. Any other value is left as JSON. */
export function scalarText(json: string): string | null | undefined {
  if (!json.startsWith('"')) return json === 'null' ? null : json;
  if (!json.includes('\\')) return json.slice(1, -1);
  const text = JSON.parse(json) as string;
  return text.isWellFormed() && !text.includes('\0') ? text : undefined;
}

/**
 * Matches the next object if it has just these keys, in order, and scalars for values, which it
 * captures. It is not for the objects of an array.
 */
export function flatObjectPattern(keys: readonly string[]): RegExp {
  const members = keys.map(
    (key) => `${literalPattern(JSON.stringify(key))}${SPACE}:${SPACE}(${SCALAR})${SPACE}`,
  );
  return new RegExp(`${SPACE}\\{${SPACE}${members.join(`,${SPACE}`)}\\}`, 'y');
}

export class ObjectReader {
  shape: JsonShape | undefined;
  repeatedKeys = false;
  /** The most characters in one object. */
  longest = 0;
  /** Where in the window the last object began. */
  start = 0;
  private expected: 'first' | 'object' | 'comma' | 'nothing' = 'first';
  private lineStart = true;
  private at = 0;
  private readonly cursor: TextCursor;

  constructor(cursor: TextCursor) {
    this.cursor = cursor;
  }

  /** The next object, or nothing if the window holds no more. */
  next(): Members | undefined {
    const { cursor } = this;
    for (;;) {
      this.at = cursor.at;
      const character = this.peek();
      this.lineStart ||= cursor.text.slice(cursor.at, this.at).includes('\n');
      cursor.at = this.at;
      const inArray = this.shape === 'array';
      if (character === undefined) {
        if (!cursor.done || !inArray || this.expected === 'nothing') return undefined;
        throw cursor.malformed('ends the file before its array is closed');
      }
      if (character === '{' && (this.expected === 'first' || this.expected === 'object')) break;
      if (character === '[' && this.shape === undefined) this.shape = 'array';
      else if (character === ',' && this.expected === 'comma') this.expected = 'object';
      else if (character === ']' && inArray && ['first', 'comma'].includes(this.expected)) {
        this.expected = 'nothing';
      } else {
        throw cursor.malformed(`has an unexpected "${character.toWellFormed()}"`, {
          hint: 'The file must be a JSON array of objects, or have one object on each line.',
        });
      }
      cursor.at++;
    }
    this.start = this.at;
    const members = this.members();
    if (members) {
      this.finishObject();
      return members;
    }
    // The object may only be cut short by the window.
    if (!cursor.exhausted) return undefined;
    this.peek();
    const position = Math.min(this.at, cursor.text.trimEnd().length);
    const [rest] = /.*/.exec(cursor.text.slice(position, position + 40).toWellFormed()) ?? [];
    const place = rest ? `from ${rest}` : 'at its end';
    throw cursor.malformed(`is not valid JSON ${place}`, {}, position);
  }

  /** What a scalar of the last object says. Any other value is left as JSON. */
  text(json: string): string | null {
    const text = scalarText(json);
    if (text !== undefined) return text;
    throw sqlError(
      'invalidEncoding',
      `${this.cursor.where(this.start)} starts an object with a \\u escape that text cannot hold`,
    );
  }

  private finishObject(): void {
    const { cursor } = this;
    this.shape ??= 'newline_delimited';
    if (this.shape === 'newline_delimited') {
      const spansLines = cursor.text.slice(this.start, this.at).includes('\n');
      if (spansLines || !this.lineStart) this.shape = 'unstructured';
    }
    this.lineStart = false;
    this.expected = this.shape === 'array' ? 'comma' : 'object';
    this.longest = Math.max(this.longest, this.at - this.start);
    cursor.at = this.at;
  }

  /** Passes over white space, and returns the character after it. */
  private peek(): string | undefined {
    const { text } = this.cursor;
    if (text.charCodeAt(this.at) <= 0x20) {
      SPACES.lastIndex = this.at;
      SPACES.test(text);
      this.at = SPACES.lastIndex;
    }
    return text[this.at];
  }

  private members(): Members | undefined {
    const members = new Map<string, string>();
    this.at++;
    for (let count = 1; members.size > 0 || this.peek() !== '}'; count++) {
      MEMBER.lastIndex = this.at;
      const match = MEMBER.exec(this.cursor.text);
      if (!match) return undefined;
      this.at = MEMBER.lastIndex;
      const value = match[2] ?? this.nested();
      if (value === undefined) return undefined;
      members.set(this.text(match[1] ?? '') ?? '', value);
      this.repeatedKeys ||= members.size < count;
      const after = this.peek();
      if (after === '}') break;
      if (after !== ',') return undefined;
      this.at++;
    }
    this.at++;
    return members;
  }

  private nested(): string | undefined {
    const { text } = this.cursor;
    let depth = 0;
    UP_TO_BRACKET.lastIndex = this.at;
    do {
      if (!UP_TO_BRACKET.test(text)) return undefined;
      const last = text[UP_TO_BRACKET.lastIndex - 1];
      if (last !== '"') depth += last === '[' || last === '{' ? 1 : -1;
    } while (depth > 0);
    const json = text.slice(this.at, UP_TO_BRACKET.lastIndex);
    try {
      JSON.parse(json);
    } catch {
      return undefined;
    }
    if (json.includes('\\u')) json.match(STRINGS)?.forEach((string) => this.text(string));
    this.at += json.length;
    return json;
  }
}
