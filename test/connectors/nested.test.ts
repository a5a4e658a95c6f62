/** Records in every kind of table, through every format and protocol, and with their fields pruned. */
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { DuckDBInstance } from '@duckdb/node-api';
import pg from 'pg';
import {
  readStruct,
  structIn,
  structsIn,
  writeStruct,
} from '../../connectors/files/parquet/thrift.ts';
import { IS_LONG } from '../support/effort.ts';
import { startPostgres } from '../support/postgres.ts';
import { BINARY, eventually, startServer, TestServer } from '../support/server.ts';

const itIfLong = IS_LONG ? it : it.skip;

const SCALARS = `ROW(true, -32768, 9223372036854775807, 'NaN', 1e-300, 1234567890123456789012345678.0123456789,
  'é "(,\\', '\\x00ff', 'ffffffff-0000-4000-8000-000000000001', '0044-03-15 BC', '23:59:59.999999',
  '2024-02-29 01:02:03.456789', 'infinity', '1 mon -2 days 00:00:00.000001', '{36:00:00,NULL}', '{"a": 1.50}')::scalars`;

describe('nested data', () => {
  let server;
  let expected;
  const file = (name) => join(server.files, name);
  const textOf = (from) => server.rows(`SELECT id, one::text, many::text FROM ${from} ORDER BY id`);
  const planOf = async (sql) => (await server.rows(`EXPLAIN ${sql}`)).join('\n');
  const ingest = (table, type, body) =>
    fetch(`${server.url}/v1/tables/${table}/rows`, {
      method: 'POST',
      headers: { 'content-type': type },
      body,
    });

  before(async () => {
    server = await startServer();
    await server.query(`
      CREATE TYPE scalars AS (b bool, s smallint, i bigint, r real, d float8, n numeric(38,10), t text, y bytea,
        u uuid, day date, tm time, ts timestamp, tz timestamptz, iv interval, ivs interval[], jb jsonb);
      CREATE TYPE box AS (label text, inside scalars[]);
      CREATE TABLE source (id int PRIMARY KEY, one scalars, many box[]);
      INSERT INTO source VALUES
        (1, ${SCALARS}, ARRAY[ROW('a', ARRAY[${SCALARS}, NULL]), NULL, ROW('', '{}')]::box[]),
        (2, '(,,,,,,,,,,,,,,,)', '{"(,)"}'), (3, NULL, NULL);
      CREATE TABLE loaded (LIKE source)`);
    expected = await textOf('source');
  });

  after(() => server?.stop());

  for (const kind of ['mesa', 'napa', 'procella']) {
    it(`keeps every value in a ${kind} table`, async () => {
      const key = kind === 'mesa' ? 'PRIMARY KEY' : '';
      await server.query(
        `CREATE TABLE ${kind} (id int ${key}, one scalars, many box[]) USING ${kind}`,
      );
      await server.query(`INSERT INTO ${kind} SELECT * FROM source`);
      // The second delta replaces each row, or adds rows that a third retracts.
      await server.query(`INSERT INTO ${kind} SELECT id + ${key ? 0 : 3}, one, many FROM source`);
      if (!key) await server.query(`DELETE FROM ${kind} WHERE id > 3`);
      const parts = (from) =>
        server.rows(`SELECT id, (one).iv::text, one = NULL::scalars, one IS DISTINCT FROM NULL, b.label, b.inside[1].n::text
          FROM ${from} LEFT JOIN unnest(many) b ON true ORDER BY id, label`);
      for (const step of ['SELECT 1', `CALL compact('${kind}')`]) {
        await server.query(step);
        assert.deepEqual(await textOf(kind), expected);
        assert.deepEqual(await parts(kind), await parts('source'));
      }
    });
  }

  it('maintains a view that groups by a record and sums a field', async () => {
    await server.query(`CREATE TYPE spot AS (x int, day date);
      CREATE TABLE visits (at spot, n spot) USING napa WITH (order_by = 'at');
      CREATE MATERIALIZED VIEW totals AS SELECT at, sum((n).x) AS total FROM visits GROUP BY at`);
    await server.query(
      `INSERT INTO visits VALUES ('(1,)', '(2,)'), ('(,)', '(3,)'), (NULL, '(4,)')`,
    );
    await server.query(`INSERT INTO visits VALUES ('(1,)', '(5,)')`);
    const read = () => server.rows('SELECT at::text, total::int FROM totals ORDER BY totals.at');
    await eventually('the view has both inserts', async () => (await read())[0]?.[1] === 7);
    const rows = await read();
    assert.deepEqual(rows, [
      ['(1,)', 7],
      ['(,)', 3],
      [null, 4],
    ]);
  });

  for (const format of ['parquet', 'arrow', 'json', 'csv', 'text', 'xlsx']) {
    it(`writes ${format}, and loads it back`, async () => {
      const where = `'${file(`all.${format}`)}' (FORMAT ${format})`;
      await server.query(`COPY source TO ${where}`);
      await server.query(`DELETE FROM loaded; COPY loaded FROM ${where}`);
      assert.deepEqual(await textOf('loaded'), expected);
    });
  }

  it('ingests what it answers with', async () => {
    for (const type of [
      'application/x-ndjson',
      'text/csv',
      'application/vnd.apache.arrow.stream',
    ]) {
      const answer = await server.post('TABLE source', {}, { headers: { accept: type } });
      await server.query('DELETE FROM loaded');
      const response = await ingest('loaded', type, await answer.arrayBuffer());
      assert.ok(response.ok, await response.text());
      assert.deepEqual(await textOf('loaded'), expected);
    }
    for (const [one, code] of [
      [{ nothing: 1 }, '42703'],
      [{ day: '01/02/2024' }, '22007'],
      [{ s: 1e6 }, '22003'],
    ]) {
      const response = await ingest(
        'loaded',
        'application/x-ndjson',
        JSON.stringify({ id: 9, one }),
      );
      assert.equal((await response.json()).error.code, code);
    }
  });

  it('takes parameters as text and in binary', async () => {
    const client = new pg.Client(server.pgUrl);
    await client.connect();
    try {
      await client.query('CREATE TYPE pair AS (n int, t varchar(2))');
      const words = (...numbers) => Buffer.from(Int32Array.from(numbers).buffer).swap32();
      const binary = (text, oid = 23) =>
        Buffer.concat([words(2, oid, 4, 7, 25, text.length), Buffer.from(text)]);
      const ask = async (value) => (await client.query('SELECT $1::pair AS p', [value])).rows[0].p;
      assert.equal(await ask('(7,"a,")'), '(7,"a,")');
      assert.equal(await ask(binary('a,')), '(7,"a,")');
      await assert.rejects(ask(binary('abc')), { code: '22001' });
      await assert.rejects(ask(binary('a', 20)), { code: '42804' });
    } finally {
      await client.end();
    }
  });

  itIfLong('backs up and restores types and their values', async () => {
    const restored = new TestServer();
    const run = (...args) => promisify(execFile)(process.execPath, [BINARY, ...args]);
    try {
      await run('backup', file('backup'), '--data', server.data);
      await run('restore', file('backup'), '--data', restored.data);
      await restored.start();
      for (const table of ['source', 'procella'])
        assert.deepEqual(
          await restored.rows(
            `SELECT id, one::scalars::text, many::text FROM ${table} ORDER BY id`,
          ),
          expected,
        );
    } finally {
      await restored.stop();
    }
  });

  itIfLong('reads and writes a source’s composites through a foreign table', async () => {
    const source = await startPostgres();
    try {
      const type = 'CREATE TYPE far AS (x int, t text)';
      await source.client.query(`${type}; CREATE TABLE fars (a far, more far[]);
        INSERT INTO fars VALUES ('(1,"a b")', '{"(2,)"}')`);
      await server.query(
        `${type}; CREATE SERVER pg FOREIGN DATA WRAPPER postgres OPTIONS (url '${source.url}')`,
      );
      await server.query('CREATE FOREIGN TABLE fars (a far, more far[]) SERVER pg');
      await server.query(`INSERT INTO fars VALUES ('(5,z)', ARRAY[ROW(6, ',')::far])`);
      const rows = await server.rows(
        `SELECT (a).t, more[1].x FROM fars WHERE a <> '(9,)'::far AND (a).x > 0 ORDER BY 1`,
      );
      assert.deepEqual(rows, [
        ['a b', 2],
        ['z', 6],
      ]);
    } finally {
      await source.stop();
    }
  });

  describe('with many rows', () => {
    const QUERIES = [
      'SELECT count(*), sum(l.n), count(l.part), count(DISTINCT (l.part).k) FROM $, unnest(lines) l',
      'SELECT sum(cardinality(lines)), sum((top).k), count(*) FILTER (WHERE top IS DISTINCT FROM NULL) FROM $',
      'SELECT id, (top).k, lines[1].part.k FROM $ WHERE id BETWEEN 4094 AND 4098 ORDER BY id',
    ];
    const answersOf = async (from, settings) => {
      const answers = [];
      for (const sql of QUERIES)
        answers.push(await server.rows(sql.replace('$', from), { settings }));
      return answers;
    };
    let kernel;
    let answers;

    before(async () => {
      kernel = await (await DuckDBInstance.create(':memory:', { threads: '1' })).connect();
      await kernel.run(`COPY (
        SELECT CAST(i AS INTEGER) AS id, CASE WHEN i % 7 > 0 THEN {pad: sha256(i || ''), k: i % 5} END AS top,
          CASE WHEN i % 11 > 0 THEN list_transform(range(i % 4), lambda n: CASE WHEN n <> 1 THEN
            {pad: sha256(i || '/' || n), n: n, part: CASE WHEN i % 3 > 0 THEN {k: nullif(i % 9, 1), z: 'z'} END} END) END AS lines
        FROM range(6000) AS t(i)) TO '${file('wide.parquet')}' (ROW_GROUP_SIZE 2048)`);
      // Rows are decoded whole, so this table is the model.
      await server.query(
        `CREATE TABLE model AS SELECT * FROM read_parquet('${file('wide.parquet')}')`,
      );
      answers = await answersOf('model');
    });

    after(() => kernel?.closeSync());

    it('reads no leaf of a Parquet file that is not wanted', async () => {
      const pads =
        await kernel.runAndReadAll(`SELECT data_page_offset::int, total_compressed_size::int
        FROM parquet_metadata('${file('wide.parquet')}') WHERE path_in_schema LIKE '%pad'`);
      const bytes = readFileSync(file('wide.parquet'));
      for (const [start, size] of pads.getRows()) bytes.fill(0xff, start, start + size);
      writeFileSync(file('holed.parquet'), bytes);
      const from = `read_parquet('${file('holed.parquet')}')`;
      assert.deepEqual(await answersOf(from), answers);
      assert.deepEqual(
        await answersOf(from, { execution_mode: 'distributed', task_rows: 2000 }),
        answers,
      );
      await server.error(`SELECT max(lines[1].pad) FROM ${from}`);
    });

    it('reads a file as it is if its footer understates the size of a chunk', async () => {
      const bytes = readFileSync(file('wide.parquet'));
      const start = bytes.length - 8 - bytes.readUInt32LE(bytes.length - 8);
      const { struct } = readStruct(bytes.subarray(start));
      for (const chunk of structsIn(struct, 4).flatMap((group) => structsIn(group, 1))) {
        const about = structIn(chunk, 3);
        about.set(7, { ...about.get(7), value: about.get(7).value - 15n });
      }
      const footer = writeStruct(struct);
      const tail = [Buffer.from(Uint32Array.of(footer.length).buffer), Buffer.from('PAR1')];
      writeFileSync(
        file('short.parquet'),
        Buffer.concat([bytes.subarray(0, start), footer, ...tail]),
      );
      assert.deepEqual(await answersOf(`read_parquet('${file('short.parquet')}')`), answers);
    });

    it('prunes segments, registered files and a columnar copy', async () => {
      await server.query(`CREATE TABLE segments USING procella AS TABLE model;
        CREATE TABLE registered (LIKE model) USING procella`);
      await server.query(`CALL register('registered', '${file('wide.parquet')}')`);
      for (const table of ['segments', 'model']) await server.query(`CALL compact('${table}')`);
      const sql = 'SELECT sum((top).k), sum(l.n) FROM model, unnest(lines) l';
      assert.match(await planOf(sql), /model \(top\{k\}, lines\{n\}\); columnar copy/);
      for (const table of ['segments', 'registered', 'model'])
        assert.deepEqual(await answersOf(table), answers);
      assert.deepEqual(
        await answersOf('segments', { execution_mode: 'distributed', task_rows: 2000 }),
        answers,
      );
    });
  });
});
