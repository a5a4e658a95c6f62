/** Bitwise operators, divisors and the other exact functions of whole numbers. */
import { sqlError } from '../../../catalog/errors.ts';
import {
  INT2,
  INT4,
  INT8,
  MAX_NUMERIC_PRECISION,
  numeric,
  type SqlType,
  TEXT,
} from '../../../catalog/types.ts';
import { checkInteger, rescale } from '../../../catalog/values/number.ts';
import { atResultScale, divisor } from './arithmetic.ts';
import { nth } from '../../plan/build.ts';
import { ambiguous, type FunctionDefinition, scalar } from './definition.ts';
import { asNumeric, widerOf } from './numeric-types.ts';

type Integer = number | bigint;

const WHOLE = numeric(MAX_NUMERIC_PRECISION, 0);

/** 34! has 39 digits. */
const MAX_FACTORIAL = 33n;

function bitwise(type: SqlType, bits: number): FunctionDefinition[] {
  const { kind } = type;
  const operator = (signature: string, sql: string, exact: (a: bigint, b: bigint) => bigint) =>
    scalar(signature, type, {
      sql,
      evaluate: ([a, b = 0]: [Integer, Integer?]) =>
        checkInteger(type, BigInt.asIntN(bits, exact(BigInt(a), BigInt(b)))),
    });
  // A shift's count wraps, as the processor's does. The kernel refuses to shift bits out.
  const mask = Math.max(bits, 32) - 1;
  const count = `($2 & ${mask})`;
  const left = `CASE WHEN $1 >> (${mask} - ${count}) = 0 THEN $1 << ${count} ELSE $? END`;
  const right = `($1 >> ${count})`;
  return [
    operator(`&(${kind}, ${kind})`, '($1 & $2)', (a, b) => a & b),
    operator(`|(${kind}, ${kind})`, '($1 | $2)', (a, b) => a | b),
    operator(`#(${kind}, ${kind})`, 'xor($1, $2)', (a, b) => a ^ b),
    operator(`~(${kind})`, '(~ $1)', (a) => ~a),
    operator(`<<(${kind}, int4)`, bits < 32 ? '$?' : left, (a, b) => a << (b & BigInt(mask))),
    operator(`>>(${kind}, int4)`, bits < 32 ? '$?' : right, (a, b) => a >> (b & BigInt(mask))),
  ];
}

function magnitude(value: bigint): bigint {
  return value < 0n ? -value : value;
}

function gcd(a: bigint, b: bigint): bigint {
  return b === 0n ? magnitude(a) : gcd(b, a % b);
}

function lcm(a: bigint, b: bigint): bigint {
  return a === 0n ? 0n : magnitude((a / gcd(a, b)) * b);
}

const divisors = Object.entries({ gcd, lcm }).flatMap(([name, exact]) => [
  ambiguous(`${name}(int2, int2)`),
  ...[INT4, INT8].map((type) =>
    scalar(`${name}(${type.kind}, ${type.kind})`, type, {
      evaluate: ([a, b]: [Integer, Integer]) => checkInteger(type, exact(BigInt(a), BigInt(b))),
    }),
  ),
  scalar(
    `${name}(numeric, numeric)`,
    (a, b) => widerOf(asNumeric(a.type), asNumeric(b.type), MAX_NUMERIC_PRECISION),
    { evaluate: atResultScale(exact) },
  ),
]);

export const wholeNumbers: readonly FunctionDefinition[] = [
  ...bitwise(INT2, 16),
  ...bitwise(INT4, 32),
  ...bitwise(INT8, 64),
  ...divisors,
  scalar('div(numeric, numeric)', WHOLE, {
    evaluate([a, b]: [bigint, bigint], { argumentTypes }) {
      const unit = (index: number) => 10n ** BigInt(asNumeric(nth(argumentTypes, index)).scale);
      return rescale((a * unit(1)) / divisor(b * unit(0)), 0, WHOLE);
    },
  }),
  scalar('factorial(int8)', WHOLE, {
    evaluate([n]: [bigint]) {
      if (n < 0n)
        throw sqlError('numericOutOfRange', 'factorial of a negative number is undefined');
      if (n > MAX_FACTORIAL) {
        throw sqlError('numericOutOfRange', `numeric holds ${MAX_NUMERIC_PRECISION} digits`);
      }
      let product = 1n;
      for (let factor = 2n; factor <= n; factor++) product *= factor;
      return product;
    },
  }),
  ...['to_hex', 'to_oct', 'to_bin'].map((name) => ambiguous(`${name}(int2)`)),
  ...Object.entries({ to_hex: 16, to_oct: 8, to_bin: 2 }).flatMap(([name, radix]) =>
    Object.entries({ int4: 32, int8: 64 }).map(([kind, bits]) =>
      scalar(`${name}(${kind})`, TEXT, {
        evaluate: ([value]: [Integer]) => BigInt.asUintN(bits, BigInt(value)).toString(radix),
      }),
    ),
  ),
];
