/** Aggregate functions. */
import {
  BOOL,
  FLOAT4,
  FLOAT8,
  INT8,
  INTERVAL,
  MAX_NUMERIC_PRECISION,
  numeric,
  QUOTIENT,
} from '../../../catalog/types.ts';
import { addIntervals, checkInterval } from '../../../catalog/values/interval.ts';
import type { Interval } from '../../../catalog/values/value.ts';
import { intervalLength, intervalParts } from '../print/kernel-values.ts';
import { collecting } from './collecting.ts';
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
  'int2 int4 int8 numeric quotient float4 float8 text date time timestamp timestamptz T[]'.split(
    ' ',
  );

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
      ? expansion.call(':total', expansion.callUnordered(':present', span))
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
  aggregate(':last(T)', sameAsFirst, { sql: 'last($1)' }),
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
  aggregate('sum(numeric)', (x) => ({ ...asNumeric(x.type), precision: MAX_NUMERIC_PRECISION }), {
    ...SUM,
    mayWrap: true,
  }),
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
