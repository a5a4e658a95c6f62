/** Functions on the characters of text: their case, code points and normal forms. */
import { sqlError } from '../../../catalog/errors.ts';
import { BOOL, INT4, TEXT } from '../../../catalog/types.ts';
import { lower, upper } from './characters.ts';
import { type FunctionDefinition, scalar } from './definition.ts';

function character(code: number): string {
  if (code < 0) throw sqlError('invalidParameterValue', 'character number must be positive');
  if (code === 0) throw sqlError('programLimitExceeded', 'null character not permitted');
  if (code <= 0x10ffff && (code < 0xd800 || code > 0xdfff)) return String.fromCodePoint(code);
  throw sqlError('programLimitExceeded', `requested character not valid for encoding: ${code}`);
}

function normalize(text: string, form = 'NFC'): string {
  if (/^NFK?[CD]$/i.test(form)) return text.normalize(form.toUpperCase());
  throw sqlError('invalidParameterValue', `invalid normalization form: ${form}`);
}

const UNICODE_ESCAPE = /\\(\\|u?\p{AHex}{4}|\+\p{AHex}{6}|U\p{AHex}{8})?/gu;

function unistr(text: string): string {
  const result = text.replace(UNICODE_ESCAPE, (_, escape?: string) => {
    if (!escape) throw sqlError('syntaxError', 'invalid Unicode escape');
    if (escape === '\\') return escape;
    const code = parseInt(escape.replace(/^[u+]/i, ''), 16);
    if (code > 0 && code <= 0x10ffff) return String.fromCodePoint(code);
    throw sqlError('invalidParameterValue', `invalid Unicode code point: ${code.toString(16)}`);
  });
  if (!result.isWellFormed()) throw sqlError('syntaxError', 'invalid Unicode surrogate pair');
  return result;
}

export const unicode: readonly FunctionDefinition[] = [
  scalar('lower(text)', TEXT, { sql: 'lower($1)', evaluate: ([text]: [string]) => lower(text) }),
  scalar('upper(text)', TEXT, {
    // The kernel has a capital for this letter.
    sql: "CASE WHEN contains($1, 'ß') THEN $? ELSE upper($1) END",
    evaluate: ([text]: [string]) => upper(text),
  }),
  scalar('initcap(text)', TEXT, {
    evaluate: ([text]: [string]) =>
      text.replace(
        /([\p{Alphabetic}0-9])([\p{Alphabetic}0-9]*)/gu,
        (_, first: string, rest: string) => upper(first) + lower(rest),
      ),
  }),
  scalar('ascii(text)', INT4, {
    sql: 'ascii($1)',
    evaluate: ([text]: [string]) => text.codePointAt(0) ?? 0,
  }),
  scalar('chr(int4)', TEXT, {
    sql: 'CASE WHEN $1 BETWEEN 1 AND 55295 THEN chr($1) ELSE $? END',
    evaluate: ([code]: [number]) => character(code),
  }),
  ...['text', 'text, text'].flatMap((parameters) => [
    scalar(`normalize(${parameters})`, TEXT, {
      evaluate: (args: [string, string?]) => normalize(...args),
    }),
    scalar(`is_normalized(${parameters})`, BOOL, {
      evaluate: (args: [string, string?]) => normalize(...args) === args[0],
    }),
  ]),
  scalar('unistr(text)', TEXT, { evaluate: ([text]: [string]) => unistr(text) }),
];
