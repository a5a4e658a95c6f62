/** Shredded and standard plans against nested loops, on a real server. */
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { effort } from '../../support/effort.ts';
import { startServer } from '../../support/server.ts';
import { building, definitionsOf, tablesFor, walking } from './nested-model.ts';

const SEED = Number(process.env.SEED ?? 1);

const CENTRAL = { execution_mode: 'central' };
const DISTRIBUTED = [
  { execution_mode: 'distributed' },
  { execution_mode: 'distributed', task_rows: '20', join_strategy: 'shuffle' },
];

const asBag = (rows) => rows.map((row) => JSON.stringify(row)).sort();

describe('shredding', () => {
  let server;
  const tables = tablesFor(SEED);
  const explain = async (sql, settings) =>
    (await server.rows(`EXPLAIN ${sql}`, { settings })).flat().join('\n');

  before(async () => {
    server = await startServer({ flags: ['--workers', '2'] });
    await server.query(definitionsOf(tables));
  });

  after(() => server.stop());

  const kinds = {
    'one level': [building(1, tables), 3],
    'two levels': [building(2, tables), 3],
    'three levels': [building(3, tables), 1],
    'flat rows': [walking(false, tables), 1],
    totals: [walking(true, tables), 1],
  };

  for (const [kind, [queries, runs]] of Object.entries(kinds)) {
    it(`gives what nested loops give, shredded or not: ${kind}`, async () => {
      const samples = fc.sample(queries, { seed: SEED, numRuns: effort(runs, 10 * runs) });
      for (const [run, { sql, rows, levels }] of samples.entries()) {
        for (const mode of [CENTRAL, DISTRIBUTED[run % DISTRIBUTED.length]]) {
          for (const shredding of ['on', 'off']) {
            const settings = { ...mode, shredding };
            const note = `seed ${SEED}, ${JSON.stringify(settings)}: ${sql}`;
            const shown = (await explain(sql, settings)).match(/(?<=shredded level )\d/g);
            const wanted = shredding === 'on' ? levels : [];
            assert.deepEqual([...new Set(shown)].map(Number).sort(), wanted, note);
            const found = await server.rows(sql, { settings }).catch((error) => {
              assert.fail(`${error.message}; ${note}`);
            });
            assert.deepEqual(asBag(found), asBag(rows), note);
          }
        }
      }
    });
  }

  describe('on wide parents with one heavy key', () => {
    const settings = { execution_mode: 'distributed', task_rows: '500', join_strategy: 'shuffle' };
    const analyze = (sql, shredding) => explain(`ANALYZE ${sql}`, { ...settings, shredding });
    const bytesIn = (plan) =>
      plan.match(/\d+(?= bytes exchanged)/g).reduce((sum, bytes) => sum + Number(bytes), 0);

    before(() =>
      server.query(`
        CREATE TABLE goods USING procella AS SELECT n AS id FROM generate_series(1, 50) AS n;
        CREATE TABLE carts USING procella AS
          SELECT repeat(md5(c::text), 20) AS note, ARRAY(
            SELECT ROW(n, c, ARRAY[ROW(7, n)::item, ROW(n % 50, c)::item])::purchase
            FROM generate_series(1, CASE c WHEN 1 THEN 500 ELSE 20 END) AS n) AS list
          FROM generate_series(1, 20) AS c`),
    );

    it('is chosen, scatters the key, and exchanges a fraction of the bytes', async () => {
      const sql = `SELECT note, count(*) FROM carts c, unnest(c.list) o, unnest(o.list) i
        JOIN goods ON id = i.a GROUP BY note`;
      const [chosen, standard] = [await analyze(sql, 'auto'), await analyze(sql, 'off')];
      assert.match(chosen, /shredded level 1/);
      assert.match(chosen, /heavy keys scattered/);
      assert.ok(bytesIn(chosen) < bytesIn(standard) / 3, `${chosen}\n${standard}`);
    });

    it("does not copy a parent's array for each of its elements", async () => {
      const sql = `SELECT ARRAY(SELECT ROW(o.a, ARRAY(SELECT i.b FROM unnest(o.list) i))
        FROM unnest(c.list) o) FROM carts c`;
      const plan = await analyze(sql, 'on');
      assert.match(plan, /shredded level 2/);
      assert.ok(bytesIn(plan) < 1e6, plan);
    });
  });
});
