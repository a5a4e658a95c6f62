/** The binary format, against what a real PostgreSQL sends. */
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { BUILTIN_TYPES, oidOfType } from '../../../catalog/type-oids.ts';
import * as types from '../../../catalog/types.ts';
import { formatValue } from '../../../catalog/values/format.ts';
import { parseValue } from '../../../catalog/values/parse.ts';
import { binaryEncoder, decodeBinary } from '../../../engine/results/postgres-binary.ts';
import { startPostgres } from '../../support/postgres.ts';
import { ALL_TYPES, valuesOf } from '../../support/values.ts';

const UTC = { timezone: 'UTC' };
const hex = (bytes) => Buffer.from(bytes).toString('hex');
const fromHex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');
const builtin = (name) => BUILTIN_TYPES.find((each) => each.name === name).type;

/** The numerics of an array come back at one scale. */
const withoutPadding = (text) => text.replace(/\.0+\b|(\.\d*[1-9])0+\b/g, '$1');

describe("PostgreSQL's binary format", () => {
  let postgres;
  before(async () => (postgres = await startPostgres()));
  after(() => postgres.stop());

  async function assertAgrees(type, values) {
    const lookup = 'SELECT typsend, format_type(oid, -1) AS name FROM pg_type WHERE oid = $1';
    const [{ typsend, name }] = (await postgres.client.query(lookup, [oidOfType(type)])).rows;
    const texts = values.map((value) => formatValue(type, value, UTC));
    const send = `SELECT ${typsend}(t::${name}) AS bytes FROM unnest($1::text[]) t`;
    const { rows } = await postgres.client.query(send, [texts]);
    rows.forEach(({ bytes }, place) => {
      assert.equal(hex(binaryEncoder(type)(values[place])), hex(bytes), `${name} ${texts[place]}`);
      const decoded = decodeBinary(type, bytes);
      const tidy = name === 'numeric[]' ? withoutPadding : String;
      if (type.kind === 'quotient' || type.element?.kind === 'quotient') return;
      assert.equal(tidy(formatValue(decoded.type, decoded.value, UTC)), tidy(texts[place]));
    });
  }

  it('writes and reads every type', async () => {
    for (const type of ALL_TYPES) {
      await assertAgrees(type, fc.sample(valuesOf(type), { numRuns: 60, seed: 1 }));
    }
  });

  it("writes and reads the system tables' types", async () => {
    const samples = {
      char: ['r', ''],
      name: ['é'],
      varchar: ['a'],
      bpchar: ['a'],
      oid: ['26'],
      int2vector: ['1 2', ''],
      oidvector: ['23 25'],
    };
    for (const [name, texts] of Object.entries(samples)) {
      const values = texts.map((text) => parseValue(builtin(name), text, UTC));
      await assertAgrees(builtin(name), values);
    }
  });

  it('writes records', async () => {
    const fields = [types.INT4, types.TEXT, types.DATE].map((type) => ({ name: 'f', type }));
    const send = "SELECT record_send(ROW(1, 'a'::text, NULL::date)) AS bytes";
    const [{ bytes }] = (await postgres.client.query(send)).rows;
    assert.equal(hex(binaryEncoder(types.recordOf(fields))([1, 'a', null])), hex(bytes));
  });

  it('gives a numeric its own precision and scale', () => {
    const decoded = decodeBinary(types.NUMERIC, fromHex('0002 0000 4000 0003 000c 1388'));
    assert.deepEqual(decoded, { type: types.numeric(5, 3), value: -12500n });
  });

  it('refuses bad bytes', () => {
    const integers = types.arrayOf(types.INT4);
    for (const [type, bytes, code] of [
      [types.INT4, '0001', '22P03'],
      [types.NUMERIC, '0001 0000 0000 0000 2710', '22P03'],
      [types.NUMERIC, '0000 0000 c000 0000', '0A000'],
      [types.NUMERIC, '0001 7fff 0000 0000 0001', '22003'],
      [types.TEXT, 'ff', '22021'],
      [types.JSONB, '02 31', '22P03'],
      [types.DATE, '7ffffffe', '22008'],
      [types.TIME, 'ffffffffffffffff', '22008'],
      [integers, '00000001 00000000 00000017 7fffffff 00000001', '22P03'],
      [integers, '00000000 00000000 00000019', '42804'],
      [integers, '00000002 00000000 00000017', '0A000'],
    ]) {
      assert.throws(() => decodeBinary(type, fromHex(bytes)), { code }, bytes);
    }
  });
});
