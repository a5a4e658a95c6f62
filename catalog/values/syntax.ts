/** What the input functions share: PostgreSQL's idea of white space, and its word for bad input. */
import { sqlError, type SqlError } from '../errors.ts';
import { typeName, type SqlType } from '../types.ts';

/** ASCII white space only. JavaScript's own also takes in U+00A0, U+FEFF and others. */
export function isSpace(code: number): boolean {
  return code === 32 || (code >= 9 && code <= 13);
}

export function trimSpace(text: string): string {
  let start = 0;
  let end = text.length;
  while (start < end && isSpace(text.charCodeAt(start))) start++;
  while (start < end && isSpace(text.charCodeAt(end - 1))) end--;
  return text.slice(start, end);
}

export function invalidSyntax(type: SqlType, text: string): SqlError {
  return sqlError('invalidText', `invalid input syntax for type ${typeName(type)}: "${text}"`);
}
