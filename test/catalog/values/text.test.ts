/** Compares reading and printing values with a real PostgreSQL. */
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { SqlError } from '../../../catalog/errors.ts';
import * as types from '../../../catalog/types.ts';
import { addInterval } from '../../../catalog/values/calendar.ts';
import { ZONE_ABBREVIATIONS } from '../../../catalog/values/datetime-words.ts';
import { formatValue, jsonFormatter } from '../../../catalog/values/format.ts';
import { parseValue } from '../../../catalog/values/parse.ts';
import { localToZoned, resolveTimeZone, zonedToLocal } from '../../../catalog/values/time-zone.ts';
import { startPostgres } from '../../support/postgres.ts';
import { ALL_TYPES, valuesOf } from '../../support/values.ts';
import * as edge from './edge-cases.ts';

const UTC = { timezone: 'UTC' };
const ZONES = ['UTC', 'America/New_York', 'Australia/Lord_Howe', 'Asia/Kolkata'];

const sample = (arbitrary, numRuns) => fc.sample(arbitrary, { numRuns, seed: 7 });
const joined = (...parts) => fc.tuple(...parts).map((texts) => texts.join(''));
const oneOf = (choices) => fc.constantFrom(...choices.split('|'));
const upTo = (max) => fc.nat(max).map(String);

function outcome(type, text, settings) {
  try {
    const value = parseValue(type, text, settings);
    return [formatValue(type, value, settings), jsonFormatter(type, settings)(value)];
  } catch (error) {
    if (!(error instanceof SqlError)) throw error;
    return [error.code];
  }
}

describe('values as text, against PostgreSQL', () => {
  let postgres;

  before(async () => {
    postgres = await startPostgres();
    await postgres.client.query(`
      CREATE FUNCTION outcome(input text, type text) RETURNS text[] LANGUAGE plpgsql AS $$
      DECLARE result text[];
      BEGIN
        EXECUTE format('SELECT ARRAY[concat(v), to_json(v)::text] FROM (SELECT %L::%s v) t', input, type)
          INTO result;
        RETURN result;
      EXCEPTION WHEN OTHERS THEN RETURN ARRAY[SQLSTATE];
      END $$`);
  });
  after(() => postgres?.stop());

  async function column(sql, params, timezone = 'UTC') {
    await postgres.client.query(`SET timezone = '${timezone}'`);
    const { rows } = await postgres.client.query({ text: sql, values: params, rowMode: 'array' });
    return rows.map(([value]) => value);
  }

  /** Each text must give the same text and JSON as in PostgreSQL, or the same SQLSTATE. */
  async function compare(type, texts, timezone = 'UTC') {
    const sql = 'SELECT outcome(input, $2) FROM unnest($1::text[]) input';
    const expected = await column(sql, [texts, types.fullTypeName(type)], timezone);
    const differences = texts
      .map((text, row) => ({
        text,
        ours: outcome(type, text, { timezone }),
        theirs: expected[row],
      }))
      .filter(({ ours, theirs }) => JSON.stringify(ours) !== JSON.stringify(theirs));
    assert.deepEqual(
      differences.map((difference) => JSON.stringify(difference)),
      [],
    );
  }

  const exactNumbers = [...edge.NUMBERS, ...edge.GROUPED_NUMBERS];
  const edgeCases = [
    [types.BOOL, edge.BOOLEANS],
    [types.INT2, exactNumbers],
    [types.INT4, exactNumbers],
    [types.INT8, exactNumbers],
    [types.numeric(5, 2), exactNumbers],
    [types.numeric(38, 0), exactNumbers],
    [types.numeric(3, 3), exactNumbers],
    [types.FLOAT4, [...edge.NUMBERS, ...edge.FLOATS]],
    [types.FLOAT8, [...edge.NUMBERS, ...edge.FLOATS]],
    [types.DATE, edge.DATETIMES],
    [types.TIMESTAMP, edge.DATETIMES],
    [types.TIME, edge.TIMES],
    [types.INTERVAL, edge.INTERVALS],
    [types.BYTEA, edge.BYTEAS],
    [types.UUID, edge.UUIDS],
    [types.JSON_TYPE, edge.JSONS],
    [types.JSONB, edge.JSONS],
    [types.arrayOf(types.TEXT), edge.ARRAYS],
    [types.arrayOf(types.INT4), edge.ARRAYS],
  ];
  for (const [type, texts] of edgeCases) {
    it(`reads edge cases of ${types.fullTypeName(type)}`, () => compare(type, texts));
  }

  for (const zone of ZONES) {
    it(`reads and prints timestamptz in ${zone}`, async () => {
      const instants = sample(valuesOf(types.TIMESTAMPTZ), 500);
      const texts = instants.map((value) => formatValue(types.TIMESTAMPTZ, value, UTC));
      await compare(types.TIMESTAMPTZ, [...edge.DATETIMES, ...texts], zone);
    });
  }

  for (const type of ALL_TYPES) {
    it(`prints random ${types.fullTypeName(type)} values, and reads them back`, async () => {
      const values = sample(valuesOf(type), types.isFloat(type) ? 3000 : 150);
      const texts = values.map((value) => formatValue(type, value, UTC));
      assert.deepEqual(
        texts.map((text) => parseValue(type, text, UTC)),
        values,
      );
      await compare(type, texts);
    });
  }

  it('prints floats at every power of two, where the neighbours are unevenly spaced', async () => {
    const powers = (from, to) => Array.from({ length: to - from }, (_, n) => `${2 ** (from + n)}`);
    await compare(types.FLOAT4, powers(-149, 128));
    await compare(types.FLOAT8, powers(-1074, 1024));
  });

  it('prints large round floats, whose shortest spelling may be a midpoint', async () => {
    const texts = sample(joined(upTo(9999), oneOf('e'), upTo(30)), 2000);
    await compare(types.FLOAT4, texts);
    await compare(types.FLOAT8, texts);
  });

  it('normalizes random JSON', () => compare(types.JSONB, sample(valuesOf(types.JSON_TYPE), 300)));

  it('reads random spellings of a timestamp', async () => {
    const year = oneOf('2024|1999|0099|24|70|123');
    const month = fc.oneof(upTo(13), oneOf('Jan|february|DEC|02'));
    const date = oneOf('-|/| ').chain((separator) =>
      fc
        .oneof(
          fc.tuple(year, month, upTo(32)),
          fc.tuple(month, upTo(32), year),
          fc.tuple(upTo(32), month, year),
        )
        .map((parts) => parts.join(separator)),
    );
    const time = joined(
      oneOf(' |T|, '),
      upTo(24),
      oneOf(':00|:5|:59:60|:30:15.25'),
      oneOf('||| pm'),
    );
    const zone = oneOf('||Z|+02|-0330| +5:45| CEST| Europe/Paris| BC');
    await compare(types.TIMESTAMPTZ, sample(joined(date, time, zone), 2000), 'America/New_York');
  });

  it('reads random spellings of an interval', async () => {
    const number = joined(oneOf('||-|+'), upTo(400), oneOf('||.5|.333|.0000017'));
    const unit = oneOf(' us| ms| s|sec| min| hours| d| days| weeks| mons| years| decades');
    const parts = fc.array(joined(number, unit), { minLength: 1, maxLength: 4 });
    const texts = joined(
      parts.map((each) => each.join(' ')),
      oneOf('||| ago| 1:02:03| -4:05'),
    );
    await compare(types.INTERVAL, sample(texts, 2000));
  });

  it('agrees on every zone abbreviation it knows', () => {
    const texts = [...ZONE_ABBREVIATIONS.keys()].map((name) => `2024-01-31 10:30 ${name}`);
    return compare(types.TIMESTAMPTZ, texts);
  });

  it('spells zone names as IANA does', async () => {
    const names = await column(
      `SELECT name FROM pg_timezone_names WHERE name !~ '^posix|^Factory'`,
    );
    const resolved = names.map((name) => [name, resolveTimeZone(name.toUpperCase())]);
    const known = resolved.filter(([, spelling]) => spelling !== undefined);
    // Either side's zone data may be the newer.
    assert.ok(known.length > 500 && known.length > names.length - 5);
    assert.deepEqual(
      known.filter(([name, spelling]) => name !== spelling),
      [],
    );
  });

  it('converts every quarter hour around changes of the clocks', async () => {
    for (const [zone, day] of [
      ['America/New_York', '2024-03-09'],
      ['America/New_York', '2024-11-02'],
      ['Australia/Lord_Howe', '2024-04-06'],
      ['Pacific/Apia', '2011-12-29'],
      ['Europe/Paris', '2777-03-26'],
    ]) {
      const start = parseValue(types.TIMESTAMP, day, UTC);
      const times = Array.from({ length: 288 }, (_, n) => start + BigInt(n) * 900_000_000n);
      const expected = await column(
        `SELECT ARRAY[extract(epoch FROM t AT TIME ZONE $2),
                      extract(epoch FROM t::timestamptz AT TIME ZONE $2)]::bigint[]
         FROM unnest($1::timestamp[]) t`,
        [times.map((time) => formatValue(types.TIMESTAMP, time, UTC)), zone],
      );
      assert.deepEqual(
        times.map((time) => [localToZoned(time, zone), zonedToLocal(time, zone)]),
        expected.map((pair) => pair.map((seconds) => BigInt(seconds) * 1_000_000n)),
      );
    }
  });

  it('adds intervals to timestamps', async () => {
    const count = fc.integer({ min: -3000, max: 3000 });
    const micros = fc.bigInt({ min: -(2n ** 52n), max: 2n ** 52n });
    const pairs = sample(fc.tuple(micros, fc.record({ months: count, days: count, micros })), 1000);
    const expected = await column(
      'SELECT (t + i)::text FROM unnest($1::timestamp[], $2::interval[]) AS pairs (t, i)',
      [
        pairs.map(([time]) => formatValue(types.TIMESTAMP, time, UTC)),
        pairs.map(([, interval]) => formatValue(types.INTERVAL, interval, UTC)),
      ],
    );
    const sums = pairs.map(([time, interval]) => addInterval(time, interval));
    assert.deepEqual(
      sums.map((sum) => formatValue(types.TIMESTAMP, sum, UTC)),
      expected,
    );
  });

  it('words its errors the same', async () => {
    for (const [type, text] of [
      [types.BOOL, 'maybe'],
      [types.INT2, '40000'],
      [types.INT8, '1.5'],
      [types.FLOAT4, '1e40'],
      [types.FLOAT8, 'x'],
      [types.numeric(5, 2), '1000'],
      [types.numeric(5, 2), 'x'],
      [types.DATE, '2023-02-29'],
      [types.DATE, '5874898-01-01'],
      [types.TIME, 'x'],
      [types.TIMESTAMP, 'x'],
      [types.TIMESTAMP, '300000-01-01'],
      [types.TIMESTAMPTZ, 'x'],
      [types.TIMESTAMPTZ, '2024-01-01 00:00+16'],
      [types.TIMESTAMPTZ, '2024-01-01 00:00 No/Where'],
      [types.INTERVAL, 'x'],
      [types.INTERVAL, '3000000000 days'],
      [types.BYTEA, '\\xzz'],
      [types.UUID, 'x'],
      [types.JSONB, '{'],
      [types.arrayOf(types.INT4), '{1'],
    ]) {
      const sql = `SELECT '${text}'::${types.fullTypeName(type)}`;
      const { code, message } = await postgres.client.query(sql).catch((error) => error);
      assert.throws(() => parseValue(type, text, UTC), { code, message });
    }
  });
});
