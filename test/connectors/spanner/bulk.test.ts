/** Loads through SQL that are larger than the server's heap. */
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { startServer } from '../../support/server.ts';

const ROWS = 100_000;

describe('bulk loads of Spanner tables', () => {
  let server;
  before(async () => {
    server = await startServer({ env: { NODE_OPTIONS: '--max-old-space-size=64' } });
  });
  after(() => server.stop());

  it('take more than the heap holds, do not see their own rows, and last', async () => {
    const file = join(server.files, 'rows.csv');
    const half = ROWS / 2;
    await server.query(`
      COPY (SELECT g, g % 7, 'note' FROM generate_series(1, ${half}) g) TO '${file}' (FORMAT csv);
      CREATE TABLE big (id int PRIMARY KEY, kind int, note text);
      CREATE INDEX ON big (kind);
      CREATE MATERIALIZED VIEW kinds AS SELECT kind, count(*) AS n FROM big GROUP BY kind`);
    await server.query(`
      COPY big FROM '${file}' (FORMAT csv);
      INSERT INTO big SELECT id + ${half}, kind, note FROM big`);
    await server.restart();
    const sum = (ROWS * (ROWS + 1)) / 2;
    assert.deepEqual(await server.rows('SELECT count(*)::int, sum(id)::float8 FROM big'), [
      [ROWS, sum],
    ]);
    const threes = 2 * Math.floor((half + 4) / 7);
    assert.deepEqual(await server.rows('SELECT count(id)::int FROM big WHERE kind = 3'), [
      [threes],
    ]);
    assert.deepEqual(await server.rows('SELECT n::int FROM kinds WHERE kind = 3'), [[threes]]);
  });

  it('leave nothing if their last row is a duplicate or an orphan', async () => {
    await server.query(
      'CREATE TABLE child (id int PRIMARY KEY, parent int REFERENCES big, note text)',
    );
    const load = (id, parent) =>
      `INSERT INTO child SELECT ${id}, ${parent}, repeat('x', 400) FROM generate_series(1, 12000) g`;
    assert.equal((await server.error(load('g % 11999', 'g'))).code, '23505');
    assert.equal((await server.error(load('g', 'g % 12000'))).code, '23503');
    assert.equal((await server.error(load('g', 'g - 1'))).code, '23503');
    const rows = await server.rows(`
      BEGIN; ${load('g', 'g')};
      SAVEPOINT loaded; UPDATE child SET parent = 1; ROLLBACK TO loaded;
      DELETE FROM child WHERE id > 10; COMMIT;
      SELECT count(*)::int, sum(parent)::int FROM child`);
    assert.deepEqual(rows, [[10, 55]]);
  });

  it('are refused if what they return would not fit', async () => {
    await server.query('CREATE TABLE wide (note text)');
    const notes = Array(600).fill('note').join();
    const sql = `INSERT INTO wide VALUES (repeat('x', 1000000)) RETURNING ${notes}`;
    const { code, hint } = await server.error(sql);
    assert.deepEqual([code, hint], ['54000', 'Split the work into several smaller statements.']);
  });

  it('may refer to rows that come much later', async () => {
    await server.query('CREATE TABLE tree (id int PRIMARY KEY, parent int REFERENCES tree)');
    const load = (parent) => `INSERT INTO tree SELECT g, ${parent} FROM generate_series(1, 9000) g`;
    assert.equal((await server.error(load('9002 - g'))).code, '23503');
    assert.equal((await server.query(load('9001 - g'))).rowCount, 9000);
  });
});
