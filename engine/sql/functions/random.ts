/** Random values. */
import { randomBytes, randomUUID } from 'node:crypto';
import { sqlError } from '../../../catalog/errors.ts';
import { FLOAT8, INT4, INT8, UUID } from '../../../catalog/types.ts';
import { checkInteger } from '../../../catalog/values/number.ts';
import { atResultScale } from './arithmetic.ts';
import { type FunctionDefinition, missing, scalar } from './definition.ts';
import { asNumeric, widerOf } from './numeric-types.ts';

/** So many more bits than any range has that taking a remainder favours no value. */
const SOURCE_BYTES = 32;

function between(low: bigint, high: bigint): bigint {
  if (low > high) {
    throw sqlError(
      'invalidParameterValue',
      'lower bound must be less than or equal to upper bound',
    );
  }
  const count = high - low + 1n;
  if (count <= 2n ** 32n) return low + BigInt(Math.floor(Math.random() * Number(count)));
  return low + (BigInt(`0x${randomBytes(SOURCE_BYTES).toString('hex')}`) % count);
}

/** The Box-Muller transform. */
const STANDARD_NORMAL = '(sqrt(-2 * ln(1 - random())) * cos(2 * pi() * random()))';

export const random: readonly FunctionDefinition[] = [
  scalar('random()', FLOAT8, { sql: 'random()', volatile: true }),
  ...[INT4, INT8].map((type) =>
    scalar(`random(${type.kind}, ${type.kind})`, type, {
      evaluate: ([low, high]: [number | bigint, number | bigint]) =>
        checkInteger(type, between(BigInt(low), BigInt(high))),
      volatile: true,
    }),
  ),
  scalar('random(numeric, numeric)', (a, b) => widerOf(asNumeric(a.type), asNumeric(b.type)), {
    evaluate: atResultScale(between),
    volatile: true,
  }),
  scalar('random_normal(float8, float8)', FLOAT8, {
    sql: `($1 + $2 * ${STANDARD_NORMAL})`,
    names: ['mean', 'stddev'],
    defaults: ['0', '1'],
    volatile: true,
  }),
  missing('setseed(float8)', 'setseed'),
  scalar('gen_random_uuid()', UUID, { evaluate: () => randomUUID(), volatile: true }),
];
