/** The parts from which each source builds its list of functions. */
import { MAX_NUMERIC_PRECISION, type SqlType } from '../../catalog/types.ts';
import { nth } from '../../engine/plan/build.ts';
import { constantUnit, type Unit } from '../../engine/sql/functions/date-units.ts';
import { asNumeric, factorScale } from '../../engine/sql/functions/numeric-types.ts';
import type { Term } from '../../engine/sql/print/dialect.ts';
import { type Call, checkedText, refuse } from './language.ts';

type Calls = Record<string, Call>;

const INTEGERS = ['int2', 'int4', 'int8'];

/** MySQL's decimals have no more. */
const MAX_PRODUCT_DIGITS = 65;

/** `$1` is the first argument. */
export function template(sql: string): Call {
  return (args) => sql.replace(/\$(\d)/g, (_, place: string) => nth(args, Number(place) - 1).sql);
}

/**
 * `checked` must fail where the result is out of its type's range. Division is only by a constant
 * that cannot make it fail, since a source need not keep to the tests that guard it.
 */
export function integerCalls(checked: (sql: string, type: SqlType) => string, divide = '/'): Calls {
  const byConstant =
    (operator: string): Call =>
    (args, type) =>
      [0, -1].includes(Number(nth(args, 1).value ?? 0))
        ? refuse()
        : template(`($1 ${operator} $2)`)(args, type);
  const calls: Calls = {};
  for (const kind of INTEGERS) {
    for (const operator of '+-*') {
      calls[`${operator}(${kind}, ${kind})`] = (args, type) =>
        checked(template(`($1 ${operator} $2)`)(args, type), type);
    }
    calls[`/(${kind}, ${kind})`] = byConstant(divide);
    calls[`%(${kind}, ${kind})`] = byConstant('%');
  }
  return calls;
}

/** We round some factors. The type of one with all of our digits may hide a product with more. */
export function exactProduct(args: readonly Term[], type: SqlType): string {
  const isRounded = args.some(
    (arg) => factorScale(asNumeric(arg.type)) < asNumeric(arg.type).scale,
  );
  const [a = 0, b = 0] = args.map((arg) => asNumeric(arg.type).precision);
  if (isRounded || Math.max(a, b) >= MAX_NUMERIC_PRECISION || a + b > MAX_PRODUCT_DIGITS) refuse();
  return template('($1 * $2)')(args, type);
}

/** For a source whose decimals are exact. */
export const DECIMAL_CALLS: Calls = {
  '+(numeric, numeric)': template('($1 + $2)'),
  '-(numeric, numeric)': template('($1 - $2)'),
  '*(numeric, numeric)': exactProduct,
  '-(numeric)': template('(- $1)'),
};

/** A wildcard of `LIKE`, or a character that stands for itself. */
export type PatternPart = { readonly wildcard: '%' | '_' } | { readonly character: string };

function partsOfLike(pattern: string): PatternPart[] {
  return Array.from(pattern.matchAll(/\\?[^]/gu), ([part]): PatternPart => {
    if (part === '%' || part === '_') return { wildcard: part };
    return part === '\\' ? refuse() : { character: part.replace(/^\\/, '') };
  });
}

/** With `!` as its escape, which no source's strings treat specially. */
export function likePattern(parts: readonly PatternPart[]): string {
  return parts
    .map((part) => ('wildcard' in part ? part.wildcard : part.character.replace(/[%_!]/, '!$&')))
    .join('');
}

export interface TextFunctions {
  matches(text: Term, pattern: readonly PatternPart[]): string;
  length(text: Term): string;
  /** Characters count from 1. */
  slice(text: Term, start: number, count: number): string;
}

/** Patterns and positions must be constants. */
export function textCalls(text: TextFunctions): Calls {
  const second = (args: readonly Term[]) => checkedText(nth(args, 1).value ?? null);
  const atLeast = (least: number, { value }: Term) =>
    typeof value === 'number' && value >= least && value < 2 ** 20 ? value : refuse();
  const like: Call = (args) => text.matches(nth(args, 0), partsOfLike(second(args)));
  const length: Call = (args) => text.length(nth(args, 0));
  const slice: Call = (args) =>
    text.slice(nth(args, 0), atLeast(1, nth(args, 1)), atLeast(0, nth(args, 2)));
  return {
    '~~(text, text)': like,
    '!~~(text, text)': (args, type) => `(NOT ${like(args, type)})`,
    'starts_with(text, text)': (args) =>
      text.matches(nth(args, 0), [
        ...Array.from(second(args), (character) => ({ character })),
        { wildcard: '%' },
      ]),
    'length(text)': length,
    'char_length(text)': length,
    'substr(text, int4, int4)': slice,
    'substring(text, int4, int4)': slice,
    'left(text, int4)': (args) => text.slice(nth(args, 0), 1, atLeast(0, nth(args, 1))),
  };
}

/** For a function whose first argument names a unit of time: a template for each that it takes. */
export function byUnit(templates: Readonly<Partial<Record<Unit, string>>>): Call {
  return (args, type) =>
    template(templates[constantUnit(nth(args, 0)) ?? refuse()] ?? refuse())(args, type);
}
