/** Functions that join values into text, quote it, or split it apart. */
import { sqlError } from '../../../catalog/errors.ts';
import { arrayOf, TEXT } from '../../../catalog/types.ts';
import type { Expr } from '../../plan/nodes.ts';
import { quoteIdentifier } from '../identifiers.ts';
import {
  type Expansion,
  type FunctionDefinition,
  macro,
  scalar,
  type ScalarBody,
  setReturning,
} from './definition.ts';
import { format, quoteNullable } from './quoting.ts';

type Text = string | null;

/** A value as a result shows it. Only for a boolean does that differ from a cast to text. */
function shown(expansion: Expansion, value: Expr): Expr {
  return value.type.kind === 'bool' ? expansion.call(':shown', value) : expansion.cast(value, TEXT);
}

/** A function of values of any type, which its `body` sees as text, NULLs included. */
function overShown(name: string, leading: string, body: ScalarBody): FunctionDefinition[] {
  return [
    macro(`${name}(${leading}...any)`, (expansion, ...args) =>
      expansion.call(`:${name}`, ...args.map((arg) => shown(expansion, arg))),
    ),
    scalar(`:${name}(...text)`, TEXT, { ...body, acceptsNull: true }),
  ];
}

const formats: ScalarBody = {
  evaluate: ([template = null, ...values]: Text[]) => template && format(template, values),
  acceptsNull: true,
};

const splits: ScalarBody = {
  evaluate([text, delimiter, absent]: [Text, Text, Text?]) {
    if (!text) return text === null ? null : [];
    const pieces =
      delimiter === null ? Array.from(text) : delimiter === '' ? [text] : text.split(delimiter);
    return pieces.map((piece) => (piece === absent ? null : piece));
  },
  sql: ([, delimiter, absent]) =>
    delimiter?.value && !absent
      ? "CASE WHEN $1 = '' THEN [] ELSE string_split($1, $2) END"
      : undefined,
  acceptsNull: true,
};

export const stringBuilding: readonly FunctionDefinition[] = [
  scalar(':shown(bool)', TEXT, {
    sql: "CASE $1 WHEN true THEN 't' WHEN false THEN 'f' END",
    evaluate: ([value]: [boolean]) => (value ? 't' : 'f'),
  }),
  ...overShown('concat', '', { sql: 'concat($*)', evaluate: (texts: Text[]) => texts.join('') }),
  ...overShown('concat_ws', 'text, ', {
    sql: 'concat_ws($*)',
    evaluate: ([separator = null, ...texts]: Text[]) =>
      separator === null ? null : texts.filter((text) => text !== null).join(separator),
  }),
  ...overShown('format', 'text, ', formats),
  scalar('format(text)', TEXT, formats),
  scalar('quote_ident(text)', TEXT, { evaluate: ([name]: [string]) => quoteIdentifier(name) }),
  ...['quote_literal', 'quote_nullable'].flatMap((name) => [
    scalar(`${name}(text)`, TEXT, {
      evaluate: ([text]: [Text]) => quoteNullable(text),
      acceptsNull: name === 'quote_nullable',
    }),
    macro(`${name}(any)`, (expansion, value) => expansion.call(name, expansion.cast(value, TEXT))),
  ]),
  scalar('split_part(text, text, int4)', TEXT, {
    sql: "CASE WHEN $2 <> '' AND $3 <> 0 THEN split_part($1, $2, $3) ELSE $? END",
    evaluate([text, delimiter, field]: [string, string, number]) {
      if (field === 0) throw sqlError('invalidParameterValue', 'field position must not be zero');
      return (delimiter ? text.split(delimiter) : [text]).at(field > 0 ? field - 1 : field) ?? '';
    },
  }),
  ...['text, text', 'text, text, text'].flatMap((parameters) => [
    scalar(`string_to_array(${parameters})`, arrayOf(TEXT), splits),
    setReturning(`string_to_table(${parameters})`, TEXT, splits),
  ]),
];
