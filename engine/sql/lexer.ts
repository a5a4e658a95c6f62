/** Cuts SQL into words, quoted text and symbols, by the lexical rules of its dialect. */

export type Dialect = 'postgres' | 'googlesql';

export interface Token {
  /** `blank` is white space or a comment. `quoted` is all or part of a string or a quoted name. */
  readonly kind: 'blank' | 'word' | 'quoted' | 'symbol';
  readonly text: string;
  readonly start: number;
}

const OPENING_QUOTE = {
  postgres: /[eE]?'|"|\$(?:[a-zA-Z_\P{ASCII}][\w\P{ASCII}]*)?\$/uy,
  googlesql: /(?:[rb]|rb|br)?(?:'''|"""|'|")|`/iy,
};
const WORD = /[a-zA-Z_\P{ASCII}][\w$\P{ASCII}]*/uy;
const BLANK = {
  postgres: /[ \t\n\r\f\v]+|--[^\n\r]*/y,
  googlesql: /[ \t\n\r\f\v]+|(?:--|#)[^\n\r]*/y,
};

function matchAt(pattern: RegExp, text: string, start: number): string | undefined {
  pattern.lastIndex = start;
  return pattern.exec(text)?.[0];
}

/** Takes text in whole lines, and remembers what is open at the end of each. */
export class Lexer {
  parentheses = 0;
  #comments = 0;
  #quote: string | undefined;

  constructor(public dialect: Dialect = 'postgres') {}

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
    const quote = (this.#quote = matchAt(OPENING_QUOTE[this.dialect], text, start));
    if (quote) return ['quoted', this.#endOfQuote(quote, text, start + quote.length)];
    const blank = matchAt(BLANK[this.dialect], text, start);
    if (blank) return ['blank', start + blank.length];
    const word = matchAt(WORD, text, start);
    if (word) return ['word', start + word.length];
    if (text[start] === '(') this.parentheses++;
    if (text[start] === ')' && this.parentheses > 0) this.parentheses--;
    return ['symbol', start + 1];
  }

  #endOfQuote(quote: string, text: string, start: number): number {
    const isGoogleSql = this.dialect === 'googlesql';
    const hasEscapes = isGoogleSql || /^e'/i.test(quote);
    const closer = quote.replace(/^[a-z]+/i, '');
    const isDoubled = closer.length === 1 && !isGoogleSql;
    for (let at = start; at < text.length; at++) {
      if (hasEscapes && text[at] === '\\') at++;
      else if (isDoubled && text[at] === closer && text[at + 1] === closer) at++;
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
      // GoogleSQL's comments do not nest.
      if (step === 0 || (step + this.#comments > 1 && this.dialect === 'googlesql')) continue;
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
