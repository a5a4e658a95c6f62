/** The way of streamed rows, from the log through compaction, on a real server. */
import assert from 'node:assert/strict';
import { readdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { eventually, startServer } from '../../support/server.ts';

describe('the tail of a Procella table', () => {
  let server;
  before(async () => (server = await startServer({ flags: ['--retention', '0'] })));
  after(() => server.stop());

  const live = (table, what = 'name', where = 'true') =>
    server.rows(
      `SELECT ${what} FROM sys.segments WHERE table_name = '${table}' AND is_live AND ${where}`,
    );
  const tailRows = async (table) =>
    (await live(table, 'coalesce(sum(rows), 0)', "level = 'tail'"))[0][0];
  const batch = (table, number, rows) =>
    server.query(`INSERT INTO ${table} SELECT ${number}, g FROM generate_series(1, ${rows}) g`);

  it('gathers single rows without a file, and has them after a crash', async () => {
    await server.query('CREATE TABLE trickle (n int) USING procella');
    await Promise.all(
      Array.from({ length: 100 }, (_, n) => server.query(`INSERT INTO trickle VALUES (${n})`)),
    );
    await eventually('they are gathered', async () => (await live('trickle')).length < 40);
    await server.restart();
    assert.deepEqual(await server.rows('SELECT count(*), sum(n) FROM trickle'), [[100, 4950]]);
    assert.deepEqual(readdirSync(join(server.data, 'objects')), []);
  });

  it('shows each row once while it moves into partitions, and leaves old ones alone', async () => {
    await server.query(`CREATE TABLE stream (batch int, n int) USING procella
      WITH (partition_by = 'batch / 20', order_by = 'n', max_tail_rows = 40000)`);
    await batch('stream', -20, 70_000);
    const old = await live('stream');
    let acknowledged = 0;
    const writing = (async () => {
      for (; acknowledged < 60; acknowledged++) await batch('stream', acknowledged, 1000);
    })();
    for (let least = 0; least < 60;) {
      least = acknowledged;
      const [[batches, wrong]] = await server.rows(`
        SELECT count(*), count(*) FILTER (WHERE total <> 500500)
        FROM (SELECT sum(n) AS total FROM stream WHERE batch >= 0 GROUP BY batch) AS each`);
      assert.ok(batches >= least);
      assert.equal(wrong, 0);
    }
    await writing;
    await eventually('the tail is short', async () => (await tailRows('stream')) < 5000);
    await server.query("CALL compact('stream'); CALL verify('stream')");
    const partitions = await live('stream', 'partition, rows');
    assert.deepEqual(partitions.sort(), [
      ['-1', 70_000],
      ...['0', '1', '2'].map((partition) => [partition, 20_000]),
    ]);
    assert.deepEqual(await live('stream', 'name', "partition = '-1'"), old);
  });

  it('holds writers back while compaction fails, and then lets them on', async () => {
    await server.query(
      'CREATE TABLE full_up (batch int, n int) USING procella WITH (max_tail_rows = 250)',
    );
    const objects = join(server.data, 'objects');
    renameSync(objects, `${objects}.away`);
    writeFileSync(objects, '');
    try {
      for (const number of [1, 2, 3]) await batch('full_up', number, 100);
      const settings = { statement_timeout: '100ms' };
      const refusal = await server.error('INSERT INTO full_up VALUES (9, 9)', { settings });
      assert.equal(refusal.code, '57014');
      assert.equal(await tailRows('full_up'), 300);
    } finally {
      rmSync(objects);
      renameSync(`${objects}.away`, objects);
    }
    await batch('full_up', 4, 100);
    assert.deepEqual(await server.rows('SELECT count(*), max(batch) FROM full_up'), [[400, 4]]);
  });

  it('flushes a tail that shares its commit with a bulk write', async () => {
    await server.query(`
      CREATE TABLE beside (n int) USING procella WITH (max_tail_rows = 800)`);
    await server.query('INSERT INTO beside VALUES (0)');
    await server.query(`
      INSERT INTO beside SELECT generate_series(1, 900);
      INSERT INTO beside SELECT generate_series(1, 9000)`);
    await eventually('the tail is in files', async () => (await tailRows('beside')) === 0);
  });

  it('is rid of a long tail that has expired, which no file will take', async () => {
    await server.query(`
      CREATE TABLE spent (n int) USING procella WITH (max_tail_rows = 800, expire_when = 'n < 0');
      INSERT INTO spent SELECT generate_series(-200, -1);
      INSERT INTO spent SELECT generate_series(1, 9000);
      CALL compact('spent')`);
    await eventually('the tail is gone', async () => (await tailRows('spent')) === 0);
    assert.deepEqual(await server.rows('SELECT count(*) FROM spent'), [[9000]]);
  });

  it('expires and reduces rows unasked, with a view following, and gives way to a DELETE', async () => {
    const client = new pg.Client(server.pgUrl);
    await client.connect();
    await client.query(`CREATE TABLE locked (n int) USING procella WITH (expire_when = 'n < 0');
      INSERT INTO locked VALUES (-1), (5), (6)`);
    await client.query("SET statement_timeout = '5s'; BEGIN; DELETE FROM locked WHERE n = 5");
    await server.query(`
      CREATE TABLE aged (day int, n int) USING procella
        WITH (partition_by = 'day', expire_when = 'day < 2 OR n > 15000');
      CREATE MATERIALIZED VIEW aged_days AS SELECT day, count(*) FROM aged GROUP BY 1;
      CREATE TABLE summed (day int, n int) USING procella
        WITH (compact_with = 'SELECT day, sum(n) FROM summed GROUP BY 1')`);
    for (const day of [1, 2]) await batch('aged', day, 20_000);
    await batch('summed', 1, 10_000);
    await eventually('what is left is one segment', async () => (await live('aged')).length === 1);
    assert.deepEqual(await server.rows('SELECT * FROM aged_days'), [[2, 15_000]]);
    await eventually('the sum is one row', async () => {
      const rows = await server.rows('SELECT n FROM summed LIMIT 2');
      return rows.length === 1 && rows[0][0] === 50_005_000;
    });
    await server.query("CALL verify('aged')");
    await client.query("CALL compact('locked'); COMMIT").finally(() => client.end());
    assert.deepEqual(await server.rows('SELECT n FROM locked WHERE n > 0'), [[6]]);
  });

  it('reads some blocks of each of many files', async () => {
    await server.query(`
      CREATE TABLE many USING procella WITH (partition_by = 'part', order_by = 'n')
      AS SELECT g % 70 AS part, g / 70 AS n FROM generate_series(0, 70 * 8200 - 1) g`);
    const { rows, stats } = await server.query(
      'SELECT count(*), sum(part) FROM many WHERE n > 8195 AND part + 1 > 0',
      { settings: { execution_mode: 'central' } },
    );
    assert.deepEqual([rows, stats.rowsScanned], [[[280, 4 * 2415]], 70 * 8]);
    const one = await server.query('SELECT count(*) FROM many WHERE part = 65');
    assert.deepEqual([one.rows, one.stats.rowsScanned], [[[8200]], 8200]);
  });
});
