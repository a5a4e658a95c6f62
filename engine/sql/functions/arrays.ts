/** Functions and operators on arrays, which have one dimension. */
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import { arrayOf, BOOL, INT4, type SqlType, TEXT } from '../../../catalog/types.ts';
import { compareValues } from '../../../catalog/values/compare.ts';
import { textFormatter } from '../../../catalog/values/format.ts';
import type { Value } from '../../../catalog/values/value.ts';
import { literal, nth } from '../../plan/build.ts';
import type { Expr } from '../../plan/nodes.ts';
import {
  type CallSite,
  type FunctionDefinition,
  macro,
  missing,
  type Operand,
  sameAsFirst,
  scalar,
  setReturning,
  type Template,
} from './definition.ts';
import { checkLength, series } from './series.ts';

export const MANY_DIMENSIONS = 'an array of more than one dimension';

export function elementType({ type }: Operand): SqlType {
  if (type.kind === 'array') return type.element;
  throw sqlError('datatypeMismatch', 'could not determine the type of the array', {
    hint: 'You might need to add explicit type casts.',
  });
}

/** For `returns`, where the first argument is `any[]`, which an untyped literal also fits. */
function ofArray(result: SqlType) {
  return (array: Operand) => elementType(array) && result;
}

function firstSubscript(type: SqlType): number {
  return type.kind === 'array' && type.declared ? 0 : 1;
}

/** Fitting a vector to `T[]` hides that it counts from 0. */
function firstSubscriptAsWritten(array: Expr): Expr {
  const written = array.kind === 'cast' && !array.explicit ? nth(array.args, 0) : array;
  return literal(INT4, firstSubscript(written.type));
}

/** The kernel's equality is not ours for these. */
const COMPARED_BY_US = new Set<SqlType['kind']>(['interval', 'jsonb', 'json', 'record']);

function comparing(template: Template) {
  return (args: readonly Operand[]) =>
    COMPARED_BY_US.has(elementType(nth(args, 0)).kind) ? undefined : template;
}

export function requireEquality(type: SqlType): void {
  if (type.kind === 'json') {
    throw sqlError('undefinedFunction', 'could not identify an equality operator for type json');
  }
}

/** `IS NOT DISTINCT FROM`, for values of one type. */
export function sameness(type: SqlType): (a: Value, b: Value) => boolean {
  requireEquality(type);
  return (a, b) => a === b || (a !== null && b !== null && compareValues(type, a, b) === 0);
}

function sameElement({ argumentTypes }: CallSite) {
  return sameness(elementType({ type: nth(argumentTypes, 0) }));
}

function isAmong(elements: readonly Value[], site: CallSite) {
  const same = sameElement(site);
  return (wanted: Value) => wanted !== null && elements.some((element) => same(element, wanted));
}

function subscriptsOf(array: readonly Value[], wanted: Value, first: number, site: CallSite) {
  const same = sameElement(site);
  return array.flatMap((element, index) => (same(element, wanted) ? index + first : []));
}

/** A function of an array's bounds. An empty array has none. */
function ofBounds(
  signature: string,
  result: SqlType,
  sql: (first: number) => Template,
  evaluate: (first: number, length: number) => Value,
) {
  return scalar(signature, ofArray(result), {
    sql: (args) =>
      `CASE WHEN len($1) > 0${args.length > 1 ? ' AND $2 = 1' : ''}` +
      ` THEN ${sql(firstSubscript(nth(args, 0).type))} END`,
    evaluate: ([{ length }, dimension = 1]: [Value[], number?], { argumentTypes }) =>
      length > 0 && dimension === 1
        ? evaluate(firstSubscript(nth(argumentTypes, 0)), length)
        : null,
  });
}

const LENGTH = 'CAST(len($1) AS INTEGER)';

const bounds = [
  scalar('cardinality(T[])', INT4, {
    sql: LENGTH,
    evaluate: ([array]: [Value[]]) => array.length,
  }),
  ofBounds(
    'array_ndims(any[])',
    INT4,
    () => '1',
    () => 1,
  ),
  ofBounds(
    'array_length(any[], int4)',
    INT4,
    () => LENGTH,
    (_, length) => length,
  ),
  ofBounds('array_lower(any[], int4)', INT4, String, (first) => first),
  ofBounds(
    'array_upper(any[], int4)',
    INT4,
    (first) => `${LENGTH} - ${1 - first}`,
    (first, length) => first + length - 1,
  ),
  ofBounds(
    'array_dims(any[])',
    TEXT,
    (first) => `'[${first}:' || (len($1) - ${1 - first}) || ']'`,
    (first, length) => `[${first}:${first + length - 1}]`,
  ),
  ...['any[], int4', 'any[], int4, bool'].map((parameters) =>
    setReturning(`generate_subscripts(${parameters})`, ofArray(INT4), {
      sql(args) {
        const first = firstSubscript(nth(args, 0).type);
        const all = `CAST(range(${first}, len($1) + ${first}) AS INTEGER[])`;
        const reversible = `CASE $3 WHEN true THEN list_reverse(${all}) WHEN false THEN ${all} END`;
        return `CASE WHEN $2 = 1 THEN ${args.length > 2 ? reversible : all} END`;
      },
    }),
  ),
];

const concatenation = [
  scalar('array_cat(T[], T[])', sameAsFirst, {
    sql: 'CASE WHEN $1 IS NOT NULL OR $2 IS NOT NULL THEN list_concat($1, $2) END',
    evaluate: ([a, b]: [Value[] | null, Value[] | null]) => (a && b ? [...a, ...b] : (a ?? b)),
    acceptsNull: true,
  }),
  scalar('array_append(T[], T)', sameAsFirst, {
    sql: 'list_concat($1, [$2])',
    evaluate: ([array, element]: [Value[] | null, Value]) => [...(array ?? []), element],
    acceptsNull: true,
  }),
  scalar('array_prepend(T, T[])', (_, array) => array.type, {
    sql: 'list_concat([$1], $2)',
    evaluate: ([element, array]: [Value, Value[] | null]) => [element, ...(array ?? [])],
    acceptsNull: true,
  }),
  // The overloads for text are there to win over those that turn any value into text.
  ...Object.entries({
    'T[], T[]': 'array_cat',
    'T[], T': 'array_append',
    'T, T[]': 'array_prepend',
    'text[], text': 'array_append',
    'text, text[]': 'array_prepend',
  }).map(([pair, name]) => macro(`||(${pair})`, (expansion, a, b) => expansion.call(name, a, b))),
];

const searching = [
  scalar('@>(T[], T[])', BOOL, {
    // The kernel passes over a NULL element, which no array contains.
    sql: comparing(
      'CASE WHEN $1 IS NOT NULL THEN list_has_all($1, $2) AND list_count($2) = len($2) END',
    ),
    evaluate: ([a, b]: [Value[], Value[]], site) => b.every(isAmong(a, site)),
  }),
  macro('<@(T[], T[])', (expansion, a, b) => expansion.call('@>', b, a)),
  scalar('&&(T[], T[])', BOOL, {
    sql: comparing('list_has_any($1, $2)'),
    evaluate: ([a, b]: [Value[], Value[]], site) => b.some(isAmong(a, site)),
  }),
  // After the value come the array's first subscript, and the one to start at.
  scalar(':array_position(T[], T, int4, int4)', INT4, {
    sql: (args) =>
      nth(args, 3).value === 0 ? comparing('(list_position($1, $2) + $3 - 1)')(args) : undefined,
    evaluate([array, wanted, first, start]: [Value[] | null, Value, number, number | null], site) {
      if (!array?.length || (wanted === null && !array.includes(null))) return null;
      if (start === null)
        throw sqlError('nullValueNotAllowed', 'initial position must not be null');
      return subscriptsOf(array, wanted, first, site).find((found) => found >= start) ?? null;
    },
    acceptsNull: true,
  }),
  ...['T[], T', 'T[], T, int4'].map((parameters) =>
    macro(`array_position(${parameters})`, (expansion, array, wanted, start = literal(INT4, 0)) =>
      expansion.call(':array_position', array, wanted, firstSubscriptAsWritten(array), start),
    ),
  ),
  scalar(':array_positions(T[], T, int4)', arrayOf(INT4), {
    evaluate: ([array, wanted, first]: [Value[] | null, Value, number], site) =>
      array && subscriptsOf(array, wanted, first, site),
    acceptsNull: true,
  }),
  macro('array_positions(T[], T)', (expansion, array, wanted) =>
    expansion.call(':array_positions', array, wanted, firstSubscriptAsWritten(array)),
  ),
  scalar('array_remove(T[], T)', sameAsFirst, {
    // A lambda cannot hold a subquery, so only a constant goes into one.
    sql: (args) =>
      nth(args, 1).value === undefined
        ? undefined
        : comparing('list_filter($1, lambda item: item IS DISTINCT FROM $2)')(args),
    evaluate([array, unwanted]: [Value[] | null, Value], site) {
      const same = sameElement(site);
      return array && array.filter((element) => !same(element, unwanted));
    },
    acceptsNull: true,
  }),
  scalar('array_replace(T[], T, T)', sameAsFirst, {
    evaluate([array, from, to]: [Value[] | null, Value, Value], site) {
      const same = sameElement(site);
      return array && array.map((element) => (same(element, from) ? to : element));
    },
    acceptsNull: true,
  }),
];

function fill([element, lengths, firsts = [1]]: [Value, Value[] | null, (Value[] | null)?]) {
  if (!lengths || !firsts || [...lengths, ...firsts].includes(null)) {
    throw sqlError('nullValueNotAllowed', 'dimension array or low bound array cannot be null');
  }
  if (lengths.length > 1) throw unsupported(MANY_DIMENSIONS);
  if (firsts.length !== 1)
    throw sqlError('arraySubscriptError', 'wrong number of array subscripts');
  if (firsts[0] !== 1) throw unsupported('an array whose first subscript is not 1');
  return new Array<Value>(checkLength((lengths[0] ?? 0) as number)).fill(element);
}

type JoinArguments = [Value[] | null, string | null, (string | null)?];

function join([array, separator, forNull = null]: JoinArguments, site: CallSite): Value {
  if (array === null || separator === null) return null;
  const format = textFormatter(elementType({ type: nth(site.argumentTypes, 0) }), site.settings);
  return array
    .flatMap((element) => (element === null ? (forNull ?? []) : format(element)))
    .join(separator);
}

export const arrays: readonly FunctionDefinition[] = [
  ...bounds,
  ...concatenation,
  ...searching,
  ...series,
  setReturning('unnest(T[])', elementType, { sql: '$1' }),
  ...['int4[]', 'int4[], int4[]'].flatMap((shape) => [
    scalar(`array_fill(T, ${shape})`, ({ type }) => arrayOf(type), {
      evaluate: fill,
      acceptsNull: true,
    }),
    missing(`array_fill(T[], ${shape})`, MANY_DIMENSIONS),
  ]),
  scalar('array_to_string(T[], text)', TEXT, {
    // The kernel wants a constant separator, and gives NULL where there is nothing to join.
    sql: (args) =>
      elementType(nth(args, 0)).kind === 'text' && typeof nth(args, 1).value === 'string'
        ? "CASE WHEN $1 IS NOT NULL THEN coalesce(list_aggr($1, 'string_agg', $2), '') END"
        : undefined,
    evaluate: join,
  }),
  scalar('array_to_string(T[], text, text)', TEXT, {
    evaluate: join,
    acceptsNull: true,
  }),
  scalar('trim_array(T[], int4)', sameAsFirst, {
    evaluate([array, count]: [Value[], number]) {
      if (count >= 0 && count <= array.length) return array.slice(0, array.length - count);
      throw sqlError(
        'arraySubscriptError',
        `number of elements to trim must be between 0 and ${array.length}`,
      );
    },
  }),
];
