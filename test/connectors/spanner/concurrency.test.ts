import assert from 'node:assert/strict';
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
