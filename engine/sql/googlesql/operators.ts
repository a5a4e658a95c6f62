/**
 * Nests GoogleSQL's operators by their precedence. node-sql-parser misplaces some and lacks others,
 * so it is shown no expression. This never goes back, and takes time in step with its input.
 */
import { anyArray, anyInteger, numberSql, untyped } from './literals.ts';
import { readOperand, readSubquery } from './operands.ts';
import { hook, mark, type Reader } from './reader.ts';

/** Those that bind more tightly than comparisons, from the loosest, each with its hook. */
const LEVELS: readonly Readonly<Record<string, string>>[] = [
  { '|': 'bitwise_or' },
  { '^': 'bitwise_xor' },
  { '&': 'bitwise_and' },
  { '<<': 'shift_left', '>>': 'shift_right' },
  { '+': 'add', '-': 'subtract' },
  { '*': 'multiply', '/': 'divide', '||': 'concat' },
];

const BINARY = new Map(
  LEVELS.flatMap((operators, level) =>
    Object.entries(operators).map(([symbol, name]) => [symbol, { level, name }]),
  ),
);

const UNARY = { '-': 'negate', '+': 'plus', '~': 'bitwise_not' };

/** `>>` is two tokens, since it also closes two types. */
function symbolAhead(reader: Reader): string {
  const isShift = reader.sees('>', '>') && reader.peek(1).offset === reader.peek().offset + 1;
  return isShift ? '>>' : reader.peek().key;
}

function readUnary(reader: Reader): string {
  const start = reader.peek();
  const symbol = reader.takeOneOf('-', '+', '~');
  if (!symbol) return readOperand(reader);
  if (symbol === '-' && reader.peek().kind === 'number') return numberSql(reader.next(), '-');
  const operand = reader.nested(() => readUnary(reader));
  return mark(start) + hook(UNARY[symbol], operand);
}

function readBinary(reader: Reader, least = 0): string {
  let left = readUnary(reader);
  for (let length = 1; ; length++) {
    const symbol = symbolAhead(reader);
    const operator = BINARY.get(symbol);
    if (!operator || operator.level < least) return left;
    reader.checkDepth(length);
    const token = reader.next();
    if (symbol === '>>') reader.next();
    const right = readBinary(reader, operator.level + 1);
    left = mark(token) + hook(operator.name, anyInteger(left), anyInteger(right));
  }
}

/** What follows `IN`, as PostgreSQL's test of the same. Nothing is in a NULL array. */
function readMembership(reader: Reader, left: string, where: string): string {
  if (reader.take('UNNEST')) {
    const isParameter = reader.peek(1).kind === 'parameter' && reader.peek(2).key === ')';
    const array = reader.parenthesized(() => reader.expression());
    if (anyArray(array) !== array) return `(${left} ${where}= ANY ('{}'))`;
    return isParameter
      ? `(${left} ${where}= ANY (${array}) AND ${array} IS NOT NULL)`
      : `(${left} ${where}= ANY (COALESCE(${array}, '{}')))`;
  }
  if (reader.seesSubquery) return `(${left} ${where}IN ${readSubquery(reader)})`;
  const items = reader.parenthesized(() => reader.list(() => untyped(reader.expression())));
  return `(${left} ${where}IN (${items.join(', ')}))`;
}

function readIs(reader: Reader, left: string, where: string): string {
  const not = reader.carry('NOT');
  if (reader.take('DISTINCT', 'FROM')) {
    return `(${left} ${where}IS ${not} DISTINCT FROM ${untyped(readBinary(reader))})`;
  }
  // PostgreSQL's own test would look at the fields of a struct.
  if (reader.take('NULL')) return `(${not} ${where}${hook('is_null', left)})`;
  const truth = reader.takeOneOf('TRUE', 'FALSE', 'UNKNOWN');
  if (!truth) throw reader.unexpected();
  return `(${left} ${where}IS ${not} ${truth})`;
}

/** As in GoogleSQL, one comparison cannot be the operand of another without parentheses. */
function readComparison(reader: Reader): string {
  const operand = readBinary(reader);
  const [left, where] = [untyped(operand), mark(reader.peek())];
  const right = () => untyped(readBinary(reader));
  const symbol = reader.takeOneOf('=', '<', '>', '<=', '>=', '<>', '!=');
  if (symbol) return `(${left} ${where}${symbol} ${right()})`;
  if (reader.take('IS')) return readIs(reader, left, where);
  const not = /^(IN|LIKE|BETWEEN)$/.test(reader.peek(1).key) ? reader.carry('NOT') : '';
  reader.refuse('LIKE ANY', 'LIKE SOME', 'LIKE ALL', 'COLLATE');
  if (reader.take('IN')) return `(${not} ${readMembership(reader, left, where)})`;
  if (reader.take('LIKE')) return `(${left} ${where}${not} LIKE ${right()})`;
  if (!reader.take('BETWEEN')) return operand;
  const low = right();
  reader.expect('AND');
  return `(${left} ${where}${not} BETWEEN ${low} AND ${right()})`;
}

function readNot(reader: Reader): string {
  const start = reader.peek();
  if (!reader.take('NOT')) return readComparison(reader);
  return `(${mark(start)}NOT ${reader.nested(() => readNot(reader))})`;
}

function readJoined(reader: Reader, word: string, read: () => string): string {
  const first = read();
  if (!reader.sees(word)) return first;
  const parts = [first];
  while (reader.sees(word)) parts.push(mark(reader.next()) + word, read());
  return `(${parts.join(' ')})`;
}

/** The result binds as tightly as a name does. */
export function readExpression(reader: Reader): string {
  return readJoined(reader, 'OR', () => readJoined(reader, 'AND', () => readNot(reader)));
}
