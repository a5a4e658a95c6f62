/** The aggregates called `WITHIN GROUP`. Each is a function of the group's values, in order. */
import { sqlError } from '../../../catalog/errors.ts';
import { arrayOf, FLOAT8, INTERVAL } from '../../../catalog/types.ts';
import {
  addIntervals,
  multiplyInterval,
  negateInterval,
} from '../../../catalog/values/interval.ts';
import type { Interval, Value } from '../../../catalog/values/value.ts';
import { elementType, MANY_DIMENSIONS, sameness } from './arrays.ts';
import {
  aggregate,
  type FunctionDefinition,
  missing,
  type Operand,
  orderedSetMacro,
  scalar,
  type Template,
} from './definition.ts';

type Picker<T> = (sorted: T[], fraction: number) => T | null;

function interpolating<T>(between: (low: T, high: T, share: number) => T): Picker<T> {
  return (sorted, fraction) => {
    const place = fraction * (sorted.length - 1);
    const [low = null, high = null] = [sorted[Math.floor(place)], sorted[Math.ceil(place)]];
    return place % 1 === 0 || low === null || high === null ? low : between(low, high, place % 1);
  };
}

export function requireFraction(fraction: number): void {
  if (fraction >= 0 && fraction <= 1) return;
  throw sqlError('numericOutOfRange', `percentile value ${fraction} is not between 0 and 1`);
}

/** The percentile for one fraction and for an array of them. In `sql`, `$1` is the values. */
function percentile<T extends Value>(name: string, kind: string, pick: Picker<T>, sql?: Template) {
  const at = (sorted: T[] | null, fraction: number | null) => {
    if (fraction === null) return null;
    requireFraction(fraction);
    return sorted && pick(sorted, fraction);
  };
  return [
    scalar(`:${name}(${kind}[], float8)`, elementType, {
      sql: sql && `CASE WHEN $2 NOT BETWEEN 0 AND 1 THEN $? ELSE ${sql} END`,
      evaluate: ([sorted, fraction]: [T[] | null, number | null]) => at(sorted, fraction),
      acceptsNull: true,
    }),
    scalar(`:${name}(${kind}[], float8[])`, ({ type }) => type, {
      evaluate: ([sorted, fractions]: [T[], (number | null)[]]) =>
        fractions.map((fraction) => at(sorted, fraction)),
    }),
    ...['float8', 'float8[]'].map((fractions) =>
      orderedSetMacro(`${name}(${fractions}, ${kind})`, (expansion, fraction, value) =>
        expansion.call(`:${name}`, expansion.call(':present', value), fraction),
      ),
    ),
  ];
}

const PLACE = '($2 * (len($1) - 1))';
const [LOW, HIGH] = ['floor', 'ceil'].map(
  (round) => `list_extract($1, CAST(${round}(${PLACE}) AS BIGINT) + 1)`,
);

/** Of values that are equally frequent, the first. */
function mostFrequent(sorted: readonly Value[], same: (a: Value, b: Value) => boolean): Value {
  let best = { start: 0, length: 0 };
  let start = 0;
  sorted.forEach((value, index) => {
    if (!same(value, sorted[start] ?? null)) start = index;
    if (index - start >= best.length) best = { start, length: index - start + 1 };
  });
  return sorted[best.start] ?? null;
}

export const orderedSets: readonly FunctionDefinition[] = [
  // The values that are not NULL, or NULL if there are none.
  aggregate(':present(any)', ({ type }: Operand) => arrayOf(type), {
    sql: 'list($1)',
    finish: 'CASE WHEN list_count($1) > 0 THEN list_filter($1, lambda item: item IS NOT NULL) END',
  }),
  ...percentile<Value>(
    'percentile_disc',
    'T',
    (sorted, fraction) => sorted[Math.max(Math.ceil(fraction * sorted.length), 1) - 1] ?? null,
    'list_extract($1, CAST(ceil($2 * len($1)) AS BIGINT) + CAST($2 = 0 AS BIGINT))',
  ),
  {
    ...missing('percentile_disc(float8[], T[])', MANY_DIMENSIONS),
    isAggregate: true,
    withinGroup: true,
  },
  ...percentile<number>(
    'percentile_cont',
    FLOAT8.kind,
    interpolating((low, high, share) => low + (high - low) * share),
    `CASE WHEN ${PLACE} = floor(${PLACE}) THEN ${LOW}` +
      ` ELSE ${LOW} + (${HIGH} - ${LOW}) * (${PLACE} - floor(${PLACE})) END`,
  ),
  ...percentile<Interval>(
    'percentile_cont',
    INTERVAL.kind,
    interpolating((low, high, share) =>
      addIntervals(multiplyInterval(addIntervals(high, negateInterval(low)), share), low),
    ),
  ),
  scalar(':mode(T[])', elementType, {
    evaluate: ([sorted]: [Value[]], { type }) => mostFrequent(sorted, sameness(type)),
  }),
  orderedSetMacro('mode(T)', (expansion, value) =>
    expansion.call(':mode', expansion.call(':present', value)),
  ),
];
