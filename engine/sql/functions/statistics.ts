/** The statistical aggregates: variance, covariance and regression. */
import { BOOL, FLOAT8, INT8, numeric, QUOTIENT } from '../../../catalog/types.ts';
import { toQuotient } from '../../../catalog/values/number.ts';
import { literal, nth } from '../../plan/build.ts';
import type { Expr } from '../../plan/nodes.ts';
import {
  aggregate,
  aggregateMacro,
  type CallSite,
  type Expansion,
  type FunctionDefinition,
  scalar,
  type Template,
} from './definition.ts';
import { asNumeric } from './numeric-types.ts';

interface Spread {
  readonly ofSample: boolean;
  readonly isRoot: boolean;
}

const SPREADS: Readonly<Record<string, Spread>> = {
  variance: { ofSample: true, isRoot: false },
  var_samp: { ofSample: true, isRoot: false },
  var_pop: { ofSample: false, isRoot: false },
  stddev: { ofSample: true, isRoot: true },
  stddev_samp: { ofSample: true, isRoot: true },
  stddev_pop: { ofSample: false, isRoot: true },
};

/** Squares of values of this many digits leave room in a numeric for their sum. */
const MAX_EXACT_DIGITS = 15;
const MAX_EXACT_SCALE = 12;

/** The kernel's own variance fails on NaN and infinity, and its covariance does not. */
function floatSpread(expansion: Expansion, value: Expr, { ofSample, isRoot }: Spread): Expr {
  const variance = expansion.call(ofSample ? 'covar_samp' : 'covar_pop', value, value);
  return isRoot ? expansion.call('sqrt', variance) : variance;
}

/**
 * Works from exact sums, which lose nothing to cancellation and merge across tasks. It sums
 * x(2x + 1), in units of the last digit, in place of x², since `DISTINCT` would take the squares of
 * 1 and -1 for one value.
 */
function exactSpread(expansion: Expansion, value: Expr, spread: Spread): Expr {
  const type = value.type.kind === 'quotient' ? undefined : asNumeric(value.type);
  if (!type || type.precision > MAX_EXACT_DIGITS || type.scale > MAX_EXACT_SCALE) {
    return expansion.cast(floatSpread(expansion, expansion.cast(value, FLOAT8), spread), QUOTIENT);
  }
  const x = expansion.cast(value, type);
  const unit = literal(numeric(type.scale + 1, type.scale), 1n);
  const term = expansion.call('*', x, expansion.call('+', expansion.call('+', x, x), unit));
  return expansion.call(
    ':spread',
    expansion.call('count', value),
    expansion.call('sum', value),
    expansion.call('sum', term),
    literal(BOOL, spread.ofSample),
    literal(BOOL, spread.isRoot),
  );
}

function spreadOfSums(
  [count, sum, terms, ofSample, isRoot]: [bigint, bigint, bigint, boolean, boolean],
  { argumentTypes }: CallSite,
): number | null {
  const divisor = count * (ofSample ? count - 1n : count);
  if (divisor === 0n) return null;
  const excess = (count * (terms - sum)) / 2n - sum * sum;
  const { scale } = asNumeric(nth(argumentTypes, 2));
  const variance = Number(`${(excess * 10n ** 40n) / divisor}e-${40 + scale}`);
  return toQuotient(isRoot ? Math.sqrt(variance) : variance);
}

type Pair = readonly [y: number | null, x: number | null];

/** Of the deviations of two fields from their means, over the pairs that have both values. */
function sumOfProducts(pairs: readonly Pair[], first: 0 | 1, second: 0 | 1): number | null {
  const whole = pairs.filter((pair): pair is [number, number] => !pair.includes(null));
  if (whole.length === 0) return null;
  let [count, firstMean, secondMean, sum] = [0, 0, 0, 0];
  for (const pair of whole) {
    const deviation = pair[first] - firstMean;
    firstMean += deviation / ++count;
    secondMean += (pair[second] - secondMean) / count;
    sum += deviation * (pair[second] - secondMean);
  }
  return sum;
}

/** A formula over other aggregates of the same pairs. */
function regression(name: string, parts: readonly string[], formula: Template) {
  return [
    scalar(`:${name}(${parts.map(() => 'float8').join(', ')})`, FLOAT8, formula),
    aggregateMacro(`${name}(float8, float8)`, (expansion, y, x) =>
      expansion.call(`:${name}`, ...parts.map((part) => expansion.call(`regr_${part}`, y, x))),
    ),
  ];
}

export const statistics: readonly FunctionDefinition[] = [
  ...Object.entries(SPREADS).flatMap(([name, spread]) => [
    aggregateMacro(`${name}(float8)`, (expansion, x) => floatSpread(expansion, x, spread)),
    ...['int2', 'int4', 'int8', 'numeric', 'quotient'].map((kind) =>
      aggregateMacro(`${name}(${kind})`, (expansion, x) => exactSpread(expansion, x, spread)),
    ),
  ]),
  scalar(':spread(int8, numeric, numeric, bool, bool)', QUOTIENT, { evaluate: spreadOfSums }),
  ...'covar_pop covar_samp regr_avgx regr_avgy'
    .split(' ')
    .map((name) => aggregate(`${name}(float8, float8)`, FLOAT8, { sql: `${name}($1, $2)` })),
  // As covariances, over the rows that have both values. See `floatSpread`.
  ...Object.entries({
    sxx: 'CASE WHEN $1 IS NOT NULL THEN $2 END, $2',
    syy: '$1, CASE WHEN $2 IS NOT NULL THEN $1 END',
    sxy: '$1, $2',
  }).flatMap(([name, pair]) => [
    aggregate(`:mean_${name}(float8, float8)`, FLOAT8, { sql: `covar_pop(${pair})` }),
    // `DISTINCT` must see both values, so it gathers the pairs.
    scalar(`:${name}(any[])`, FLOAT8, {
      evaluate: ([pairs]: [Pair[]]) =>
        sumOfProducts(pairs, name === 'sxx' ? 1 : 0, name === 'syy' ? 0 : 1),
    }),
    aggregateMacro(`regr_${name}(float8, float8)`, (expansion, y, x) =>
      expansion.distinct
        ? expansion.call(
            `:${name}`,
            expansion.callUnordered(':array_of_rows', expansion.call(':row', y, x)),
          )
        : expansion.call(
            '*',
            expansion.call(`:mean_${name}`, y, x),
            expansion.call('regr_count', y, x),
          ),
    ),
  ]),
  aggregate('regr_count(float8, float8)', INT8, {
    sql: 'regr_count($1, $2)',
    merge: 'sum',
    finish: 'CAST(coalesce($1, 0) AS BIGINT)',
  }),
  ...regression(
    'corr',
    ['sxx', 'syy', 'sxy'],
    'CASE WHEN $1 <> 0 AND $2 <> 0 THEN $3 / sqrt($1 * $2) END',
  ),
  ...regression(
    'regr_r2',
    ['sxx', 'syy', 'sxy'],
    'CASE WHEN $1 = 0 THEN NULL WHEN $2 = 0 THEN 1e0 ELSE $3 * $3 / ($1 * $2) END',
  ),
  ...regression('regr_slope', ['sxx', 'sxy'], 'CASE WHEN $1 <> 0 THEN $2 / $1 END'),
  ...regression(
    'regr_intercept',
    ['sxx', 'sxy', 'avgx', 'avgy'],
    'CASE WHEN $1 <> 0 THEN $4 - $3 * $2 / $1 END',
  ),
];
