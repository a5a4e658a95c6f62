/** Passes on a statement that both dialects share, with only its quoting changed. */
import { foldName, mark, quoteText, type Reader } from './reader.ts';

function readToken(reader: Reader): string {
  if (reader.seesSubquery) return `(${reader.parenthesized(() => reader.rows())})`;
  if (reader.take('WHERE')) return `WHERE ${reader.expression()}`;
  const token = reader.next();
  const { kind, text, value } = token;
  if (kind === 'string') return quoteText(value);
  if (kind === 'name') return value.split('.').map(foldName).join('.');
  if (kind === 'word' || kind === 'number' || /^[-+*=(),.]$/.test(text)) return text;
  throw reader.unexpected(token);
}

export function readVerbatim(reader: Reader): string {
  const parts: string[] = [];
  while (!reader.isAtEnd) parts.push(mark(reader.peek()) + readToken(reader));
  return parts.join(' ');
}
