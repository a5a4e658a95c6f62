/** Mathematical functions. */
import {
  FLOAT8,
  MAX_NUMERIC_PRECISION,
  type NumericType,
  QUOTIENT,
} from '../../../catalog/types.ts';
import { rescale } from '../../../catalog/values/number.ts';
import { literal, nth } from '../../plan/build.ts';
import {
  type FunctionDefinition,
  macro,
  type Operand,
  raise,
  sameAsFirst,
  scalar,
} from './definition.ts';
import { asNumeric, numericOf, significant, wholeDigits } from './numeric-types.ts';

/** A constant number of places becomes the result's scale. */
function roundedType(operand: Operand, places: Operand): NumericType {
  const own = asNumeric(operand.type);
  const whole = wholeDigits(own) + 1;
  if (typeof places.value !== 'number') return numericOf(whole, own.scale, true);
  return numericOf(whole, Math.min(Math.max(places.value, 0), MAX_NUMERIC_PRECISION - 1));
}

const roundNumeric = scalar('round(numeric, int4)', roundedType, {
  sql(args, type) {
    const { precision, scale } = asNumeric(type);
    return nth(args, 1).value === scale ? `CAST($1 AS DECIMAL(${precision},${scale}))` : undefined;
  },
  evaluate([value, places]: [bigint, number], { argumentTypes, type }) {
    const { scale } = asNumeric(nth(argumentTypes, 0));
    const dropped = Math.min(Math.max(scale - places, 0), MAX_NUMERIC_PRECISION + 1);
    const unit = 10n ** BigInt(dropped);
    const half = value < 0n ? -(unit / 2n) : unit / 2n;
    return rescale(((value + half) / unit) * unit, scale, asNumeric(type));
  },
});

const NEGATIVE_ROOT = raise('invalidPowerArgument', 'cannot take square root of a negative number');
const SQUARE_ROOT = `CASE WHEN $1 < 0 THEN ${NEGATIVE_ROOT} ELSE sqrt($1) END`;

function toWhole(name: string, kernelName: string): FunctionDefinition[] {
  const sql = `${kernelName}($1)`;
  return [
    scalar(`${name}(float8)`, FLOAT8, sql),
    scalar(`${name}(quotient)`, QUOTIENT, `(${sql} + 0e0)`),
    scalar(`${name}(numeric)`, (x) => numericOf(wholeDigits(asNumeric(x.type)) + 1, 0), sql),
  ];
}

export const math: readonly FunctionDefinition[] = [
  ...['int2', 'int4', 'int8', 'numeric', 'quotient', 'float4', 'float8'].map((kind) =>
    scalar(`abs(${kind})`, sameAsFirst, 'abs($1)'),
  ),
  ...['int2', 'int4', 'int8', 'numeric'].map((kind) =>
    macro(`mod(${kind}, ${kind})`, (expansion, a, b) => expansion.call('%', a, b)),
  ),
  ...toWhole('floor', 'floor'),
  ...toWhole('ceil', 'ceil'),
  ...toWhole('ceiling', 'ceil'),
  scalar('round(float8)', FLOAT8, 'round_even($1, 0)'),
  roundNumeric,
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
  scalar('sqrt(float8)', FLOAT8, SQUARE_ROOT),
  scalar('sqrt(quotient)', QUOTIENT, significant(`(${SQUARE_ROOT})`)),
  scalar('random()', FLOAT8, { sql: 'random()', volatile: true }),
];
