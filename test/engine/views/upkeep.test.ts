/** Maintenance in the background, on a real server: its pace, its failures, and large views. */
import assert from 'node:assert/strict';
import { eventually, startServer } from '../../support/server.ts';

describe('view maintenance', () => {
  let server;
  const value = async (sql, extra) => (await server.rows(sql, extra))[0][0];
  const errorOf = (name) => value(`SELECT error FROM sys.tables WHERE name = '${name}'`);

  before(async () => (server = await startServer()));
  after(() => server.stop());

  it('says at creation when a view is only refreshed, and why', async () => {
    await server.query('CREATE TABLE plain (a int, at timestamptz)');
    await server.query('CREATE TABLE weights (k int PRIMARY KEY, w float8) USING mesa');
    const reasons = {
      'SELECT count(DISTINCT a) FROM plain': /aggregate other than/,
      'SELECT a FROM plain WHERE at < now()': /result can change/,
      'SELECT x.a FROM plain x LEFT JOIN plain y USING (a)': /outer join/,
      'SELECT k, w FROM weights': /floating-point sum "w"/,
      'SELECT relname FROM pg_class': /"pg_class" is not one of/,
    };
    for (const [place, [sql, reason]] of Object.entries(reasons).entries()) {
      const { notices } = await server.query(
        `CREATE MATERIALIZED VIEW refreshed${place} AS ${sql}`,
      );
      assert.match(notices[0].message, /only on REFRESH/);
      assert.match(notices[0].detail, reason);
    }
  });

  it('shows a table and its view at one time, while rows pour in', async () => {
    await server.query(`CREATE TABLE poured (n int) USING napa WITH (freshness = '50 milliseconds');
      CREATE MATERIALIZED VIEW poured_total AS SELECT count(*) FROM poured`);
    const pouring = (async () => {
      for (let batch = 0; batch < 25; batch++)
        await server.query('INSERT INTO poured VALUES (1), (2)');
    })();
    const both = 'SELECT (SELECT count(*) FROM poured), count FROM poured_total';
    for (let seen = 0; seen < 50;) {
      const [[table, view]] = await server.rows(both, { settings: { reuse: 'off' } });
      assert.equal(table, view);
      assert.ok(table >= seen, 'the queryable timestamp went back');
      seen = table;
    }
    await pouring;
  });

  it('shows a failing view, blocks no write and no other table, and recovers', async () => {
    await server.query(`CREATE TABLE faulty (n int) USING napa WITH (freshness = '10 milliseconds');
      CREATE MATERIALIZED VIEW inverses AS SELECT sum(100 / n) FROM faulty`);
    await server.query('INSERT INTO faulty VALUES (0)');
    await eventually('the failure shows', () => errorOf('inverses'));
    assert.match(await errorOf('faulty'), /"inverses": division by zero/);
    assert.equal((await server.error("CALL catch_up('faulty')")).code, '22012');
    await server.query('INSERT INTO faulty VALUES (4); INSERT INTO poured VALUES (3)');
    await server.query("CALL catch_up('poured')");
    assert.equal(await value('SELECT count FROM poured_total'), 51);
    assert.equal(await value('SELECT count(*) FROM faulty'), 0);
    await server.query('DELETE FROM faulty WHERE n = 0');
    await eventually('the view has recovered', async () => !(await errorOf('inverses')));
    assert.equal(await value('SELECT sum FROM inverses'), 25);
  });

  it('adds a delta to a large view, and does again only the groups that lost their maximum', async () => {
    await server.query(`CREATE TABLE wide USING napa AS
      SELECT n / 2 AS k, n FROM generate_series(0, 139999) AS n`);
    await server.query(
      'CREATE MATERIALIZED VIEW tops AS SELECT k, max(n), sum(n) FROM wide GROUP BY k',
    );
    const live = "SELECT sum(rows) FROM sys.segments WHERE table_name = 'tops' AND is_live";
    const after = async (sql) => {
      await server.query(sql);
      await server.query("CALL catch_up('wide')");
      return server.rows('SELECT * FROM tops WHERE k < 3 ORDER BY k');
    };
    assert.deepEqual(await after('DELETE FROM wide WHERE n = 2'), [
      [0, 1, 1],
      [1, 3, 3],
      [2, 5, 9],
    ]);
    assert.ok((await value(live)) >= 70_000);
    assert.deepEqual(await after('DELETE FROM wide WHERE n IN (3, 5)'), [
      [0, 1, 1],
      [2, 4, 4],
    ]);
    await server.query("CALL verify('wide')");
  });

  it('has a bulk write to a Mesa table wait for its views', async () => {
    await server.query(`CREATE TABLE bulk (k int PRIMARY KEY, n int) USING mesa;
      CREATE MATERIALIZED VIEW bulk_total AS SELECT sum(n) FROM bulk`);
    await server.query('INSERT INTO bulk SELECT n, 1 FROM generate_series(1, 20000) AS n');
    const { rows, stats } = await server.query('SELECT * FROM bulk_total');
    assert.deepEqual([rows, stats.rowsScanned], [[[20000]], 1]);
  });
});
