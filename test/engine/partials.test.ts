/** Cached partial aggregates give the answers and errors of `reuse = off`, as the table changes. */
import assert from 'node:assert/strict';
import { PartialCache } from '../../engine/partials/cache.ts';
import { Random } from '../generator/random.ts';
import { effort } from '../support/effort.ts';
import { startServer } from '../support/server.ts';

const SEED = Number(process.env.SEED ?? 1);
const PART_ROWS = 32 * 8192;

const CALLS = [
  'count(*), sum(a), min(word), max(at)',
  'avg(price), count(a) FILTER (WHERE a < b), bool_or(a > 90), sum(a::float8)',
  'bit_xor(id), max(added), stddev(b)',
];

const rowsFrom = (first, count) => `
  SELECT g, g / 10000, timestamptz '2024-01-01Z' + g * interval '5 s', nullif(g * 7 % 100, 3), g % 61,
    CASE WHEN g % 11 > 0 THEN 'w' || g % 3 END, g % 1000 * 0.01
  FROM generate_series(${first}, ${first + count - 1}) g`;

describe('cached partial aggregates', () => {
  let server;
  const ask = async (sql, settings = {}, params = []) => {
    const response = await server.post(sql, {
      params,
      settings: { task_rows: '20000', ...settings },
    });
    const { rows, error, stats } = await response.json();
    return { answer: error?.code ?? rows.map((row) => JSON.stringify(row)).sort(), ...stats };
  };
  const agreeing = async (sql, settings, params) => {
    const result = await ask(sql, settings, params);
    const plain = await ask(sql, { timezone: settings?.timezone ?? 'UTC', reuse: 'off' }, params);
    assert.deepEqual(
      result.answer,
      plain.answer,
      `SEED=${SEED} ${sql} ${JSON.stringify(settings)}`,
    );
    assert.equal(plain.rowsReused ?? 0, 0);
    return result;
  };
  const thirdRun = async (sql, settings) => {
    for (let run = 0; run < 2; run++) await ask(sql, settings);
    return agreeing(sql, settings);
  };

  before(async () => {
    server = await startServer();
    await server.query(`
      CREATE TABLE long USING procella AS SELECT g AS id, g % 5 AS k FROM generate_series(0, ${2.5 * PART_ROWS - 1}) g`);
  });
  after(() => server.stop());

  it('fill on the second run, and serve other bounds and spellings', async () => {
    const counts = async (sql, bound) => {
      const { rowsScanned, rowsReused } = await agreeing(sql, {}, [bound]);
      return [rowsScanned, rowsReused];
    };
    const sql = 'SELECT k, sum(id), count(*) FROM long WHERE id < $1 AND k < id GROUP BY k';
    const edge = 2 * PART_ROWS + 1;
    assert.deepEqual(await counts(sql, edge), [2 * PART_ROWS + 8192, 0]);
    assert.deepEqual(await counts(sql, edge + 1), [2 * PART_ROWS + 8192, 0]);
    assert.deepEqual(await counts(sql, edge + 2), [8192, 2 * PART_ROWS]);
    const other = `SELECT (SELECT max(s + n) FROM (SELECT count(*) AS n, sum(x) AS s
      FROM (SELECT id AS x, k AS y FROM long) l WHERE y < x AND x <= $1 GROUP BY y) g)`;
    assert.deepEqual(await counts(other, PART_ROWS), [8192, PART_ROWS]);
    const plan = await ask(`EXPLAIN ${sql}`, {}, [edge]);
    assert.match(plan.answer.join(), /1 of 80 blocks.*cached parts: 2/);
  });

  it('know from a partition key that a part passes', async () => {
    await server.query(`CREATE TABLE striped (n int) USING procella WITH (partition_by = 'n % 3');
      INSERT INTO striped SELECT generate_series(1, 27000)`);
    const sql = 'SELECT sum(n) FROM striped WHERE n % 3 <> $1';
    for (const other of [7, 8]) await ask(sql, {}, [other]);
    const { rowsScanned, rowsReused } = await agreeing(sql, {}, [1]);
    assert.deepEqual([rowsScanned, rowsReused], [0, 18_000]);
  });

  it('leave alone many groups, and what is volatile or rounded', async () => {
    for (const sql of [
      'SELECT count(*) FROM (SELECT id / 100 FROM long GROUP BY 1) g',
      'SELECT count(*) FROM long WHERE random() < 2',
      'SELECT sum(k::real) FROM long',
    ]) {
      const { rowsScanned, rowsReused } = await thirdRun(sql);
      assert.deepEqual([rowsScanned, rowsReused], [2.5 * PART_ROWS, 0], sql);
    }
  });

  it('neither add an error nor lose one', async () => {
    const failing = 'SELECT sum(1 / (id - 300000)) FROM long';
    assert.equal((await thirdRun(failing)).answer, '22012');
    assert.deepEqual((await thirdRun(`${failing} WHERE id > 5 LIMIT 0`)).answer, []);
    assert.equal((await thirdRun(`${failing} WHERE id < 299999`)).rowsScanned, 0);
    assert.equal((await agreeing(`${failing} WHERE id < 300001`)).answer, '22012');
    const huge = (sign) => `${sign}6${'0'.repeat(37)}::numeric(38, 0)`;
    const cancelling = `SELECT sum(CASE WHEN id = 0 THEN ${huge('-')} WHEN id IN (600000, 600001) THEN ${huge('')} END) FROM long`;
    assert.deepEqual((await thirdRun(cancelling)).answer, ['[6e+37]']);
  });

  it('see a transaction’s own writes, and forget them when it rolls back', async () => {
    const sql = 'SELECT max(id), count(*) FROM long';
    await thirdRun(sql);
    const write = 'INSERT INTO long SELECT g, 0 FROM generate_series(1000001, 1010000) g';
    await server.error(`${write}; ${sql}; ${sql}; SELECT 1 / 0`);
    assert.deepEqual((await ask(sql)).answer, ['[655359,655360]']);
    const own = await ask(`${write}; DELETE FROM long WHERE id = 7; ${sql}`);
    assert.deepEqual([own.answer, own.rowsReused], [['[1010000,665359]'], 1.5 * PART_ROWS]);
  });

  for (const [kind, options] of [
    ['procella', "WITH (partition_by = 'id / 20000')"],
    ['napa', ''],
  ]) {
    it(`agree with plain scans as a ${kind} table changes`, async () => {
      const random = new Random(SEED);
      let next = 0;
      const insert = (count) =>
        `INSERT INTO ${kind} (id, day, at, a, b, word, price) ${rowsFrom((next += count) - count, count)}`;
      await server.query(`CREATE TABLE ${kind} (id int, day int, at timestamptz, a int, b int, word text,
        price numeric(9, 2), added int) USING ${kind} ${options}`);
      for (let load = 0; load < 3; load++) await server.query(insert(20_000));
      const changes = [
        () => insert(random.pick([5, 9000])),
        () => `DELETE FROM ${kind} WHERE id = ${random.below(next)}`,
        () =>
          `ALTER TABLE ${kind} DROP added; ALTER TABLE ${kind} ADD added int DEFAULT ${random.below(99)}`,
        () => `UPDATE ${kind} SET a = a + 1 WHERE id / 9 = ${random.below((next / 9) | 0)}`,
        () => `CALL compact('${kind}')`,
      ];
      const [calls, keys] = [CALLS, ['word', 'extract(dow FROM at), added', '']];
      let [runs, hits] = [0, 0];
      for (let round = 0; round < effort(5, 60); round++) {
        const place = random.oneIn(3) ? random.below(3) : 2 - (round % 2);
        const key = keys[(place + 1) % 3];
        const residual = random.pick(['', '', 'AND a < b']);
        for (let run = 0; run < 3; run++, runs++) {
          if (run === 2) await server.query(changes[round % changes.length]());
          const bound = random.either(
            () => `day <= ${3 + random.below(4)}`,
            () => `id BETWEEN ${random.below(20_000)} AND ${40_000 + random.below(next)}`,
            () => `id / 20000 <> ${random.below(4)}`,
            () => `(added > ${random.below(99)} OR id >= ${random.below(40_000)})`,
          );
          const sql = `SELECT ${key && `${key},`} ${calls[place]} FROM ${kind} WHERE ${bound} ${residual} ${key && `GROUP BY ${key}`}`;
          const { answer, rowsReused } = await agreeing(sql, {
            execution_mode: random.pick('central|central|distributed'),
            timezone: random.oneIn(6) ? 'Asia/Tokyo' : 'UTC',
          });
          assert.ok(Array.isArray(answer), `${answer} from ${sql}`);
          if (rowsReused > 0) hits++;
        }
      }
      assert.ok(hits >= runs / 8, `${hits} hits in ${runs} runs`);
    });
  }

  it('are dropped when memory is short, the least recently used first', () => {
    const cache = new PartialCache(25_000);
    const rows = [['x'.repeat(5000)]];
    for (const part of ['a', 'b']) cache.set('sum', part, rows);
    cache.get('sum', 'a');
    cache.set('sum', 'c', rows);
    const kept = ['a', 'b', 'c'].map((part) => cache.get('sum', part));
    assert.deepEqual(kept, [rows, undefined, rows]);
  });
});
