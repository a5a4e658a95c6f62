// The example server, in a process of its own, with the very SQL that the manual gives for it.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { IS_LONG } from '../../support/effort.ts';

const fromRoot = (path) => fileURLToPath(new URL(`../../../${path}`, import.meta.url));

export function exampleCases(world) {
  const rows = (sql, settings) => world.server.rows(sql, { settings });
  let child;

  before(async () => {
    const env = { PORT: '0', TOKEN: 'secret' };
    child = spawn(process.execPath, [fromRoot('examples/function-server.js')], { env });
    const [said] = await once(child.stderr, 'data');
    const [url] = /http:\S+/.exec(said);
    const [, sql] = /```sql\n([^]*?)```/.exec(readFileSync(fromRoot('docs/function-servers.md')));
    await rows(sql.replace('http://127.0.0.1:8750', url));
  });
  after(() => child.kill());

  it('has a function of each kind', async () => {
    const sql = "SELECT slug('Pit Stop!'), product(n) FROM generate_series(1, 5) n";
    assert.deepEqual(await rows(sql), [['pit-stop', 120]]);
    assert.deepEqual(await rows("SELECT * FROM words('box box')"), [
      [1, 'box'],
      [2, 'box'],
    ]);
    const nulls = "SELECT * FROM count_nulls((VALUES (1, NULL), (2, 'x'))) ORDER BY 1";
    assert.deepEqual(await rows(nulls), [
      ['column1', 0],
      ['column2', 1],
    ]);
  });

  it('is sent the filters that it takes, and the keys of a join', async () => {
    for (const [where, sum, fetched] of [
      ['3 >= n', 14, 3],
      ['n IN (2, 5, NULL)', 29, 4],
      ['n < 9 AND square > 50', 64, 8],
      ['n > 7 AND n < 3', null, 0],
      ['n IN (SELECT generate_series(3, 4))', 25, 2],
    ]) {
      const found = await world.server.query(
        `SELECT sum(square)::int FROM demo.math.squares WHERE ${where}`,
      );
      assert.deepEqual([found.rows, found.stats.sourceRows], [[[sum]], fetched], where);
    }
  });

  it('is read in splits', async function () {
    if (!IS_LONG) this.skip();
    const settings = { execution_mode: 'distributed', task_rows: '1000' };
    const sql = 'SELECT count(*), sum(n) FROM squares WHERE n <= 9000';
    assert.match(
      (await rows(`EXPLAIN ${sql}`, settings)).join('\n'),
      /splits: ([2-9]|\d\d+), where n <= 9000/,
    );
    assert.deepEqual(await rows(sql, settings), [[9000, 40504500]]);
  });
}
