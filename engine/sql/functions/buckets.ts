/** `width_bucket`: which bar of a histogram a value falls in. */
import { sqlError } from '../../../catalog/errors.ts';
import { INT4 } from '../../../catalog/types.ts';
import { compareValues } from '../../../catalog/values/compare.ts';
import { checkInteger } from '../../../catalog/values/number.ts';
import type { Value } from '../../../catalog/values/value.ts';
import { nth } from '../../plan/build.ts';
import { kernelLiteral } from '../print/kernel-values.ts';
import { type FunctionDefinition, type Operand, scalar, type Template } from './definition.ts';
import { asNumeric } from './numeric-types.ts';

function invalid(message: string) {
  return sqlError('invalidWidthBucketArgument', message);
}

const MAX_PRINTED_THRESHOLDS = 1024;

/** For constant thresholds, of a type that the kernel compares as we do. */
function bisection({ type }: Operand, list: Operand): Template | undefined {
  const thresholds = (list.value ?? []) as readonly Value[];
  const { length } = thresholds;
  const isPlain = /^(int\d|numeric|float\d|date|timestamp(tz)?)$/.test(type.kind);
  if (!isPlain || list.type.kind !== 'array' || thresholds.includes(null)) return undefined;
  if (length === 0 || length > MAX_PRINTED_THRESHOLDS) return undefined;
  const { element } = list.type;
  const among = (low: number, high: number): string => {
    if (low === high) return String(low);
    const middle = (low + high) >> 1;
    const threshold = kernelLiteral(element, nth(thresholds, middle));
    return `CASE WHEN $1 < ${threshold} THEN ${among(low, middle)} ELSE ${among(middle + 1, high)} END`;
  };
  return `CASE WHEN $1 IS NOT NULL THEN ${among(0, length)} END`;
}

/** `within` counts the buckets that lie wholly before a value between the bounds. */
function bucket<N extends number | bigint>(
  x: N,
  from: N,
  to: N,
  count: number,
  within: () => number,
) {
  if (count <= 0) throw invalid('count must be greater than zero');
  if (from === to) throw invalid('lower bound cannot equal upper bound');
  if (from < to ? x < from : x > from) return 0;
  if (from < to ? x >= to : x <= to) return checkInteger(INT4, BigInt(count) + 1n);
  return Math.min(within(), count - 1) + 1;
}

const PLAIN = '$4 BETWEEN 1 AND 1e9 AND $2 < $3 AND isfinite($3 - $2) AND NOT isnan($1)';
const INSIDE = 'least(CAST(floor($4 * (($1 - $2) / ($3 - $2))) AS INTEGER) + 1, $4)';

export const buckets: readonly FunctionDefinition[] = [
  scalar('width_bucket(float8, float8, float8, int4)', INT4, {
    sql:
      `CASE WHEN ${PLAIN} THEN CASE WHEN $1 < $2 THEN 0 WHEN $1 >= $3 THEN $4 + 1` +
      ` ELSE ${INSIDE} END ELSE $? END`,
    evaluate([x, from, to, count]: [number, number, number, number]) {
      if ([x, from, to].some(Number.isNaN)) {
        throw invalid('operand, lower bound, and upper bound cannot be NaN');
      }
      if (![from, to].every(Number.isFinite))
        throw invalid('lower and upper bounds must be finite');
      // Halving keeps the widest ranges from overflowing.
      const share = (x / 2 - from / 2) / (to / 2 - from / 2);
      return bucket(x, from, to, count, () => Math.floor(count * share));
    },
  }),
  scalar('width_bucket(numeric, numeric, numeric, int4)', INT4, {
    evaluate(args: [bigint, bigint, bigint, number], { argumentTypes }) {
      const scales = argumentTypes.map((type) => asNumeric(type).scale);
      const at = (index: 0 | 1 | 2) =>
        args[index] * 10n ** BigInt(Math.max(...scales) - nth(scales, index));
      const [x, from, to, count] = [at(0), at(1), at(2), args[3]];
      return bucket(x, from, to, count, () => Number(((x - from) * BigInt(count)) / (to - from)));
    },
  }),
  scalar('width_bucket(T, T[])', INT4, {
    sql: (args) => bisection(nth(args, 0), nth(args, 1)),
    evaluate([x, thresholds]: [NonNullable<Value>, Value[]], { argumentTypes }) {
      const type = nth(argumentTypes, 0);
      if (thresholds.includes(null))
        throw sqlError('nullValueNotAllowed', 'thresholds array must not contain NULLs');
      // Bisecting, as PostgreSQL does, gives its answer even for thresholds that are out of order.
      let [low, high] = [0, thresholds.length];
      while (low < high) {
        const middle = (low + high) >> 1;
        if (compareValues(type, x, thresholds[middle] ?? x) < 0) high = middle;
        else low = middle + 1;
      }
      return low;
    },
  }),
];
