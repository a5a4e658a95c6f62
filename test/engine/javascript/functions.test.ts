/** JavaScript functions and users' aggregates, on a server with two workers. */
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { IS_LONG } from '../../support/effort.ts';
import { listen } from '../../support/function-server.ts';
import { eventually, startServer } from '../../support/server.ts';
import { RawClient } from '../../support/wire.ts';

const SPREAD = { settings: { execution_mode: 'distributed', task_rows: '2000' } };

/** A short run spreads only the first of a list of queries. */
function modesFor(place) {
  return IS_LONG ? [{}, SPREAD] : [place === 0 ? SPREAD : {}];
}

/** A short run takes only some of a list of cases. */
function someOf(cases, step) {
  return cases.filter((_, place) => IS_LONG || place % step === 0);
}

/** For each type, literals that must come back from a script unchanged. */
const ROUND_TRIPS = {
  boolean: ['t', 'f'],
  smallint: ['-32768'],
  integer: ['2147483647', '-2147483648'],
  bigint: ['9007199254740993', '-9223372036854775808', '7'],
  real: ['0.1', '-Infinity'],
  float8: ['-0', 'NaN', '1e-320', '0.30000000000000004'],
  numeric: ['12345678901234567890123456789.123456789', '-0.000000001'],
  text: ['', 'é "😀" \\ \u2028'],
  bytea: ['\\x00ff80', '\\x'],
  uuid: ['a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'],
  date: ['0044-03-15 BC', '2024-02-29', '-infinity'],
  time: ['24:00:00', '01:02:03.000004'],
  timestamp: ['1969-12-31 23:59:59.999999', '200000-01-01 00:00:00.000001', 'infinity'],
  timestamptz: ['2024-03-31 02:30:00.123456+05'],
  interval: ['-1 year 2 days -2562047788:00:00.000001'],
  jsonb: ['null', '"a"', '{"__proto__": [9007199254740993, 0.1234567890123456789, null]}'],
  'bigint[]': ['{1,NULL,9007199254740993}', '{}'],
  'float8[]': ['{1.5,NaN}'],
  parcel: ['(1.50,"{2024-01-01,NULL}")', '(,)'],
  'parcel[]': ['{"(2,{})",NULL}'],
};

const itIfLong = IS_LONG ? it : it.skip;

describe('JavaScript functions', () => {
  let server;
  let defined = 0;

  const value = async (sql, extra) => (await server.rows(sql, extra))[0][0];

  /** Returns the new function's name. */
  async function define(head, body) {
    const name = `f${++defined}`;
    await server.query(`CREATE FUNCTION ${name}${head} LANGUAGE javascript AS $body$${body}$body$`);
    return name;
  }

  async function assertFails(sql, code, message, settings) {
    const error = await server.error(sql, { settings });
    assert.equal(error.code, code, `${sql}: ${error.message}`);
    assert.match(error.message, message);
  }

  before(async () => {
    server = await startServer({ flags: ['--workers', '2'], env: { TZ: 'Asia/Tokyo' } });
    await server.query(`
      CREATE TYPE parcel AS (price numeric(6,2), days date[]);
      CREATE TABLE t USING procella AS
        SELECT i, i % 3 AS k, nullif(i % 7, 0) AS x FROM generate_series(1, 5000) i;
      CREATE TABLE few (i int PRIMARY KEY, k int, x int);
      INSERT INTO few VALUES (1, 1, NULL), (2, 1, 5), (3, 1, 5), (4, NULL, 2), (5, 2, NULL), (6, 1, 1)`);
  });

  after(() => server.stop());

  it('passes every type in and out unchanged', async () => {
    const same = await define('(v anyelement) RETURNS anyelement', 'return v');
    const pairs = Object.entries(ROUND_TRIPS).flatMap(([type, texts]) => [
      ...texts.map((text) => `'${text}'::${type}`),
      `NULL::${type}`,
    ]);
    const list = (wrap) => `SELECT ${pairs.map((each) => `${wrap}(${each})::text`).join(', ')}`;
    assert.deepEqual(await server.rows(list(same)), await server.rows(list('')));
  });

  it('gives each type its documented form', async () => {
    const show = await define(
      '(n numeric, b bigint, at timestamp, bytes bytea, doc jsonb, p parcel, "new" interval) RETURNS text',
      `return [n + n, \`\${n}\`, typeof b, at.getHours(), at.microseconds, bytes[1], doc.a[0],
        p.days[0].toISOString(), $7.months].join(' ')`,
    );
    assert.equal(
      await value(`SELECT ${show}(1.5, 1, '2024-01-01 03:00:00.001002', '\\x00ff', '{"a":[4]}',
        '(1,{2024-05-06})', '1 year')`),
      '3 1.5 bigint 3 2 255 4 2024-05-06T00:00:00.000Z 12',
    );
  });

  it('converts results as an assignment does, and refuses those that do not fit', async () => {
    const as = await define(
      '(sample anyelement, code text) RETURNS anyelement',
      'return eval(code)',
    );
    const call = (type, code) => `SELECT ${as}(NULL::${type}, $$${code}$$)::text`;
    for (const [type, code, expected] of someOf(
      [
        ['int', '5n', '5'],
        ['int', 'undefined', null],
        ['numeric', '0.1 + 0.2', '0.3'],
        ['date', '"Jan 2, 2024"', '2024-01-02'],
        ['interval', '({ days: 2 })', '2 days'],
        ['jsonb', '({ a: 2n ** 70n, b: undefined })', '{"a": 1180591620717411303424}'],
        ['parcel', '({ price: 1.005 })', '(1.01,)'],
      ],
      3,
    ))
      assert.equal(await value(call(type, code)), expected, code);
    for (const [type, code, state] of someOf(
      [
        ['int', '1.5', '42804'],
        ['int', '"1"', '42804'],
        ['int', 'NaN', '42804'],
        ['int', '2 ** 31', '22003'],
        ['smallint', '40000', '22003'],
        ['bigint', '2 ** 53', '22003'],
        ['bigint', '2n ** 63n', '22003'],
        ['real', '1e39', '22003'],
        ['boolean', '1', '42804'],
        ['text', '1', '42804'],
        ['text', '"\\0"', '22021'],
        ['text', '"\\ud800"', '22021'],
        ['text', 'Promise.resolve("a")', '42804'],
        ['date', 'new Date(NaN)', '42804'],
        ['date', 'new Date(-8e15)', '22008'],
        ['jsonb', '[Infinity]', '42804'],
        ['jsonb', 'new Map()', '42804'],
        ['int[]', '[[1]]', '42804'],
        ['parcel', '({ prize: 1 })', '42804'],
        ['parcel', '[10000, null]', '22003'],
      ],
      5,
    ))
      await assertFails(call(type, code), state, new RegExp(`^function ${as} returned`));
    await assertFails(`SELECT ${as}('300000-01-01'::date, 'null')`, '22008', /its argument/);
  });

  it('names the function and the line in an error', async () => {
    const late = await define('(i int) RETURNS int', '\nif (i < 4500) return i;\nreturn i.a.b');
    await assertFails(
      `SELECT ${late}(i) FROM t`,
      '38000',
      new RegExp(`${late} failed at line 3: TypeError`),
    );
    assert.equal(await value(`SELECT max(CASE WHEN i < 9 THEN ${late}(i) END) FROM t`), 8);
    const own = await define(
      '(code text) RETURNS int',
      'throw Object.assign(Error("no"), { code })',
    );
    await assertFails(`SELECT ${own}('22023')`, '22023', /line 1: Error: no$/);
    await assertFails(`SELECT ${own}('40001')`, '38000', /line 1: Error: no$/);
    await assert.rejects(define('() RETURNS int', '\nlet = = 1'), {
      code: '42601',
      message: /line 2/,
    });
    await assert.rejects(define('() RETURNS int', '}, function () {'), { code: '42601' });
  });

  it('shares no globals between functions or queries', async () => {
    const body = 'return globalThis.calls = (globalThis.calls ?? 0) + 1';
    const [a, b] = [await define('() RETURNS int', body), await define('() RETURNS int', body)];
    for (let run = 0; run < 2; run++)
      assert.deepEqual(await server.rows(`SELECT max(${a}()), max(${b}()) FROM few`), [[6, 6]]);
    const host = await define('() RETURNS text', 'return typeof process + typeof std + typeof os');
    assert.equal(await value(`SELECT ${host}()`), 'undefined'.repeat(3));
  });

  it('stops a script at its limits, and goes on serving', async () => {
    const run = await define('(code text) RETURNS int', 'return eval(code)');
    const call = (code) => `SELECT ${run}($$${code}$$)`;
    const small = { javascript_memory: '16MB', javascript_timeout: '0' };
    // This loop is inside a built-in.
    const search = 'Array.prototype.includes.call({ length: 2 ** 52 }, 1)';
    await assertFails(call(search), '57014', /ran for more than 50 ms/, {
      javascript_timeout: '50ms',
    });
    const hoard = 'const all = []; try { for (;;) all.push(new Array(999).fill(0)) } catch {}; 1';
    await assertFails(call(hoard), '53200', /ran out of memory/, small);
    for (const javascript_stack of someOf(['64kB', '4MB'], 2))
      await assertFails(call('(function f() { f() })()'), '54001', /out of stack/, {
        javascript_stack,
      });
    if (!IS_LONG) return;
    await assertFails(call('for (;;);'), '57014', /statement timeout/, {
      ...small,
      statement_timeout: '300ms',
    });
    const length = await define('(s text) RETURNS int STRICT', 'return s.length');
    const wide = `SELECT sum(${length}(repeat('a', 100000 + 0 * x))) FROM t WHERE i <= 140`;
    assert.equal(await value(wide, { settings: small }), 12_000_000);
  });

  it('lets only a superuser pass the ceilings', async () => {
    const body = 'return (globalThis.kept = new ArrayBuffer(mb * 2 ** 20)).byteLength / 2 ** 20';
    const take = () => define('(mb int) RETURNS int', body);
    const [first, settings] = [await take(), { javascript_memory: '1GB' }];
    await server.query('CREATE ROLE plain');
    await assertFails(`SET ROLE plain; SELECT ${first}(300)`, '53200', /out of memory/, settings);
    if (!IS_LONG) return;
    assert.equal(await value(`SELECT ${first}(300)`, { settings }), 300);
    const three = `SELECT ${first}(200) + ${await take()}(200) + ${await take()}(200)`;
    await assertFails(`SET ROLE plain; ${three}`, '53200', /out of memory/, settings);
  });

  it('keeps no other query from starting or ending while a script holds its thread', async () => {
    const spin = await define('() RETURNS int', 'for (;;);');
    const controller = new AbortController();
    const start = (sql, settings) =>
      server.post(sql, { settings }, { signal: controller.signal }).catch(() => undefined);
    // Each request is answered by no one, so each task stays on its worker.
    let arrived = 0;
    const silent = await listen(() => arrived++);
    await server.query(`${silent.definition('silent')};
      CREATE FUNCTION stuck(int) RETURNS int LANGUAGE remote SET server = silent AS 'f'`);
    const clients = await Promise.all([1, 2].map(() => RawClient.open(server.pgUrl)));
    const waiting = clients.map((client) => client.exchange('SELECT stuck(1)'));
    try {
      await eventually('both workers have a task', () => arrived === 2);
      void start(`SELECT ${spin}()`, { javascript_timeout: '0' });
      await sleep(400);
      for (const client of clients) await client.cancel(server.pgUrl);
      for (const lines of await Promise.all(waiting)) assert.match(String(lines), /57014/);
      for (let more = 0; more < 3; more++) void start('SELECT stuck(2)');
      await eventually('the other worker took them all', () => arrived === 5);
    } finally {
      controller.abort();
      for (const { socket } of clients) socket.destroy();
      await silent.stop();
    }
  });

  it('makes tables of what is yielded or returned', async () => {
    const count = await define(
      '(n int) RETURNS SETOF int STRICT',
      'for (let i = 1; i <= n; i++) yield i',
    );
    assert.deepEqual(
      await server.rows(
        `SELECT count(*), sum(v * place) FROM ${count}(3000) WITH ORDINALITY s(v, place)`,
      ),
      [[3000, 9_004_500_500]],
    );
    assert.deepEqual(await server.rows(`SELECT * FROM ${count}(2000000000) LIMIT 2`), [[1], [2]]);
    assert.deepEqual(await server.rows(`SELECT * FROM ${count}(NULL)`), []);
    for (const shape of someOf(
      [
        'SELECT i, v FROM few LEFT JOIN LATERAL @(x) v ON true ORDER BY 1, 2',
        'SELECT k, sum(v) FROM t, @(x) v GROUP BY 1 ORDER BY 1',
        'SELECT i, @(x) FROM few ORDER BY 1, 2',
        'SELECT (SELECT sum(v) FROM @(x) v) FROM few ORDER BY i',
      ],
      3,
    )) {
      const expected = await server.rows(shape.replace('@(', 'generate_series(1, '));
      assert.deepEqual(
        await server.rows(shape.replace('@', count), IS_LONG ? SPREAD : {}),
        expected,
        shape,
      );
    }
    const words = await define(
      '(s text) RETURNS TABLE (word text, size int)',
      'return s.split(" ").map((word) => ({ word, size: word.length }))',
    );
    assert.deepEqual(await server.rows(`SELECT size, word FROM ${words}('a bcd')`), [
      [1, 'a'],
      [3, 'bcd'],
    ]);
    const endless = `SELECT count(*) FROM ${count}(2000000000)`;
    if (IS_LONG)
      await assertFails(endless, '57014', /ran for more/, { javascript_timeout: '50ms' });
    const pick = await define(
      '(rows anytable) RETURNS SETOF int',
      'for (const { i, x } of rows) if (x > 1) yield i',
    );
    assert.deepEqual(await server.rows(`SELECT * FROM ${pick}((TABLE few)) ORDER BY 1`), [
      [2],
      [3],
      [4],
    ]);
    const wrong = await define('() RETURNS SETOF text', 'return "abc"');
    await assertFails(`SELECT * FROM ${wrong}()`, '38000', /must yield its rows/);
  });

  itIfLong('spreads costly calls over the workers by itself', async () => {
    const [cheap, costly] = [
      await define('(i int) RETURNS int COST 1', 'return i'),
      await define('(i int) RETURNS int COST 5000', 'return i'),
    ];
    for (const rows of ['generate_series(1, 5000) i', 't']) {
      for (const [name, mode] of [
        [cheap, 'central'],
        [costly, 'distributed'],
      ]) {
        const result = await server.query(`SELECT sum(${name}(i)) FROM ${rows}`);
        assert.deepEqual([result.rows, result.stats.mode], [[[12_502_500]], mode]);
      }
    }
  });

  describe('as aggregates', () => {
    before(() =>
      server.query(`
        CREATE FUNCTION plus(a int, b int) RETURNS int LANGUAGE javascript STRICT AS 'return a + b';
        CREATE AGGREGATE total(int) (sfunc = plus, stype = int, combinefunc = plus);
        CREATE FUNCTION append(list int[], x int) RETURNS int[] LANGUAGE javascript
          AS 'list.push(x); return list';
        CREATE FUNCTION spell(list int[]) RETURNS text LANGUAGE javascript
          AS 'return list.length ? "{" + list.map((x) => x ?? "NULL") + "}" : null';
        CREATE AGGREGATE listed(int) (sfunc = append, stype = int[], initcond = '{}', finalfunc = spell)`),
    );

    /** `@` is the aggregate's name. */
    async function assertAgree(own, builtIn, shapes) {
      for (const [place, shape] of someOf(shapes, 3).entries()) {
        const expected = await server.rows(shape.replaceAll('@', builtIn));
        for (const extra of modesFor(place))
          assert.deepEqual(await server.rows(shape.replaceAll('@', own), extra), expected, shape);
      }
    }

    it('agrees with sum', () =>
      assertAgree('total', 'sum', [
        'SELECT k, @(x), count(*) FROM few GROUP BY k ORDER BY k',
        'SELECT @(x) FROM t',
        'SELECT @(x), count(*) FROM t WHERE i < 0',
        'SELECT k, @(x), min(i), @(10 / (x - 1)) FILTER (WHERE x > 1) FROM t GROUP BY k ORDER BY k',
        'SELECT sum(s * s) FROM (SELECT @(x) AS s FROM t GROUP BY i / 2) pairs',
        'SELECT k, @(DISTINCT x) FROM few GROUP BY ROLLUP (k) ORDER BY 1, 2',
        'SELECT (SELECT @(DISTINCT b.x) FROM few b WHERE b.i < a.i) FROM few a ORDER BY i',
        'SELECT sum(s) FROM (SELECT @(x) OVER (PARTITION BY k ORDER BY i / 5) AS s FROM t) running',
        `SELECT @(x) OVER (PARTITION BY k), @(x) OVER (ORDER BY k, i ROWS UNBOUNDED PRECEDING),
          @(x) FILTER (WHERE i <> 3) OVER (ORDER BY i ROWS 1 PRECEDING) FROM few ORDER BY i`,
      ]));

    it('agrees with array_agg', () =>
      assertAgree('listed', 'array_agg', [
        'SELECT k, md5(@(x ORDER BY i DESC)::text) FROM t GROUP BY k ORDER BY k',
        'SELECT @(DISTINCT x ORDER BY x DESC)::text, @(x) FILTER (WHERE false)::text FROM few',
        'SELECT (SELECT @(b.x ORDER BY -b.i)::text FROM few b WHERE b.k = a.k) FROM few a ORDER BY i',
        'SELECT (@(x) OVER (ORDER BY i))::text FROM few ORDER BY i',
      ]));

    itIfLong('takes a transition that only the kernel can compute', async () => {
      await server.query(`
        CREATE FUNCTION mixed(a int, b int) RETURNS int LANGUAGE sql STRICT AS 'SELECT plus(a, 1) + b - 1';
        CREATE AGGREGATE reduced(int) (sfunc = mixed, stype = int, combinefunc = mixed)`);
      await assertAgree('reduced', 'sum', [
        'SELECT k, @(x), @(x) FILTER (WHERE i > 2) FROM few GROUP BY k ORDER BY k',
      ]);
    });

    itIfLong('runs in two steps only with a combine function', async () => {
      const plan = async (name) =>
        String(await server.rows(`EXPLAIN SELECT ${name}(x) FROM t`, SPREAD));
      assert.match(await plan('total'), /final[^]*partial/i);
      assert.doesNotMatch(await plan('listed'), /partial/i);
    });

    it('checks the state after each row, and keeps a strict NULL', async () => {
      const add = await define(
        '(a numeric, b numeric) RETURNS numeric STRICT',
        'return b < 0 ? null : a + b',
      );
      await server.query(`CREATE AGGREGATE tenths(numeric) (sfunc = ${add}, stype = numeric)`);
      assert.equal(await value('SELECT tenths(0.1)::text FROM t WHERE i <= 30'), '3');
      assert.equal(await value('SELECT tenths(abs(i - 3) - 1 ORDER BY i) FROM few'), null);
      const swing = 'SELECT total(x) FROM (VALUES (2000000000), (2000000000), (-2000000000)) v(x)';
      await assertFails(swing, '22003', /^function plus returned/);
    });
  });
});
