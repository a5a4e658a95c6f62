/** Functions and operators on text. */
import { constants } from 'node:buffer';
import { unsupported } from '../../../catalog/errors.ts';
import { BYTEA, INT4, TEXT } from '../../../catalog/types.ts';
import { nth } from '../../plan/build.ts';
import {
  type FunctionDefinition,
  macro,
  missing,
  type Operand,
  raise,
  scalar,
  type Template,
} from './definition.ts';
import { patterns } from './patterns.ts';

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

export const strings: readonly FunctionDefinition[] = [
  ...patterns,
  scalar('||(text, text)', TEXT, {
    sql: '($1 || $2)',
    evaluate: ([a, b]: [string, string]) => a + b,
  }),
  ...['||(text, any)', '||(any, text)'].map((signature) =>
    macro(signature, (expansion, a, b) => {
      if (a.type.kind === 'array' || b.type.kind === 'array') throw unsupported('|| on an array');
      return expansion.call('||', expansion.cast(a, TEXT), expansion.cast(b, TEXT));
    }),
  ),
  scalar('||(bytea, bytea)', BYTEA, '($1 || $2)'),
  ...['length', 'char_length', 'character_length'].map((name) =>
    scalar(`${name}(text)`, INT4, 'CAST(length($1) AS INTEGER)'),
  ),
  ...['substr', 'substring'].flatMap((name) => [
    scalar(`${name}(text, int4)`, TEXT, 'substr($1, CASE WHEN $2 < 1 THEN 1 ELSE $2 END)'),
    scalar(`${name}(text, int4, int4)`, TEXT, { sql: substring }),
  ]),
  scalar('lower(text)', TEXT, 'lower($1)'),
  scalar('upper(text)', TEXT, 'upper($1)'),
  scalar('replace(text, text, text)', TEXT, 'replace($1, $2, $3)'),
  scalar(
    'repeat(text, int4)',
    TEXT,
    `CASE WHEN strlen($1) * $2 > ${constants.MAX_STRING_LENGTH} THEN ${TOO_LONG} ELSE repeat($1, $2) END`,
  ),
  scalar('md5(text)', TEXT, 'md5($1)'),
  ...Object.entries({ btrim: 'trim', ltrim: 'ltrim', rtrim: 'rtrim' }).flatMap(([name, kernel]) => [
    scalar(`${name}(text)`, TEXT, `${kernel}($1, ' ')`),
    scalar(`${name}(text, text)`, TEXT, `${kernel}($1, $2)`),
  ]),
];
