import assert from 'node:assert/strict';
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { FilterKeeper } from '../../../connectors/segments/filters/keeper.ts';
import { effort, IS_LONG } from '../../support/effort.ts';
import { eventually, startServer } from '../../support/server.ts';
import { describeBloomQueries } from './bloom-queries.ts';

/** Of each type, a value that is not stored, and then some that are. */
const VALUES = {
  boolean: ['f', 't'],
  smallint: ['3', '-3', '32767'],
  bigint: ['9007199254740992', '9007199254740993', '-9223372036854775808'],
  'numeric(2,2)': ['0.5', '-0.5', '0.05', '0'],
  'numeric(38,1)': ['0', '-9999999999999999999999999999999999999.9', '1'],
  real: ['1', '0.1', '-0', 'NaN', '-Infinity'],
  float8: ['1', '0.1', '-0', '-NaN', '-5e-324'],
  'varchar(9)': ['a', '', 'a ', 'é😀'],
  bytea: ['\\x00', '\\x', '\\xff00'],
  uuid: ['00000000-0000-0000-0000-000000000001', 'ffffffff-0000-0000-0000-00000000000a'],
  date: ['2024-01-01', '1900-01-01', '-infinity'],
  time: ['12:00', '00:00:00.000001', '24:00'],
  timestamp: ['2024-01-01', '1900-01-01 01:02:03.000004', '-infinity'],
  timestamptz: ['2024-01-01', '2024-01-01 00:00+05', 'infinity'],
};

const BIG = 2n ** 53n;
const near = (most) => fc.integer({ min: -1, max: most });
const listOf = (item) => fc.array(item, { minLength: 1, maxLength: 3 }).map((all) => all.join());
const tag = fc.oneof(
  near(7),
  near(45).map((n) => 100 + n),
);
const tags = listOf(
  fc.oneof({ weight: 9, arbitrary: tag }, { weight: 1, arbitrary: fc.constant('NULL') }),
);
const { condition } = fc.letrec((tie) => ({
  condition: fc.oneof(
    { maxDepth: 3 },
    fc.oneof(
      tag.map((n) => `${n} = ANY (tags)`),
      tag.map((n) => `${n}::bigint <> ALL (tags)`),
      tag.map((n) => `${n} < ANY (tags)`),
      tags.map((list) => `tags @> '{${list}}'`),
      tags.map((list) => `'{${list}}' && tags`),
      tags.map((list) => `tags <@ '{${list}}'`),
      listOf(near(40_009).map((n) => BIG + BigInt(n))).map((list) => `big IN (${list})`),
      near(45).map((n) => `word = 'w${n}'`),
      near(3).map((n) => `${n} = ANY (added)`),
      near(40_000).map((n) => `id < ${n}`),
      fc.constantFrom("tags @> '{}'", "tags && '{}'", 'tags IS NULL', 'id % 9 = 0'),
    ),
    fc
      .tuple(tie('condition'), fc.constantFrom('AND', 'OR', 'OR', 'AND NOT'), tie('condition'))
      .map((parts) => `(${parts.join(' ')})`),
  ),
}));

describe('inverted indexes', () => {
  let server;
  const run = async (...statements) => {
    for (const sql of statements) await server.query(sql);
  };
  const load = (from, to) => `INSERT INTO t (id, tags, big, word)
    SELECT g, CASE WHEN g % 97 > 0 THEN ARRAY[g % 7, 100 + g / 1000, NULL, g % 7] END,
      ${BIG} + g * 7919::bigint % 40009, 'w' || g / 1000 * 7 % 40 FROM generate_series(${from}, ${to}) g`;
  const counting = (where, table = 't') => `SELECT count(*), sum(id) FROM ${table} WHERE ${where}`;
  const scanned = async (...query) => (await server.query(counting(...query))).stats.rowsScanned;
  const agrees = async (where) => {
    const plain = await server.rows(counting(where), { settings: { pushdown: 'off' } });
    assert.deepEqual(await server.rows(counting(where)), plain, where);
  };
  const holds = (seed, numRuns) =>
    fc.assert(fc.asyncProperty(condition, agrees), { seed, numRuns });
  const filesOf = async (index) =>
    (
      await server.rows(`SELECT name FROM sys.segments WHERE index_name = '${index}' ORDER BY 1`)
    ).flat();
  const pathOf = (name = '') => join(server.data, 'objects', name);

  before(async () => {
    server = await startServer();
    await run(
      'CREATE TABLE t (id int, tags int[], big bigint, word text) USING procella',
      'CREATE INDEX ON t USING gin (tags)',
      load(0, 29_999),
      "ALTER TABLE t ADD added smallint[] DEFAULT '{2}'",
      ...['big', 'word', 'added'].map((column) => `CREATE INDEX ON t USING inverted (${column})`),
      load(30_000, 39_999),
    );
  });
  after(() => server.stop());

  it('reads only the blocks in which one row passes all of the conditions', async () => {
    const blocks = {
      '105 = ANY (tags)': 1,
      '105::bigint = ANY (tags)': 1,
      "tags && '{105,110,NULL}'": 2,
      "tags @> '{105,3}'": 1,
      "tags @> '{105,106}'": 0,
      "105 = ANY (tags) AND word = 'w2'": 0,
      "105 = ANY (tags) OR word = 'w30'": 2,
      '105 = ANY (tags) OR id = 20000': 2,
      [`big = ${BIG + 7919n}`]: 1,
      '1 = ANY (added)': 0,
    };
    for (const [where, count] of Object.entries(blocks))
      assert.equal(await scanned(where), count * 8192, where);
    const plan = await server.rows(`EXPLAIN ${counting('105 = ANY (tags)')}`);
    assert.match(plan.join('\n'), /1 of 6 blocks in 1 of 2 segments, using t_tags_idx/);
    const unpushed = await server.query(counting('105 = ANY (tags)'), {
      settings: { pushdown: 'off' },
    });
    assert.equal(unpushed.stats.rowsScanned, 40_000);
  });

  it('finds the first and the last row of a block', async () => {
    for (const id of [0, 8191, 8192, 29_999, 39_999]) {
      const where = `big = ${BIG + BigInt((id * 7919) % 40_009)}`;
      assert.deepEqual(await server.rows(counting(where)), [[1, id]]);
    }
  });

  it('finds the values of every type', async () => {
    const types = Object.entries(VALUES);
    const columns = types.map(([type], at) => `c${at} ${type}[]`);
    const arrays = types.map(
      ([type, [, ...held]]) => `ARRAY['${held.join("', '")}', NULL]::${type}[]`,
    );
    await run(
      `CREATE TABLE every (id int, ${columns}) USING procella;
       ${types.map((_, at) => `CREATE INDEX ON every USING inverted (c${at})`).join(';')};
       INSERT INTO every VALUES (1, ${arrays})`,
      "CALL compact('every')",
    );
    const has = (value, at) => `'${value}'::${types[at][0]} = ANY (c${at})`;
    const held = types.flatMap(([, [, ...values]], at) => values.map((value) => has(value, at)));
    const respelled = [has('0', 5), has('0', 6), has('NaN', 6), '0.050 = ANY (c3)', '1 = ANY (c4)'];
    const all = [...held, ...respelled].join(' AND ');
    assert.deepEqual(await server.rows(`SELECT id FROM every WHERE ${all}`), [[1]]);
    const absent = types.map(([, [value]], at) => has(value, at));
    assert.equal(await scanned(absent.join(' OR '), 'every'), 0);
  });

  it('answers as a plain scan does, over retractions and a tail', async () => {
    await run(
      'DELETE FROM t WHERE 103 = ANY (tags) AND id % 2 = 0',
      "UPDATE t SET tags = '{140}', added = '{1}' WHERE word = 'w1' AND id % 3 = 0",
      load(5, 50),
    );
    await holds(1, effort(15, 150));
  });

  it('does without a damaged or missing file, names the damage, and builds both again', async () => {
    await run("CALL compact('t')");
    const [[damaged], [named], [missing]] = await Promise.all(
      ['t_tags_idx', 't_big_idx', 't_word_idx'].map(filesOf),
    );
    const files = [damaged, named, missing].map(pathOf);
    const sound = files.map((path) => readFileSync(path));
    await server.kill();
    writeFileSync(
      files[0],
      sound[0].map((byte, at) => (at === 9 ? ~byte : byte)),
    );
    writeFileSync(files[1], sound[1].subarray(0, -1));
    rmSync(files[2]);
    await server.start();
    await agrees("0 = ANY (tags) AND word = 'w0'");
    const { code, message } = await server.error("CALL verify('t')");
    assert.equal(code, 'XX001');
    assert.match(message, /^file \S+ of index "t_(tags|big)_idx" is damaged/);
    await agrees(`big = ${BIG}`);
    await holds(2, effort(4, 50));
    const isSound = (path, at) => {
      try {
        return readFileSync(path).equals(sound[at]);
      } catch {
        return false;
      }
    };
    await eventually('the files are built again', () => files.every(isSound));
    await run("CALL verify('t')");
    await eventually('they are used', async () => (await scanned("tags @> '{105,106}'")) === 0);
  });

  it('follows changes to its table', async () => {
    const dropped = [...(await filesOf('t_word_idx')), ...(await filesOf('t_added_idx'))];
    await run('DROP INDEX t_word_idx', 'ALTER TABLE t DROP added');
    await run(
      'CREATE TABLE u (LIKE t INCLUDING INDEXES) USING procella',
      'INSERT INTO u SELECT * FROM t WHERE id < 9000',
    );
    assert.equal(await scanned("tags @> '{105,106}'", 'u'), 0);
    await run(
      'ALTER TABLE u ALTER big TYPE text',
      'CREATE INDEX IF NOT EXISTS u_big_idx ON u USING inverted (id)',
    );
    assert.equal(await scanned(`big = '${BIG + 1n}x'`, 'u'), 0);
    const emptied = await filesOf('u_big_idx');
    assert.ok(dropped.length > 0 && emptied.length > 0);
    await run('TRUNCATE u');
    const listed = `SELECT pg_get_indexdef(c.oid), amname FROM pg_class c JOIN pg_am a ON a.oid = relam
      WHERE relname LIKE 'u\\_%' ORDER BY 1`;
    assert.deepEqual(await server.rows(listed), [
      ['CREATE INDEX u_big_idx ON public.u USING inverted (big)', 'inverted'],
      ['CREATE INDEX u_tags_idx ON public.u USING inverted (tags)', 'inverted'],
    ]);
    const isGone = (name) => !readdirSync(pathOf()).includes(name);
    if (IS_LONG) await eventually('they are collected', () => dropped.every(isGone));
    assert.ok(!(await filesOf('t_tags_idx')).some(isGone));
  });

  it('folds all the rows of a key that passes, whichever blocks of its deltas are left', async () => {
    const deltas = [1, 13, 17].map(
      (step) =>
        `INSERT INTO m SELECT g, g * 7919 % 100003, ${step} FROM generate_series(1, 40000, ${step}) g`,
    );
    const conditions = [
      'k BETWEEN 7900 AND 7925',
      'k IN (7919, 15838) OR id = 39999',
      'k BETWEEN 5000 AND 9000 AND n = 31',
      'n BETWEEN 14 AND 18',
    ];
    const totals = (where) => `(SELECT count(*) || ' ' || sum(n * id) FROM m WHERE ${where})`;
    const pairs = conditions.map(
      (where) => `${totals(where)} = ${totals(where.replaceAll(/\b[kn]\b/g, '($& % 1000000)'))}`,
    );
    const answer =
      await server.rows(`CREATE TABLE m (id int, k int, n int, PRIMARY KEY (id, k)) USING mesa;
      CREATE INDEX ON m USING snarf (k); CREATE INDEX ON m USING inverted (n);
      ${deltas.join(';')}; SELECT ${pairs}`);
    assert.deepEqual(answer, [conditions.map(() => true)]);
    await run("CALL compact('m')", "CALL verify('m')");
    assert.equal((await server.query('SELECT n FROM m WHERE k = 7919')).stats.rowsScanned, 8192);
  });

  it('gives up a file with its segment or its index, unless its writer may yet commit', async () => {
    const names = ['new', 'kept', 'gone'].flatMap((segment) => [
      segment,
      `${segment}.7-1.inverted`,
      `${segment}.8-1.inverted`,
    ]);
    const garbage = await new FilterKeeper().garbageAmong(
      names,
      (standing) => standing,
      async () => [7],
    );
    assert.deepEqual(garbage, ['kept.8-1.inverted', 'gone.7-1.inverted', 'gone.8-1.inverted']);
  });

  it('refuses the forms, types and tables that it cannot serve', async () => {
    await run(
      'CREATE TABLE s (a int[])',
      'CREATE TABLE p (n int, span interval) USING procella',
      'CREATE INDEX ON p USING inverted (n)',
    );
    const refused = [
      'CREATE UNIQUE INDEX ON t USING inverted (id)',
      'CREATE INDEX ON t USING inverted (id) WHERE id > 0',
      'CREATE INDEX ON t USING inverted (id) INCLUDE (big)',
      'CREATE INDEX ON t USING inverted (id, big)',
      'CREATE INDEX ON t USING inverted ((id + 1))',
      'CREATE INDEX ON t USING inverted (id DESC)',
      'CREATE INDEX ON t USING gist (id)',
      'CREATE INDEX ON t (id)',
      'CREATE INDEX ON p USING inverted (span)',
      "ALTER TABLE p ALTER n TYPE interval USING n * interval '1 day'",
      'CREATE INDEX ON s USING inverted (a)',
      'CREATE TABLE v (LIKE t INCLUDING ALL) USING spanner',
    ];
    for (const sql of refused) assert.equal((await server.error(sql)).code, '0A000', sql);
    assert.equal((await server.error('CREATE INDEX ON t USING gin (id)')).code, '42704');
  });

  describeBloomQueries(() => server);
});
