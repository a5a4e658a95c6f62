/** Spellings of values to compute with: ordinary ones, and those at the edges of their types. */
import fc from 'fast-check';
import { DATA_OPERANDS } from './data-cases.ts';

const among = (list) => fc.constantFrom(...list.split('|'));
const between = (min, max) => fc.integer({ min, max });

function integers(bits) {
  const limit = 2n ** BigInt(bits - 1);
  const edges = fc.constantFrom(-limit, limit - 1n, -1n, 0n);
  return fc.oneof(edges, between(-200, 200), fc.bigInt(-limit, limit - 1n)).map(String);
}

function decimals(precision, scale) {
  const max = 10n ** BigInt(precision) - 1n;
  const any = fc.oneof(fc.constantFrom(max, -max, 1n), fc.bigInt(-max, max));
  const eighths = between(-40, 40).map((count) => String(count / 8));
  return fc.oneof(
    eighths,
    any.map((unscaled) => `${unscaled}e-${scale}`),
  );
}

/** None is so large that a product overflows. */
const floats = fc.oneof(
  among('NaN|Infinity|-Infinity|0|-0|0.5|-2.5|32767.5|2147483647.5|9223372036854775808|1.005'),
  fc.tuple(fc.integer(), between(-12, 6)).map(([digits, exponent]) => `${digits}e${exponent}`),
);

const timestamps = fc.oneof(
  among(
    'infinity|-infinity|0001-12-31 23:59:59.5 BC|1582-10-10 12:00|1969-12-31 23:59:59.999999|' +
      '2024-01-31 00:00|2024-03-09 02:30|2024-03-10 02:30|2024-11-02 01:30|2024-11-03 01:30|' +
      '2024-11-03 05:30+00|2024-11-03 06:30+00|12024-02-29 12:00',
  ),
  between(-2e9, 2e9).map((seconds) => new Date(seconds * 1001).toISOString()),
);

const intervals = fc.oneof(
  among('0|1 day|24 hours|1 mon|30 days|1 day -1 hour|23 hours|-0.000001 seconds'),
  fc
    .tuple(between(-30, 30), between(-60, 60), between(-2e8, 2e8))
    .map(([months, days, millis]) => `${months} mons ${days} days ${millis} ms`),
);

/** By name, which is the type's own unless `type` says otherwise. */
export const OPERANDS = {
  ...DATA_OPERANDS,
  bool: { texts: among('true|false') },
  small: { type: 'int4', texts: between(-3, 5).map(String) },
  int2: { texts: integers(16) },
  int4: { texts: integers(32) },
  int8: { texts: integers(64) },
  'numeric(6,2)': { texts: decimals(6, 2) },
  'numeric(18,4)': { texts: decimals(18, 4) },
  'numeric(30,10)': { texts: decimals(30, 10) },
  float4: { texts: floats },
  float8: { texts: floats },
  text: { texts: fc.string({ unit: among("x|x|Y|é|🙂| |%|_|'"), maxLength: 4 }) },
  numeral: {
    type: 'text',
    texts: fc.oneof(among(' 7 |+1|-0|0|1|1.|.5|1e2|1_000||t|no|1.005|9999.995|1 2'), integers(17)),
  },
  moment: {
    type: 'text',
    texts: among(
      '2024-02-29|2023-02-29|2024-01-01 24:00:00|2024-01-01 24:00:01|2024-01-01T10:00:00Z|' +
        '2024-01-01 10:00:00.1234567|2024-01-01 10:00:00+05:30|Jan 5 2024|24:00:00|25:00:00|noon',
    ),
  },
  date: { texts: timestamps },
  timestamp: { texts: timestamps },
  timestamptz: { texts: timestamps },
  time: { texts: among('00:00|24:00|23:59:59.999999|12:30:00.5|01:00') },
  interval: { texts: intervals },
  uuid: { texts: fc.uuid() },
  bytea: { texts: among('|\\x00|\\x7f|\\x80|\\x0000|\\x5c27') },
  'int4[]': { texts: among('{}|{1}|{NULL}|{1,NULL}|{1,2}|{2,1,0}') },
};
