/** The text form of one-dimensional arrays: `{1,"two words",NULL}`. */
import { sqlError, unsupported, type SqlError } from '../errors.ts';
import { isSpace, trimSpace } from './syntax.ts';
import type { Value } from './value.ts';

const BOUNDS = /^\[(?:([+-]?\d+):)?([+-]?\d+)\][\t-\r ]*(\[|=[\t-\r ]*)/;
const NEEDS_QUOTES = /[{}",\\\t-\r ]|^(?:null)?$/i;

function malformed(text: string, detail: string): SqlError {
  return sqlError('invalidText', `malformed array literal: "${text}"`, { detail });
}

function multidimensional(): SqlError {
  return unsupported('an array of more than one dimension');
}

class ElementReader {
  private readonly text: string;
  private position: number;

  constructor(text: string, position: number) {
    this.text = text;
    this.position = position;
  }

  readAll(): (string | null)[] {
    if (!this.take('{')) {
      throw malformed(this.text, 'Array value must start with "{" or dimension information.');
    }
    if (this.peek() === '{') throw multidimensional();
    const elements: (string | null)[] = [];
    if (!this.take('}')) {
      do elements.push(this.take('"') ? this.readQuoted() : this.readBare());
      while (this.take(','));
      if (!this.take('}')) throw this.unexpected();
    }
    if (this.peek() !== undefined) throw malformed(this.text, 'Junk after closing right brace.');
    return elements;
  }

  /** The next character that is not white space. */
  private peek(): string | undefined {
    while (isSpace(this.text.charCodeAt(this.position))) this.position++;
    return this.text[this.position];
  }

  private take(character: string): boolean {
    if (this.peek() !== character) return false;
    this.position++;
    return true;
  }

  private next(): string {
    const character = this.text[this.position];
    if (character === undefined) throw this.unexpected();
    this.position++;
    return character;
  }

  private unexpected(): SqlError {
    const character = this.text[this.position];
    const what = character === undefined ? 'end of input' : `"${character}" character`;
    return malformed(this.text, `Unexpected ${what}.`);
  }

  private readQuoted(): string {
    let element = '';
    for (let character = this.next(); character !== '"'; character = this.next()) {
      element += character === '\\' ? this.next() : character;
    }
    return element;
  }

  /** Trailing white space is not part of the element, unless it is escaped. */
  private readBare(): string | null {
    let element = '';
    let length = 0;
    let escaped = false;
    while (!',}{"'.includes(this.text[this.position] ?? ',')) {
      const character = this.next();
      escaped ||= character === '\\';
      element += character === '\\' ? this.next() : character;
      if (!isSpace(character.charCodeAt(0))) length = element.length;
    }
    if (length === 0) throw this.unexpected();
    element = element.slice(0, length);
    return !escaped && length === 4 && element.toLowerCase() === 'null' ? null : element;
  }
}

export function parseArray(text: string, parseElement: (text: string) => Value): Value[] {
  const trimmed = trimSpace(text);
  const [bounds = '', lower = '1', upper, following] = BOUNDS.exec(trimmed) ?? [];
  if (following === '[') throw multidimensional();
  if (Number(lower) !== 1) throw unsupported('an array whose first subscript is not 1');
  const start = bounds ? text.indexOf('[') + bounds.length : 0;
  const elements = new ElementReader(text, start).readAll();
  if (bounds && Number(upper) !== elements.length) {
    throw malformed(text, 'Specified array dimensions do not match array contents.');
  }
  return elements.map((element) => (element === null ? null : parseElement(element)));
}

export function formatArray(
  elements: readonly Value[],
  formatElement: (value: NonNullable<Value>) => string,
): string {
  const texts = elements.map((element) => {
    if (element === null) return 'NULL';
    const text = formatElement(element);
    return NEEDS_QUOTES.test(text) ? `"${text.replace(/["\\]/g, '\\$&')}"` : text;
  });
  return `{${texts.join(',')}}`;
}
