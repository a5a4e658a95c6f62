/**
 * A place in a request's tokens, and the pieces that its PostgreSQL spelling is put together from.
 * That spelling carries marks between NULs, which no SQL text can hold: where each part was written.
 */
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import { nth } from '../../plan/build.ts';
import { faultAt, type Token } from './tokens.ts';

const MAX_DEPTH = 500;

const RESERVED = new Set(
  `ALL AND ANY ARRAY AS ASC ASSERT_ROWS_MODIFIED AT BETWEEN BY CASE CAST COLLATE CONTAINS CREATE
  CROSS CUBE CURRENT DEFAULT DEFINE DESC DISTINCT ELSE END ENUM ESCAPE EXCEPT EXCLUDE EXISTS EXTRACT
  FALSE FETCH FOLLOWING FOR FROM FULL GROUP GROUPING GROUPS HASH HAVING IF IGNORE IN INNER INTERSECT
  INTERVAL INTO IS JOIN LATERAL LEFT LIKE LIMIT LOOKUP MERGE NATURAL NEW NO NOT NULL NULLS OF ON OR
  ORDER OUTER OVER PARTITION PRECEDING PROTO QUALIFY RANGE RECURSIVE RESPECT RIGHT ROLLUP ROWS SELECT
  SET SOME STRUCT TABLESAMPLE THEN TO TREAT TRUE UNBOUNDED UNION UNNEST USING WHEN WHERE WINDOW WITH
  WITHIN`.split(/\s+/),
);

const AFTER_QUERY = new Set([')', 'UNION', 'INTERSECT', 'EXCEPT', 'ORDER', 'LIMIT']);

export interface Query {
  readonly sql: string;
  /** `SELECT AS STRUCT` or `AS VALUE`. */
  readonly shape?: 'STRUCT' | 'VALUE';
}

/** Queries and expressions reach each other through these. */
export interface Grammar {
  expression(reader: Reader): string;
  query(reader: Reader): Query;
}

/** The names that the `FROM` clauses around a place have given, in lower case. */
export interface RangeNames {
  readonly names: string[];
  readonly outer?: RangeNames;
}

export function quoteName(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

/** For what the catalog holds, so that PostgreSQL's dialect finds it without quotes. */
export function foldName(name: string): string {
  return quoteName(name.toLowerCase());
}

export function quoteText(text: string): string {
  return `'${text.replaceAll("'", "''")}'`;
}

/** Says that the SQL which follows was written at this token. */
export function mark({ offset }: Token): string {
  return `\0${offset}\0`;
}

/** A call of a function that gives GoogleSQL's answer. */
export function hook(name: string, ...args: string[]): string {
  return `googlesql.${quoteName(name)}(${args.join(', ')})`;
}

export class Reader {
  ranges: RangeNames = { names: [] };
  /** Those of the function whose body is being read, in lower case. */
  parameters: readonly string[] = [];
  /** What the library's grammar has been shown so far. */
  readonly outlined = { texts: new Set<string>(), slots: 0 };
  #place = 0;
  #depth = 0;
  readonly #closers = new Map<number, number>();
  readonly #deferred: (() => string)[] = [];

  constructor(
    private readonly tokens: readonly Token[],
    readonly grammar: Grammar,
  ) {
    const open: number[] = [];
    tokens.forEach(({ key }, place) => {
      if (key === '(') open.push(place);
      if (key === ')') this.#closers.set(open.pop() ?? -1, place);
    });
  }

  peek(ahead = 0): Token {
    return nth(this.tokens, Math.min(this.#place + ahead, this.tokens.length - 1));
  }

  next(): Token {
    const token = this.peek();
    if (token.kind === 'end') throw this.unexpected();
    this.#place++;
    return token;
  }

  sees(...keys: string[]): boolean {
    return keys.every((key, ahead) => this.peek(ahead).key === key);
  }

  /** Moves past these keywords or symbols, if they come next. */
  take(...keys: string[]): boolean {
    if (!this.sees(...keys)) return false;
    this.#place += keys.length;
    return true;
  }

  takeOneOf<Key extends string>(...keys: Key[]): Key | undefined {
    return keys.find((key) => this.take(key));
  }

  /** Some keywords that mean the same in PostgreSQL, or no text if they are absent. */
  carry(...keys: string[]): string {
    return this.take(...keys) ? keys.join(' ') : '';
  }

  expect(...keys: string[]): void {
    for (const key of keys) if (!this.take(key)) throw this.unexpected();
  }

  get seesName(): boolean {
    const { kind, key } = this.peek();
    return kind === 'name' || (kind === 'word' && !RESERVED.has(key));
  }

  get isAtEnd(): boolean {
    return this.sees(';') || this.peek().kind === 'end';
  }

  name(): string {
    if (!this.seesName) throw this.unexpected();
    return this.next().value;
  }

  /** After a dot, even a reserved word is a name. */
  field(): string {
    return this.peek().kind === 'word' ? this.next().value : this.name();
  }

  /** A dotted name. One pair of backticks may hold all of it. */
  path(): string[] {
    const parts = [this.name()];
    while (this.take('.')) parts.push(this.field());
    return parts.flatMap((part) => part.split('.'));
  }

  /** The name of an object in the catalog. */
  objectName(): string {
    return mark(this.peek()) + this.path().map(foldName).join('.');
  }

  alias(): string | undefined {
    return this.take('AS') || this.seesName ? this.name() : undefined;
  }

  string(): string {
    if (this.peek().kind !== 'string') throw this.unexpected();
    return this.next().value;
  }

  list<Item>(item: () => Item): Item[] {
    const items = [item()];
    while (this.take(',')) items.push(item());
    return items;
  }

  /** A list in brackets, which may be empty. */
  bracketed<Item>(item: () => Item, [open, close] = ['(', ')']): Item[] {
    this.expect(open);
    const items = this.sees(close) ? [] : this.list(item);
    this.expect(close);
    return items;
  }

  parenthesized<Part>(part: () => Part): Part {
    this.expect('(');
    const inner = this.nested(part);
    this.expect(')');
    return inner;
  }

  /** Tells `((SELECT 1) UNION ALL …)` from `((SELECT 1) + 2)` without going back. */
  get seesSubquery(): boolean {
    const keyAt = (place: number) => this.tokens[place]?.key ?? '';
    if (!this.sees('(')) return false;
    for (let place = this.#place + 1; ; place++) {
      if (keyAt(place) !== '(') return keyAt(place) === 'SELECT' || keyAt(place) === 'WITH';
      this.checkDepth(place - this.#place);
      if (!AFTER_QUERY.has(keyAt((this.#closers.get(place) ?? NaN) + 1))) return false;
    }
  }

  expression(): string {
    return this.nested(() => this.grammar.expression(this));
  }

  query(): Query {
    return this.nested(() => this.grammar.query(this));
  }

  /** A query whose rows are a table's. */
  rows(): string {
    const start = this.peek();
    const { sql, shape } = this.query();
    if (shape !== 'VALUE') return sql;
    throw this.unsupported('SELECT AS VALUE outside an expression', start);
  }

  nested<Part>(read: () => Part): Part {
    this.checkDepth(1);
    this.#depth++;
    const part = read();
    this.#depth--;
    return part;
  }

  checkDepth(more: number): void {
    if (this.#depth + more <= MAX_DEPTH) return;
    throw sqlError('statementTooComplex', 'the statement is nested too deeply', {
      position: this.peek().offset + 1,
    });
  }

  /** Stands for SQL that can be spelled only once the whole statement has been read. */
  defer(spell: () => string): string {
    return `\0?${this.#deferred.push(spell) - 1}\0`;
  }

  /** The SQL with nothing deferred: its text at the even places, and its marks between. */
  pieces(sql: string): string[] {
    const pieces = [''];
    sql.split('\0').forEach((piece, place) => {
      const isMark = place % 2 === 1;
      if (isMark && !piece.startsWith('?')) return void pieces.push(piece, '');
      const [first, ...rest] = isMark
        ? this.pieces(nth(this.#deferred, +piece.slice(1))())
        : [piece];
      pieces.push(`${pieces.pop()}${first}`, ...rest);
    });
    return pieces;
  }

  /** The SQL without its marks. */
  plain(sql: string): string {
    return this.pieces(sql)
      .filter((_, place) => place % 2 === 0)
      .join('');
  }

  unexpected(token = this.peek(), hint?: string) {
    const isSecret = token.kind === 'string' || token.kind === 'bytes';
    const near = isSecret ? 'at or near a string' : `at or near "${token.text}"`;
    const place = token.kind === 'end' ? 'at end of input' : near;
    return faultAt(token.offset, `syntax error ${place}`, hint);
  }

  unsupported(feature: string, token = this.peek(), hint?: string) {
    return unsupported(`${feature} in GoogleSQL`, { position: token.offset + 1, hint });
  }

  /** Fails if one of these features, each named by its keywords, comes next. */
  refuse(...features: string[]): void {
    const found = features.find((feature) => this.sees(...feature.split(' ')));
    if (found) throw this.unsupported(found);
  }
}
