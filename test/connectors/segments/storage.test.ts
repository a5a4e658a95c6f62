import assert from 'node:assert/strict';
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { MAX_SEGMENT_ROWS } from '../../../connectors/segments/segment.ts';
import { eventually, startServer } from '../../support/server.ts';

const FLAGS = ['--retention', '0', '--workers', '1'];

describe('segments on disk', () => {
  let server;
  before(async () => (server = await startServer({ flags: FLAGS })));
  after(() => server.stop());
  afterEach(async () => {
    await server.query('DROP TABLE IF EXISTS t, u, kept');
    await eventually(
      'no file is left',
      () => filesIn('objects').length + filesIn('cache').length === 0,
    );
  });

  const filesIn = (folder) =>
    readdirSync(join(server.data, folder)).map((name) => join(server.data, folder, name));
  const load = (name, rows) =>
    server.query(
      `CREATE TABLE ${name} USING procella AS SELECT g, md5(g::text) AS s FROM generate_series(1, ${rows}) g`,
    );
  const SUMMARY = 'SELECT count(*), sum(g), max(s) FROM t';

  function damage(file, from, to) {
    const bytes = readFileSync(file);
    writeFileSync(
      file,
      bytes.fill(0x55, Math.floor(from * bytes.length), Math.floor(to * bytes.length)),
    );
  }

  it('merges small segments in order, and collects what was merged, dropped or rolled back', async () => {
    await server.query('CREATE TABLE t (n int) USING procella');
    for (const n of [3, 1, 2]) await server.query(`INSERT INTO t VALUES (${n})`);
    await server.error('INSERT INTO t VALUES (9); SELECT 1 / 0');
    await server.query("CALL compact('t')");
    await eventually('one segment is left', () => filesIn('objects').length === 1);
    assert.deepEqual(await server.rows('SELECT n FROM t'), [[3], [1], [2]]);
    await server.query('DROP TABLE t');
    await eventually('none is left', () => filesIn('objects').length === 0);
  });

  it('keeps the files of a running request, both those it reads and those it wrote', async () => {
    await load('t', 10_000);
    await server.query('CREATE TABLE kept (n int) USING napa');
    const unread = await server.post(
      `INSERT INTO kept VALUES (7); SELECT g, repeat('x', 80) FROM generate_series(1, 500000) g`,
    );
    await server.query('DROP TABLE t');
    await sleep(2500);
    assert.equal(filesIn('objects').length, 2);
    assert.match((await unread.text()).slice(-300), /"rowCount":500000/);
    await eventually('the dropped one goes', () => filesIn('objects').length === 1);
    assert.deepEqual(await server.rows('SELECT n FROM kept'), [[7]]);
  });

  it('names a damaged segment, and never reads it as data', async () => {
    await load('t', 9000);
    await server.restart();
    const [segment] = filesIn('objects');
    damage(segment, 0.5, 0.501);
    const { code, message } = await server.error(SUMMARY);
    assert.equal(code, 'XX001');
    assert.ok(message.includes(segment.split('/').at(-1)));
  });

  it('gives the same answers from the cache, and outlives a damaged copy', async () => {
    await load('t', 200_000);
    const pruned = 'SELECT sum(g) FROM t WHERE g IN (5, 100000, 199999)';
    const summary = () => server.rows(SUMMARY, { settings: { reuse: 'off' } });
    const expected = await summary();
    for (const [from, to] of [
      [0.2, 0.8],
      [0, 1],
    ]) {
      await eventually(
        'the copy is built',
        async () => (await summary()) && filesIn('cache').length === 1,
      );
      assert.deepEqual(await summary(), expected);
      const { rows, stats } = await server.query(pruned);
      assert.deepEqual([rows, stats.rowsScanned], [[[300004]], 2 * 8192 + (200_000 % 8192)]);
      await server.kill();
      damage(filesIn('cache')[0], from, to);
      await server.start();
      assert.deepEqual(await summary(), expected);
    }
    await server.query('DROP TABLE t');
    await eventually('the copy goes with its table', () => filesIn('cache').length === 0);
  });

  it('keeps the cache within its size', async () => {
    await load('t', 100_000);
    await load('u', 100_000);
    await eventually('both are copied', () => filesIn('cache').length === 2);
    const limit = Math.floor(1.5 * statSync(filesIn('cache')[0]).size);
    server.options.flags = [...FLAGS, '--cache-size', String(limit)];
    await server.restart();
    assert.equal(filesIn('cache').length, 1);
    assert.deepEqual(await server.rows('SELECT count(*) FROM t JOIN u USING (s)'), [[100_000]]);
    await server.kill('SIGTERM');
    assert.ok(filesIn('cache').reduce((bytes, file) => bytes + statSync(file).size, 0) <= limit);
    server.options.flags = [...FLAGS, '--cache-size', '0'];
    await server.start();
  });

  it('cuts a load that is too large for one segment', async () => {
    const rows = MAX_SEGMENT_ROWS + 5;
    await server.query(
      `CREATE TABLE t USING procella AS SELECT g FROM generate_series(1, ${rows}) g`,
    );
    assert.equal(filesIn('objects').length, 2);
    assert.deepEqual(await server.rows('SELECT count(*), sum(g) FROM t'), [
      [rows, (rows * (rows + 1)) / 2],
    ]);
    const { stats } = await server.query(`SELECT * FROM t WHERE g > ${MAX_SEGMENT_ROWS}`);
    assert.equal(stats.rowsScanned, 5);
  });
});
