/** GoogleSQL's mathematical functions. */
import { sqlError } from '../../../../catalog/errors.ts';
import { BOOL, FLOAT8, INT4, INT8, isFloat, NUMERIC } from '../../../../catalog/types.ts';
import { compareValues } from '../../../../catalog/values/compare.ts';
import type { Value } from '../../../../catalog/values/value.ts';
import { type FunctionDefinition, raise, sameAsFirst } from '../definition.ts';
import { alias, macro, scalar } from './declare.ts';

const MAX_INT4 = 2 ** 31 - 1;
const NEGATIVE = 'a length, count or offset must not be negative';

function nonnegative(value: bigint): bigint {
  if (value < 0n) throw sqlError('invalidParameterValue', NEGATIVE);
  return value;
}

function toPlaces(name: string, toWhole: (value: number) => number): FunctionDefinition[] {
  return [
    scalar(`${name}(float8)`, FLOAT8, {
      sql: `${name}($1)`,
      evaluate: ([value]: [number]) => toWhole(value),
    }),
    scalar(`${name}(float8, int8)`, FLOAT8, {
      evaluate([value, places]: [number, bigint]) {
        const unit = Number(`1e${places < 0n ? -places : places}`);
        if (places < 0n)
          return toWhole(value / unit) * unit || (Number.isFinite(value) ? 0 : value);
        return Math.abs(value * unit) < 2 ** 53 ? toWhole(value * unit) / unit : value;
      },
    }),
    macro(`${name}(numeric)`, (x, value) => x.cast(x.call(name, value), NUMERIC)),
    macro(`${name}(numeric, int8)`, (x, value, places) =>
      x.cast(x.call(name, value, x.cast(places, INT4)), NUMERIC),
    ),
  ];
}

/** NULL in place of an overflow. */
function safely(name: string, symbol: string, apply: (a: bigint, b: bigint) => bigint) {
  return [
    scalar(`safe_${name}(int8, int8)`, INT8, {
      sql: `TRY_CAST(CAST($1 AS HUGEINT) ${symbol} $2 AS BIGINT)`,
      evaluate: ([a, b]: [bigint, bigint]) =>
        BigInt.asIntN(64, apply(a, b)) === apply(a, b) ? apply(a, b) : null,
    }),
    scalar(
      `safe_${name}(float8, float8)`,
      FLOAT8,
      `CASE WHEN isfinite($1 ${symbol} $2) OR NOT (isfinite($1) AND isfinite($2)) THEN $1 ${symbol} $2 END`,
    ),
    // These cannot overflow, and would go to the overload for floats.
    ...['int2', 'int4'].map((kind) =>
      macro(`safe_${name}(${kind}, ${kind})`, (x, a, b) => x.call(symbol, x.cast(a, INT8), b)),
    ),
    alias(`safe_${name}(numeric, numeric)`, symbol),
  ];
}

/** NULL if any argument is, and NaN likewise. */
function extreme(name: string, sign: number): FunctionDefinition {
  return scalar(`${name}(...T)`, sameAsFirst, {
    sql(args, type) {
      if (/interval|json|array|record/.test(type.kind)) return undefined;
      const isNull = args.map((_, at) => `$${at + 1} IS NULL`).join(' OR ');
      const nan = isFloat(type) ? 'WHEN isnan(greatest($*)) THEN greatest($*)' : '';
      return `CASE WHEN ${isNull} THEN NULL ${nan} ELSE ${name}($*) END`;
    },
    evaluate: (values: NonNullable<Value>[], { type }) =>
      values.find(Number.isNaN) ??
      values.reduce((best, each) => (sign * compareValues(type, each, best) > 0 ? each : best)),
  });
}

/** Both fill with zeros, and neither wraps its count. */
function shift(name: string, apply: (bits: bigint, count: bigint) => bigint) {
  return scalar(`${name}(int8, int8)`, INT8, {
    evaluate: ([value, count]: [bigint, bigint]) =>
      nonnegative(count) < 64n ? BigInt.asIntN(64, apply(BigInt.asUintN(64, value), count)) : 0n,
  });
}

export const numbers: readonly FunctionDefinition[] = [
  scalar('nonnegative(int8)', INT4, {
    sql: `CASE WHEN $1 < 0 THEN ${raise('invalidParameterValue', NEGATIVE)} WHEN $1 > ${MAX_INT4} THEN ${MAX_INT4} ELSE CAST($1 AS INTEGER) END`,
    evaluate: ([value]: [bigint]) => Math.min(Number(nonnegative(value)), MAX_INT4),
  }),
  ...toPlaces('round', (value) => Math.sign(value) * Math.round(Math.abs(value))),
  ...toPlaces('trunc', Math.trunc),
  ...safely('add', '+', (a, b) => a + b),
  ...safely('subtract', '-', (a, b) => a - b),
  ...safely('multiply', '*', (a, b) => a * b),
  extreme('greatest', 1),
  extreme('least', -1),
  shift('shift_left', (bits, count) => bits << count),
  shift('shift_right', (bits, count) => bits >> count),
  alias('bitwise_and(int8, int8)', '&'),
  alias('bitwise_or(int8, int8)', '|'),
  alias('bitwise_xor(int8, int8)', '#'),
  alias('bitwise_not(int8)', '~'),
  // An `integer` would go to the overload for floats, which is the preferred one.
  ...['int2', 'int4', 'int8'].flatMap((kind) => [
    macro(`abs(${kind})`, (x, value) => x.call('abs', x.cast(value, INT8))),
    macro(`sign(${kind})`, (x, value) => x.cast(x.call('sign', value), INT8)),
  ]),
  ...['float8', 'numeric'].flatMap((kind) => [
    alias(`abs(${kind})`, 'abs'),
    alias(`sign(${kind})`, 'sign'),
  ]),
  alias('div(int8, int8)', '/'),
  alias('div(numeric, numeric)', 'div'),
  alias('mod(int8, int8)', '%'),
  alias('mod(numeric, numeric)', '%'),
  ...Object.entries({ sqrt: 'sqrt', ln: 'ln', log: 'ln', log10: 'log10' }).flatMap(
    ([name, ours]) => [
      alias(`${name}(float8)`, ours),
      macro(`${name}(numeric)`, (x, value) => x.cast(x.call(ours, value), NUMERIC)),
    ],
  ),
  // A result too small for a float is zero, and no error.
  scalar(
    'exp(float8)',
    FLOAT8,
    `CASE WHEN isinf(exp($1)) AND isfinite($1) THEN ${raise('numericOutOfRange', 'value out of range: overflow')} ELSE exp($1) END`,
  ),
  macro('exp(numeric)', (x, value) => x.cast(x.call('exp', value), NUMERIC)),
  ...['pow', 'power'].flatMap((name) => [
    alias(`${name}(float8, float8)`, name),
    macro(`${name}(numeric, numeric)`, (x, a, b) => x.cast(x.call(name, a, b), NUMERIC)),
  ]),
  macro('log(float8, float8)', (x, value, base) =>
    x.call('/', x.call('ln', value), x.call('ln', base)),
  ),
  alias('rand()', 'random'),
  scalar('ieee_divide(float8, float8)', FLOAT8, { evaluate: ([a, b]: [number, number]) => a / b }),
  scalar('is_nan(float8)', BOOL, 'isnan($1)'),
  scalar('is_inf(float8)', BOOL, 'isinf($1)'),
];
