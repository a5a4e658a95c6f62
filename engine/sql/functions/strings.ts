/** Functions and operators on text. */
import { constants } from 'node:buffer';
import { createHash } from 'node:crypto';
import { sqlError } from '../../../catalog/errors.ts';
import { BOOL, INT4, TEXT } from '../../../catalog/types.ts';
import { literal, nth } from '../../plan/build.ts';
import { binaryStrings, overlayEnd } from './binary-strings.ts';
import { characterCount, sliceCharacters } from './characters.ts';
import {
  type FunctionDefinition,
  macro,
  type Operand,
  raise,
  scalar,
  type Template,
} from './definition.ts';
import { formatting } from './formatting/functions.ts';
import { patterns } from './patterns.ts';
import { stringBuilding } from './string-building.ts';
import { unicode } from './unicode.ts';

const MAX_INT4 = 2 ** 31 - 1;
const NEGATIVE_LENGTH = raise('substringError', 'negative substring length not allowed');
const TOO_LONG = raise('programLimitExceeded', 'requested length too large');

function isAtLeast(operand: Operand, least: number): boolean {
  return typeof operand.value === 'number' && operand.value >= least;
}

/** The kernel counts a negative start from the end. PostgreSQL counts it from before the start. */
function substring(args: readonly Operand[]): Template {
  if (isAtLeast(nth(args, 1), 1) && isAtLeast(nth(args, 2), 0)) return 'substr($1, $2, $3)';
  const start = 'CASE WHEN $2 < 1 THEN 1 ELSE $2 END';
  const length = 'CASE WHEN $2 < 1 THEN greatest(CAST($3 AS BIGINT) + $2 - 1, $3 * 0) ELSE $3 END';
  return (
    `CASE WHEN $3 < 0 AND $1 IS NOT NULL AND $2 IS NOT NULL THEN ${NEGATIVE_LENGTH}` +
    ` ELSE substr($1, ${start}, ${length}) END`
  );
}

/** Beyond this, four bytes for each character would not fit in a value of PostgreSQL's. */
const MAX_PADDED_LENGTH = 2 ** 28 - 2;

function pads(name: 'lpad' | 'rpad'): FunctionDefinition[] {
  return [
    scalar(`${name}(text, int4, text)`, TEXT, {
      sql: `CASE WHEN $3 <> '' AND $2 <= ${MAX_PADDED_LENGTH} THEN ${name}($1, $2, $3) ELSE $? END`,
      evaluate([text, length, fill]: [string, number, string]) {
        const lacking = length - characterCount(text);
        if (lacking <= 0 || fill === '') return sliceCharacters(text, 0, Math.max(length, 0));
        if (length > MAX_PADDED_LENGTH) {
          throw sqlError('programLimitExceeded', 'requested length too large');
        }
        const width = characterCount(fill);
        const padding =
          fill.repeat(Math.floor(lacking / width)) + sliceCharacters(fill, 0, lacking % width);
        return name === 'lpad' ? padding + text : text + padding;
      },
    }),
    macro(`${name}(text, int4)`, (expansion, text, length) =>
      expansion.call(name, text, length, literal(TEXT, ' ')),
    ),
  ];
}

function overlay([text, put, start, count = characterCount(put)]: [
  string,
  string,
  number,
  number?,
]) {
  const rest = sliceCharacters(text, Math.max(overlayEnd(start, count) - 1, 0));
  return sliceCharacters(text, 0, start - 1) + put + rest;
}

export const strings: readonly FunctionDefinition[] = [
  ...binaryStrings,
  ...formatting,
  ...patterns,
  ...stringBuilding,
  ...unicode,
  scalar('||(text, text)', TEXT, {
    sql: '($1 || $2)',
    evaluate: ([a, b]: [string, string]) => a + b,
  }),
  ...['||(text, any)', '||(any, text)'].map((signature) =>
    macro(signature, (expansion, a, b) => {
      if (a.type.kind === 'array') return expansion.call('array_append', a, b);
      if (b.type.kind === 'array') return expansion.call('array_prepend', a, b);
      return expansion.call('||', expansion.cast(a, TEXT), expansion.cast(b, TEXT));
    }),
  ),
  ...['length', 'char_length', 'character_length'].map((name) =>
    scalar(`${name}(text)`, INT4, 'CAST(length($1) AS INTEGER)'),
  ),
  ...['substr', 'substring'].flatMap((name) => [
    scalar(`${name}(text, int4)`, TEXT, 'substr($1, CASE WHEN $2 < 1 THEN 1 ELSE $2 END)'),
    scalar(`${name}(text, int4, int4)`, TEXT, { sql: substring }),
  ]),
  scalar('replace(text, text, text)', TEXT, 'replace($1, $2, $3)'),
  scalar(
    'repeat(text, int4)',
    TEXT,
    `CASE WHEN strlen($1) * $2 > ${constants.MAX_STRING_LENGTH} THEN ${TOO_LONG} ELSE repeat($1, $2) END`,
  ),
  scalar('octet_length(text)', INT4, 'CAST(strlen($1) AS INTEGER)'),
  scalar('bit_length(text)', INT4, 'CAST(strlen($1) * 8 AS INTEGER)'),
  scalar('left(text, int4)', TEXT, 'left($1, $2)'),
  // PostgreSQL negates the count, which leaves the least integer negative, and so drops nothing.
  scalar('right(text, int4)', TEXT, {
    sql: (args) =>
      isAtLeast(nth(args, 1), -MAX_INT4)
        ? 'right($1, $2)'
        : `CASE WHEN $2 < -${MAX_INT4} THEN $1 ELSE right($1, $2) END`,
  }),
  ...pads('lpad'),
  ...pads('rpad'),
  ...['strpos', 'position'].map((name) =>
    scalar(`${name}(text, text)`, INT4, 'CAST(strpos($1, $2) AS INTEGER)'),
  ),
  ...['starts_with', '^@'].map((name) =>
    scalar(`${name}(text, text)`, BOOL, 'starts_with($1, $2)'),
  ),
  scalar('overlay(text, text, int4)', TEXT, { evaluate: overlay }),
  scalar('overlay(text, text, int4, int4)', TEXT, { evaluate: overlay }),
  scalar('translate(text, text, text)', TEXT, 'translate($1, $2, $3)'),
  scalar('reverse(text)', TEXT, {
    // The kernel keeps a letter and its accents together.
    sql: 'CASE WHEN strlen($1) > length($1) THEN $? ELSE reverse($1) END',
    evaluate: ([text]: [string]) => Array.from(text).reverse().join(''),
  }),
  scalar('md5(text)', TEXT, {
    sql: 'md5($1)',
    evaluate: ([text]: [string]) => createHash('md5').update(text).digest('hex'),
  }),
  ...Object.entries({ btrim: 'trim', ltrim: 'ltrim', rtrim: 'rtrim' }).flatMap(([name, kernel]) => [
    scalar(`${name}(text)`, TEXT, `${kernel}($1, ' ')`),
    scalar(`${name}(text, text)`, TEXT, `${kernel}($1, $2)`),
  ]),
];
