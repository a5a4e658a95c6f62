/** Transactions of real clients: the classic anomalies, locks, and seeded concurrent histories. */
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { Random } from '../../generator/random.ts';
import { startServer } from '../../support/server.ts';

const SEED = Number(process.env.SEED ?? 1);
const TRANSACTIONS = Number(process.env.TRANSACTIONS ?? 300);
const CONFLICT = { code: '40001' };

const waits = async (work) => (await Promise.race([work, sleep(40, 'waits')])) === 'waits';

describe('transactions of clients', () => {
  let server;
  let clients;
  /** Each runs SQL on a connection of its own, and gives the last statement's values. */
  let [a, b, c] = [];

  before(async () => {
    server = await startServer();
    clients = Array.from({ length: 6 }, () => new pg.Client(server.pgUrl));
    await Promise.all(clients.map((client) => client.on('error', () => {}).connect()));
    [a, b, c] = clients.map(
      (client) => async (text) =>
        [await client.query({ text, rowMode: 'array' })].flat().at(-1).rows.flat(),
    );
  });

  after(async () => {
    await Promise.all(clients.map((client) => client.end()));
    await server.stop();
  });

  afterEach(() => Promise.all([a, b, c].map((run) => run('ROLLBACK; RESET ALL'))));

  for (const mode of ['auto', 'central']) {
    describe(mode === 'auto' ? 'on the fast path' : 'through the kernel', () => {
      const values = () => c('SELECT v FROM t ORDER BY k');

      beforeEach(async () => {
        await c(`DROP TABLE IF EXISTS t; CREATE TABLE t (k int PRIMARY KEY, v int UNIQUE);
          INSERT INTO t VALUES (1, 10), (2, 20)`);
        for (const run of [a, b]) await run(`SET execution_mode = ${mode}; BEGIN; SELECT 1`);
      });

      it('make no dirty write', async () => {
        await a('UPDATE t SET v = 11 WHERE k = 1');
        const second = b('UPDATE t SET v = v + 1 WHERE k = 1');
        assert.ok(await waits(second));
        await a('UPDATE t SET v = 21 WHERE k = 2; COMMIT');
        await second;
        await b('UPDATE t SET v = v + 1 WHERE k = 2; COMMIT');
        assert.deepEqual(await values(), [12, 22]);
      });

      it('make no dirty or intermediate read, and no reader waits', async () => {
        assert.deepEqual(
          await a('UPDATE t SET v = 101 WHERE k = 1; SELECT v FROM t WHERE k = 1'),
          [101],
        );
        assert.deepEqual(await values(), [10, 20]);
        await a('UPDATE t SET v = 11 WHERE k = 1; COMMIT');
        assert.deepEqual(await b('SELECT v FROM t ORDER BY k'), [10, 20]);
        assert.deepEqual(await values(), [11, 20]);
      });

      it('lose no update', async () => {
        for (const run of [a, b]) await run('SELECT v FROM t WHERE k = 1');
        await a('UPDATE t SET v = 11 WHERE k = 1; COMMIT');
        await assert.rejects(b('UPDATE t SET v = 12 WHERE k = 1'), CONFLICT);
      });

      it('see no read skew, and hold up no writer', async () => {
        await a('SELECT v FROM t WHERE k = 1');
        await b('UPDATE t SET v = v + 1; COMMIT');
        assert.deepEqual(await a('SELECT v FROM t WHERE k = 2'), [20]);
        await a('COMMIT');
      });

      it('make no write skew', async () => {
        for (const run of [a, b]) await run('SELECT sum(v) FROM t');
        await a('UPDATE t SET v = 0 WHERE k = 1');
        await b('UPDATE t SET v = 1 WHERE k = 2');
        await a('COMMIT');
        await assert.rejects(b('COMMIT'), CONFLICT);
        assert.deepEqual(await values(), [0, 20]);
      });

      it('miss no phantom, by key or by index', async () => {
        await a('SELECT count(*) FROM t WHERE k > 2');
        await b('SELECT count(*) FROM t WHERE v > 20');
        await c('INSERT INTO t VALUES (3, 30)');
        await assert.rejects(a('INSERT INTO t VALUES (0, 0); COMMIT'), CONFLICT);
        await assert.rejects(b('INSERT INTO t VALUES (-1, -1); COMMIT'), CONFLICT);
      });

      it('lock the rows and the gaps that they read FOR UPDATE', async () => {
        await a('SELECT * FROM t WHERE v >= 20 FOR UPDATE');
        await b('SELECT * FROM t WHERE k = 1 FOR UPDATE NOWAIT');
        await assert.rejects(b('SELECT * FROM t WHERE k = 2 FOR SHARE NOWAIT'), { code: '55P03' });
        await assert.rejects(c("SET lock_timeout = '10ms'; DELETE FROM t WHERE k = 2"), {
          code: '55P03',
        });
        await c('EXPLAIN DELETE FROM t');
        const phantom = c('INSERT INTO t VALUES (3, 30)');
        assert.ok(await waits(phantom));
        await a('COMMIT');
        await phantom;
      });

      it('end a deadlock with an error for the younger', async () => {
        await a('UPDATE t SET v = 11 WHERE k = 1');
        await b('UPDATE t SET v = 22 WHERE k = 2');
        await Promise.all([
          assert.rejects(b('UPDATE t SET v = 12 WHERE k = 1'), CONFLICT),
          a('UPDATE t SET v = 21 WHERE k = 2; COMMIT'),
        ]);
        assert.deepEqual(await values(), [11, 21]);
      });

      it('take turns at an upsert', async () => {
        const upsert = 'INSERT INTO t VALUES (5, 1) ON CONFLICT (k) DO UPDATE SET v = t.v + 1';
        await a(upsert);
        await Promise.all([b(upsert), a('COMMIT')]);
        await b('COMMIT');
        assert.deepEqual(await values(), [10, 20, 2]);
      });
    });
  }

  it('need the right to update what they lock, and rows to lock', async () => {
    await c('CREATE TABLE guarded (k int); CREATE ROLE reader; GRANT SELECT ON guarded TO reader');
    await assert.rejects(c('SET ROLE reader; SELECT * FROM guarded FOR UPDATE'), { code: '42501' });
    await assert.rejects(c('SELECT count(*) FROM guarded FOR UPDATE'), { code: '0A000' });
  });

  it('take turns at changing a Napa table', async () => {
    await c('CREATE TABLE facts (n int) USING napa; INSERT INTO facts VALUES (1)');
    await a('BEGIN; UPDATE facts SET n = n + 1');
    await b('BEGIN; SELECT 1');
    await Promise.all([b('UPDATE facts SET n = n * 10'), a('COMMIT')]);
    assert.deepEqual(await b('COMMIT; SELECT n FROM facts'), [20]);
  });

  /**
   * Each transaction takes a number from one row as it ends, which fixes its place in the order. Run
   * one by one in that order, all must see what they saw. A reader must see the state after some one.
   */
  it('give seeded histories, over all kinds of table, that are strictly serializable', async () => {
    await c(`CREATE TABLE turn (k int PRIMARY KEY, n int); INSERT INTO turn VALUES (0, 0);
      CREATE TABLE cells (k int PRIMARY KEY, v int); CREATE INDEX ON cells (v);
      CREATE TABLE m (k int DEFAULT 0 PRIMARY KEY, n int) USING mesa;
      CREATE TABLE n (n int) USING napa; CREATE TABLE p (n int) USING procella`);
    const random = new Random(SEED);
    const sorted = (cells, keep) =>
      [...cells]
        .filter(keep)
        .sort(([x], [y]) => x - y)
        .flat();
    const operation = () => {
      const [k, v, table] = [random.below(12), random.below(9), random.pick('m|n|p')];
      const lock = random.pick(['', '', 'FOR UPDATE', 'FOR SHARE']);
      const select = (where, keep) => [
        `SELECT k, v FROM cells WHERE ${where} ORDER BY k ${lock}`,
        ({ cells }) => sorted(cells, keep),
      ];
      const change = (sql, apply) => [sql, (state) => (apply(state), [])];
      return random.pick(
        [
          select(`k = ${k}`, ([key]) => key === k),
          select(`k BETWEEN ${k} AND ${k + 2}`, ([key]) => key >= k && key <= k + 2),
          select(`v = ${v}`, ([, value]) => value === v),
          change(
            `INSERT INTO cells VALUES (${k}, ${v}) ON CONFLICT (k) DO UPDATE SET v = ${v}`,
            ({ cells }) => cells.set(k, v),
          ),
          change(
            `UPDATE cells SET v = (v + 1) % 9 WHERE k = ${k}`,
            ({ cells }) => cells.has(k) && cells.set(k, (cells.get(k) + 1) % 9),
          ),
          change(`DELETE FROM cells WHERE v = ${v}`, ({ cells }) =>
            cells.forEach((value, key) => value === v && cells.delete(key)),
          ),
          random.oneIn(4) &&
            change(`INSERT INTO ${table} (n) VALUES (${v})`, (state) => (state[table] += v)),
          random.oneIn(4) && [
            `SELECT coalesce(sum(n), 0)::int FROM ${table}`,
            (state) => [state[table]],
          ],
        ].filter(Boolean),
      );
    };
    const plans = Array.from({ length: TRANSACTIONS }, () => ({
      operations: random.several(1, 4, operation),
      isReader: random.oneIn(5),
    }));
    const history = [];
    let acknowledged = 0;
    await Promise.all(
      clients.map(async (client) => {
        const run = async (text) => (await client.query({ text, rowMode: 'array' })).rows.flat();
        for (let plan; (plan = plans.pop());) {
          const operations = plan.operations.filter(
            ([sql]) => !plan.isReader || /^SELECT(?!.* FOR )/.test(sql),
          );
          const [seen, floor] = [[], acknowledged];
          try {
            await run('BEGIN');
            for (const [sql] of operations) seen.push(await run(sql));
            const [turn] = await run(
              plan.isReader
                ? 'SELECT n FROM turn'
                : 'UPDATE turn SET n = n + 1 WHERE k = 0 RETURNING n',
            );
            await run('COMMIT');
            assert.ok(turn >= floor, 'a transaction missed one that had ended before it began');
            acknowledged = Math.max(acknowledged, turn);
            history.push({ place: turn + (plan.isReader ? 0.5 : 0), operations, seen });
          } catch (error) {
            if (error.code !== '40001') throw error;
            await run('ROLLBACK');
          }
        }
      }),
    );
    assert.ok(history.length > TRANSACTIONS / 4, `only ${history.length} committed`);
    const state = { cells: new Map(), m: 0, n: 0, p: 0 };
    for (const { place, operations, seen } of history.sort((x, y) => x.place - y.place))
      assert.deepEqual(
        seen,
        operations.map(([, model]) => model(state)),
        `SEED=${SEED}, turn ${place}: ${operations.map(([sql]) => sql).join('; ')}`,
      );
    await c("CALL verify('cells')");
  });
});
