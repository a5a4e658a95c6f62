import assert from 'node:assert/strict';
import pg from 'pg';
import { startServer } from '../../support/server.ts';

describe('concurrent requests on Spanner tables', () => {
  let server;
  before(async () => (server = await startServer()));
  after(() => server.stop());

  const together = (count, run) =>
    Promise.all(Array.from({ length: count }, (_, index) => run(index)));

  it('lose no update, and each sees its own', async () => {
    await server.query(
      'CREATE TABLE counter (id int PRIMARY KEY, n int); INSERT INTO counter VALUES (1, 0)',
    );
    const seen = await together(20, () =>
      server.rows('UPDATE counter SET n = n + 1 WHERE id = 1; SELECT n FROM counter'),
    );
    assert.equal(new Set(seen.flat(2)).size, 20);
    assert.deepEqual(await server.rows('SELECT n FROM counter'), [[20]]);
  });

  it('cannot both act on a range that each saw empty', async () => {
    await server.query('CREATE TABLE shifts (day int, who int, PRIMARY KEY (day, who))');
    await together(10, (who) =>
      server.query(
        `INSERT INTO shifts SELECT 1, ${who} WHERE NOT EXISTS (SELECT FROM shifts WHERE day = 1)`,
      ),
    );
    assert.deepEqual(await server.rows('SELECT count(*) FROM shifts'), [[1]]);
  });

  it('cannot both insert one key, or create one table', async () => {
    for (const [sql, code] of [
      ['CREATE TABLE once (id int PRIMARY KEY)', '42P07'],
      ['INSERT INTO once VALUES (1)', '23505'],
    ]) {
      const outcomes = await together(8, () =>
        server.query(sql).then(
          () => 'done',
          (error) => error.code,
        ),
      );
      assert.deepEqual(outcomes.sort(), [...Array(7).fill(code), 'done']);
    }
  });

  it('cannot both take one unique value, and all count in an upsert', async () => {
    await server.query('CREATE TABLE names (id int PRIMARY KEY, name text UNIQUE, n int)');
    await together(12, (id) =>
      server.query(
        `INSERT INTO names VALUES (${id}, 'ann', 1) ON CONFLICT (name) DO UPDATE SET n = names.n + 1`,
      ),
    );
    assert.deepEqual(await server.rows('SELECT name, n FROM names'), [['ann', 12]]);
  });

  it('cannot both act on an index range that each saw empty', async () => {
    await server.query('CREATE TABLE rota (day int, who int PRIMARY KEY, UNIQUE (day, who))');
    await together(10, (who) =>
      server.query(
        `INSERT INTO rota SELECT 1, ${who} WHERE NOT EXISTS (SELECT FROM rota WHERE day = 1)`,
      ),
    );
    assert.deepEqual(await server.rows('SELECT count(*) FROM rota'), [[1]]);
  });

  /** Runs `late` up to its commit, then all of `early`. Returns how the commit of `late` ends. */
  async function overtaken(late, early) {
    const client = new pg.Client(server.pgUrl);
    await client.connect();
    try {
      await client.query(`BEGIN; ${late}`);
      await server.query(early);
      return await client.query('COMMIT').then(
        () => 'committed',
        (error) => error.code,
      );
    } finally {
      await client.end();
    }
  }

  it('leave no orphan, whichever of the child and its parent commits first', async () => {
    await server.query(`
      CREATE TABLE parent (id int PRIMARY KEY);
      CREATE TABLE child (parent int REFERENCES parent);
      INSERT INTO parent VALUES (1), (2), (3), (4), (5)`);
    const add = (id) => `INSERT INTO child VALUES (${id})`;
    const remove = (id) => `DELETE FROM parent WHERE id = ${id}`;
    assert.equal(await overtaken(add(1), remove(1)), '40001');
    assert.equal(await overtaken(remove(2), add(2)), '40001');
    assert.equal(await overtaken(add(3), remove(4)), 'committed');
    const adopt = 'CREATE TABLE newer (p int REFERENCES parent); INSERT INTO newer VALUES (5)';
    assert.equal(await overtaken(remove(5), adopt), '40001');
  });

  it('cannot write past an index that is built meanwhile', async () => {
    await server.query('CREATE TABLE late (id int PRIMARY KEY, a int, b int)');
    const add = (id) => `INSERT INTO late VALUES (${id}, ${id}, ${id})`;
    assert.equal(await overtaken(add(1), 'CREATE INDEX ON late (a)'), '40001');
    assert.equal(await overtaken('CREATE INDEX ON late (b)', add(2)), '40001');
  });

  it('all add their rows to a table without a key, across a restart', async () => {
    await server.query('CREATE TABLE bag (n int)');
    const fill = () =>
      together(5, () => server.query('INSERT INTO bag SELECT 1 FROM generate_series(1, 3000)'));
    await fill();
    await server.restart();
    await fill();
    assert.deepEqual(await server.rows('SELECT count(*) FROM bag'), [[30000]]);
  });
});
