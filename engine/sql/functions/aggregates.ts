/** Aggregate functions. */
import { unsupported } from '../../../catalog/errors.ts';
import {
  arrayOf,
  BOOL,
  BYTEA,
  TEXT,
  FLOAT4,
  FLOAT8,
  INT8,
  INTERVAL,
  MAX_NUMERIC_PRECISION,
  numeric,
  QUOTIENT,
  recordOf,
} from '../../../catalog/types.ts';
import { addIntervals, checkInterval } from '../../../catalog/values/interval.ts';
import type { Interval } from '../../../catalog/values/value.ts';
import { referencesOf } from '../../plan/traverse.ts';
import { intervalLength, intervalParts } from '../print/kernel-values.ts';
import { MANY_DIMENSIONS } from './arrays.ts';
import {
  aggregate,
  aggregateMacro,
  type FunctionDefinition,
  sameAsFirst,
  scalar,
} from './definition.ts';
import { asNumeric, significant } from './numeric-types.ts';
import { orderedSets } from './ordered-sets.ts';
import { statistics } from './statistics.ts';

const SUM = { sql: 'sum($1)', merge: 'sum' };
const AS_BIGINT = 'CAST($1 AS BIGINT)';

const ORDERED_TYPES =
  'int2 int4 int8 numeric quotient float4 float8 text date time timestamp timestamptz bytea T[]'.split(
    ' ',
  );

type Pair<T> = [value: T | null, separator: T | null];

/** Each value but the first comes after its own separator. Nothing, if every value is NULL. */
function interleave<T>(pairs: readonly Pair<T>[]): T[] | undefined {
  const parts = pairs.flatMap(([value, separator]) => (value === null ? [] : [separator, value]));
  return parts.length > 0 ? parts.slice(1).filter((part) => part !== null) : undefined;
}

const collecting = [
  // As `array_agg`, but it takes arrays too. No user sees its result.
  aggregate(':collect(any)', ({ type }) => arrayOf(type), { sql: 'list($1)' }),
  aggregate(
    ':collect(any, any)',
    (...pair) =>
      arrayOf(recordOf(pair.map(({ type }, place) => ({ name: `f${place + 1}`, type })))),
    { sql: 'list({f0: $1, f1: $2})' },
  ),
  aggregateMacro('array_agg(any)', (expansion, value) => {
    if (value.type.kind === 'array') throw unsupported(MANY_DIMENSIONS);
    return expansion.call(':collect', value);
  }),
  // The kernel takes only a constant separator.
  aggregate(':string_agg(text, text)', TEXT, { sql: "string_agg($1, coalesce($2, ''))" }),
  aggregateMacro('string_agg(text, text)', (expansion, value, separator) =>
    referencesOf(separator).size === 0
      ? expansion.call(':string_agg', value, separator)
      : expansion.call(':join_texts', expansion.call(':collect', value, separator)),
  ),
  aggregateMacro('string_agg(bytea, bytea)', (expansion, value, separator) =>
    expansion.call(':join_bytes', expansion.call(':collect', value, separator)),
  ),
  scalar(':join_texts(any)', TEXT, {
    evaluate: ([pairs]: [Pair<string>[]]) => interleave(pairs)?.join('') ?? null,
  }),
  scalar(':join_bytes(any)', BYTEA, {
    evaluate([pairs]: [Pair<Uint8Array>[]]) {
      const parts = interleave(pairs);
      return parts ? Buffer.concat(parts) : null;
    },
  }),
];

const INTERVAL_PARTS = Object.entries(intervalParts('$1'));

/** The kernel cannot sum intervals. Their parts are summed, unless `DISTINCT` needs them whole. */
const ofIntervals = [
  ...INTERVAL_PARTS.map(([part, sql]) =>
    aggregate(`:sum_${part}(interval)`, numeric(MAX_NUMERIC_PRECISION, 0), {
      sql: `sum(${sql})`,
      merge: 'sum',
      finish: `CAST($1 AS DECIMAL(${MAX_NUMERIC_PRECISION},0))`,
    }),
  ),
  scalar(':interval(numeric, numeric, numeric)', INTERVAL, {
    evaluate: ([months, days, micros]: [bigint, bigint, bigint]) =>
      checkInterval(Number(months), Number(days), micros),
  }),
  scalar(':total(interval[])', INTERVAL, {
    evaluate: ([spans]: [Interval[]]) => spans.reduce(addIntervals),
  }),
  aggregateMacro('sum(interval)', (expansion, span) =>
    expansion.distinct
      ? expansion.call(':total', expansion.call(':present', span))
      : expansion.call(
          ':interval',
          ...INTERVAL_PARTS.map(([part]) => expansion.call(`:sum_${part}`, span)),
        ),
  ),
  aggregateMacro('avg(interval)', (expansion, span) =>
    expansion.call('/', expansion.call('sum', span), expansion.call('count', span)),
  ),
];

export const aggregates: readonly FunctionDefinition[] = [
  ...collecting,
  ...ofIntervals,
  ...orderedSets,
  ...statistics,
  aggregate('any_value(T)', sameAsFirst, { sql: 'any_value($1)', merge: 'any_value' }),
  ...['bit_and', 'bit_or', 'bit_xor'].flatMap((name) =>
    ['int2', 'int4', 'int8'].map((kind) =>
      aggregate(`${name}(${kind})`, sameAsFirst, { sql: `${name}($1)`, merge: name }),
    ),
  ),
  aggregate('count()', INT8, { sql: 'count(*)', merge: 'sum', finish: AS_BIGINT }),
  aggregate('count(any)', INT8, {
    sql: 'count($1)',
    merge: 'sum',
    finish: AS_BIGINT,
    onlyCompares: true,
  }),
  aggregate('sum(int2)', INT8, { ...SUM, finish: AS_BIGINT }),
  aggregate('sum(int4)', INT8, { ...SUM, finish: AS_BIGINT }),
  aggregate('sum(int8)', numeric(MAX_NUMERIC_PRECISION, 0), {
    ...SUM,
    finish: `CAST($1 AS DECIMAL(${MAX_NUMERIC_PRECISION},0))`,
  }),
  aggregate(
    'sum(numeric)',
    (x) => ({ ...asNumeric(x.type), precision: MAX_NUMERIC_PRECISION }),
    SUM,
  ),
  // Compensated, so that the rounded sum hardly depends on the order of the rows.
  aggregate('sum(quotient)', QUOTIENT, {
    sql: 'fsum($1)',
    merge: 'fsum',
    finish: significant('$1'),
  }),
  aggregate('sum(float4)', FLOAT4, { ...SUM, finish: 'CAST($1 AS FLOAT)' }),
  aggregate('sum(float8)', FLOAT8, SUM),
  // As a sum over a count, an average merges across tasks and shares work with its neighbours.
  ...['int2', 'int4', 'int8', 'numeric', 'quotient', 'float8'].map((kind) =>
    aggregateMacro(`avg(${kind})`, (expansion, value) => {
      const total = expansion.cast(
        expansion.call('sum', value),
        kind === 'float8' ? FLOAT8 : QUOTIENT,
      );
      return expansion.call('/', total, expansion.call('count', value));
    }),
  ),
  ...['min', 'max'].flatMap((name) =>
    ORDERED_TYPES.map((type) =>
      aggregate(`${name}(${type})`, sameAsFirst, { sql: `${name}($1)`, merge: name }),
    ),
  ),
  ...['min', 'max'].map((name) =>
    aggregate(`${name}(interval)`, INTERVAL, { sql: `arg_${name}($1, ${intervalLength('$1')})` }),
  ),
  ...Object.entries({ bool_and: 'bool_and', every: 'bool_and', bool_or: 'bool_or' }).map(
    ([name, kernel]) => aggregate(`${name}(bool)`, BOOL, { sql: `${kernel}($1)`, merge: kernel }),
  ),
];
