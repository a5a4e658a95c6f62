/** The fast path against the kernel: seeded statements must give the same rows, types and errors. */
import assert from 'node:assert/strict';
import pg from 'pg';
import { parseScript } from '../../../engine/sql/templates.ts';
import { Random } from '../../generator/random.ts';
import { effort } from '../../support/effort.ts';
import { startServer } from '../../support/server.ts';

const POSTGRES = { settings: { dialect: 'postgres' } };

const SEED = Number(process.env.SEED ?? 1);
const RUNS = Number(process.env.RUNS ?? effort(50));

const NUMBERS = '0|1|-1|7|3|-2147483648|2147483647|9223372036854775807|1.5|-0.25|1.005|1e2|NULL';
const TEXTS = "''|'a'|'A'|'a''b'|'é'|'abcdef'|NULL";

/** Each column's type, the values that it holds, and the constants that it meets. */
const COLUMNS = {
  k: ['int', '0|1|2|3', `${NUMBERS}|'2'|'x'`],
  j: ['text', "'a'|'b'|''|'é'|'A'", TEXTS],
  i: ['smallint', '0|1|-1|7|32767|NULL', `${NUMBERS}|'7'`],
  b: ['bigint', '0|3|-1|9223372036854775807|NULL', NUMBERS],
  n: ['numeric(6,2)', '0|1.5|-0.25|1.01|9999.99|NULL', `${NUMBERS}|'1.005'|'1.5'`],
  w: ['numeric', '0|1.5|1.005|7|NULL', `${NUMBERS}|'1.0050000000001'`],
  f: ['float8', "0|1.5|-0.25|'NaN'|'Infinity'|NULL", `${NUMBERS}|'NaN'`],
  s: ['varchar(3)', "''|'a'|'A'|'é'|NULL", TEXTS],
  d: [
    'date',
    "'2024-02-29'|'1969-12-31'|'infinity'|NULL",
    "'2024-02-29'|'2024-2-30'|'Jan 1, 1970'|NULL",
  ],
  z: [
    'timestamptz',
    "'2024-02-29 12:00+01'|'2024-02-29'|NULL",
    "'2024-02-29 11:00'|'2024-02-29'|NULL",
  ],
  t: ['boolean', 'true|false|NULL', "true|false|'t'|NULL"],
};
const NAMES = Object.keys(COLUMNS);

/** Gives a function that spells one statement with fresh constants each time. */
function statementOf(random) {
  const constant = (name) => () => random.pick(COLUMNS[name][2]);
  const held = (name) => () => random.pick(COLUMNS[name][1]);
  const column = () => random.pick([...NAMES, 'k', 'k', 'j']);
  const number = () => random.pick('k|i|b|n|w|f');
  const test = (name = column()) =>
    random.pick([
      [name, random.pick('=|=|<>|<|>='), constant(name)],
      [held(name), '=', name],
      [name, 'IN (', constant(name), ',', held(name), ')'],
      [name, random.pick('BETWEEN|NOT BETWEEN'), held(name), 'AND', constant(name)],
      [name, 'IS NULL'],
    ]);
  const where = () =>
    random.pick([
      ['WHERE k =', constant('k'), 'AND j =', held('j')],
      ['WHERE k =', held('k'), 'AND', test()],
      ['WHERE', test(), random.pick('AND|OR|AND NOT'), test()],
      [],
    ]);
  const value = (name = column(), n = number()) =>
    random.pick([
      [name],
      [n, random.pick('+|-|*|/'), constant(n)],
      [`coalesce(${name},`, held(name), ')'],
      [`${name}::text`],
      ['CASE WHEN', test(), 'THEN', name, 'END'],
    ]);
  const order = () => `${column()} ${random.pick('|DESC|NULLS FIRST')}`;
  const [set, n] = [random.pick(NAMES.slice(2)), random.pick('i|b|n|w|f')];
  const parts = random
    .pick([
      ['SELECT', value(), ',', value(), 'FROM t', where(), `ORDER BY ${order()}, k, j`],
      [
        'SELECT * FROM t',
        where(),
        `ORDER BY ${random.pick('k, j|k DESC, j|j, k')} LIMIT`,
        () => random.pick('0|1|3'),
        random.pick('|OFFSET 1'),
      ],
      [
        `SELECT count(*), count(${column()}), sum(${random.pick('i|b|n|w')}), max(${random.pick('j|f|d|n')}), min(k) FILTER (WHERE`,
        test(),
        ') FROM t',
        where(),
      ],
      [`UPDATE t SET ${set} =`, constant(set), where(), 'RETURNING *'],
      [`UPDATE t SET ${n} = ${n}`, random.pick('+|-'), constant(n), where(), 'RETURNING *'],
      ['DELETE FROM t', where(), 'RETURNING k, j'],
      [
        `INSERT INTO t (k, j, ${set}) VALUES (`,
        constant('k'),
        ',',
        held('j'),
        ',',
        constant(set),
        ')',
        random.pick([[], [`ON CONFLICT (k, j) DO UPDATE SET ${set} =`, constant(set)]]),
        'RETURNING *',
      ],
    ])
    .flat(Infinity);
  return () => parts.map((part) => (typeof part === 'function' ? { constant: part() } : part));
}

function spelled(parts, asParameters) {
  const values = [];
  const words = parts.map((part) => {
    if (typeof part === 'string' || !asParameters) return part.constant ?? part;
    const text = part.constant.replace(/^'|'$/g, '').replaceAll("''", "'");
    return `$${values.push(part.constant === 'NULL' ? null : text)}`;
  });
  return {
    text: words.join(' '),
    values,
    rowMode: 'array',
    types: { getTypeParser: () => String },
  };
}

describe('the fast path', () => {
  let server;
  before(async () => (server = await startServer()));
  after(() => server.stop());

  it('agrees with the kernel, for constants and for parameters', async () => {
    const random = new Random(SEED);
    const rows = COLUMNS.k[1]
      .split('|')
      .flatMap((k) =>
        COLUMNS.j[1]
          .split('|')
          .map(
            (j) => `(${[k, j, ...NAMES.slice(2).map((name) => random.pick(COLUMNS[name][1]))]})`,
          ),
      );
    await server.query(`CREATE TABLE t (${NAMES.map((name) => `${name} ${COLUMNS[name][0]}`)}, PRIMARY KEY (k, j));
      CREATE INDEX ON t (i); CREATE INDEX ON t (s, d); INSERT INTO t VALUES ${rows}`);
    const client = new pg.Client(server.pgUrl);
    await client.connect();
    const outcome = async (query, mode) => {
      await client.query(`BEGIN; SET execution_mode = ${mode}`);
      const result = await client.query(query).catch(({ code, position }) => ({ code, position }));
      await client.query('ROLLBACK');
      if (result.code) return result;
      const texts = result.rows.map((row) => JSON.stringify(row));
      return {
        types: result.fields.map(({ dataTypeID }) => dataTypeID),
        rows: result.command === 'SELECT' ? texts : texts.sort(),
      };
    };
    try {
      for (let run = 0; run < RUNS; run++) {
        const [again, asParameters] = [statementOf(random), random.oneIn(3)];
        for (let repeat = 0; repeat < 3; repeat++) {
          const query = spelled(again(), asParameters);
          const [direct, kernel] = [await outcome(query, 'auto'), await outcome(query, 'central')];
          // Of two faults in one statement, either may be met first.
          if (direct.code?.startsWith('2') && kernel.code?.startsWith('2') && !kernel.position)
            continue;
          assert.deepEqual(
            direct,
            kernel,
            `SEED=${SEED}: ${query.text} ${JSON.stringify(query.values)}\n${JSON.stringify([direct, kernel])}`,
          );
        }
      }
    } finally {
      await client.end();
    }
  });

  it('reads little for a limit in key order, and leaves a long range to the kernel', async () => {
    await server.query(
      'CREATE TABLE long (k int PRIMARY KEY); INSERT INTO long SELECT generate_series(1, 3000)',
    );
    const first = await server.query('SELECT k FROM long WHERE k > 10 ORDER BY k LIMIT 2');
    assert.deepEqual([first.rows, first.stats.rowsScanned], [[[11], [12]], 16]);
    for (const low of [0, 2990, 0, 2990])
      assert.deepEqual(await server.rows(`SELECT count(*) FROM long WHERE k > ${low}`), [
        [3000 - low],
      ]);
  });

  it('plans again when the table, the role or the path has changed', async () => {
    const lookup = (before = '') =>
      server.post(`${before}SELECT * FROM kept WHERE k = 1`).then((reply) => reply.json());
    await server.query(`CREATE TABLE kept (k int PRIMARY KEY); INSERT INTO kept VALUES (1); CREATE ROLE nobody;
      CREATE SCHEMA other; CREATE TABLE other.kept AS SELECT 1 AS k, 'other' AS place`);
    assert.deepEqual((await lookup()).rows, [[1]]);
    await server.query('ALTER TABLE kept ADD n int DEFAULT 2');
    assert.deepEqual((await lookup()).rows, [[1, 2]]);
    for (const role of ['pitlane', 'nobody']) {
      const { error } = await lookup(`SET ROLE ${role}; `);
      assert.equal(error?.code, role === 'nobody' ? '42501' : undefined);
    }
    assert.deepEqual((await lookup('SET search_path = other; ')).rows, [[1, 'other']]);
  });

  it('computes nothing under LIMIT 0, and reads a list of constants as reals', async () => {
    await server.query(`CREATE SEQUENCE unspent; CREATE TABLE reals (k int PRIMARY KEY, r real);
      INSERT INTO reals VALUES (1, 0.1)`);
    await server.query(`SELECT nextval('unspent') LIMIT 0`);
    assert.deepEqual(await server.rows(`SELECT nextval('unspent')`), [[1]]);
    const conditions = { 'IN (0.1, 2)': 1, 'NOT IN (0.1, 2)': 0, 'IN (0.1, k)': 0, '= 0.1': 0 };
    for (const execution_mode of ['auto', 'central']) {
      for (const [condition, count] of Object.entries(conditions)) {
        const sql = `SELECT count(*) FROM reals WHERE r ${condition}`;
        assert.deepEqual(await server.rows(sql, { settings: { execution_mode } }), [[count]], sql);
      }
    }
  });

  it('keeps few templates of long texts', async () => {
    const tree = async (at) =>
      (await parseScript(`SELECT a${at} FROM t WHERE a = 1`.padEnd(4000), POSTGRES))[0].statement;
    const first = await tree(0);
    assert.equal(await tree(0), first);
    for (let at = 1; at < 140; at++) await tree(at);
    assert.notEqual(await tree(0), first);
  });

  it('shares a tree only between texts whose constants parse alike', async () => {
    const parse = async (where, rest = '') =>
      (await parseScript(`SELECT a FROM t WHERE ${where} ${rest}`, POSTGRES))[0];
    const values = async (...text) =>
      (await parse(...text)).parameters?.map(({ value }) => value) ?? [];
    assert.equal(
      (await parse("a = 1 AND b = 'x'")).statement,
      (await parse("a = 22 AND b = 'it''s'")).statement,
    );
    assert.notEqual(
      (await parse('a = 1', 'LIMIT 1')).statement,
      (await parse('a = 1', 'LIMIT 2')).statement,
    );
    assert.deepEqual(await values('a = -5 AND a2 = 1.50 AND "c 3" = 4', 'ORDER BY 1'), [
      -5,
      150n,
      4,
    ]);
    for (const where of [
      'a = 1e5',
      'a = a-1',
      'a = - 1',
      'a = 1_000',
      'a = 0x1F',
      'a = .5',
      "a = E'1'",
      "a = 'x'\n'y'",
      "a = interval '1' day",
    ])
      assert.deepEqual(await values(where), [], where);
  });
});
