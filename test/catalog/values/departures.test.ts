/** What PostgreSQL cannot check: our own types, limits and arithmetic on values. */
import assert from 'node:assert/strict';
import * as types from '../../../catalog/types.ts';
import { addInterval } from '../../../catalog/values/calendar.ts';
import { formatValue } from '../../../catalog/values/format.ts';
import { checkInteger, parseDecimal, rescale, toQuotient } from '../../../catalog/values/number.ts';
import { parseValue } from '../../../catalog/values/parse.ts';
import { localToZoned, resolveTimeZone, zonedToLocal } from '../../../catalog/values/time-zone.ts';
import { TIMESTAMP_INFINITY } from '../../../catalog/values/value.ts';

const UTC = { timezone: 'UTC' };
const respell = (type, text) => formatValue(type, parseValue(type, text, UTC), UTC);

describe('values, where they depart from PostgreSQL', () => {
  it('keeps nine decimals of a bare numeric, and hides trailing zeros', () => {
    const texts = ['1.50', '100', '0.0000000005', '-0.0000000004'];
    const expected = ['1.5', '100', '0.000000001', '0'];
    assert.deepEqual(
      texts.map((text) => respell(types.NUMERIC, text)),
      expected,
    );
  });

  it('rounds a quotient to 15 digits, and prints it without an exponent', () => {
    assert.equal(respell(types.QUOTIENT, '1.000000000000005'), '1.00000000000001');
    assert.equal(respell(types.QUOTIENT, '-1.5e-9'), '-0.0000000015');
    assert.equal(respell(types.QUOTIENT, '1234567890123456789e5'), '123456789012346000000000');
    assert.equal(formatValue(types.QUOTIENT, 0.1 + 0.2, UTC), '0.3');
    assert.equal(toQuotient(2 / 3), 0.666666666666667);
    assert.equal(toQuotient(-0), 0);
    assert.throws(() => toQuotient(Infinity), { code: '22003' });
  });

  for (const [type, text, code] of [
    [types.NUMERIC, 'NaN', '0A000'],
    [types.QUOTIENT, '-Infinity', '0A000'],
    [types.INTERVAL, 'infinity', '0A000'],
    [types.TIMESTAMPTZ, 'now', '0A000'],
    [types.DATE, 'today', '0A000'],
    [types.arrayOf(types.INT4), '{{1},{2}}', '0A000'],
    [types.arrayOf(types.INT4), '[0:1]={1,2}', '0A000'],
    [types.TEXT, 'a\0b', '22021'],
    [types.TIMESTAMP, '294247-01-10 04:00:54.775807', '22008'],
    [types.JSONB, '['.repeat(5000) + ']'.repeat(5000), '54001'],
  ]) {
    it(`refuses ${JSON.stringify(text.slice(0, 30))} as ${types.typeName(type)}`, () => {
      assert.throws(() => parseValue(type, text, UTC), { code });
    });
  }
});

describe('arithmetic on values', () => {
  it('reads a decimal at its own scale', () => {
    assert.deepEqual(parseDecimal(' -1.50 '), { unscaled: -150n, scale: 2 });
    assert.deepEqual(parseDecimal('1.5e3'), { unscaled: 1500n, scale: 0 });
    assert.deepEqual(parseDecimal('15e-3'), { unscaled: 15n, scale: 3 });
    assert.equal(parseDecimal('NaN'), undefined);
  });

  it('rescales half away from zero', () => {
    const tenths = types.numeric(2, 1);
    assert.deepEqual(
      [25n, -25n, 24n].map((value) => rescale(value, 2, tenths)),
      [3n, -3n, 2n],
    );
    assert.throws(() => rescale(995n, 2, tenths), { code: '22003' });
  });

  it('checks the range of integers', () => {
    assert.equal(checkInteger(types.INT2, -32768n), -32768);
    assert.equal(checkInteger(types.INT8, 5n), 5n);
    assert.throws(() => checkInteger(types.INT4, 2n ** 31n), { message: 'integer out of range' });
    assert.throws(() => checkInteger(types.INT8, 2n ** 63n), { code: '22003' });
  });

  it('clamps to the end of a month, keeps infinities and checks the range', () => {
    const months = (count) => ({ months: count, days: 0, micros: 0n });
    const sum = addInterval(parseValue(types.TIMESTAMP, '2024-01-31 10:00', UTC), months(1));
    assert.equal(formatValue(types.TIMESTAMP, sum, UTC), '2024-02-29 10:00:00');
    assert.equal(addInterval(-TIMESTAMP_INFINITY, months(1)), -TIMESTAMP_INFINITY);
    assert.equal(zonedToLocal(TIMESTAMP_INFINITY, 'Asia/Tokyo'), TIMESTAMP_INFINITY);
    assert.equal(localToZoned(TIMESTAMP_INFINITY, 'Asia/Tokyo'), TIMESTAMP_INFINITY);
    assert.throws(() => addInterval(0n, months(2 ** 31 - 1)), { code: '22008' });
    assert.throws(() => addInterval(0n, months(-100_000)), { code: '22008' });
  });

  it('takes only IANA names for zones', () => {
    assert.equal(resolveTimeZone('utc'), 'UTC');
    for (const name of ['', 'Mars/Olympus', 'BST', 'IST', '+05:30', 'SystemV/EST5']) {
      assert.equal(resolveTimeZone(name), undefined, name);
    }
  });
});
