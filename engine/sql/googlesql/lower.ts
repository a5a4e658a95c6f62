/**
 * Lowers GoogleSQL to PostgreSQL's parse tree, by way of its text. What depends on types becomes a
 * call in the schema `googlesql`. So the tree means the same in any session, and can be stored.
 */
import type { Node } from 'libpg-query';
import { SqlError } from '../../../catalog/errors.ts';
import { nth } from '../../plan/build.ts';
import { parseAfresh, walk } from '../parse.ts';
import { readExpression } from './operators.ts';
import { readQuery } from './queries.ts';
import { Reader } from './reader.ts';
import { readStatement } from './statements.ts';
import { countCharacters, tokenize } from './tokens.ts';

/** The text, and for each place in it, the offset of the GoogleSQL that it came from. */
function unmark(pieces: readonly string[]): { text: string; sourceOf: (offset: number) => number } {
  const [starts, sources] = [[0], [0]];
  let [text, length] = ['', 0];
  pieces.forEach((piece, place) => {
    if (place % 2 === 1) {
      starts.push(length);
      sources.push(Number(piece));
    } else {
      text += piece;
      length += countCharacters(piece);
    }
  });
  function sourceOf(offset: number): number {
    let [low, high] = [0, starts.length - 1];
    while (low < high) {
      const middle = (low + high + 1) >> 1;
      if (nth(starts, middle) <= offset) low = middle;
      else high = middle - 1;
    }
    return nth(sources, low);
  }
  return { text, sourceOf };
}

/** The locations in the trees are those of the GoogleSQL. */
export async function lowerGoogleSql(source: string): Promise<Node[]> {
  const reader = new Reader(tokenize(source), { expression: readExpression, query: readQuery });
  const statements: string[] = [];
  while (reader.peek().kind !== 'end')
    if (!reader.take(';')) statements.push(readStatement(reader));
  const { text, sourceOf } = unmark(reader.pieces(statements.join(';')));
  const trees = await parseAfresh(text).catch((error: unknown) => {
    if (!(error instanceof SqlError) || error.position === undefined) throw error;
    throw new SqlError({ ...error.toJSON(), position: sourceOf(error.position - 1) + 1 });
  });
  walk(trees, (node) => {
    const { location } = node;
    if (typeof location === 'number' && location >= 0) node.location = sourceOf(location);
  });
  return trees;
}
