/** Checks the text formats against a real PostgreSQL, and reads Arrow output back. */
import assert from 'node:assert/strict';
import { RecordBatchReader, tableFromIPC } from 'apache-arrow';
import * as types from '../../../catalog/types.ts';
import { formatValue } from '../../../catalog/values/format.ts';
import { createEncoder } from '../../../engine/results/formats.ts';
import { startPostgres } from '../../support/postgres.ts';
import { ALL_TYPES, sampleBatch } from '../../support/values.ts';

const UTC = { timezone: 'UTC' };
const fieldsOf = (columnTypes) => columnTypes.map((type, n) => ({ name: `c,"${n}`, type }));

async function encode(format, fields, batches) {
  const encoder = await createEncoder(format, fields, UTC);
  const pieces = [encoder.start(), ...batches.map((batch) => encoder.encode(batch)), encoder.end()];
  for (const piece of pieces) assert.equal(piece.buffer.byteLength, piece.length);
  return Buffer.concat(pieces);
}

const encodeText = async (...args) => (await encode(...args)).toString();

describe('text result formats', () => {
  let postgres;

  before(async () => (postgres = await startPostgres()));
  after(() => postgres?.stop());

  /** Puts a batch in table `t`, in order. */
  async function load(fields, batch) {
    const { client } = postgres;
    const columns = fields.map(
      ({ name, type }, n) =>
        `v${n}::${types.fullTypeName(type)} AS ${client.escapeIdentifier(name)}`,
    );
    const texts = batch.columns.map((values, n) =>
      values.map((value) => (value === null ? null : formatValue(fields[n].type, value, UTC))),
    );
    await client.query('DROP TABLE IF EXISTS t');
    await client.query(
      `CREATE TABLE t AS SELECT ${columns}
       FROM unnest(${fields.map((_, n) => `$${n + 1}::text[]`)}) AS u (${fields.map((_, n) => `v${n}`)})`,
      texts,
    );
  }

  async function copyOut() {
    const { connection } = postgres.client;
    const pieces = [];
    const collect = ({ chunk }) => pieces.push(Buffer.from(chunk));
    connection.on('copyData', collect);
    await postgres.client.query('COPY t TO STDOUT (FORMAT csv, HEADER)');
    connection.off('copyData', collect);
    return Buffer.concat(pieces).toString();
  }

  it('writes CSV as COPY does', async () => {
    for (const columnTypes of [ALL_TYPES, [types.TEXT]]) {
      const fields = fieldsOf(columnTypes);
      const batch = sampleBatch(columnTypes, 100);
      await load(fields, batch);
      assert.equal(await encodeText('csv', fields, [batch]), await copyOut());
    }
  });

  it('writes NDJSON as row_to_json does, but on one line', async () => {
    const fields = fieldsOf(ALL_TYPES);
    const batch = sampleBatch(ALL_TYPES, 50);
    await load(fields, batch);
    const { rows } = await postgres.client.query('SELECT row_to_json(t)::text AS line FROM t');
    const expected = rows.map(({ line }) => `${line.replaceAll('\n', ' ')}\n`).join('');
    assert.equal(await encodeText('ndjson', fields, [batch]), expected);
  });

  it('puts commas between JSON rows, whatever batches are empty', async () => {
    const empty = { rowCount: 0, columns: [[], []] };
    const batch = {
      rowCount: 2,
      columns: [
        [2n ** 62n, null],
        ['a', '"'],
      ],
    };
    const rows = '[4611686018427387904,"a"],[null,"\\""]';
    const fields = fieldsOf([types.INT8, types.TEXT]);
    assert.equal(await encodeText('json', fields, [empty, batch, empty, batch]), `${rows},${rows}`);
    assert.equal(await encodeText('json', fields, []), '');
  });

  it('writes rows without columns', async () => {
    const batches = [{ rowCount: 2, columns: [] }];
    assert.equal(await encodeText('json', [], batches), '[],[]');
    assert.equal(await encodeText('ndjson', [], batches), '{}\n{}\n');
    assert.equal(await encodeText('csv', [], batches), '\n\n\n');
  });
});

/** Arrow's getters round times to milliseconds and drop a leading U+FEFF, so those are read raw. */
function fromArrow(type, vector) {
  const [{ values, valueOffsets }] = vector.data;
  return Array.from({ length: vector.length }, (_, row) => {
    if (!vector.isValid(row)) return null;
    if (/^date|^time/.test(type.kind)) return values[row];
    if (type.kind === 'text')
      return Buffer.from(values).toString('utf8', valueOffsets[row], valueOffsets[row + 1]);
    const value = vector.get(row);
    if (type.kind === 'array') return fromArrow(type.element, value);
    if (type.kind === 'numeric') return BigInt(value.toString());
    if (type.kind === 'bytea') return new Uint8Array(value);
    if (type.kind !== 'interval') return value;
    const nanoseconds = (BigInt(value[3]) << 32n) | BigInt(value[2] >>> 0);
    return { months: value[0], days: value[1], micros: nanoseconds / 1000n };
  });
}

describe('Arrow results', () => {
  for (const type of ALL_TYPES) {
    it(`carries ${types.fullTypeName(type)}`, async () => {
      const batches = [70, 0, 3].map((rowCount) => sampleBatch([type], rowCount));
      const read = [...RecordBatchReader.from(await encode('arrow', fieldsOf([type]), batches))];
      assert.deepEqual(
        read.map((batch) => fromArrow(type, batch.getChildAt(0))),
        batches.map(({ columns }) => columns[0]),
      );
    });
  }

  it('describes a result without rows', async () => {
    const expected = [
      [types.INT2, 'Int16'],
      [types.QUOTIENT, 'Float64'],
      [types.numeric(12, 2), 'Decimal[12e+2]'],
      [types.UUID, 'Utf8'],
      [types.DATE, 'Date32<DAY>'],
      [types.TIME, 'Time64<MICROSECOND>'],
      [types.TIMESTAMP, 'Timestamp<MICROSECOND>'],
      [types.TIMESTAMPTZ, 'Timestamp<MICROSECOND, UTC>'],
      [types.INTERVAL, 'Interval<MONTH_DAY_NANO>'],
      [types.arrayOf(types.BYTEA), 'List<Binary>'],
    ];
    const table = tableFromIPC(await encode('arrow', fieldsOf(expected.map(([type]) => type)), []));
    assert.equal(table.numRows, 0);
    assert.deepEqual(
      table.schema.fields.map(({ type }) => `${type}`),
      expected.map(([, name]) => name),
    );
  });

  it('keeps columns of the same name apart', async () => {
    const fields = [types.INT4, types.TEXT].map((type) => ({ name: 'x', type }));
    const bytes = await encode('arrow', fields, [{ rowCount: 1, columns: [[7], ['a']] }]);
    const reader = RecordBatchReader.from(bytes).open();
    assert.deepEqual(reader.schema.fields.map(String), ['x: Int32', 'x: Utf8']);
    const [batch] = reader;
    assert.deepEqual([batch.getChildAt(0).get(0), batch.getChildAt(1).get(0)], [7, 'a']);
  });

  it('counts rows without columns', async () => {
    const [batch] = RecordBatchReader.from(
      await encode('arrow', [], [{ rowCount: 3, columns: [] }]),
    );
    assert.equal(batch.numRows, 3);
  });

  it('refuses an interval too long for nanoseconds', async () => {
    const batch = { rowCount: 1, columns: [[{ months: 0, days: 0, micros: 2n ** 60n }]] };
    await assert.rejects(encode('arrow', fieldsOf([types.INTERVAL]), [batch]), { code: '22008' });
  });
});
