/** Finds where statements and backslash commands end, by PostgreSQL's lexical rules. */

export interface Token {
  /** `blank` is white space or a comment. `quoted` is all or part of a string or a quoted name. */
  readonly kind: 'blank' | 'word' | 'quoted' | 'symbol';
  readonly text: string;
  readonly start: number;
}

const OPENING_QUOTE = /[eE]?'|"|\$(?:[a-zA-Z_\P{ASCII}][\w\P{ASCII}]*)?\$/uy;
const WORD = /[a-zA-Z_\P{ASCII}][\w$\P{ASCII}]*/uy;
const BLANK = /[ \t\n\r\f\v]+|--[^\n\r]*/y;

function matchAt(pattern: RegExp, text: string, start: number): string | undefined {
  pattern.lastIndex = start;
  return pattern.exec(text)?.[0];
}

/** Takes text in whole lines, and remembers what is open at the end of each. */
export class Lexer {
  parentheses = 0;
  #comments = 0;
  #quote: string | undefined;

  /** A character that stands for the quote or comment that is open. */
  get open(): string | undefined {
    return this.#comments > 0 ? '*' : this.#quote?.at(-1);
  }

  *tokens(text: string): Generator<Token> {
    for (let start = 0; start < text.length;) {
      const [kind, end] = this.#next(text, start);
      yield { kind, text: text.slice(start, end), start };
      start = end;
    }
  }

  #next(text: string, start: number): [Token['kind'], end: number] {
    if (this.#quote) return ['quoted', this.#endOfQuote(this.#quote, text, start)];
    if (this.#comments > 0 || text.startsWith('/*', start)) {
      return ['blank', this.#endOfComment(text, start)];
    }
    const quote = (this.#quote = matchAt(OPENING_QUOTE, text, start));
    if (quote) return ['quoted', this.#endOfQuote(quote, text, start + quote.length)];
    const blank = matchAt(BLANK, text, start);
    if (blank) return ['blank', start + blank.length];
    const word = matchAt(WORD, text, start);
    if (word) return ['word', start + word.length];
    if (text[start] === '(') this.parentheses++;
    if (text[start] === ')' && this.parentheses > 0) this.parentheses--;
    return ['symbol', start + 1];
  }

  #endOfQuote(quote: string, text: string, start: number): number {
    const hasEscapes = /^e'/i.test(quote);
    const closer = hasEscapes ? "'" : quote;
    for (let at = start; at < text.length; at++) {
      if (hasEscapes && text[at] === '\\') at++;
      else if (closer.length === 1 && text[at] === closer && text[at + 1] === closer) at++;
      else if (text.startsWith(closer, at)) {
        this.#quote = undefined;
        return at + closer.length;
      }
    }
    return text.length;
  }

  #endOfComment(text: string, start: number): number {
    for (let at = start; at < text.length; at++) {
      const step = text.startsWith('/*', at) ? 1 : text.startsWith('*/', at) ? -1 : 0;
      if (step === 0) continue;
      at++;
      this.#comments += step;
      if (this.#comments === 0) return at + 1;
    }
    return text.length;
  }
}

export function tokensOf(text: string): Token[] {
  return [...new Lexer().tokens(text)].filter(({ kind }) => kind !== 'blank');
}

/** A statement, or a command, which starts with a backslash. */
export interface Item {
  readonly text: string;
  /** Where it starts, counted from 1. */
  readonly line: number;
}

export class Splitter {
  readonly #lexer = new Lexer();
  #pending = '';
  #firstLine = 0;

  /** What keeps the text so far from being whole, as psql's prompt shows it. */
  get unfinished(): string | undefined {
    if (this.#lexer.open) return this.#lexer.open;
    if (this.#lexer.parentheses > 0) return '(';
    return this.#pending === '' ? undefined : '-';
  }

  /** The statement that has begun and has no semicolon yet. */
  get rest(): Item | undefined {
    return this.#pending === ''
      ? undefined
      : { text: this.#pending.trimEnd(), line: this.#firstLine };
  }

  /** A command takes the rest of its line, and leaves a statement around it unharmed. */
  feed(line: string, number: number): Item[] {
    const items: Item[] = [];
    for (const { kind, text, start } of this.#lexer.tokens(`${line}\n`)) {
      if (kind === 'symbol' && text === '\\') {
        if (this.#pending !== '') this.#pending += '\n';
        return [...items, { text: line.slice(start).trimEnd(), line: number }];
      }
      if (this.#pending === '') {
        if (kind === 'blank') continue;
        this.#firstLine = number;
      }
      this.#pending += text;
      if (kind === 'symbol' && text === ';' && this.#lexer.parentheses === 0) {
        items.push({ text: this.#pending, line: this.#firstLine });
        this.#pending = '';
      }
    }
    return items;
  }
}

/** Splits all of a text that is at hand. */
export function split(text: string): Pick<Splitter, 'rest' | 'unfinished'> & { items: Item[] } {
  const splitter = new Splitter();
  const items = text.split('\n').flatMap((line, index) => splitter.feed(line, index + 1));
  return { items, rest: splitter.rest, unfinished: splitter.unfinished };
}
