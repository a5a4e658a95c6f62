/** Finds where statements and backslash commands end. */
import { type Dialect, Lexer } from '../../engine/sql/lexer.ts';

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

  /** Each line is read in the dialect that the session has by then. */
  constructor(private readonly session?: { readonly dialect: Dialect }) {}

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
    this.#lexer.dialect = this.session?.dialect ?? 'postgres';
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
export function split(
  text: string,
  session?: { readonly dialect: Dialect },
): Pick<Splitter, 'rest' | 'unfinished'> & { items: Item[] } {
  const splitter = new Splitter(session);
  const items = text.split('\n').flatMap((line, index) => splitter.feed(line, index + 1));
  return { items, rest: splitter.rest, unfinished: splitter.unfinished };
}
