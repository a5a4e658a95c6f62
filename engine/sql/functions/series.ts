/** `generate_series`, over integers, numerics and timestamps. */
import { sqlError } from '../../../catalog/errors.ts';
import {
  arrayOf,
  INT4,
  INT8,
  type NumericType,
  type SqlType,
  TIMESTAMP,
  TIMESTAMPTZ,
} from '../../../catalog/types.ts';
import { intervalSpan } from '../../../catalog/values/compare.ts';
import { rescale } from '../../../catalog/values/number.ts';
import { addInZone } from '../../../catalog/values/time-zone.ts';
import type { Interval } from '../../../catalog/values/value.ts';
import { nth } from '../../plan/build.ts';
import { kernelType } from '../print/kernel-values.ts';
import {
  type CallSite,
  type FunctionDefinition,
  macro,
  type Operand,
  raise,
  setReturning,
} from './definition.ts';
import { asNumeric, widerOf } from './numeric-types.ts';

/** The most elements that JavaScript puts in one array. */
const MAX_LENGTH = 10_000_000;

const ZERO_STEP = 'step size cannot equal zero';

export function checkLength(length: number): number {
  if (length >= 0 && length <= MAX_LENGTH) return length;
  throw sqlError('programLimitExceeded', `array size exceeds the maximum allowed (${MAX_LENGTH})`);
}

/** Each value is a step from the one before, so a month after February 28 is March 28. */
function walk(start: bigint, stop: bigint, direction: bigint, next: (at: bigint) => bigint) {
  if (direction === 0n) throw sqlError('invalidParameterValue', ZERO_STEP);
  const values: bigint[] = [];
  for (let at = start; direction > 0n ? at <= stop : at >= stop; at = next(at)) {
    checkLength(values.push(at));
  }
  return values;
}

function widest(...args: Operand[]): NumericType {
  return args.map(({ type }) => asNumeric(type)).reduce((a, b) => widerOf(a, b));
}

function walkNumerics(args: bigint[], { argumentTypes }: CallSite): bigint[] {
  const type = widest(...argumentTypes.map((each) => ({ type: each })));
  const [start = 0n, stop = 0n, step = 10n ** BigInt(type.scale)] = args.map((value, place) =>
    rescale(value, asNumeric(nth(argumentTypes, place)).scale, type),
  );
  return walk(start, stop, step, (at) => at + step);
}

const STEPPED =
  'generate_series($1, $2, CASE WHEN $3 = 0' +
  ` THEN ${raise('invalidParameterValue', ZERO_STEP)} ELSE $3 END)`;

const ENDLESS = raise('featureNotSupported', 'a series with an infinite end is not supported');
const [FIRST, LAST] = ['$1', '$2'].map(
  (end) => `CASE WHEN isinf(${end}) THEN ${ENDLESS} ELSE ${end} END`,
);

/** The long series are those with a step of plain time, which the kernel takes as we do. */
function timestampSeries(type: SqlType): FunctionDefinition[] {
  const parameters = `${type.kind}, ${type.kind}, interval`;
  const stream = `generate_series(${FIRST}, ${LAST}, $3)`;
  return [
    setReturning(`:time_series(${parameters})`, type, { sql: stream, stream }),
    setReturning(`:calendar_series(${parameters})`, type, {
      evaluate([start, stop, step]: [bigint, bigint, Interval], { settings }) {
        const zone = type.kind === 'timestamp' ? 'UTC' : settings.timezone;
        return walk(start, stop, intervalSpan(step), (at) => addInZone(at, step, zone));
      },
    }),
    macro(`generate_series(${parameters})`, (expansion, start, stop, step) => {
      const span = step.kind === 'literal' ? (step.value as Interval | null) : null;
      const isPlainTime = span?.months === 0 && span.days === 0 && span.micros !== 0n;
      return expansion.call(isPlainTime ? ':time_series' : ':calendar_series', start, stop, step);
    }),
  ];
}

export const series: readonly FunctionDefinition[] = [
  ...[INT4, INT8].flatMap((type) =>
    ['generate_series($*)', STEPPED].map((stream, extra) => {
      const parameters = Array<string>(2 + extra).fill(type.kind);
      return setReturning(`generate_series(${parameters.join(', ')})`, type, {
        sql: `CAST(${stream} AS ${kernelType(arrayOf(type))})`,
        stream,
      });
    }),
  ),
  ...['numeric, numeric', 'numeric, numeric, numeric'].map((parameters) =>
    setReturning(`generate_series(${parameters})`, widest, { evaluate: walkNumerics }),
  ),
  ...[TIMESTAMP, TIMESTAMPTZ].flatMap(timestampSeries),
];
