/** Reads `OPTIMIZE [TABLE name] [BUDGET 'size']`, which PostgreSQL's grammar lacks. */
import type { RangeVar, SelectStmt } from 'libpg-query';
import { Lexer, type Token } from './lexer.ts';

export const STARTS_OPTIMIZE = /^optimize(?![\w$\u0080-\uffff])/i;

export interface OptimizeStmt {
  readonly relation?: RangeVar;
  readonly budget?: { readonly text: string; readonly location: number };
}

/** Each takes an index into the text that is being read. */
interface Surroundings {
  readonly locate: (index: number) => number;
  readonly fault: (message: string, index: number) => Error;
  /** Has the grammar read a query that stands there. */
  readonly select: (text: string, index: number) => Promise<SelectStmt>;
}

/** With the semicolon, or else an empty token for the end of the text. */
function tokensOfStatement(text: string, fault: Surroundings['fault']): Token[] {
  const lexer = new Lexer();
  const tokens: Token[] = [];
  for (const token of lexer.tokens(text)) {
    if (lexer.open) {
      const what = { '*': '/* comment', '"': 'quoted identifier' }[lexer.open] ?? 'quoted string';
      throw fault(`unterminated ${what} at or near "${token.text}"`, token.start);
    }
    if (token.kind !== 'blank') tokens.push(token);
    if (token.text === ';') return tokens;
  }
  return [...tokens, { kind: 'symbol', text: '', start: text.length }];
}

/** The text starts with the statement, and `end` is where the next one may. */
export async function readOptimize(text: string, { locate, fault, select }: Surroundings) {
  const tokens = tokensOfStatement(text, fault).slice(1);
  const accept = (pattern: RegExp) =>
    pattern.test(tokens[0]?.text ?? '') ? tokens.shift() : undefined;
  const take = (pattern: RegExp): Token => {
    const token = accept(pattern);
    if (token) return token;
    const { text: found = '', start = 0 } = tokens[0] ?? {};
    throw fault(`syntax error at ${found ? `or near "${found}"` : 'end of input'}`, start);
  };
  const endOf = ({ start, text }: Token) => start + text.length;

  let relation: RangeVar | undefined;
  const table = accept(/^table$/i);
  if (table) {
    let last: Token;
    do last = take(/^("|[a-z_\u0080-\uffff][^']*$)/i);
    while (accept(/^\.$/));
    const [from] =
      (await select(text.slice(table.start, endOf(last)), table.start)).fromClause ?? [];
    relation = from && 'RangeVar' in from ? from.RangeVar : undefined;
  }
  const size = accept(/^budget$/i) && take(/^'/);
  const budget = size && { text: size.text.slice(1, -1), location: locate(size.start) };
  return { statement: { relation, budget } satisfies OptimizeStmt, end: endOf(take(/^;?$/)) };
}
