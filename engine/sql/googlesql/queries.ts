/** Reads a whole query: its `WITH` list, its set operations, and their order and limit. */
import { untyped } from './literals.ts';
import { foldName, mark, type Query, type Reader } from './reader.ts';
import { dialectWindow, readSelect } from './select.ts';
import { readOrderBy } from './windows.ts';

function readWith(reader: Reader): string {
  if (!reader.take('WITH')) return '';
  const recursive = reader.carry('RECURSIVE');
  const tables = reader.list(() => {
    const name = mark(reader.peek()) + foldName(reader.name());
    reader.expect('AS');
    return `${name} AS (${reader.parenthesized(() => reader.rows())})`;
  });
  return `WITH ${recursive} ${tables.join(', ')} `;
}

function readEnding(reader: Reader): string {
  const order = readOrderBy(reader);
  if (!reader.take('LIMIT')) return order;
  const count = untyped(reader.expression());
  const offset = reader.take('OFFSET') ? `OFFSET ${untyped(reader.expression())}` : '';
  return `${order} LIMIT ${count} ${offset}`;
}

function readSetOperator(reader: Reader): string | undefined {
  const operator = reader.takeOneOf('UNION', 'INTERSECT', 'EXCEPT');
  if (!operator) return undefined;
  const quantifier = reader.takeOneOf('ALL', 'DISTINCT');
  if (!quantifier) throw reader.unexpected(reader.peek(), `${operator} needs ALL or DISTINCT.`);
  reader.refuse('BY NAME', 'CORRESPONDING', 'STRICT');
  return `${operator} ${quantifier}`;
}

function readTerm(reader: Reader, finish = () => ''): Query {
  return reader.sees('(') ? reader.parenthesized(() => reader.query()) : readSelect(reader, finish);
}

function readBody(reader: Reader): Query {
  let ownEnding = '';
  const isPlain = reader.sees('SELECT');
  const first = readTerm(reader, () => (ownEnding = readEnding(reader)));
  const operator = ownEnding ? undefined : readSetOperator(reader);
  if (isPlain && !operator) return first;
  const terms = [`(${first.sql})`];
  for (let next = operator; next; next = readSetOperator(reader)) {
    if (next !== operator) {
      throw reader.unexpected(reader.peek(-2), 'Different set operations need parentheses.');
    }
    terms.push(mark(reader.peek(-2)) + next, `(${readTerm(reader).sql})`);
  }
  const [rows, ending] = [terms.join(' '), readEnding(reader)];
  const sql = ending
    ? `SELECT * FROM (${rows}) AS "$rows" WINDOW ${dialectWindow()} ${ending}`
    : rows;
  return { sql, shape: first.shape };
}

export function readQuery(reader: Reader): Query {
  const common = readWith(reader);
  const { sql, shape } = readBody(reader);
  reader.refuse('FOR UPDATE');
  if (reader.sees('|', '>')) throw reader.unsupported('pipe syntax');
  return { sql: common + sql, shape };
}
