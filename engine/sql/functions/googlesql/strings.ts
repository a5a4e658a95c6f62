/** GoogleSQL's functions of strings and bytes. Its regular expressions are RE2's, as the kernel's are. */
import { createHash } from 'node:crypto';
import { sqlError, unsupported } from '../../../../catalog/errors.ts';
import { arrayOf, BOOL, BYTEA, INT8, TEXT } from '../../../../catalog/types.ts';
import type { Value } from '../../../../catalog/values/value.ts';
import { nth } from '../../../plan/build.ts';
import { type FunctionDefinition, type Operand, raise } from '../definition.ts';
import { alias, countOf, int8Of, macro, scalar, textOf } from './declare.ts';
import { googleName } from './naming.ts';

const MAX_INT4 = 2 ** 31 - 1;

const WHITE_SPACE =
  ' \t\n\v\f\r\u0085\u00a0\u1680\u2000\u2001\u2002\u2003\u2004\u2005\u2006\u2007\u2008\u2009\u200a\u2028\u2029\u202f\u205f\u3000';

/** Position 0 is the first, and a negative one counts from the end. */
function cut<Part>(
  whole: { length: number; slice(start: number, end: number): Part },
  position: bigint,
  length: number,
): Part {
  const start = Math.max(position < 0n ? whole.length + Number(position) : Number(position) - 1, 0);
  return whole.slice(start, start + length);
}

const START = `CASE WHEN $2 > ${MAX_INT4} THEN ${MAX_INT4} WHEN $2 > 0 THEN $2 WHEN $2 = 0 OR $2 < -length($1) THEN 1 ELSE length($1) + $2 + 1 END`;

const substrings: FunctionDefinition[] = [
  scalar('cut(text, int8, int4)', TEXT, {
    sql: `substring($1, ${START}, $3)`,
    evaluate: ([text, position, length]: [string, bigint, number]) =>
      cut([...text], position, length).join(''),
  }),
  scalar('cut(bytea, int8, int4)', BYTEA, {
    evaluate: ([bytes, position, length]: [Uint8Array, bigint, number]) =>
      cut(bytes, position, length),
  }),
  ...['substr', 'substring'].flatMap((name) =>
    ['text, int8', 'text, int8, int8', 'bytea, int8', 'bytea, int8, int8'].map((parameters) =>
      macro(`${name}(${parameters})`, (x, whole, position, length = int8Of(MAX_INT4)) =>
        x.call(googleName('cut'), whole, position, countOf(x, length)),
      ),
    ),
  ),
];

/** An escape, a class, or the start of a group that captures. */
const GROUPS = /\\Q.*?(?:\\E|$)|\\.|\[\^?\]?(?:\[:\w+:\]|\\.|[^\]\\])*\]|(\((?!\?)|\(\?P?<)/gs;

function countGroups(pattern: Value): number {
  return [...String(pattern).matchAll(GROUPS)].filter(([, group]) => group).length;
}

/** The kernel passes over a replacement that is not valid. */
function replacing(args: readonly Operand[]): string {
  const { value } = nth(args, 1);
  const last = value === undefined ? 9 : Math.min(countGroups(value), 9);
  const isValid = String.raw`regexp_full_match($3, '([^\\]|\\[0-${last}\\])*')`;
  const fault = raise(
    'invalidRegularExpression',
    'in a replacement, a backslash must come before another, or before the number of a group',
  );
  return `CASE WHEN NOT ${isValid} THEN ${fault} ELSE regexp_replace($1, $2, $3, 'g') END`;
}

/** What is extracted: the pattern's one group, or else all of the match. */
function groupOf(args: readonly Operand[]): number {
  const { value } = nth(args, 1);
  if (value === undefined) throw unsupported('extracting by a pattern that is not a constant');
  const count = countGroups(value);
  if (count <= 1) return count;
  throw sqlError('invalidRegularExpression', 'the pattern may have only one capturing group');
}

const patterns: FunctionDefinition[] = [
  scalar('regexp_contains(text, text)', BOOL, 'regexp_matches($1, $2)'),
  scalar('regexp_replace(text, text, text)', TEXT, { sql: replacing }),
  scalar('regexp_extract_all(text, text)', arrayOf(TEXT), {
    sql: (args) => `regexp_extract_all($1, $2, ${groupOf(args)})`,
  }),
  ...['regexp_extract', 'regexp_substr'].map((name) =>
    scalar(`${name}(text, text)`, TEXT, {
      sql: (args) => `list_extract(regexp_extract_all($1, $2, ${groupOf(args)}), 1)`,
    }),
  ),
];

function encodings(name: 'hex' | 'base64', valid: RegExp): FunctionDefinition[] {
  return [
    scalar(`to_${name}(bytea)`, TEXT, {
      evaluate: ([bytes]: [Uint8Array]) => Buffer.from(bytes).toString(name),
    }),
    scalar(`from_${name}(text)`, BYTEA, {
      evaluate([text]: [string]) {
        if (!valid.test(text)) throw sqlError('invalidParameterValue', `invalid ${name} text`);
        return Buffer.from(name === 'hex' && text.length % 2 === 1 ? `0${text}` : text, name);
      },
    }),
  ];
}

export const strings: readonly FunctionDefinition[] = [
  ...substrings,
  ...patterns,
  ...encodings('hex', /^[\da-f]*$/i),
  ...encodings('base64', /^[\w+/-]*={0,2}$/),
  ...Object.entries({ trim: 'btrim', ltrim: 'ltrim', rtrim: 'rtrim' }).flatMap(([name, ours]) => [
    macro(`${name}(text)`, (x, text) => x.call(ours, text, textOf(WHITE_SPACE))),
    alias(`${name}(text, text)`, ours),
    alias(`${name}(bytea, bytea)`, ours),
  ]),
  ...['left', 'right', 'repeat', 'lpad', 'rpad'].flatMap((name) =>
    (name.endsWith('pad') ? ['', ', text'] : ['']).map((more) =>
      macro(`${name}(text, int8${more})`, (x, text, count, ...fill) =>
        x.call(name, text, countOf(x, count), ...fill),
      ),
    ),
  ),
  ...['strpos', 'instr'].map((name) =>
    macro(`${name}(text, text)`, (x, text, part) => x.cast(x.call('strpos', text, part), INT8)),
  ),
  macro('chr(int8)', (x, code) => x.call('chr', countOf(x, code))),
  scalar('ends_with(text, text)', BOOL, {
    sql: 'suffix($1, $2)',
    evaluate: ([text, ending]: [string, string]) => text.endsWith(ending),
  }),
  macro('split(text)', (x, text) => x.call(googleName('split'), text, textOf(','))),
  scalar(
    'split(text, text)',
    arrayOf(TEXT),
    'CASE WHEN $2 IS NOT NULL THEN string_split($1, $2) END',
  ),
  ...['md5', 'sha1', 'sha256', 'sha512'].flatMap((name) =>
    ['text', 'bytea'].map((kind) =>
      scalar(`${name}(${kind})`, BYTEA, {
        evaluate: ([input]: [string | Uint8Array]) => createHash(name).update(input).digest(),
      }),
    ),
  ),
  macro('generate_uuid()', (x) => x.cast(x.call('gen_random_uuid'), TEXT)),
];
