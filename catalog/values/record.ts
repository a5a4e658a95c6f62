/** The text form of records: `(1,"two words",)`, where a field with nothing in it is NULL. */
import { sqlError } from '../errors.ts';
import { isSpace, trimSpace } from './syntax.ts';

export function quoteField(text: string): string {
  return /^$|[",\\() \t\n\r\v\f]/.test(text) ? `"${text.replace(/["\\]/g, '$&$&')}"` : text;
}

/** The texts of exactly `count` fields. White space within the parentheses is part of a field. */
export function splitRecord(text: string, count: number): (string | null)[] {
  const malformed = (detail: string) =>
    sqlError('invalidText', `malformed record literal: "${text}"`, { detail });
  let position = 0;
  const next = () => {
    if (position >= text.length) throw malformed('Unexpected end of input.');
    return text[position++]!;
  };
  const atDelimiter = () => text[position] === ',' || text[position] === ')';
  const readField = () => {
    let field = '';
    for (let isQuoted = false; isQuoted || !atDelimiter();) {
      const character = next();
      const escapes = character === '"' ? isQuoted && text[position] === '"' : character === '\\';
      if (escapes) field += next();
      else if (character === '"') isQuoted = !isQuoted;
      else field += character;
    }
    return field;
  };
  while (isSpace(text.charCodeAt(position))) position++;
  if (text[position++] !== '(') throw malformed('Missing left parenthesis.');
  const fields: (string | null)[] = [];
  while (fields.length < count) {
    if (fields.length > 0 && next() !== ',') throw malformed('Too few columns.');
    fields.push(atDelimiter() ? null : readField());
  }
  if (next() !== ')') throw malformed('Too many columns.');
  if (trimSpace(text.slice(position)) !== '') throw malformed('Junk after right parenthesis.');
  return fields;
}
