// Remote functions against the built-in ones that they copy, wherever a call can stand.
import assert from 'node:assert/strict';
import { functionServer, scalar, setOf } from 'pitlane-sql/functions';
import { effort, IS_LONG } from '../../support/effort.ts';
import { listen } from '../../support/function-server.ts';

const SPREAD = { execution_mode: 'distributed', task_rows: '200' };
const SORTING = { ...SPREAD, join_strategy: 'merge', sort_method: 'ovc' };
const MODES = [{ execution_mode: 'central' }, SPREAD, SORTING];

const STRUCT = { n: 'integer', tags: ['text'] };

/** The helper's type, SQL's, and some values. */
const TYPES = [
  ['boolean', 'bool', 'true'],
  ['smallint', 'int2', '-32768'],
  ['bigint', 'int8', '9223372036854775807'],
  ['real', 'float4', '0.1'],
  ['double precision', 'float8', 'NaN'],
  ['numeric(30,4)', 'numeric(30,4)', '-12345678901234567890.0001'],
  ['numeric', 'numeric', '1.5'],
  ['text', 'text', '\ufeffé😀\t'],
  ['bytea', 'bytea', '\\x00ff'],
  ['uuid', 'uuid', 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'],
  ['date', 'date', 'infinity'],
  ['time', 'time', '24:00:00'],
  ['timestamp', 'timestamp', '0044-03-15 12:00:00.000001 BC'],
  ['timestamptz', 'timestamptz', '2024-01-31 12:00+09'],
  ['interval', 'interval', '1 mon -2 days 00:00:00.000003'],
  ['json', 'json', '{"a":  1}'],
  ['jsonb', 'jsonb', '{"b": 1.50, "a": []}'],
  [['uuid'], 'uuid[]', '{NULL,a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11}'],
  [STRUCT, 'tagged', '(1,"{a,NULL}")'],
  [[STRUCT], 'tagged[]', '{"(1,{a})",NULL,"(,)"}'],
];

/** Each is also run with built-in functions in the places of `neg`, `total`, `glue` and `upto`. */
const QUICK = `
  SELECT id, neg(neg(x) + 1), neg(x) FROM t ORDER BY 1
  SELECT neg(id) FROM (SELECT id FROM t ORDER BY id DESC LIMIT 300) s WHERE neg(id) % 7 = 0 LIMIT 40
  SELECT neg(g), count(*), sum(neg(x)) FILTER (WHERE neg(id) < -9) FROM t GROUP BY 1 HAVING neg(max(x)) < 0 ORDER BY 1
  SELECT count(*), sum(b.id) FROM t a JOIN t b ON neg(a.id) = -b.x AND neg(a.g + b.g) < -2
  SELECT count(*), sum(b.id) FROM t a LEFT JOIN t b ON a.id = b.x AND neg(a.g + b.g) < -2
  SELECT id, (SELECT sum(neg(neg(b.x) + a.id)) FROM t b WHERE b.g = a.g) FROM t a WHERE id < 9 ORDER BY 1
  WITH c AS MATERIALIZED (SELECT id, neg(x) y FROM t) SELECT sum(neg(a.y)), count(*) FROM c a JOIN c b ON a.id = -b.y
  WITH RECURSIVE r(n) AS (SELECT neg(1) UNION ALL SELECT neg(1 - n) FROM r WHERE n > -6) SELECT * FROM r ORDER BY 1
  SELECT * FROM (VALUES (neg(1), 'a'), (2, 'b'), (neg(NULL::int), 'c')) v ORDER BY 2
  SELECT total(x), total(x) FILTER (WHERE id < 0), total(DISTINCT x), count(*) FROM t
  SELECT total(x) FROM t WHERE id < 0
  SELECT g, glue(x::text ORDER BY id DESC), glue(DISTINCT x::text ORDER BY x::text) FROM t GROUP BY 1 ORDER BY 1
  SELECT id, total(x) OVER (ORDER BY id ROWS 2 PRECEDING) FROM t ORDER BY 1
  SELECT id, (SELECT total(b.x) FROM t b WHERE b.g = a.id) FROM t a WHERE id < 7 ORDER BY 1
  SELECT id, n FROM t, upto(x - 8) n ORDER BY 1, 2
  SELECT id, n FROM t LEFT JOIN LATERAL upto(x - 8) n ON n > 1 ORDER BY 1, 2`;

const MORE = `
  SELECT id FROM t ORDER BY neg(x), id LIMIT 7 OFFSET 2
  SELECT id FROM t WHERE x IS NULL OR neg(x) = -3 AND g = 1 ORDER BY 1
  SELECT id, sum(neg(x)) OVER (PARTITION BY neg(g) ORDER BY neg(id)) FROM t ORDER BY 1
  SELECT count(*) FROM t a WHERE NOT EXISTS (SELECT FROM t b WHERE b.x = a.id AND neg(a.g + b.g) < -2)
  SELECT count(*) FROM t WHERE x IN (SELECT neg(neg(g)) FROM t) AND id > (SELECT neg(neg(5)))
  SELECT neg(x) FROM t WHERE false
  SELECT g, total(neg(x)), total(x) FILTER (WHERE g = 2), max(id) FROM t GROUP BY ROLLUP (g) ORDER BY 1, 2
  SELECT id / 3, total(x) FROM t GROUP BY 1 ORDER BY 1
  SELECT * FROM upto(3) WITH ORDINALITY
  SELECT id, upto(g) FROM t WHERE id < 9 ORDER BY 1, 2`;

const QUERIES = (IS_LONG ? QUICK + MORE : QUICK)
  .trim()
  .split(/\n\s*/)
  .filter((_, place) => IS_LONG || place % 3 === 2);

function builtIn(sql) {
  return sql
    .replaceAll('neg(', '-(')
    .replaceAll('total(', 'sum(')
    .replaceAll('upto(', 'generate_series(1, ')
    .replace(/glue\((.*?::text)/g, "string_agg($1, ''");
}

export function callCases(world) {
  const rows = (sql, settings) => world.server.rows(sql, { settings });
  const waiting = [];
  let [seen, counter, peak] = [[], 0, 0];
  let remote;

  const functions = {
    neg: scalar({ args: ['integer'], returns: 'integer', call: (x) => (seen.push(x), -x) }),
    next: scalar({ args: [], returns: 'integer', call: () => ++counter }),
    add: scalar({ args: ['bigint', 'bigint'], returns: 'bigint', call: (a, b) => a + b }),
    join: scalar({ args: ['text', 'text'], returns: 'text', call: async (a, b) => a + b }),
    'one more': scalar({ args: ['integer'], returns: 'integer', call: (n) => n + 1 }),
    upto: setOf({
      args: ['integer'],
      returns: 'integer',
      async *call(last) {
        for (let n = 1; n <= last; n++) yield n;
      },
    }),
    // It answers nothing until four requests are waiting, and then the last first.
    gate: scalar({
      args: ['integer'],
      returns: 'integer',
      async callBatch(calls) {
        await new Promise((resolve) => {
          peak = Math.max(peak, waiting.unshift(resolve));
          if (waiting.length === 4) waiting.splice(0).forEach((open) => open());
        });
        return calls.flat();
      },
    }),
    ...Object.fromEntries(
      TYPES.map(([type, name]) => [name, scalar({ args: [type], returns: type, call: (x) => x })]),
    ),
  };

  before(async () => {
    remote = await listen(functionServer({ functions }));
    const on = (name, server = 'calls') => `LANGUAGE remote SET server = ${server} AS '${name}'`;
    await rows(`${remote.definition('calls', { batch_rows: 150 })};
      ${remote.definition('narrow', { batch_rows: 50, max_requests: 4 })};
      CREATE TABLE t USING procella AS
        SELECT id, id % 4 AS g, nullif(id * 7 % 12, 5) AS x FROM generate_series(1, 400) id;
      CREATE TYPE tagged AS (n int, tags text[]);
      CREATE FUNCTION neg(int) RETURNS int STRICT IMMUTABLE ${on('neg')};
      CREATE FUNCTION vneg(int) RETURNS int STRICT ${on('neg')};
      CREATE FUNCTION gate(int) RETURNS int ${on('gate', 'narrow')};
      CREATE FUNCTION next() RETURNS int ${on('next')};
      CREATE FUNCTION upto(int) RETURNS SETOF int STRICT ${on('upto')};
      CREATE FUNCTION add(bigint, bigint) RETURNS bigint STRICT ${on('add')};
      CREATE FUNCTION join2(text, text) RETURNS text STRICT ${on('join', 'narrow')};
      CREATE FUNCTION bump(int) RETURNS int ${on('one more')};
      CREATE AGGREGATE total(bigint) (sfunc = add, stype = bigint, combinefunc = add);
      CREATE AGGREGATE glue(text) (sfunc = join2, stype = text);
      CREATE AGGREGATE tally(*) (sfunc = bump, stype = int, initcond = 0, finalfunc = neg);
      ${TYPES.map(([, type], at) => `CREATE FUNCTION echo${at}(${type}) RETURNS ${type} ${on(type)}`).join(';')}`);
  });
  after(() => remote.stop());

  it('agree with built-in functions, wherever they are called', async () => {
    for (const [place, sql] of QUERIES.entries()) {
      const expected = await rows(builtIn(sql));
      const variants = [sql, sql.replaceAll('neg(', 'vneg(')];
      const runs = variants.flatMap((text) => MODES.map((settings) => [text, settings]));
      for (const [text, settings] of IS_LONG ? runs : [runs[(place + 3) % 6]]) {
        const found = await rows(text, settings).catch((error) => error.message);
        assert.deepEqual(found, expected, `${text} with ${JSON.stringify(settings)}`);
      }
    }
  });

  it('are made for just the rows that need them', async () => {
    const cases = [
      [
        'SELECT CASE WHEN id > 3 THEN 0 WHEN neg(id) = -1 THEN neg(10 / (2 - id)) ELSE neg(id * 100) END FROM t',
        [1, 2, 3, 10, 200, 300],
      ],
      [
        'SELECT coalesce(nullif(id, 7), neg(id)), id = 8 AND neg(id) < 0, id <> 9 OR neg(id) < 0 FROM t',
        [7, 8, 9],
      ],
      ['SELECT id FROM t WHERE vneg(id) < 0 AND id % 200 = 0', [200, 400]],
      ['SELECT neg(id) + neg(id), neg(NULL) FROM t WHERE id = 5', [5]],
      ['SELECT id FROM t WHERE id > neg(3)', [3]],
      ['SELECT (SELECT neg(b.id) FROM t b WHERE b.id = n) FROM generate_series(1, 2) n', [1, 2]],
      ['SELECT sum(neg(id)) FILTER (WHERE id = 6) OVER () FROM t', [6]],
      ['SELECT sum(neg(id)) FILTER (WHERE id = 6) FROM t', [6]],
      ['SELECT vneg(id) FROM t ORDER BY id DESC LIMIT 2', [399, 400]],
      [
        'SELECT (SELECT neg(coalesce(neg(b.id), 0) + a.id) FROM t b WHERE b.id = a.id + 9) FROM t a WHERE id = 1',
        [-9, 10],
      ],
      [
        `SELECT (SELECT max(neg(coalesce(m, 0) + 50)) FROM (SELECT max(neg(b.id + a.id)) AS m FROM t b
          WHERE b.id = 1) s) FROM t a WHERE id = 1`,
        [2, 48],
      ],
      [
        `SELECT (SELECT CASE WHEN neg(b.id + a.id) IS NULL THEN neg(b.id + 70) END FROM t b
          WHERE b.id = a.id) FROM t a WHERE id = 1`,
        [2],
      ],
      [
        `SELECT (SELECT max(neg(b.id + a.id + 70)) FROM t b WHERE b.id = 1 AND neg(b.id + a.id) IS NULL)
          FROM t a WHERE id = 1`,
        [2],
      ],
    ];
    for (const [sql, expected] of cases.filter((_, at) => IS_LONG || at % 3 === 0)) {
      seen = [];
      await rows(sql);
      assert.deepEqual(
        seen.sort((a, b) => a - b),
        expected,
        sql,
      );
    }
    seen = [];
    assert.equal((await rows('SELECT id FROM t WHERE neg(id) < 0 LIMIT 3')).length, 3);
    assert.ok(seen.length < 400);
  });

  it('keep several requests in flight, and no more than they may', async () => {
    const found = await rows('SELECT id, gate(id) FROM t ORDER BY id', MODES[0]);
    assert.deepEqual([found.length, peak], [400, 4]);
    assert.ok(found.every(([id, echoed], place) => id === place + 1 && echoed === id));
  });

  it('call a volatile function anew for each row', async () => {
    assert.deepEqual(await rows('SELECT count(DISTINCT next()) FROM t'), [[400]]);
    const inner = 'SELECT count(DISTINCT next()) FROM t b WHERE b.id <= a.id';
    assert.deepEqual(await rows(`SELECT (${inner}) FROM t a WHERE id = 70`), [[70]]);
  });

  it('are answered in a correlated subquery, however many rows reach several calls', async () => {
    const sql = `SELECT sum((SELECT sum(neg(n + m) + neg(-n - m) + neg(m)) FROM generate_series(1, 1) m))
      FROM generate_series(1, ${effort(300, 60_000)}) n`;
    assert.deepEqual(await rows(sql), await rows(builtIn(sql)));
  });

  it('repeat no volatile work when a query is run again for them', async () => {
    const call = '(SELECT max(neg(b.id + a.id)) FROM t b WHERE b.id = 1)';
    const first = '(SELECT id FROM t WHERE id <= 3)';
    await rows('CREATE SEQUENCE drawn; CREATE TABLE numbered (id serial PRIMARY KEY, n int)');
    await rows(`INSERT INTO numbered (n) SELECT ${call} FROM ${first} a`);
    assert.deepEqual(await rows('SELECT max(id), sum(n) FROM numbered'), [[3, -9]]);
    for (const sql of [
      `SELECT nextval('drawn'), ${call} FROM ${first} a`,
      `SELECT ${call} FROM (SELECT nextval('drawn')::int AS id FROM ${first} s) a`,
      `SELECT id FROM ${first} a WHERE nextval('drawn') > 0 AND ${call} < 0`,
      `SELECT * FROM (SELECT nextval('drawn')::int AS id FROM ${first} s) a
        LEFT JOIN t b ON b.id = a.id AND neg(a.id + b.id) < 0`,
    ]) {
      await rows("SELECT setval('drawn', 1, false)");
      assert.equal((await rows(sql)).length, 3, sql);
      assert.deepEqual(await rows("SELECT nextval('drawn')"), [[4]], sql);
    }
  });

  it('raise no error for an answer that has not come yet, and lose no real one', async () => {
    const dividing = (by) =>
      `SELECT (SELECT sum(6 / coalesce(neg(b.id + a.id) + ${by}, 0)) FROM t b WHERE b.id = 1)
        FROM t a WHERE id < 3 ORDER BY id`;
    assert.deepEqual(await rows(dividing(0)), [[-3], [-2]]);
    assert.equal((await world.server.error(dividing(3))).code, '22012');
  });

  it('fold rows that have no arguments, and finish on the server', async () => {
    assert.deepEqual(await rows('SELECT tally(*) FROM t', SPREAD), [[-400]]);
    assert.deepEqual(await rows('SELECT tally(*) OVER () FROM t WHERE id < 3'), [[-2], [-2]]);
  });

  it('serve writes', async () => {
    await rows(`CREATE TABLE w (id int PRIMARY KEY, n int DEFAULT neg(5));
      INSERT INTO w VALUES (neg(1), DEFAULT), (2, neg(2)); UPDATE w SET n = neg(n) WHERE neg(id) = 1`);
    assert.deepEqual(await rows('SELECT * FROM w ORDER BY 1'), [
      [-1, 5],
      [2, -2],
    ]);
  });

  it('are refused where nothing could wait for them', async () => {
    for (const sql of [
      "CREATE TABLE parted (id int) USING procella WITH (partition_by = 'neg(id)')",
      `CREATE FUNCTION step(a bigint, b bigint) RETURNS bigint RETURN add(a, b) + 1;
        CREATE AGGREGATE roundabout(bigint) (sfunc = step, stype = bigint);
        SELECT roundabout(id) FROM t`,
    ])
      assert.equal((await world.server.error(sql)).code, '0A000', sql);
  });

  it('carry every type there and back', async () => {
    const select = (wrap) => {
      const items = TYPES.map(
        ([, type, text], at) => `${wrap(at)}(CASE WHEN id = 1 THEN '${text}'::${type} END)::text`,
      );
      return rows(`SELECT ${items} FROM t WHERE id < 3 ORDER BY id`, { timezone: 'Asia/Tokyo' });
    };
    assert.deepEqual(await select((at) => `echo${at}`), await select(() => ''));
  });
}
