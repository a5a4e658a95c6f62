/** Random queries on interleaved and indexed tables, against the same with nothing pushed down. */
import assert from 'node:assert/strict';
import fc from 'fast-check';
import pg from 'pg';
import { startServer } from '../../support/server.ts';

const RUNS = Number(process.env.RUNS ?? 30);
let seed = Number(process.env.SEED ?? 1);

const SCHEMA = `
  CREATE TABLE p (a int PRIMARY KEY, b text, n int, s text);
  CREATE TABLE c (a int, b text, n int, s text, PRIMARY KEY (a, b)) WITH (interleave_in = 'p');
  CREATE TABLE twin (a int PRIMARY KEY, b text, n int, s text) WITH (interleave_in = 'p');
  CREATE TABLE g (a int, b text, n int, s text, PRIMARY KEY (a, b, n)) WITH (interleave_in = 'c');
  CREATE INDEX ON p (n DESC);
  CREATE INDEX ON c (n, s);
  CREATE INDEX ON c (lower(s)) INCLUDE (s);
  CREATE INDEX ON g (s) WHERE n > 2;
  CREATE UNIQUE INDEX ON twin (n) INCLUDE (s);
  CREATE TABLE words AS SELECT unnest(ARRAY['', 'a', 'A', 'a%', 'ab', 'b', 'é', NULL]) AS w, generate_series(0, 7) AS i;
  INSERT INTO p SELECT a, w, nullif(a % 4, 0), w FROM generate_series(-1, 7) a LEFT JOIN words ON i = a;
  INSERT INTO twin SELECT a, b, nullif(greatest(a, 1), 1), s FROM p WHERE a <> 3;
  INSERT INTO c SELECT a, x.w, nullif((a + x.i) % 5, 0), y.w FROM p, words x, words y
    WHERE x.w IS NOT NULL AND y.i = (a + 3 * x.i + 8) % 8 AND a <> 5;
  INSERT INTO g SELECT a, b, i, w FROM c, words WHERE (a + i) % 3 > 0`;

/** Committed at first, which leaves old versions and tombstones, and later left open. */
const change = (step) => `
  UPDATE c SET s = upper(s), n = n + 1 WHERE (a + length(b)) % 3 = ${step % 3};
  UPDATE twin SET s = s || 'b' WHERE a % 2 = ${step % 2};
  DELETE FROM g WHERE n = ${step};
  UPDATE p SET a = ${8 + step} WHERE a = ${2 * step};`;

const numbers = fc.constantFrom(...'-1 0 1 2 3 4 6 9 NULL'.split(' '));
const texts = fc.constantFrom(...`'' 'a' 'A' 'a%' 'ab' 'b' 'é' NULL`.split(' '));
const operator = fc.constantFrom('=', '=', '<', '<=', '>', '>=', '<>');
const words = (...parts) =>
  fc
    .tuple(...parts.map((part) => (typeof part === 'string' ? fc.constant(part) : part)))
    .map((all) => all.join(' '));
const tests = (term, value) => [
  words(term, operator, value),
  words(term, '=', value),
  words(term, 'IN (', value, ',', value, ')'),
  words(term, 'BETWEEN', value, 'AND', value),
  words(term, fc.constantFrom('IS NULL', 'IS NOT NULL')),
];
const patterns = fc.constantFrom(...String.raw`'a%' 'a_' 'a\%' 'a\%%' 'A' '%b' 'é%'`.split(' '));
const { condition } = fc.letrec((tie) => ({
  condition: fc.oneof(
    { maxDepth: 2 },
    fc.oneof(
      ...tests(fc.constantFrom('a', 'n'), numbers),
      ...tests(fc.constantFrom('b', 's', 'lower(s)'), texts),
      words(fc.constantFrom('b', 's'), fc.constantFrom('LIKE', 'NOT LIKE'), patterns),
      words('(a, b)', operator, '(', numbers, ',', texts, ')'),
      fc.constantFrom('n > 3', 'true'),
    ),
    words('(', tie('condition'), fc.constantFrom('AND', 'AND', 'OR'), tie('condition'), ')'),
    words(fc.constantFrom('NOT (', '('), tie('condition'), ')'),
  ),
}));
const KEYS = { p: ['a'], twin: ['a'], c: ['a', 'b'], g: ['a', 'b', 'n'] };
const query = fc
  .record({
    table: fc.constantFrom('p', 'twin', 'c', 'c', 'g'),
    outputs: fc.constantFrom('*', 'a, s', 'a, n'),
    where: condition,
    leading: fc.constantFrom([], [], ['n'], ['n', 's'], ['s'], ['lower(s)']),
    way: fc.constantFrom('', ' DESC', ' DESC', ' NULLS FIRST'),
    limit: fc.constantFrom('', 'LIMIT 1', 'LIMIT 3 OFFSET 2', 'LIMIT 40', 'min(n)', 'max(a)'),
  })
  .map(({ table, outputs, where, leading, way, limit }) => {
    const from = `FROM ${table} WHERE ${where}`;
    const order = [...leading, ...KEYS[table]].map((key) => key + way).join();
    if (limit.endsWith(')')) return `SELECT ${limit} ${from}`;
    return `SELECT ${outputs} ${from} ORDER BY ${order} ${limit}`;
  });
const join = words(
  'SELECT x.a, y.a, y.b FROM (SELECT * FROM p WHERE',
  condition,
  ') x',
  fc.constantFrom('JOIN', 'LEFT JOIN', 'RIGHT JOIN', 'FULL JOIN'),
  '(SELECT * FROM c WHERE',
  condition,
  ') y ON x.a = y.a ORDER BY 1, 2, 3',
);

describe('seeks in a Spanner table', () => {
  let server, client;

  async function ask(sql, mode, pushdown = 'on') {
    await client.query(`SET execution_mode = ${mode}; SET pushdown = ${pushdown}`);
    return (await client.query({ text: sql, rowMode: 'array' })).rows;
  }

  function agree(queries, numRuns) {
    const check = async (sql) => {
      const expected = await ask(sql, 'central', 'off');
      for (const mode of ['auto', 'distributed'])
        assert.deepEqual(await ask(sql, mode), expected, mode);
    };
    return fc.assert(fc.asyncProperty(queries, check), {
      seed: seed++,
      numRuns,
      endOnFailure: true,
    });
  }

  before(async () => {
    server = await startServer({ flags: ['--workers', '2'] });
    for (const sql of [SCHEMA, change(0), change(1)]) await server.query(sql);
    client = new pg.Client(server.pgUrl);
    await client.connect();
  });

  after(async () => {
    await client.end();
    await server.stop();
  });

  it('find the rows that a scan does', () => agree(query, RUNS));

  it('join as scans do', () => agree(join, Math.ceil(RUNS / 4)));

  it("see the transaction's own writes", async () => {
    await client.query(`BEGIN; ${change(2)}`);
    await agree(query, RUNS);
  });
});
