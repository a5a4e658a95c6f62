/** JSON as a tree that keeps what `JSON.parse` loses: digits, spelling, key order and duplicates. */
import { sqlError, type SqlError } from '../errors.ts';
import { isSpace } from './syntax.ts';

/** Keeps recursion over a tree well within any thread's stack. */
const MAX_DEPTH = 2000;

export type JsonMember = readonly [key: string, value: JsonNode];

/** Each node has its own text, as it was written. */
export type JsonNode = { readonly text: string } & (
  | { readonly kind: 'null' | 'boolean' | 'number' | 'string' }
  | { readonly kind: 'array'; readonly elements: readonly JsonNode[] }
  | { readonly kind: 'object'; readonly members: readonly JsonMember[] }
);

export function invalidJson(detail: string): SqlError {
  return sqlError('invalidText', 'invalid input syntax for type json', { detail });
}

/** The kind of the value that starts with this character. */
export function jsonKind(first: string): JsonNode['kind'] {
  if (first === '"') return 'string';
  if (first === '[') return 'array';
  if (first === '{') return 'object';
  if (first === 'n') return 'null';
  return first === 't' || first === 'f' ? 'boolean' : 'number';
}

export function unquoteJson(quoted: string): string {
  if (!quoted.includes('\\')) return quoted.slice(1, -1);
  const value = JSON.parse(quoted) as string;
  if (!value.isWellFormed()) throw invalidJson('Unicode surrogates must come in pairs.');
  if (value.includes('\0')) {
    throw sqlError('untranslatableCharacter', 'unsupported Unicode escape sequence', {
      detail: '\\u0000 cannot be converted to text.',
    });
  }
  return value;
}

const BARE_SCALAR = /[\w.+-]+/y;

class TreeReader {
  private readonly text: string;
  private position = 0;

  constructor(text: string) {
    this.text = text;
  }

  readValue(depth: number): JsonNode {
    if (depth > MAX_DEPTH) {
      throw sqlError('statementTooComplex', `JSON is nested more than ${MAX_DEPTH} levels deep`);
    }
    const kind = jsonKind(this.peek());
    if (kind === 'string') return { kind, text: this.readQuoted() };
    const start = this.position++;
    if (kind === 'array') {
      const elements: JsonNode[] = [];
      while (this.peek() !== ']') elements.push(this.readValue(depth + 1));
      return { kind, text: this.text.slice(start, ++this.position), elements };
    }
    if (kind === 'object') {
      const members: JsonMember[] = [];
      while (this.peek() !== '}') {
        members.push([unquoteJson(this.readQuoted()), this.readValue(depth + 1)]);
      }
      return { kind, text: this.text.slice(start, ++this.position), members };
    }
    BARE_SCALAR.lastIndex = start;
    if (!BARE_SCALAR.test(this.text)) throw invalidJson('Expected a JSON value.');
    this.position = BARE_SCALAR.lastIndex;
    return { kind, text: this.text.slice(start, this.position) };
  }

  /** The next character that means something. In valid JSON, commas and colons do not. */
  private peek(): string {
    for (; ; this.position++) {
      const character = this.text.charAt(this.position);
      const separates = character === ',' || character === ':';
      if (!separates && !isSpace(this.text.charCodeAt(this.position))) return character;
    }
  }

  private readQuoted(): string {
    const { text, position: start } = this;
    let end = start + 1;
    while (end < text.length && text[end] !== '"') end += text[end] === '\\' ? 2 : 1;
    this.position = end + 1;
    return text.slice(start, this.position);
  }
}

/** For text that is known to be valid. */
export function parseJsonTree(text: string): JsonNode {
  return new TreeReader(text).readValue(1);
}

/** The array index that a step of a path spells, if it spells one. */
export function pathIndex(step: string): number | undefined {
  return /^\s*[+-]?\d+$/.test(step) && Math.abs(Number(step)) < 2 ** 31 ? Number(step) : undefined;
}
