import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import http from 'node:http';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import * as arrow from 'apache-arrow';
import { eventually, startServer } from '../support/server.ts';

const TYPES = {
  json: 'application/x-ndjson',
  csv: 'text/csv',
  arrow: 'application/vnd.apache.arrow.stream',
  parquet: 'application/vnd.apache.parquet',
};
const MAX_BYTES = 3 * 2 ** 20;
const FLAGS = ['--workers', '1', '--cache-size', '0', '--max-ingest-size', '3MB'];

const lines = (count, line) =>
  Array.from({ length: count }, (_, at) => `${line(at + 1)}\n`).join('');

describe('POST /v1/tables/{name}/rows', () => {
  let server;
  before(async () => (server = await startServer({ flags: FLAGS })));
  after(() => server.stop());

  async function send(table, format, body, headers = {}, query = '') {
    const response = await fetch(
      `${server.url}/v1/tables/${encodeURIComponent(table)}/rows${query}`,
      {
        method: 'POST',
        headers: { 'content-type': TYPES[format] ?? format, ...headers },
        body,
      },
    );
    return { status: response.status, ...(await response.json()) };
  }

  async function load(...request) {
    const answer = await send(...request);
    assert.equal(answer.status, 200, JSON.stringify(answer));
    return answer;
  }

  /** The status, the SQLSTATE and the place. */
  async function refusal(...request) {
    const { status, error = {} } = await send(...request);
    const place = [error.row, error.column ?? error.columns].filter((part) => part !== undefined);
    return [status, error.code, ...place].join(' ');
  }

  /** A request whose body has begun, and is left open. */
  function begin(table, start, headers = {}) {
    const request = http.request(`${server.url}/v1/tables/${table}/rows`, {
      method: 'POST',
      headers: { 'content-type': TYPES.json, ...headers },
    });
    request.on('error', () => {}).write(start);
    return request;
  }

  async function statusOf(request) {
    const [{ statusCode }] = await once(request, 'response');
    request.destroy();
    return statusCode;
  }

  async function exported(sql, format) {
    if (format !== 'parquet') {
      const response = await server.post(sql, {}, { headers: { accept: TYPES[format] } });
      return Buffer.from(await response.arrayBuffer());
    }
    const path = join(server.files, 'out.parquet');
    await server.query(`COPY (${sql}) TO '${path}' (FORMAT parquet)`);
    return readFileSync(path);
  }

  const csvOf = async (sql) => String(await exported(sql, 'csv'));
  const spooled = () =>
    readdirSync(join(server.data, 'temp')).filter((name) => /^[\da-f-]{36}$/.test(name));

  it('refuses a local date in any format, and in an array', async () => {
    await server.query('CREATE TABLE dated (day date, days date[]) USING procella');
    for (const format of Object.keys(TYPES)) {
      for (const [column, value] of [
        ['day', "'01/02/2024'"],
        ['days', "ARRAY['2024-01-02', '01/02/2024 10:00']"],
      ]) {
        const body = await exported(`SELECT ${value} AS ${column}`, format);
        assert.equal(await refusal('dated', format, body), `400 22007 1 ${column}`, format);
      }
    }
    await load('dated', 'json', '{"days":["2024-01-02",null,"Jan 3, 2024"]}{"days":null}');
  });

  it('names the row and column whose default fails', async () => {
    await server.query(`CREATE SEQUENCE few MAXVALUE 2;
      CREATE TABLE defaulted (id int DEFAULT nextval('few'), ratio int DEFAULT 1 / 0, n int)`);
    const rows = '{"ratio":1}{"id":7,"ratio":1}{"ratio":1}{"ratio":1}{"n":"x"}';
    assert.equal(await refusal('defaulted', 'json', rows), '400 2200H 4 id');
    const lacking = '{"id":1,"ratio":1}{"id":2}{}';
    assert.equal(await refusal('defaulted', 'json', lacking), '400 22012 2 ratio');
  });

  it('keeps every value of every format, in few rows or in many', async () => {
    await server.query(`
      CREATE TABLE model (id int, big bigint, exact numeric(38, 10), f float8, ok bool, note text,
        day date, at timestamptz, span interval, key uuid, doc jsonb, raw bytea, tags text[]) USING procella;
      INSERT INTO model VALUES
        (1, 9223372036854775807, 1234567890123456789012345678.0123456789, 0.1, true, E'a,"b"\\n\\\\é😀',
          '2024-02-29', '2024-01-02 03:04:05.678901+09', '1 mon 2 days 00:00:03', gen_random_uuid(),
          '{"n": 12345678901234567890.5}', '\\x00ff', '{"a b",NULL,"{"}'),
        (2, -9007199254740993, -0.0000000001, 'NaN', false, '', 'infinity', NULL, NULL, NULL, '"x"', '', '{}');
      INSERT INTO model (id) VALUES (3);
      CREATE TABLE twin (LIKE model) USING procella`);
    const wanted = await csvOf('SELECT * FROM model ORDER BY id');
    for (const format of Object.keys(TYPES)) {
      assert.equal(
        (await load('twin', format, await exported('SELECT * FROM model', format))).rowCount,
        3,
      );
    }
    const file = arrow.tableToIPC(
      arrow.tableFromIPC(await exported('SELECT * FROM model', 'arrow')),
      'file',
    );
    await load('twin', 'application/vnd.apache.arrow.file', file);
    const json = await exported('SELECT * FROM model', 'json');
    const many = `${json}${'{"id":3}\n'.repeat(9000)}${' '.repeat(2 ** 20)}${json}`;
    await load('twin', 'json', gzipSync(many), { 'content-encoding': 'gzip' });
    assert.equal(await csvOf('SELECT DISTINCT * FROM twin ORDER BY id'), wanted);
    assert.deepEqual(await server.rows('SELECT count(*) FROM twin GROUP BY id ORDER BY id'), [
      [7],
      [7],
      [9007],
    ]);
    await eventually('no body is left on disk', () => spooled().length === 0);
  });

  for (const kind of ['spanner', 'mesa', 'napa', 'procella']) {
    it(`fills in defaults, applies rules and feeds views, for a ${kind} table`, async () => {
      const ending = {
        mesa: ", PRIMARY KEY (id, n, tag, twice)) USING mesa WITH (aggregate = 'sum(v)')",
        napa: ") USING napa WITH (freshness = '10 milliseconds')",
      };
      await server.query(`
        CREATE TABLE ${kind} (id int NOT NULL, n int GENERATED ALWAYS AS IDENTITY, tag varchar(4) DEFAULT 'none',
          twice int GENERATED ALWAYS AS (id * 2) STORED, v bigint DEFAULT 7 CHECK (v > 0)
          ${ending[kind] ?? `) USING ${kind}`};
        CREATE MATERIALIZED VIEW ${kind}_sums AS SELECT tag, sum(v) AS total FROM ${kind} GROUP BY tag`);
      await load(kind, 'json', '{"id":1}\n{"v":"5","tag":"b","id":2}\n');
      await load(kind, 'csv', '\ufeffTag, ID,\r\nb,3,\r\n\r\n');
      assert.equal(await refusal(kind, 'json', '{"id":4}\n{"v":1}\n{"id":"x"}'), '400 23502 2 id');
      assert.equal(await refusal(kind, 'csv', 'id,v\n4,1\n5,1\n6,0\n'), '400 23514 3 v');
      assert.equal(await refusal(kind, 'csv', 'id,tag\n4,longer\n'), '400 22001 1 tag');
      assert.equal(await refusal(kind, 'csv', 'id\n4\n2000000000\n'), '400 22003 2');
      assert.equal(await refusal(kind, 'json', '{"id":4,"n":1}'), '400 428C9 1 n');
      assert.equal(await refusal(kind, 'csv', 'id,twice\n4,8'), '400 428C9 twice');
      const sums = () => csvOf(`SELECT * FROM ${kind}_sums ORDER BY tag`);
      await eventually(
        'the view has them',
        async () => (await sums()) === 'tag,total\nb,12\nnone,7\n',
      );
      assert.deepEqual(await server.rows(`SELECT * FROM ${kind} ORDER BY id`), [
        [1, 1, 'none', 2, 7],
        [2, 2, 'b', 4, 5],
        [3, 3, 'b', 6, 7],
      ]);
    });
  }

  it('tells a missing value from NULL, and follows changes to the table', async () => {
    await server.query(
      `CREATE TABLE d (id int, v int DEFAULT 1, at timestamptz DEFAULT now()) USING procella`,
    );
    await load('d', 'application/json', '[{"id":1,"v":null}, {"id":2}]');
    await server.query('ALTER TABLE d ALTER v SET DEFAULT 2');
    await load('d', 'json', '{"id":3}');
    await load('d', 'json', '{"id":4}');
    await load(
      'd',
      'text/csv; charset=latin1',
      'id;v;at\n5;;2024-01-01 09:00',
      {},
      '?delimiter=;&timezone=Asia/Tokyo',
    );
    assert.equal(await csvOf('SELECT v FROM d ORDER BY id'), 'v\n\n1\n2\n2\n\n');
    assert.deepEqual(await server.rows('SELECT count(DISTINCT at), min(at) FROM d'), [
      [4, '2024-01-01T00:00:00+00:00'],
    ]);
    assert.equal((await load('d', 'json', '')).rowCount, 0);
  });

  it('names the first bad row alike in a small body and a large one', async () => {
    await server.query('CREATE TABLE strict (id int NOT NULL, note text, day date) USING procella');
    const note = 'x'.repeat(120);
    const good = { json: `{"id":1,"note":"${note}"}\n`, csv: `1,${note},\n` };
    const cases = [
      ['json', '{"id":1.5,"note":""}', '22P02', 'id'],
      ['json', '{"note":"a"}', '23502', 'id'],
      ['json', '{"id":1,"nate":2}', '42703', 'nate'],
      ['json', '{"id":1,"note":"\\u0000"}', '22021', 'note'],
      ['json', '{"id":1,', '22P04'],
      ['csv', '1,a,01/02/2024', '22007', 'day'],
      ['csv', '1,a', '22P04'],
    ];
    for (const [format, bad, code, column] of cases) {
      const [small, large] = await Promise.all(
        [2, 9000].map(async (before) => {
          const header = format === 'csv' ? 'id,note,day\n' : '';
          const body = `${header}${good[format].repeat(before)}${bad}\n${good[format]}x\n`;
          const { status, error } = await send('strict', format, body);
          assert.deepEqual(
            [status, error.code, error.row, error.column],
            [400, code, before + 1, column],
          );
          assert.ok(
            error.message.startsWith(`row ${before + 1}${column ? `, column "${column}"` : ''}: `),
          );
          return { ...error, row: 0, message: error.message.replace(/(row|line) \d+/g, '') };
        }),
      );
      assert.deepEqual(large, small);
    }
    for (const format of ['arrow', 'parquet']) {
      const wide = await exported(
        'SELECT 2147480000::bigint + g AS id FROM generate_series(1, 4000) g',
        format,
      );
      assert.equal(await refusal('strict', format, wide), '400 22003 3648 id');
      assert.equal(
        await refusal('strict', format, await exported('SELECT true AS id', format)),
        '400 42804 id',
      );
      assert.equal(
        await refusal('strict', format, await exported('SELECT 1 AS x', format)),
        '400 42703 x',
      );
      assert.match(await refusal('strict', format, wide.subarray(0, 900)), /^400 22/);
      assert.match(await refusal('strict', format, ''), /^400 22/);
    }
    assert.ok(
      !(await send('strict', 'parquet', 'x'.repeat(99))).error.message.includes(server.data),
    );
    const days = arrow.makeData({ type: new arrow.DateDay(), data: Int32Array.of(2 ** 31 - 9) });
    const far = arrow.tableToIPC(new arrow.Table({ day: arrow.makeVector(days) }));
    assert.equal(await refusal('strict', 'arrow', far), '400 22008 1 day');
    assert.equal(
      await refusal('strict', 'csv', Buffer.from('id,note\n1,a\n2,\xe9\n', 'latin1')),
      '400 22021 2',
    );
    assert.equal(await refusal('strict', 'csv', 'id,ID\n1,2'), '400 42701 ID');
    assert.match((await send('strict', 'csv', 'id;note\n1;a')).error.hint, /delimiter=%3B/);
    assert.deepEqual(await server.rows('SELECT count(*) FROM strict'), [[0]]);
    await eventually('no body is left on disk', () => spooled().length === 0);
  });

  it('names the row that breaks a key', async () => {
    await server.query(
      `CREATE TABLE tree (id int PRIMARY KEY, up int REFERENCES tree, a int, b int, UNIQUE (a, b))`,
    );
    await load('tree', 'csv', 'id,up\n1,2\n2,\n');
    assert.equal(await refusal('tree', 'csv', 'id\n3\n2\n4\n2\n'), '409 23505 2 id');
    assert.equal(
      await refusal('tree', 'csv', 'id,a,b\n3,1,1\n4,1,1\n5,1,1\n,1,2'),
      '409 23505 2 a,b',
    );
    const orphans = `id,up\n${lines(3000, (n) => `${n + 10},${n < 2500 ? 1 : 7}`)}`;
    assert.equal(await refusal('tree', 'csv', orphans), '400 23503 2500 up');
    assert.deepEqual(await server.rows('SELECT count(*) FROM tree'), [[2]]);
  });

  it('finds tables as SQL does, under the guards and privileges of a query', async () => {
    await server.query(`CREATE SCHEMA s; CREATE TABLE s."A.b/""c" (id int); CREATE VIEW seen AS SELECT 1 AS id;
      CREATE USER writer PASSWORD 'secret'; GRANT INSERT ON strict TO writer`);
    const row = ['json', '{"id":1}'];
    await load('S."A.b/""c"', ...row);
    await load('"A.b/""c"', ...row, {}, '?search_path=s');
    const writer = (password) => ({ authorization: `Basic ${btoa(`writer:${password}`)}` });
    await load('strict', ...row, writer('secret'));
    assert.equal((await send('strict', 'json', '{}', writer('secret'))).error.detail, undefined);
    assert.equal(await refusal('d', ...row, writer('secret')), '403 42501');
    assert.equal(await refusal('strict', ...row, writer('wrong')), '401 28P01');
    assert.equal(await refusal('d', ...row, { origin: 'https://other.example' }), '403 42501');
    assert.equal(await refusal('d', ...row, {}, '?default_transaction_read_only=on'), '400 25006');
    assert.equal(await refusal('absent', ...row), '404 42P01');
    assert.equal(await refusal('public d', ...row), '400 42602');
    assert.equal(await refusal('seen', ...row), '400 42809');
    assert.equal(await refusal('d', 'text/plain', 'id'), '415 0A000');
    assert.equal(await refusal('d', ...row, { 'content-encoding': 'br' }), '415 0A000');
    const cut = gzipSync('{"id":1}').subarray(0, -4);
    assert.equal(await refusal('d', 'json', cut, { 'content-encoding': 'gzip' }), '400 22000');
  });

  it('refuses an oversized body before its end, and keeps nothing of one that is given up', async () => {
    await server.query('CREATE TABLE quiet (id int) USING procella');
    const huge = `{"id":1}${' '.repeat(MAX_BYTES)}`;
    assert.equal(await statusOf(begin('quiet', '{', { 'content-length': MAX_BYTES + 1 })), 413);
    assert.equal(await statusOf(begin('quiet', huge)), 413);
    assert.equal(
      await statusOf(begin('quiet', gzipSync(huge), { 'content-encoding': 'gzip' })),
      413,
    );
    assert.equal(await refusal('quiet', 'json', huge), '413 54000');
    const abandoned = begin('quiet', huge.slice(0, 2 ** 21));
    await eventually('the body is on disk', () => spooled().length === 1);
    await server.query('ALTER TABLE quiet ADD CHECK (id > 0)');
    abandoned.destroy();
    await eventually('it is gone', () => spooled().length === 0);
    assert.deepEqual(await server.rows('SELECT count(*) FROM quiet'), [[0]]);
  });

  describe('with an Idempotency-Key', () => {
    const keyed = (table, key, body = '{"id":1}') => [
      table,
      'json',
      body,
      { 'idempotency-key': key },
    ];
    let first;

    it('applies a batch once for each table', async () => {
      await server.query('CREATE TABLE once (id int) USING procella; CREATE TABLE other (id int)');
      assert.equal(await refusal(...keyed('once', 'a', '{"id":"x"}')), '400 22P02 1 id');
      const answers = await Promise.all([1, 2, 3, 4].map(() => load(...keyed('once', 'a'))));
      first = answers.find(({ replayed }) => !replayed);
      assert.deepEqual(
        answers.filter((answer) => answer !== first),
        Array(3).fill({ ...first, replayed: true }),
      );
      assert.equal(await refusal(...keyed('once', 'a', '{"id":2}')), '422 22023');
      assert.equal(await refusal(...keyed('once', 'a'.repeat(256))), '400 08P01');
      assert.equal((await load(...keyed('other', 'a'))).replayed, false);
      assert.deepEqual(await server.rows('SELECT count(*) FROM once'), [[1]]);
    });

    it('remembers a key through a crash, and forgets it in time', async () => {
      server.options.flags = [...FLAGS, '--idempotency-window', '1ms', '--ingest-timeout', '300ms'];
      await server.restart();
      assert.deepEqual(await load(...keyed('once', 'a')), { ...first, replayed: true });
      await load(...keyed('once', 'b'));
      assert.equal(await statusOf(begin('once', '{"id":1}\n', { 'idempotency-key': 'b' })), 408);
      assert.equal((await load(...keyed('once', 'b', '{"id":2}'))).replayed, false);
      assert.deepEqual(await server.rows('SELECT count(*) FROM once'), [[3]]);
    });
  });
});
