/**
 * Parses the clauses of one `SELECT` with node-sql-parser's BigQuery grammar. That grammar goes back
 * over nested text, keeps no positions, and has gaps. So it is shown an outline, in which each
 * expression, name and table is a numbered slot, and which therefore never nests.
 */
import { createRequire } from 'node:module';
import { LRUCache } from 'lru-cache';
import type * as library from 'node-sql-parser';
import { sqlError } from '../../../catalog/errors.ts';
import { nth } from '../../plan/build.ts';
import type { Reader } from './reader.ts';
import type { Token } from './tokens.ts';

/** In all of a request's different outlines. The grammar is slow, and holds up the server. */
const MAX_SLOTS = 5000;

/** The parts of the library's tree that an outline can give rise to. A string is a slot's name. */
export interface SlotReference {
  readonly column?: { readonly expr?: { readonly value: string } } | string;
  readonly expr?: SlotReference;
}

export interface OutlinedTable {
  readonly table?: string;
  /** The argument of `UNNEST`. */
  readonly expr?: SlotReference;
  readonly as?: string | null;
  readonly with_offset?: { readonly as?: string | null } | null;
  readonly join?: string;
  readonly on?: SlotReference | null;
  readonly using?: readonly { readonly value: string }[];
}

export interface OutlinedSelect {
  readonly distinct?: string | null;
  readonly columns: readonly { readonly expr: SlotReference; readonly as?: string | null }[];
  readonly from?: readonly OutlinedTable[] | null;
  readonly where?: SlotReference | null;
  readonly groupby?: { readonly columns: readonly SlotReference[] } | null;
  readonly having?: SlotReference | null;
  readonly qualify?: SlotReference | null;
  readonly window?: {
    readonly expr: readonly { readonly name: string; readonly as_window_specification: string }[];
  } | null;
}

/** What a slot holds: SQL, or a name as it was written. A table's SQL waits for its aliases. */
export type Content = string | ((alias?: string, offset?: string) => string);

/** Statements that differ only in their slots share a tree. */
const trees = new LRUCache<string, OutlinedSelect>({
  maxSize: 2 ** 17,
  sizeCalculation: (_, text) => text.length,
});

let parser: library.Parser | undefined;

function loadParser(): library.Parser {
  const load = createRequire(import.meta.url);
  return new (load('node-sql-parser/build/bigquery.js') as typeof library).Parser();
}

export class Outline {
  #text = '';
  readonly #words: { readonly end: number; readonly token: Token }[] = [];
  readonly #slots: { readonly content: Content; readonly token: Token }[] = [];
  readonly #taken = new Set<number>();

  constructor(private readonly reader: Reader) {}

  /** `token` is where an error about these words points. */
  add(words: string, token = this.reader.peek(-1)): void {
    this.#text += `${words} `;
    this.#words.push({ end: this.#text.length - 1, token });
  }

  /** Moves these keywords from the reader to the outline, if they come next. */
  carry(...keys: string[]): boolean {
    const token = this.reader.peek();
    if (!this.reader.take(...keys)) return false;
    this.add(keys.join(' '), token);
    return true;
  }

  slot(read: () => Content, token = this.reader.peek()): void {
    this.add(`_${this.#slots.push({ content: read(), token }) - 1}`, token);
  }

  /** Spells the tree by `lower`. A slot that it leaves out is an error, so nothing is lost unseen. */
  parse(lower: (select: OutlinedSelect) => string): string {
    this.#charge();
    const sql = lower(trees.get(this.#text) ?? this.#parse());
    const lost = this.#slots.find((_, place) => !this.#taken.has(place));
    if (lost) throw this.reader.unexpected(lost.token);
    return sql;
  }

  content(slot: SlotReference | string | undefined): Content {
    if (typeof slot === 'object') {
      const { column, expr } = slot;
      return this.content(typeof column === 'object' ? column.expr?.value : (column ?? expr));
    }
    const place = Number(slot?.slice(1));
    if (!(place in this.#slots)) throw this.reader.unexpected(nth(this.#words, 0).token);
    this.#taken.add(place);
    return nth(this.#slots, place).content;
  }

  text(slot: SlotReference | string): string {
    const content = this.content(slot);
    return typeof content === 'string' ? content : content();
  }

  #charge(): void {
    const { outlined } = this.reader;
    if (outlined.texts.has(this.#text)) return;
    outlined.texts.add(this.#text);
    outlined.slots += this.#slots.length;
    if (outlined.slots <= MAX_SLOTS) return;
    const message = `a request's queries may have about ${MAX_SLOTS} columns, tables and aliases`;
    throw sqlError('statementTooComplex', message, { position: this.reader.peek().offset + 1 });
  }

  #parse(): OutlinedSelect {
    parser ??= loadParser();
    try {
      const tree = parser.astify(this.#text, { database: 'bigquery' }) as unknown as OutlinedSelect;
      trees.set(this.#text, tree);
      return tree;
    } catch (error) {
      const offset = (error as { location?: { start: { offset: number } } }).location?.start.offset;
      if (offset === undefined) throw error;
      throw this.reader.unexpected(this.#words.find(({ end }) => end >= offset)?.token);
    }
  }
}
