/** Users' functions, shredded plans and protocol buffers, on a worker process and in batch jobs. */
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { functionServer, scalar, setOf, table } from 'pitlane-sql/functions';
import { startCluster } from '../support/cluster.ts';
import { IS_LONG } from '../support/effort.ts';
import { listen } from '../support/function-server.ts';
import { ended, runJob, submit } from '../support/jobs.ts';
import { eventually } from '../support/server.ts';
import { startWorker } from '../support/workers.ts';

const CENTRAL = { execution_mode: 'central', reuse: 'off', shredding: 'off' };
const SPREAD = { execution_mode: 'distributed', reuse: 'off', shredding: 'on', task_rows: '500' };

/** `@` stands for the language's prefix. */
const CALLS = [
  'SELECT k, sum(@neg(id)), @total(id) FROM t GROUP BY 1 ORDER BY 1',
  'SELECT k, sum(n) FROM t, @upto(k) n GROUP BY 1 ORDER BY 1',
  'SELECT sum((SELECT max(@neg(n + id % 9)) FROM generate_series(1, k) n)) FROM t',
  'SELECT sum(s) FROM (SELECT @total(id) OVER (PARTITION BY id / 9 ORDER BY id) AS s FROM t) w',
];

function builtIn(sql) {
  return sql
    .replaceAll(/(@|js_|far_)neg\(/g, '-(')
    .replaceAll(/(@|js_|far_|mixed_)total\(/g, 'sum(')
    .replaceAll('@upto(', 'generate_series(1, ');
}

const NESTED = `SELECT id, ARRAY(SELECT js_neg(b.id) + far_neg(b.k) FROM t b WHERE b.id / 3 = a.id ORDER BY 1)::text
  FROM t a WHERE id % 4000 = 0 ORDER BY 1`;
const MIXED =
  'SELECT k, js_total(far_neg(id)), far_total(js_neg(id)), mixed_total(id) FROM t GROUP BY 1 ORDER BY 1';

/** Each query, and one with the same answer that needs none of this. */
const CASES = [
  ...CALLS.flatMap((sql) =>
    ['js_', 'far_'].map((each) => [sql.replaceAll('@', each), builtIn(sql)]),
  ),
  ...[NESTED, MIXED].map((sql) => [sql, builtIn(sql)]),
  ['SELECT sum((body::lab.Reading).level) FROM t', 'SELECT sum(k) FROM t'],
  ['SELECT sum(n * id) FROM far.main.digits JOIN t ON k = n', 'SELECT sum(k * id) FROM t'],
];

(IS_LONG ? describe : describe.skip)("users' code away from the server's own threads", () => {
  let cluster, server, worker, remote;

  const tasksOfWorker = async () =>
    (
      await server.rows("SELECT tasks FROM sys.workers WHERE kind = 'process' AND role = 'worker'")
    )[0]?.[0];

  before(async () => {
    cluster = await startCluster({ flags: ['--workers', '2'] });
    [server] = cluster.servers;
    worker = await startWorker([...cluster.flags, '--workers', '2']);
    const upto = (last) => Array.from({ length: last }, (_, place) => place + 1);
    const functions = {
      neg: scalar({ args: ['integer'], returns: 'integer', call: (x) => -x }),
      add: scalar({ args: ['integer', 'integer'], returns: 'integer', call: (a, b) => a + b }),
      upto: setOf({ args: ['integer'], returns: 'integer', call: upto }),
    };
    const digits = table({ columns: { n: 'integer' }, scan: () => upto(9).map((n) => ({ n })) });
    remote = await listen(
      functionServer({ functions, schemas: { main: { digits } }, token: 'word' }),
    );
    const proto = join(server.files, 'lab.proto');
    writeFileSync(proto, 'syntax = "proto3"; package lab; message Reading { int32 level = 1; }');
    const far = 'STRICT IMMUTABLE LANGUAGE remote SET server = far AS';
    const js = 'STRICT IMMUTABLE LANGUAGE javascript AS';
    await server.query(`CALL load_proto('${proto}'); ${remote.definition('far', { token: 'word' })};
      CREATE TABLE t USING procella AS
        SELECT id, id % 4 AS k, decode('080' || id % 4, 'hex') AS body FROM generate_series(1, 20000) id;
      CREATE FUNCTION js_neg(int) RETURNS int ${js} 'return -$1';
      CREATE FUNCTION js_add(int, int) RETURNS int ${js} 'return $1 + $2';
      CREATE FUNCTION js_upto(int) RETURNS SETOF int ${js} 'for (let n = 1; n <= $1; n++) yield n';
      CREATE FUNCTION js_spin(int) RETURNS int ${js} 'for (;;);';
      CREATE FUNCTION far_neg(int) RETURNS int ${far} 'neg';
      CREATE FUNCTION far_add(int, int) RETURNS int ${far} 'add';
      CREATE FUNCTION far_upto(int) RETURNS SETOF int ${far} 'upto';
      CREATE AGGREGATE js_total(int) (sfunc = js_add, stype = int, combinefunc = js_add);
      CREATE AGGREGATE far_total(int) (sfunc = far_add, stype = int, combinefunc = far_add);
      CREATE AGGREGATE mixed_total(int) (sfunc = js_add, stype = int, combinefunc = far_add)`);
    await eventually('the worker has joined', async () => (await tasksOfWorker()) !== undefined);
  });

  after(async () => {
    await Promise.all([worker?.kill(), remote?.stop()]);
    await cluster.stop();
  });

  for (const [sql, plain] of CASES) {
    it(sql.replace(/\s+/g, ' '), async () => {
      const expected = await server.rows(plain, { settings: CENTRAL });
      const before = await tasksOfWorker();
      assert.deepEqual(await server.rows(sql, { settings: SPREAD }), expected);
      assert.notEqual(await tasksOfWorker(), before);
      assert.deepEqual((await runJob(server, sql, { settings: SPREAD })).rows, expected);
    });
  }

  it('shreds the nested query', async () => {
    assert.match(String(await server.rows(`EXPLAIN ${NESTED}`, { settings: SPREAD })), /shredded/);
  });

  it("keeps to the session's limits", async () => {
    const sql = 'SELECT sum(js_spin(id)) FROM t';
    const extra = { settings: { ...SPREAD, javascript_timeout: '200ms' } };
    const job = await ended(server, await submit(server, sql, extra));
    for (const { message } of [job.error, await server.error(sql, extra)])
      assert.match(message, /js_spin ran for more than 200 ms/);
  });
});
