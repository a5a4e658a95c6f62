/** Mathematical functions. */
import {
  FLOAT8,
  INT4,
  MAX_NUMERIC_PRECISION,
  type NumericType,
  QUOTIENT,
} from '../../../catalog/types.ts';
import { formatValue } from '../../../catalog/values/format.ts';
import { rescale } from '../../../catalog/values/number.ts';
import type { Value } from '../../../catalog/values/value.ts';
import { literal, nth } from '../../plan/build.ts';
import { buckets } from './buckets.ts';
import {
  type FunctionDefinition,
  macro,
  type Operand,
  sameAsFirst,
  scalar,
  type Template,
} from './definition.ts';
import { asNumeric, numericOf, wholeDigits } from './numeric-types.ts';
import { random } from './random.ts';
import { transcendental } from './transcendental.ts';
import { wholeNumbers } from './whole-numbers.ts';

/** A constant number of places becomes the result's scale. */
function roundedType(operand: Operand, places: Operand): NumericType {
  const own = asNumeric(operand.type);
  const whole = wholeDigits(own) + 1;
  if (typeof places.value !== 'number') return numericOf(whole, own.scale, true);
  return numericOf(whole, Math.min(Math.max(places.value, 0), MAX_NUMERIC_PRECISION - 1));
}

/** `round` or `trunc` to a number of places. `bias` is added to a magnitude before it is cut. */
function toPlaces(
  name: string,
  kept: (places: number) => Template,
  bias: (unit: bigint) => bigint,
) {
  return scalar(`${name}(numeric, int4)`, roundedType, {
    sql(args, type) {
      const { precision, scale } = asNumeric(type);
      if (nth(args, 1).value !== scale) return undefined;
      return `CAST(${kept(scale)} AS DECIMAL(${precision},${scale}))`;
    },
    evaluate([value, places]: [bigint, number], { argumentTypes, type }) {
      const { scale } = asNumeric(nth(argumentTypes, 0));
      const dropped = Math.min(Math.max(scale - places, 0), MAX_NUMERIC_PRECISION + 1);
      const unit = 10n ** BigInt(dropped);
      const biased = value < 0n ? value - bias(unit) : value + bias(unit);
      return rescale((biased / unit) * unit, scale, asNumeric(type));
    },
  });
}

/** The decimals that a value is shown with, or that it needs. */
function scales(kind: string): FunctionDefinition[] {
  return ['scale', 'min_scale'].map((name) =>
    scalar(`${name}(${kind})`, INT4, {
      evaluate([value]: [bigint | number], { argumentTypes, settings }) {
        const [, fraction = ''] = formatValue(nth(argumentTypes, 0), value, settings).split('.');
        return (name === 'scale' ? fraction : fraction.replace(/0+$/, '')).length;
      },
    }),
  );
}

function countsNulls(name: string, test: string, counted: (value: Value) => boolean) {
  return scalar(`${name}(...any)`, INT4, {
    sql: (args) => `(${args.map((_, at) => `CAST($${at + 1} ${test} AS INTEGER)`).join(' + ')})`,
    evaluate: (values: Value[]) => values.filter(counted).length,
    acceptsNull: true,
  });
}

function toWhole(name: string, kernelName: string): FunctionDefinition[] {
  const sql = `${kernelName}($1)`;
  return [
    scalar(`${name}(float8)`, FLOAT8, sql),
    scalar(`${name}(quotient)`, QUOTIENT, `(${sql} + 0e0)`),
    scalar(`${name}(numeric)`, (x) => numericOf(wholeDigits(asNumeric(x.type)) + 1, 0), sql),
  ];
}

export const math: readonly FunctionDefinition[] = [
  ...buckets,
  ...random,
  ...transcendental,
  ...wholeNumbers,
  ...['int2', 'int4', 'int8', 'numeric', 'quotient', 'float4', 'float8'].flatMap((kind) => [
    scalar(`abs(${kind})`, sameAsFirst, 'abs($1)'),
    macro(`@(${kind})`, (expansion, value) => expansion.call('abs', value)),
  ]),
  scalar('sign(float8)', FLOAT8, 'CAST(sign($1) AS DOUBLE)'),
  ...['numeric', 'quotient'].map((kind) =>
    scalar(`sign(${kind})`, numericOf(1, 0), 'CAST(sign($1) AS DECIMAL(1,0))'),
  ),
  ...['int2', 'int4', 'int8', 'numeric'].map((kind) =>
    macro(`mod(${kind}, ${kind})`, (expansion, a, b) => expansion.call('%', a, b)),
  ),
  ...toWhole('floor', 'floor'),
  ...toWhole('ceil', 'ceil'),
  ...toWhole('ceiling', 'ceil'),
  scalar('round(float8)', FLOAT8, 'round_even($1, 0)'),
  ...toWhole('trunc', 'trunc'),
  toPlaces(
    'round',
    () => '$1',
    (unit) => unit / 2n,
  ),
  toPlaces(
    'trunc',
    (places) => `trunc($1, ${places})`,
    () => 0n,
  ),
  macro('trunc(quotient, int4)', (expansion, value, places) => {
    // With room for 15 more digits, nothing is rounded up before it is cut.
    const known = places.kind === 'literal' && typeof places.value === 'number';
    const scale = known ? Math.min(Math.max(Number(places.value), 0) + 15, 30) : 18;
    const fixed = expansion.cast(value, numericOf(MAX_NUMERIC_PRECISION, scale));
    return expansion.call('trunc', fixed, places);
  }),
  macro('round(quotient, int4)', (expansion, value, places) => {
    // Straight to the wanted scale, so that the value is rounded once.
    const known = places.kind === 'literal' && typeof places.value === 'number';
    const scale = known ? Math.min(Math.max(Number(places.value), 0), 30) : 18;
    const fixed = numericOf(MAX_NUMERIC_PRECISION, known && Number(places.value) < 0 ? 9 : scale);
    return expansion.call('round', expansion.cast(value, fixed), places);
  }),
  ...['numeric', 'quotient'].map((kind) =>
    macro(`round(${kind})`, (expansion, value) =>
      expansion.call('round', value, literal({ kind: 'int4' }, 0)),
    ),
  ),
  ...scales('numeric'),
  ...scales('quotient'),
  scalar('trim_scale(numeric)', (value) => ({ ...asNumeric(value.type), trimmed: true }), {
    sql: '$1',
    evaluate: ([value]: [bigint]) => value,
  }),
  macro('trim_scale(quotient)', (_, value) => value),
  countsNulls('num_nulls', 'IS NULL', (value) => value === null),
  countsNulls('num_nonnulls', 'IS NOT NULL', (value) => value !== null),
];
