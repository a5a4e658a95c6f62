/** The input functions of `json`, which keeps its text, and `jsonb`, which has one spelling. */
import { sqlError, type SqlError } from '../errors.ts';
import { formatDecimal, parseDecimal } from './number.ts';
import { isSpace } from './syntax.ts';

/** Keeps the normalizer's recursion well within any thread's stack. */
const MAX_DEPTH = 2000;

const SCALAR = /[\w.+-]+/y;
// eslint-disable-next-line no-control-regex -- these are the characters that JSON escapes
const NEEDS_ESCAPE = /["\\\x00-\x1f]/;

function invalidJson(detail: string): SqlError {
  return sqlError('invalidText', 'invalid input syntax for type json', { detail });
}

export function quoteJson(text: string): string {
  return NEEDS_ESCAPE.test(text) ? JSON.stringify(text) : `"${text}"`;
}

export function parseJson(text: string): string {
  try {
    JSON.parse(text);
  } catch (error) {
    throw error instanceof SyntaxError ? invalidJson(`${error.message}.`) : error;
  }
  return text;
}

/** Shorter keys come first, and both length and order are those of the UTF-8 bytes. */
function compareKeys(a: string, b: string): number {
  const length = Buffer.byteLength(a);
  const difference = length - Buffer.byteLength(b);
  if (difference !== 0) return difference;
  if (length === a.length) return a < b ? -1 : 1;
  return Buffer.compare(Buffer.from(a), Buffer.from(b));
}

/** Respells JSON known to be valid. `JSON.parse` cannot do this: it would round the numbers. */
class Normalizer {
  private readonly text: string;
  private position = 0;

  constructor(text: string) {
    this.text = text;
  }

  readValue(depth: number): string {
    if (depth > MAX_DEPTH) {
      throw sqlError('statementTooComplex', `jsonb is nested more than ${MAX_DEPTH} levels deep`);
    }
    const first = this.peek();
    if (first === '"') return quoteJson(this.readString());
    if (first === '[') return this.readArray(depth);
    if (first === '{') return this.readObject(depth);
    SCALAR.lastIndex = this.position;
    const scalar = SCALAR.exec(this.text)![0];
    this.position += scalar.length;
    const number = parseDecimal(scalar);
    return number ? formatDecimal(number.unscaled, number.scale) : scalar;
  }

  /** The next character that means something. In valid JSON, commas and colons do not. */
  private peek(): string | undefined {
    for (; ; this.position++) {
      const character = this.text[this.position];
      const separates = character === ',' || character === ':';
      if (!separates && !isSpace(this.text.charCodeAt(this.position))) return character;
    }
  }

  private readArray(depth: number): string {
    const elements: string[] = [];
    this.position++;
    while (this.peek() !== ']') elements.push(this.readValue(depth + 1));
    this.position++;
    return `[${elements.join(', ')}]`;
  }

  private readObject(depth: number): string {
    const members = new Map<string, string>();
    this.position++;
    while (this.peek() !== '}') members.set(this.readString(), this.readValue(depth + 1));
    this.position++;
    const keys = [...members.keys()].sort(compareKeys);
    return `{${keys.map((key) => `${quoteJson(key)}: ${members.get(key)}`).join(', ')}}`;
  }

  private readString(): string {
    const start = this.position;
    let end = start + 1;
    let escaped = false;
    for (; this.text[end] !== '"'; end++) {
      if (this.text[end] !== '\\') continue;
      escaped = true;
      end++;
    }
    this.position = end + 1;
    if (!escaped) return this.text.slice(start + 1, end);
    const value = JSON.parse(this.text.slice(start, end + 1)) as string;
    if (!value.isWellFormed()) throw invalidJson('Unicode surrogates must come in pairs.');
    if (value.includes('\0')) {
      throw sqlError('untranslatableCharacter', 'unsupported Unicode escape sequence', {
        detail: '\\u0000 cannot be converted to text.',
      });
    }
    return value;
  }
}

export function parseJsonb(text: string): string {
  return new Normalizer(parseJson(text)).readValue(1);
}
