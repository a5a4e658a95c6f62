import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import http from 'node:http';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { tableFromIPC } from 'apache-arrow';
import { eventually, startServer } from '../support/server.ts';

const ENDLESS = 'SELECT count(*) FROM generate_series(1, 100000000000) g WHERE g % 7 = 9';

describe('POST /v1/query', () => {
  let server;
  before(async () => (server = await startServer({ flags: ['--cache-size', '0'] })));
  after(() => server.stop());

  function send(body, headers = {}, route = '/v1/query') {
    const request = http.request(server.url + route, { method: 'POST', headers });
    request.on('error', () => {}).end(body);
    return request;
  }

  async function exchange(body, headers, route) {
    const [response] = await once(send(body, headers, route), 'response');
    const text = String(Buffer.concat(await response.toArray()));
    return { status: response.statusCode, text };
  }

  /** Whether the server's process is using the processor, going by the kernel's accounts. */
  async function isBusy() {
    const ticks = () => {
      const fields = readFileSync(`/proc/${server.child.pid}/stat`, 'utf8').split(' ');
      return Number(fields[13]) + Number(fields[14]);
    };
    const before = ticks();
    await sleep(200);
    return ticks() - before > 2;
  }

  it('joins a Spanner table, a Procella table and a file', async () => {
    const file = join(server.files, 'shops.csv');
    writeFileSync(file, 'shop,city\n0,Oslo\n1,Lima\n');
    await server.query(`
      CREATE TABLE items (id int PRIMARY KEY, price numeric(6,2));
      INSERT INTO items VALUES (0, 1.50), (1, 2.00), (2, 10);
      CREATE TABLE sales USING procella AS
        SELECT g % 3 AS item, g % 2 AS shop FROM generate_series(1, 60000) g`);
    const sql = `SELECT city, sum(price) FROM sales JOIN items ON id = item
      JOIN read_csv('${file}') USING (shop) WHERE id < 2 GROUP BY city ORDER BY city`;
    for (const mode of ['central', 'distributed']) {
      const { rows, stats } = await server.query(sql, { settings: { execution_mode: mode } });
      assert.deepEqual(rows, [
        ['Lima', 35000],
        ['Oslo', 35000],
      ]);
      assert.deepEqual([stats.mode, stats.fragments > 1], [mode, mode === 'distributed']);
      // Each task reads a small table for itself.
      assert.equal(stats.rowsScanned, mode === 'central' ? 60002 : 60004);
    }
  });

  it('describes the last statement, and stamps commits in order', async () => {
    const first = await server.query(
      'CREATE TABLE stamps (n int); INSERT INTO stamps VALUES (1), (2)',
    );
    assert.deepEqual(
      [first.command, first.rowCount, first.columns, first.rows],
      ['INSERT', 2, [], []],
    );
    const second = await server.query(
      'DELETE FROM stamps WHERE n = 1; SELECT n::bigint FROM stamps',
    );
    assert.deepEqual(second.columns, [{ name: 'n', type: 'bigint' }]);
    assert.deepEqual([second.command, second.rowCount, second.rows], ['SELECT', 1, [[2]]]);
    assert.match(second.timestamp, /^\d{4}-\d\d-\d\dT[\d:.]+\+00:00$/);
    const params = [first.timestamp, second.timestamp];
    assert.deepEqual(await server.rows('SELECT $1::timestamptz < $2::timestamptz', { params }), [
      [true],
    ]);
  });

  it('answers in each format, from the kernel and from constants alike', async () => {
    const list = `9007199254740993::bigint AS n, 'a,"b' AS s, NULL::date AS d`;
    for (const sql of [`SELECT ${list}`, `SELECT ${list} FROM generate_series(1, 1)`]) {
      const as = (accept) => server.post(sql, {}, { headers: { accept } });
      assert.match(await (await as('*/*')).text(), /"rows":\[\[9007199254740993,"a,\\"b",null\]\]/);
      assert.equal(await (await as('text/csv')).text(), 'n,s,d\n9007199254740993,"a,""b",\n');
      const lines = await (await as('text/html, application/x-ndjson;q=0.5')).text();
      assert.equal(lines, '{"n":9007199254740993,"s":"a,\\"b","d":null}\n');
      const arrow = await (await as('application/vnd.apache.arrow.stream')).arrayBuffer();
      const row = tableFromIPC(new Uint8Array(arrow)).get(0).toJSON();
      assert.deepEqual(row, { n: 9007199254740993n, s: 'a,"b', d: null });
      assert.equal((await as('image/png')).status, 406);
    }
  });

  it('takes parameters as values, with every digit', async () => {
    const sql = 'SELECT $1, $2 + 1, $3::text[], $4::jsonb, $5::int IS NULL, $6';
    const params = `["'); DROP TABLE t; --", 9007199254740993, ["a\\"b", null], {"k": 1.10}, null, true]`;
    const { text } = await exchange(`{"sql": ${JSON.stringify(sql)}, "params": ${params}}`);
    const row = `["'); DROP TABLE t; --",9007199254740994,["a\\"b",null],{"k": 1.10},true,true]`;
    assert.ok(text.includes(`"rows":[${row}]`), text);
    assert.equal((await server.error('SELECT $2', { params: [1] })).code, '42P02');
  });

  it('takes SQL alone, with settings in the query string', async () => {
    const sql = "SELECT TIMESTAMPTZ '2024-01-01 00:00Z'";
    const { text } = await exchange(sql, {}, '/v1/query?timezone=Asia/Tokyo');
    assert.deepEqual(JSON.parse(text).rows, [['2024-01-01T09:00:00+09:00']]);
  });

  it('refuses a malformed request with a 4xx and an SQLSTATE', async () => {
    const json = { 'content-type': 'application/json' };
    for (const [body, code] of [
      ['{"sql": 5}', '08P01'],
      ['{"sql": "SELECT 1"', '08P01'],
      ['[]', '08P01'],
      ['{"sql": "SELECT 1", "parms": []}', '08P01'],
      ['{"sql": "SELECT $1", "params": {}}', '08P01'],
      ['{"sql": "SELECT $1", "params": ["\\u0000"]}', '22021'],
      ['{"sql": "SELECT 1", "settings": {"pushdwn": "on"}}', '42704'],
      ['{"sql": "SELECT 1", "settings": {"pushdown": "maybe"}}', '22023'],
      [Buffer.from([0x7b, 0xff]), '22021'],
      [JSON.stringify({ sql: `SELECT ${Array(50_000).fill(1).join('+')}` }), '54001'],
    ]) {
      const { status, text } = await exchange(body, json);
      assert.deepEqual([status, JSON.parse(text).error.code], [400, code], text);
    }
    assert.deepEqual(await server.rows('SELECT 1'), [[1]]);
  });

  it('counts positions in characters, from the start of the request', async () => {
    assert.equal((await server.error("SELECT 'é😀'; SELECT nope")).position, 21);
    assert.equal((await server.error("SELECT 'é😀' FROM FROM")).position, 18);
  });

  it('refuses requests that another site makes', async () => {
    assert.equal((await exchange('SELECT 1', { origin: 'https://other.example' })).status, 403);
    assert.equal((await exchange('SELECT 1', { host: 'other.example' })).status, 403);
    assert.equal((await exchange('SELECT 1', { origin: server.url })).status, 200);
  });

  it('streams a large result whole', async () => {
    const rows = await server.rows(
      'SELECT g, g::text AS s FROM generate_series(1, 300000) g ORDER BY g DESC',
    );
    assert.equal(rows.length, 300000);
    assert.ok(rows.every(([n, text], index) => n === 300000 - index && text === String(n)));
  });

  it('never lets a result that fails partway look complete, nor commits its request', async () => {
    await server.query('CREATE TABLE partial (n int)');
    const sql = `INSERT INTO partial VALUES (1);
      SELECT g, 1 / (g - 2000000) FROM generate_series(1, 3000000) g`;
    for (const accept of ['application/json', 'text/csv', 'application/vnd.apache.arrow.stream']) {
      const [response] = await once(send(sql, { accept }), 'response');
      let tail = '';
      response.on('data', (chunk) => (tail = (tail + chunk).slice(-200)));
      await assert.rejects(once(response, 'end'));
      assert.deepEqual([response.statusCode, response.complete], [200, false]);
      if (accept === 'application/json') assert.match(tail, /"error":\{"code":"22012"/);
    }
    assert.deepEqual(await server.rows('SELECT count(*) FROM partial'), [[0]]);
  });

  it('stops at the statement timeout, and leaves no temporary file', async () => {
    const sql = 'SELECT count(*) FROM sales a, sales b, sales c WHERE a.item + b.item >= c.shop';
    for (const execution_mode of ['central', 'distributed']) {
      const settings = { statement_timeout: '200ms', execution_mode };
      assert.equal((await server.error(sql, { settings })).code, '57014');
    }
    assert.deepEqual(readdirSync(join(server.data, 'temp')), []);
  });

  describe('with a process table to look at', () => {
    before(function () {
      if (process.platform !== 'linux') this.skip();
    });

    it('waits for a client that does not read, and serves others meanwhile', async () => {
      const request = send('SELECT g FROM generate_series(1, 100000000000) g');
      await once(request, 'response');
      await eventually('the query waits', async () => !(await isBusy()));
      assert.deepEqual(await server.rows('SELECT count(*) FROM sales'), [[60000]]);
      request.destroy();
    });

    it('stops the work of a client that has gone, and commits nothing', async () => {
      await server.query('CREATE TABLE abandoned (n int)');
      const request = send(`INSERT INTO abandoned VALUES (1); ${ENDLESS}`);
      await eventually('the query runs', isBusy);
      request.destroy();
      await eventually('the query stops', async () => !(await isBusy()));
      assert.deepEqual(await server.rows('SELECT count(*) FROM abandoned'), [[0]]);
    });
  });
});
