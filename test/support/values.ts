/** Generators of SQL values of every type, for property tests. */
import fc from 'fast-check';
import * as types from '../../catalog/types.ts';
import { MAX_DATE, MIN_DATE } from '../../catalog/values/calendar.ts';
import { parseJsonb } from '../../catalog/values/json.ts';
import { toQuotient } from '../../catalog/values/number.ts';
import { DATE_INFINITY, MICROS_PER_DAY, TIMESTAMP_INFINITY } from '../../catalog/values/value.ts';

/** A numeric is here for each side of each boundary between the kernel's widths. */
export const SCALAR_TYPES = [
  ...[types.BOOL, types.INT2, types.INT4, types.INT8, types.FLOAT4, types.FLOAT8, types.QUOTIENT],
  ...[4, 5, 9, 10, 18, 19, 38].map((precision) => types.numeric(precision, precision % 5)),
  ...[types.NUMERIC, types.TEXT, types.BYTEA, types.UUID, types.JSON_TYPE, types.JSONB],
  ...[types.DATE, types.TIME, types.TIMESTAMP, types.TIMESTAMPTZ, types.INTERVAL],
];

export const ALL_TYPES = [...SCALAR_TYPES, ...SCALAR_TYPES.map(types.arrayOf)];

const text = fc.oneof(
  fc.string({ maxLength: 30, size: 'max' }),
  fc.string({ unit: 'binary' }).map((value) => value.replaceAll('\0', '')),
  fc.string({ unit: fc.constantFrom(...'\ufeff\n\r\t\x01 ,"\\{}.aé') }),
  fc.constantFrom('NULL', 'null', '\\.'),
);

const { json } = fc.letrec((tie) => ({
  json: fc.oneof(
    { maxDepth: 2 },
    fc.oneof(fc.constant(null), fc.boolean(), fc.integer(), fc.float({ noNaN: true }), text),
    fc.array(tie('json'), { maxLength: 3 }),
    fc.dictionary(text, tie('json'), { maxKeys: 4 }),
  ),
}));

const int64 = fc.bigInt({ min: -(2n ** 63n), max: 2n ** 63n - 1n });
const smallInteger = fc.integer({ min: -40, max: 40 });
const shortDecimal = fc.tuple(fc.integer(), fc.integer({ min: -20, max: 20 }));
const decimalDouble = shortDecimal.map(([digits, exponent]) => Number(`${digits}e${exponent}`));

const timestamp = fc.oneof(
  { weight: 5, arbitrary: fc.bigInt({ min: -(2n ** 52n), max: 2n ** 52n }) },
  { weight: 2, arbitrary: fc.integer().map((seconds) => BigInt(seconds) * 1_000_000n) },
  fc.bigInt({
    min: BigInt(MIN_DATE + 1) * MICROS_PER_DAY,
    max: TIMESTAMP_INFINITY - MICROS_PER_DAY,
  }),
  fc.constantFrom(TIMESTAMP_INFINITY, -TIMESTAMP_INFINITY),
);

const BY_KIND = {
  bool: fc.boolean(),
  int2: fc.integer({ min: -32768, max: 32767 }),
  int4: fc.integer(),
  int8: int64,
  float4: fc.oneof(fc.float(), decimalDouble.map(Math.fround)),
  float8: fc.oneof(fc.double(), decimalDouble),
  quotient: decimalDouble.map((value) => toQuotient(value / 7)),
  text,
  bytea: fc.uint8Array({ maxLength: 30, size: 'max' }),
  uuid: fc.uuid(),
  json: json.map((value) => JSON.stringify(value, null, 1)),
  jsonb: json.map((value) => parseJsonb(JSON.stringify(value))),
  date: fc.oneof(
    fc.integer({ min: -800_000, max: 100_000 }),
    fc.integer({ min: MIN_DATE, max: MAX_DATE }),
    fc.constantFrom(DATE_INFINITY, -DATE_INFINITY),
  ),
  time: fc.bigInt({ min: 0n, max: MICROS_PER_DAY }),
  timestamp,
  timestamptz: timestamp,
  interval: fc
    .tuple(
      fc.oneof(smallInteger, fc.integer()),
      fc.oneof(smallInteger, fc.integer()),
      fc.oneof(fc.constant(0n), fc.bigInt({ min: -(2n ** 52n), max: 2n ** 52n })),
    )
    .map(([months, days, micros]) => ({ months, days, micros })),
};

/** Values of a type. None is NULL, though an array's elements may be. */
export function valuesOf(type) {
  if (type.kind === 'array') return fc.array(fc.option(valuesOf(type.element)), { maxLength: 5 });
  if (type.kind !== 'numeric') return BY_KIND[type.kind];
  const max = 10n ** BigInt(type.precision) - 1n;
  const round = fc.bigInt({ min: -99n, max: 99n }).map((value) => value * 100n);
  return fc.oneof(fc.bigInt({ min: -max, max }), round);
}

/** The same batch for the same arguments, with about one value in five NULL. */
export function sampleBatch(columnTypes, rowCount, seed = 1) {
  const sample = (type) => fc.sample(fc.option(valuesOf(type)), { numRuns: rowCount, seed });
  return { rowCount, columns: columnTypes.map((type) => (rowCount === 0 ? [] : sample(type))) };
}
