/** `COPY` from and to files, beside a real PostgreSQL where it defines the answer. */
import assert from 'node:assert/strict';
import {
  chmodSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import fc from 'fast-check';
import { startPostgres } from '../../support/postgres.ts';
import { sandbox } from './sandbox.ts';

const SAMPLES = {
  boolean: ['true', 'false'],
  smallint: ['-32768'],
  bigint: ['-9223372036854775808'],
  real: ['0.1', 'NaN', '-0'],
  'double precision': ['1e+300', '-Infinity', '0.30000000000000004'],
  'numeric(38,10)': ['1234567890123456789012345678.0123456789', '1.5'],
  text: ['', ' a,"b"\t\\N\r\n', '\\.', '\\N', 'NULL', 'é😀'],
  bytea: ['\\x00ff5c', '\\x'],
  uuid: ['a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'],
  date: ['2024-02-29', '0044-03-15 BC', 'infinity'],
  time: ['24:00:00', '01:02:03.000004'],
  timestamp: ['2024-01-02 03:04:05.678901', '-infinity'],
  timestamptz: ['2024-01-02 03:04:05+05:30'],
  interval: ['-1 year 2 days -00:00:00.000001', '100000 hours'],
  json: ['{"a":  1.10}', '"x"'],
  jsonb: ['{"b": [1, null], "a": 0.12345678901234567890123}'],
  'text[]': ['{a,NULL,"NULL","","b,\\"c\\\\"}', '{}'],
  'interval[]': ['{"-1 mons",NULL}'],
  'jsonb[]': ['{"{\\"a\\": [1, 2]}","[3]"}'],
};

describe('COPY', () => {
  const box = sandbox();
  let postgres, exchange;
  before(async () => {
    postgres = await startPostgres();
    exchange = mkdtempSync(join(tmpdir(), 'pitlane-copy-'));
    chmodSync(exchange, 0o777);
  });
  after(async () => {
    await postgres?.stop();
    rmSync(exchange, { recursive: true });
  });

  let tables = 0;
  async function table(columns) {
    await box.rows(`CREATE TABLE t${++tables} (${columns})`);
    return `t${tables}`;
  }

  async function load(content, options, columns = 'a text, b text') {
    const name = await table(columns);
    await box.rows(`COPY ${name} FROM '${box.put('in', content)}' ${options}`);
    return box.rows(`SELECT * FROM ${name}`);
  }

  async function loadInPostgres(content, options) {
    writeFileSync(join(exchange, 'in'), content, { mode: 0o644 });
    const results = await postgres.client.query({
      text: `DROP TABLE IF EXISTS t; CREATE TABLE t (a text, b text);
             COPY t FROM '${exchange}/in' ${options}; TABLE t`,
      rowMode: 'array',
    });
    return results.at(-1).rows;
  }

  /** The rows in some fixed order, or else the SQLSTATE. */
  const outcome = (loading) =>
    loading.then(
      (rows) => rows.map((row) => JSON.stringify(row)).sort(),
      (error) => error.code,
    );

  async function agree(content, options) {
    const expected = await outcome(loadInPostgres(content, options));
    assert.deepEqual(await outcome(load(content, options)), expected, `${options} ${content}`);
  }

  it('reads text and CSV as PostgreSQL does', async () => {
    for (const [content, options] of [
      ['', ''],
      ['', '(FORMAT csv, HEADER)'],
      ['\\N\t\n"a"\t\\\\N\n', ''],
      ['a\\tb\\\nc\t\\101\\xc3\\xa9\\q\n\\.\nignored\n', ''],
      ['\\xff\tb\n', ''],
      ['a|b\n-|\\|\n', "(DELIMITER '|', NULL '-', HEADER on)"],
      [',""\n"a""b","c\r\nd"\n', '(FORMAT csv)'],
      ['a"b,c"d, "e" \n', "(FORMAT csv, HEADER 'false')"],
      ['title\n1,2\n', '(FORMAT csv, HEADER 1)'],
      ['a,b\n1,2\n', '(FORMAT csv, HEADER match)'],
      ['b,a\n1,2\n', '(FORMAT csv, HEADER match)'],
      ["'a\\'b',c\\d\n", "(FORMAT csv, QUOTE '''', ESCAPE '\\')"],
      [',\n"",""\n', '(FORMAT csv, FORCE_NULL (a), FORCE_NOT_NULL (b))'],
      ['x,x\n"x","x"\n', "(FORMAT csv, NULL 'x', FORCE_NULL (a, b), FORCE_NOT_NULL (b))"],
      [Buffer.from('é,ü\n', 'latin1'), "(FORMAT csv, ENCODING 'LATIN1')"],
      [Buffer.from('é\tü\n', 'latin1'), ''],
      ['a;b,c\n', '(FORMAT csv)'],
      ['b,a\n 1, 2\n,\n', '(FORMAT csv, HEADER)'],
      ['title\nx,y\nz,w\n', '(FORMAT csv, HEADER)'],
      ['1,2\n3,4,\n5,6\n', '(FORMAT csv)'],
      ['1,"2\n', '(FORMAT csv)'],
      ['', "(QUOTE '\"')"],
      ['', '(FORMAT xml)'],
      ['', '(COLOUR red)'],
      ['', '(FORMAT csv, FORCE_QUOTE *)'],
    ]) {
      await agree(content, options);
    }
  });

  it('agrees with PostgreSQL on random files, long enough to be skimmed', async () => {
    const atoms = ['a', ' ', 'é', '""', '"a"', '","', '"a""b"', '\\\\', '\\N', '\\t', '\\,'];
    const field = fc.array(fc.constantFrom(...atoms), { maxLength: 2 }).map((all) => all.join(''));
    const line = fc.tuple(field, field).map((fields) => `${fields.join(',')}\n`);
    await fc.assert(
      fc.asyncProperty(line, line, fc.constantFrom('csv', 'text'), (usual, odd, format) =>
        agree(usual.repeat(210) + odd, `(FORMAT ${format}, DELIMITER ',')`),
      ),
      { seed: 1, numRuns: 25 },
    );
  });

  it('names the file and line of a bad row, and loads nothing', async () => {
    const name = await table('a int, b int');
    for (const bad of ['3', '3,4,5', '3,4,']) {
      const path = box.put('bad.csv', `${'1,2\n'.repeat(500)}${bad}\n`);
      const copy = `COPY ${name} FROM '${path}' (FORMAT csv)`;
      await box.fails(copy, '22P04', /line 501 of file ".*bad\.csv"/);
    }
    await box.fails(`COPY ${name} FROM '${box.put('bad', '1\t2\n3\t4.5\n')}'`, '22P02');
    assert.deepEqual(await box.rows(`SELECT count(*) FROM ${name}`), [[0]]);
  });

  it('reads an empty line as a row only where there is one column', async () => {
    assert.deepEqual(await load('\n', '(FORMAT csv)', 'a text'), [[null]]);
    assert.deepEqual(await load('\n', '', 'a text'), [['']]);
    assert.deepEqual(await load('\ufeff\n1,2\n\n', '(FORMAT csv)'), [['1', '2']]);
  });

  it('matches JSON keys by name, and Parquet columns by position', async () => {
    assert.deepEqual(await load('[{"B":1.50,"a":"x","c":0}]', '(FORMAT json)'), [['x', '1.50']]);
    assert.deepEqual(await load('{"b":"y"}', '(FORMAT json)'), [[null, 'y']]);
    await assert.rejects(load('{"a":1,"bee":2}', '(FORMAT json)'), { code: '22P04' });
    await box.rows(`COPY (SELECT 1 AS b, 2 AS a) TO '${box.path('two')}' (FORMAT parquet)`);
    const parquet = readFileSync(box.path('two'));
    assert.deepEqual(await load(parquet, '(FORMAT parquet)'), [['1', '2']]);
    await assert.rejects(load(parquet, '(FORMAT parquet)', 'a int'), { code: '22P04' });
  });

  const types = Object.keys(SAMPLES);
  const columns = `id int, ${types.map((type, index) => `c${index} ${type}`).join(', ')}`;
  const values = Array.from({ length: 7 }, (_, row) => {
    const literals = types.map((type) => {
      const text = SAMPLES[type][row];
      return `CAST(${text === undefined ? 'NULL' : `'${text}'`} AS ${type})`;
    });
    return `(${row}, ${literals.join(', ')})`;
  });
  const samples = `SELECT * FROM (VALUES ${values.join(', ')})
    AS v (id, ${types.map((_, index) => `c${index}`).join(', ')}) ORDER BY id`;

  it('writes the bytes that PostgreSQL writes', async () => {
    for (const options of [
      '',
      "(DELIMITER ':', NULL 'nil', HEADER)",
      '(FORMAT csv, HEADER)',
      "(FORMAT csv, DELIMITER '-', NULL 'NULL', QUOTE '''', ESCAPE '\\', FORCE_QUOTE (id))",
      '(FORMAT csv, FORCE_QUOTE *)',
    ]) {
      await postgres.client.query(`COPY (${samples}) TO '${exchange}/out' ${options}`);
      await box.rows(`COPY (${samples}) TO '${box.path('out')}' ${options}`);
      assert.equal(readFileSync(box.path('out'), 'utf8'), readFileSync(`${exchange}/out`, 'utf8'));
    }
  });

  for (const format of ['text', 'csv', 'json', 'parquet', 'arrow']) {
    it(`reads back every type that it writes as ${format}`, async () => {
      const name = await table(columns);
      const path = box.path(`round.${format}`);
      const written = await box.query(`COPY (${samples}) TO '${path}' (FORMAT '${format}')`);
      const loaded = await box.query(`COPY ${name} FROM '${path}' (FORMAT '${format}')`);
      assert.deepEqual([written.rowCount, loaded.rowCount], [7, 7]);
      await box.rows(`COPY (${samples}) TO '${box.path('before')}'`);
      await box.rows(`COPY (SELECT * FROM ${name} ORDER BY id) TO '${box.path('after')}'`);
      assert.equal(
        readFileSync(box.path('after'), 'utf8'),
        readFileSync(box.path('before'), 'utf8'),
      );
    });
  }

  it('reads back a first value that looks like a byte-order mark', async () => {
    for (const options of ['', '(FORMAT csv)']) {
      await box.rows(`COPY (SELECT '\ufeffa', 'b') TO '${box.path('mark')}' ${options}`);
      assert.deepEqual(await load(readFileSync(box.path('mark')), options), [['\ufeffa', 'b']]);
    }
  });

  it('compresses a file whose name ends in .gz', async () => {
    await box.rows(`COPY (SELECT 1 AS n) TO '${box.path('n.json.gz')}' (FORMAT json)`);
    assert.equal(gunzipSync(readFileSync(box.path('n.json.gz'))).toString(), '{"n":1}\n');
  });

  it('replaces a file whole or not at all, and keeps its permissions', async () => {
    const path = box.put('kept/file', 'old');
    chmodSync(path, 0o640);
    const failing = 'SELECT 1 / (300000 - n) AS q FROM generate_series(1, 300000) AS s (n)';
    for (const format of ['text', 'csv', 'json', 'parquet', 'arrow', 'xlsx']) {
      await box.fails(`COPY (${failing}) TO '${path}' (FORMAT '${format}')`, '22012');
      assert.deepEqual(readdirSync(box.path('kept')), ['file']);
      assert.equal(readFileSync(path, 'utf8'), 'old');
    }
    await box.rows(`COPY (SELECT 'new') TO '${path}'`);
    assert.equal(readFileSync(path, 'utf8'), 'new\n');
    assert.equal(statSync(path).mode & 0o777, 0o640);
  });

  it('refuses names that a format could not tell apart', async () => {
    const path = box.path('twice');
    await box.fails(`COPY (SELECT 1 AS a, 2 AS a) TO '${path}' (FORMAT json)`, '42701');
    await box.fails(`COPY (SELECT 1 AS a, 2 AS "A") TO '${path}' (FORMAT parquet)`, '42701');
  });
});
