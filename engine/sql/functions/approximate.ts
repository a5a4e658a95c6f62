/**
 * The approximate aggregates. A sketch here depends only on which rows it has seen, and not on their
 * order or on how they were split among tasks, so every plan gives the same answer.
 */
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import {
  arrayOf,
  BYTEA,
  FLOAT8,
  INT4,
  INT8,
  INTERVAL,
  recordOf,
  type SqlType,
} from '../../../catalog/types.ts';
import { checkInterval } from '../../../catalog/values/interval.ts';
import { type Interval, MICROS_PER_DAY } from '../../../catalog/values/value.ts';
import { nth } from '../../plan/build.ts';
import type { Expr } from '../../plan/nodes.ts';
import { intervalLength } from '../print/kernel-values.ts';
import { elementType, MANY_DIMENSIONS, requireEquality } from './arrays.ts';
import {
  aggregate,
  aggregateMacro,
  type Expansion,
  type FunctionDefinition,
  type Macro,
  type Operand,
  scalar,
  type Template,
} from './definition.ts';
import { NARROW_PRECISION } from './numeric-types.ts';
import { requireFraction } from './ordered-sets.ts';

function approximate(signature: string, expand: Macro['expand']): Macro {
  const definition = aggregateMacro(signature, (expansion, ...args) => {
    if (expansion.distinct) throw unsupported(`DISTINCT in ${definition.name}`);
    return expand(expansion, ...args);
  });
  return definition;
}

const REGISTER_BITS = 13;
const REGISTERS = 2 ** REGISTER_BITS;
const RANKS = 64 - REGISTER_BITS;

/** The kernel mixes the hashes of a value's parts poorly: in 128 bits, 0 and -1 collide. */
function hashOf(type: SqlType): Template {
  const hasParts =
    /^(array|record|interval|uuid)$/.test(type.kind) ||
    (type.kind === 'numeric' && type.precision > NARROW_PRECISION);
  return hasParts
    ? "hash(create_sort_key($1, 'ASC NULLS LAST', '', 'ASC NULLS LAST'))"
    : 'hash($1)';
}

/** A HyperLogLog register and a rank, in one number. A rank is half as likely as the one before. */
function coupon(args: readonly Operand[]): Template {
  const hash = hashOf(nth(args, 0).type);
  const rest = `(CAST(${hash} >> ${REGISTER_BITS} AS BIGINT) | ${2 ** (RANKS - 1)})`;
  const rank = `CAST(bit_count(xor(${rest}, ${rest} - 1)) AS INTEGER)`;
  // The kernel shares the hash among its uses only outside a CASE.
  const unlessNull = 'CASE WHEN $1 IS NOT NULL THEN 0 END';
  return `(${rank} * ${REGISTERS} + CAST(${hash} & ${REGISTERS - 1} AS INTEGER) + ${unlessNull})`;
}

/** The number of values that is expected to draw this many different coupons. */
function valuesBehind(coupons: number): bigint {
  // The curve is concave, so Newton's method climbs to the answer from below.
  for (let values = coupons; ;) {
    let [expected, slope] = [0, 0];
    for (let rank = 1; rank <= RANKS; rank++) {
      const rate = -Math.log1p(-(2 ** -rank) / REGISTERS);
      const drawn = -Math.expm1(-rate * values);
      expected += REGISTERS * drawn;
      slope += REGISTERS * rate * (1 - drawn);
    }
    const step = (coupons - expected) / slope;
    values += step;
    if (!(step > values * 1e-7)) return BigInt(Math.round(values));
  }
}

/** Up to here, the estimate rounds to the number of coupons itself. */
const FEW_COUPONS = 150;

/**
 * HyperLogLog keeps each register's highest rank. This keeps all of its ranks, as Flajolet and
 * Martin did, since that is a set, which the kernel can collect beside any other aggregate.
 */
const distinctCounts = [
  scalar(':coupon(any)', INT4, { sql: coupon, onlyCompares: true }),
  aggregate(':distinct_sketch(int4)', arrayOf(INT4), {
    sql: 'list(DISTINCT $1)',
    mergeSketches: 'list_distinct(flatten(list($1)))',
  }),
  scalar(':coupon_count(int4[])', INT8, { sql: 'coalesce(list_count($1), 0)', acceptsNull: true }),
  scalar(':distinct_estimate(int8)', INT8, {
    sql: `CASE WHEN $1 <= ${FEW_COUPONS} THEN $1 ELSE $? END`,
    evaluate: ([coupons]: [bigint]) => valuesBehind(Number(coupons)),
  }),
  approximate('approx_count_distinct(any)', (expansion, value) => {
    requireEquality(value.type);
    const sketch = expansion.callUnordered(':distinct_sketch', expansion.call(':coupon', value));
    return expansion.call(':distinct_estimate', expansion.call(':coupon_count', sketch));
  }),
];

/** A bucket is a number of three significant digits. They are numbered in order, from 0 for zero. */
const BUCKETS_PER_DECADE = 900;
const LEAST_EXPONENT = -300;
const INFINITE_BUCKET = 1_000_000;
const NAN_BUCKET = INFINITE_BUCKET + 1;

const EXPONENT = 'floor(log10(abs($1)))';
const DIGITS = `floor(abs($1) / pow(10, ${EXPONENT} - 2) + 0.5e0)`;
const BUCKET =
  `CASE WHEN isnan($1) THEN ${NAN_BUCKET} WHEN isinf($1) THEN sign($1) * ${INFINITE_BUCKET}` +
  ` WHEN abs($1) < 1e${LEAST_EXPONENT} THEN 0 ELSE sign($1) *` +
  ` CAST((${EXPONENT} + ${1 - LEAST_EXPONENT}) * ${BUCKETS_PER_DECADE} + ${DIGITS} - 100 AS INTEGER) END`;

function valueOfBucket(bucket: number): number {
  if (bucket === 0) return 0;
  if (bucket < 0) return -valueOfBucket(-bucket);
  if (bucket >= INFINITE_BUCKET) return bucket === NAN_BUCKET ? NaN : Infinity;
  const exponent = Math.floor(bucket / BUCKETS_PER_DECADE) - 1 + LEAST_EXPONENT;
  const value = Number(`${(bucket % BUCKETS_PER_DECADE) + 100}e${exponent - 2}`);
  return Math.min(value, Number.MAX_VALUE);
}

type Histogram = [bucket: number, rows: bigint][];
type Summary = [histogram: Histogram | null, least: number | null, greatest: number | null];

/** What `percentile_disc` would pick, but rounded, unless it is the least value or the greatest. */
function quantilesOf([histogram, least, greatest]: Summary) {
  const sorted = histogram?.toSorted(([a], [b]) => a - b) ?? [];
  const total = sorted.reduce((sum, [, rows]) => sum + Number(rows), 0);
  return (fraction: number | null): number | null => {
    if (fraction === null) return null;
    requireFraction(fraction);
    if (least === null || greatest === null) return null;
    let rank = Math.ceil(fraction * total);
    // Adding zero turns -0 into 0. Which of the two is the least depends on the order of the rows.
    if (rank <= 1 || rank === total) return (rank <= 1 ? least : greatest) + 0;
    const place = sorted.findIndex(([, rows]) => (rank -= Number(rows)) <= 0);
    const value = valueOfBucket(nth(sorted, place)[0]);
    return (value < least ? least : value > greatest ? greatest : value) + 0;
  };
}

function quantile(expansion: Expansion, value: Expr, fraction: Expr): Expr {
  const summary = [
    expansion.callUnordered(':quantile_sketch', expansion.call(':bucket', value)),
    expansion.callUnordered('min', value),
    expansion.callUnordered('max', value),
  ];
  return expansion.call(':quantile', fraction, ...summary);
}

function duration(seconds: number): Interval {
  const micros = BigInt(Math.round(seconds * 1e6));
  return checkInterval(0, Number(micros / MICROS_PER_DAY), micros % MICROS_PER_DAY);
}

const HISTOGRAM = arrayOf(
  recordOf([
    { name: 'bucket', type: INT4 },
    { name: 'rows', type: INT8 },
  ]),
);

const quantiles = [
  scalar(':bucket(float8)', INT4, BUCKET),
  // A merged histogram lists a bucket once for each task that saw it.
  aggregate(':quantile_sketch(int4)', HISTOGRAM, {
    sql: 'histogram($1)',
    finish:
      'list_transform(map_entries($1), lambda entry: {f0: entry.key, f1: CAST(entry.value AS BIGINT)})',
    mergeSketches: 'flatten(list($1))',
  }),
  scalar(':quantile(float8, any, float8, float8)', FLOAT8, {
    evaluate: ([fraction, ...summary]: [number | null, ...Summary]) =>
      quantilesOf(summary)(fraction),
    acceptsNull: true,
  }),
  scalar(':quantile(float8[], any, float8, float8)', arrayOf(FLOAT8), {
    evaluate: ([fractions, ...summary]: [(number | null)[], ...Summary]) =>
      fractions.map(quantilesOf(summary)),
  }),
  scalar(':seconds(interval)', FLOAT8, `(CAST(${intervalLength('$1')} AS DOUBLE) / 1e6)`),
  scalar(':duration(float8)', INTERVAL, { evaluate: ([seconds]: [number]) => duration(seconds) }),
  scalar(':duration(float8[])', arrayOf(INTERVAL), {
    evaluate: ([all]: [(number | null)[]]) =>
      all.map((seconds) => (seconds === null ? null : duration(seconds))),
  }),
  ...['approx_quantile', 'approx_percentile'].flatMap((name) =>
    ['float8', 'float8[]'].flatMap((fractions) => [
      approximate(`${name}(float8, ${fractions})`, quantile),
      approximate(`${name}(interval, ${fractions})`, (expansion, span, fraction) =>
        expansion.call(
          ':duration',
          quantile(expansion, expansion.call(':seconds', span), fraction),
        ),
      ),
      {
        ...aggregateMacro(`${name}(timestamptz, ${fractions})`, () => {
          throw sqlError('undefinedFunction', `${name} does not take dates or timestamps`, {
            hint: 'Its error is relative to the value. Subtract a nearby moment, and add it to the result.',
          });
        }),
        unlisted: true,
      },
    ]),
  ),
];

/** The optimizer spells this with the two below. */
export const TOP_K = 'approx_top_k(any, int4)';
export const LEADERS = ':leaders(any, int8, bytea, int4)';
export const LEADING_VALUES = ':leading_values(any, int4)';

function arrayOfValues({ type }: Operand): SqlType {
  requireEquality(type);
  if (type.kind === 'array') throw unsupported(MANY_DIMENSIONS);
  return arrayOf(type);
}

export function leadersType({ type }: Operand): SqlType {
  return arrayOf(
    recordOf([
      { name: 'negated count', type: INT8 },
      { name: 'sort key', type: BYTEA },
      { name: 'value', type },
    ]),
  );
}

const mostFrequent = [
  aggregate(TOP_K, arrayOfValues, { sql: "error('approx_top_k was not planned')" }),
  // Takes each value once, with its count and what breaks a tie before the value itself does.
  aggregate(LEADERS, leadersType, {
    sql: 'min({f0: -$2, f1: $3, f2: $1}, $4)',
    mergeSketches: 'flatten(list($1))',
  }),
  scalar(
    LEADING_VALUES,
    (leaders) => {
      const leader = elementType(leaders);
      return arrayOf(leader.kind === 'record' ? nth(leader.fields, 2).type : leader);
    },
    'CASE WHEN len($1) > 0 THEN list_transform(list_sort($1)[1:$2], lambda leader: leader.f2) END',
  ),
];

export const approximateAggregates: readonly FunctionDefinition[] = [
  ...distinctCounts,
  ...quantiles,
  ...mostFrequent,
];
