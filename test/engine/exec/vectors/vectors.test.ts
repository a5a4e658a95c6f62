/** Moves values of every type into and out of a real DuckDB. */
import assert from 'node:assert/strict';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { DuckDBInstance } from '@duckdb/node-api';
import * as types from '../../../../catalog/types.ts';
import { parseValue } from '../../../../catalog/values/parse.ts';
import { readChunk } from '../../../../engine/exec/vectors/read.ts';
import { appendBatch } from '../../../../engine/exec/vectors/write.ts';
import { ALL_TYPES, sampleBatch } from '../../../support/values.ts';

const KERNEL_NAMES = { quotient: 'double', json: 'text', jsonb: 'text' };

function kernelName(type) {
  if (type.kind === 'array') return `${kernelName(type.element)}[]`;
  if (type.kind === 'numeric') return `decimal(${type.precision},${type.scale})`;
  return KERNEL_NAMES[type.kind] ?? type.kind;
}

describe('kernel vectors', () => {
  let instance;
  let connection;

  before(async () => {
    instance = await DuckDBInstance.create(':memory:', { threads: '1' });
    connection = await instance.connect();
  });
  after(() => {
    connection.closeSync();
    instance.closeSync();
  });

  async function store(type, values) {
    await connection.run(`CREATE OR REPLACE TABLE t (v ${kernelName(type)})`);
    const appender = await connection.createAppender('t');
    try {
      appendBatch(appender, [type], { rowCount: values.length, columns: [values] });
    } finally {
      appender.closeSync();
    }
  }

  async function select(type, sql) {
    const result = await connection.stream(sql);
    const values = [];
    for await (const chunk of result) values.push(...readChunk(chunk, [type]).columns[0]);
    return values;
  }

  for (const type of ALL_TYPES) {
    it(`round-trips ${types.fullTypeName(type)} across chunks`, async () => {
      const [distinct] = sampleBatch([type], 211).columns;
      const values = Array.from({ length: 4500 }, (_, row) => distinct[row % distinct.length]);
      await store(type, values);
      assert.deepEqual(await select(type, 'FROM t'), values);
      const some = values.filter((_, row) => row % 7 === 0).reverse();
      assert.deepEqual(await select(type, 'FROM t WHERE rowid % 7 = 0 ORDER BY -rowid'), some);
    });
  }

  // A round trip would not notice if both directions made the same mistake.
  for (const [type, text] of [
    [types.UUID, 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'],
    [types.numeric(38, 2), '-123456789012345678901234567890.12'],
    [types.numeric(19, 0), '9223372036854775808'],
    [types.numeric(4, 1), '-12.5'],
    [types.INTERVAL, '14 months -3 days 00:00:01.5'],
    [types.DATE, '-infinity'],
    [types.TIMESTAMP, 'infinity'],
    [types.TIMESTAMPTZ, '1969-07-20 20:17:40.5+02'],
    [types.TIME, '24:00:00'],
    [types.TEXT, 'twelve bytes'],
    [types.TEXT, 'thirteen byte'],
    [types.TEXT, '\ufeffé'],
    [types.TEXT, '\ufeff and more than fits a slot'],
  ]) {
    it(`means by ${text} what the kernel means`, async () => {
      const value = parseValue(type, text, { timezone: 'UTC' });
      const literal = `'${text}'::${kernelName(type)}`;
      assert.deepEqual(await select(type, `SELECT ${literal}`), [value]);
      await store(type, [value]);
      assert.deepEqual(await select(types.BOOL, `SELECT v = ${literal} FROM t`), [true]);
    });
  }

  it('does not carry NULLs over from one chunk to the next', async () => {
    const type = types.arrayOf(types.TEXT);
    const withNulls = (row) => (row % 2 ? null : Array(40).fill(null));
    const values = Array.from({ length: 5000 }, (_, row) => (row < 2048 ? withNulls(row) : ['a']));
    await store(type, values);
    assert.deepEqual(await select(type, 'FROM t'), values);
  });

  it('reads strings from Parquet pages and dictionaries', async () => {
    const directory = mkdtempSync(path.join(tmpdir(), 'pitlane-vectors-'));
    try {
      for (const distinct of [5, 5000]) {
        const file = path.join(directory, `${distinct}.parquet`);
        const values = Array.from({ length: 5000 }, (_, row) => {
          const key = (row * 7) % distinct;
          return `${key} ${(key % 3 ? 'e' : 'é').repeat(10 + (key % 50))}`;
        });
        await store(types.TEXT, values);
        await connection.run(`COPY t TO '${file}'`);
        assert.deepEqual(await select(types.TEXT, `FROM '${file}'`), values);
      }
    } finally {
      rmSync(directory, { recursive: true });
    }
  });

  it('reads constant, sliced and empty lists', async () => {
    const type = types.arrayOf(types.TEXT);
    const long = 'longer than a slot';
    const sql = `SELECT CASE i WHEN 0 THEN (['a', '${long}', NULL])[2:] WHEN 1 THEN [] END FROM range(3) t(i)`;
    assert.deepEqual(await select(type, sql), [[long, null], [], null]);
    assert.deepEqual(await select(type, `SELECT ['${long}'] FROM range(2)`), [[long], [long]]);
  });

  it('copies blobs out of the kernel', async () => {
    const blobs = await select(types.BYTEA, `SELECT repeat('x', i)::blob FROM range(10, 15) t(i)`);
    assert.deepEqual(
      blobs.map((blob) => blob.buffer.byteLength),
      [10, 11, 12, 13, 14],
    );
  });

  it('ignores extra columns, and refuses missing or mistyped ones', async () => {
    const chunk = await (await connection.run(`SELECT 1, 1.5 FROM range(2)`)).fetchChunk();
    assert.deepEqual(readChunk(chunk, []), { rowCount: 2, columns: [] });
    assert.deepEqual(readChunk(chunk, [types.INT4]), { rowCount: 2, columns: [[1, 1]] });
    assert.throws(() => readChunk(chunk, [types.TEXT]), /INTEGER where VARCHAR/);
    assert.throws(() => readChunk(chunk, [types.INT4, types.numeric(2, 0)]), /DECIMAL\(2,1\)/);
    assert.throws(() => readChunk(chunk, Array(3).fill(types.INT4)), /2 of 3 columns/);
  });
});
