/**
 * Pushdown into real sources: it moves work to them, and changes no answer. `SEED` and `RUNS` choose
 * the random queries.
 */
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { effort, IS_LONG } from '../../support/effort.ts';
import { startServer } from '../../support/server.ts';
import { startSources, startSqliteSource, stopSources } from '../../support/sources.ts';
import { compare } from './compare.ts';
import { generate } from './queries.ts';
import { setUp, SOURCES } from './tables.ts';

const SEED = Number(process.env.SEED ?? 1);
const RUNS = Number(process.env.RUNS ?? effort(12, 200));
const MAX_FAILURES = 6;

/** Queries, and the most rows that the source may send for each. `@` is the source, `%` another. */
const ECONOMIES = [
  ["SELECT id FROM @a WHERE s IN ('a', 'B') AND t LIKE '%'", 8],
  ["SELECT id FROM @a WHERE id < 3 OR (id > 57 AND lower(s) <> '')", 5],
  ['SELECT upper(s) FROM @a ORDER BY s DESC, id LIMIT 2 OFFSET 30', 2],
  ['SELECT count(DISTINCT t), sum(big), avg(d), max(ts), min(s) FROM @a', 1],
  ['SELECT k, sum(big) FROM @a GROUP BY k HAVING sum(d) > 1 ORDER BY 2, 1 LIMIT 3', 3],
  ['SELECT DISTINCT day FROM @a', 8],
  ['SELECT count(b.id) FROM @a LEFT JOIN @b ON a.s = b.s AND b.k > 2', 1],
  ['SELECT count(*) FROM @a WHERE k IN (SELECT k FROM @c) AND id NOT IN (SELECT id FROM @b)', 1],
  ['SELECT count(*) FROM @a WHERE NOT EXISTS (SELECT FROM @b WHERE b.s = a.s)', 1],
  ['SELECT a.s, b.s FROM @a JOIN few ON a.id = few.id JOIN @b ON b.id = few.id', 2],
  ['SELECT a.s FROM @a LEFT JOIN few USING (id) ORDER BY a.id LIMIT 3', 3],
  ['SELECT s FROM @a WHERE id = (SELECT min(id) FROM few)', 1],
  ['SELECT id FROM @a ORDER BY t DESC NULLS LAST, id LIMIT 9', 9],
  ['SELECT EXISTS (SELECT FROM @a WHERE k > 1)', 1],
  ["SELECT id FROM @c WHERE ts::date = 'infinity'", 8],
  ['SELECT count(*) FROM @a WHERE n NOT IN (SELECT d FROM @b)', 60],
  ['SELECT a.id, b.id FROM @a, @b', 90],
  ['SELECT count(*) FROM @a, @b WHERE (a.id = b.id AND a.k = 1) OR (a.id = b.id AND b.k > 2)', 1],
  ['SELECT c.s, count(*), sum(a.d) FROM @a JOIN %c ON a.k = c.id GROUP BY 1', 16],
];

/** The same for a small side's keys, which must reach the source in every mode. */
const LOOKUPS = [
  ['SELECT s FROM few JOIN @a USING (id)', 2],
  ["SELECT a.id FROM read_csv('{csv}') AS file LEFT JOIN @a ON a.t = file.word", 8],
  ['SELECT s FROM @a WHERE id IN (SELECT id FROM %c WHERE id < 2)', 4],
];

const SEEKS = {
  postgres: /SELECT count\(\*\) .* WHERE \(t1."s" = 'a'\)/,
  mysql: /SELECT count\(\*\) .* WHERE \(\(t1.`s` = 'a'\) AND .* = _binary'a'/,
  sqlite:
    /SELECT count\(\*\) .* WHERE \(\(t1."s" COLLATE NOCASE IN \('a', .* COLLATE BINARY\) = 'a'/,
};

describe('pushdown into sources', () => {
  let server;
  let sources;

  before(async () => {
    server = await startServer({ flags: ['--workers', '2'] });
    sources = await startSources(server.files);
    writeFileSync(join(server.files, 'words.csv'), 'word,n\nab,1\nZ,2\n');
    await server.query('CREATE TABLE few (id bigint); INSERT INTO few VALUES (7), (20), (1e12)');
  });

  after(async () => {
    await server?.stop();
    await stopSources(sources);
  });

  it('does not let SQLite compute with a value that cannot be read', async () => {
    await sources.sqlite.run(`CREATE TABLE loose (n integer, p decimal(5,2), day date);
      INSERT INTO loose VALUES (1, 1, '2020-01-01'), ('one', 1.005, 'today')`);
    await server.query(sources.sqlite.definition('lite'));
    for (const [call, name] of [
      ['sum(n)', 'n'],
      ['sum(p)', 'p'],
      ['min(day)', 'day'],
    ]) {
      const { message } = await server.error(`SELECT ${call} FROM lite.main.loose`);
      assert.match(message, new RegExp(`column "${name}" has a value that cannot be read`));
    }
  });

  it('stops a fetch once a limit that stays here has its rows', async () => {
    await sources.sqlite.run(`CREATE VIEW endless AS
      WITH RECURSIVE g(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM g)
      SELECT n, printf('%100s', n) AS s FROM g`);
    const { rows, stats } = await server.query(
      `${sources.sqlite.definition('endless')};
      SELECT n FROM endless.main.endless WHERE s ~ '000$' LIMIT 2 OFFSET 11`,
    );
    assert.deepEqual(rows, [['12000'], ['13000']]);
    assert.ok(stats.sourceRows >= 13_000);
  });

  it('multiplies wide decimals at the source', async () => {
    await sources.postgres.run(
      'CREATE TABLE wide AS SELECT 1.25::decimal(15,2) AS d FROM (VALUES (1), (2)) v',
    );
    const { rows, stats } = await server.query(`${sources.postgres.definition('products')};
      SELECT sum(d * (1 - d) * (1 + d))::text FROM products.public.wide`);
    assert.deepEqual([rows, stats.sourceRows], [[['-1.406250']], 1]);
  });

  it('orders text by code point in a database of another encoding', async () => {
    const rows = "CREATE TABLE t (s text); INSERT INTO t VALUES ('€'), ('é'), ('z'), ('Š')";
    await sources.postgres.run(
      "CREATE DATABASE western ENCODING 'WIN1252' LOCALE 'C' TEMPLATE template0",
    );
    const url = sources.postgres.url.replace(/\/\w+$/, '/western');
    const client = new pg.Client(url);
    await client.connect();
    await client.query(`SET client_encoding = 'UTF8'`);
    await client.query(rows).finally(() => client.end());
    const wide = startSqliteSource(server.files, 'wide.db');
    await wide.run(`PRAGMA encoding = 'UTF-16le'; ${rows}`).finally(wide.stop);
    await server.query(
      `${sources.postgres.definition('western', { url })}; ${wide.definition('wide')}`,
    );
    for (const table of ['western.public.t', 'wide.main.t']) {
      const sql = `SELECT min(s), max(s), count(*) FILTER (WHERE s IN ('é', '😀')) FROM ${table}`;
      assert.deepEqual(await server.rows(sql), [['z', '€', 1]], table);
    }
  });

  for (const [kind, { columns }] of Object.entries(SOURCES)) {
    describe(kind, () => {
      const tables = { columns, own: `own_${kind}` };

      before(async function () {
        const source = sources[kind];
        if (!source) this.skip();
        await source.run(setUp(kind));
        tables.home = `${kind}.${source.schema}`;
        tables.away = `other_${kind}.${source.schema}`;
        await server.query(`${source.definition(kind)}; ${source.definition(`other_${kind}`)}`);
        await server.query(`CREATE TABLE ${tables.own} AS SELECT * FROM ${tables.home}.c`);
      });

      async function assertSends(written, most, settings = {}) {
        const sql = written
          .replaceAll('@', `${tables.home}.`)
          .replace(/%(?=c)/, `${tables.away}.`)
          .replace('{csv}', join(server.files, 'words.csv'));
        const [on, off] = await Promise.all(
          [settings, { pushdown: 'off' }].map((each) => server.query(sql, { settings: each })),
        );
        assert.deepEqual(on.rows.sort(), off.rows.sort(), sql);
        assert.ok(on.stats.sourceRows <= most, `${on.stats.sourceRows} rows came for ${sql}`);
      }

      it('is sent the work that spares rows', async () => {
        for (const [sql, most] of ECONOMIES) await assertSends(sql, most);
      });

      it('is sent the keys of a small side', async () => {
        for (const [place, mode] of ['auto', 'central', 'distributed'].entries()) {
          const lookups = IS_LONG ? LOOKUPS : [LOOKUPS[place]];
          for (const [sql, most] of lookups) await assertSends(sql, most, { execution_mode: mode });
        }
      });

      it('is sent the same through a foreign table that declares other types', async () => {
        const table = `declared_${kind}`;
        const id = kind === 'sqlite' ? 'int' : 'bigint';
        await server.query(`CREATE FOREIGN TABLE ${table} (id ${id}, t varchar(2), gone int)
          SERVER ${kind} OPTIONS (table_name 'a')`);
        await assertSends(`SELECT t FROM few JOIN ${table} USING (id)`, 2);
        await assertSends(`SELECT max(t) FROM ${table} WHERE id < 9 AND t <> 'a'`, 1);
        const { code, message } = await server.error(`SELECT gone FROM ${table}`);
        assert.match(`${code} ${message}`, /^42703 column "gone"/);
      });

      it('fails on an overflow, as we do', async () => {
        // SQLite's integers all have 64 bits.
        for (const sum of [kind === 'sqlite' ? 'big * 2' : 'k + 2147483647', 'big + big']) {
          const { code } = await server.error(`SELECT count(${sum}) FROM ${tables.home}.a`);
          assert.equal(code, '22003', sum);
        }
      });

      it('shows its SQL in EXPLAIN, with a test that an index serves', async () => {
        const sql = `EXPLAIN SELECT count(*) FROM ${tables.home}.a WHERE s = 'a'`;
        const plan = async (pushdown) =>
          (await server.rows(sql, { settings: { pushdown } })).join();
        assert.match(await plan('on'), SEEKS[kind]);
        assert.doesNotMatch(await plan('off'), /SELECT.*(count|WHERE)/);
      });

      it('gives the same answers to random queries', async function () {
        this.timeout(30_000 + RUNS * 1000);
        const failures = [];
        let [answered, pushed] = [0, 0];
        for (let seed = SEED; seed < SEED + RUNS && failures.length < MAX_FAILURES; seed++) {
          const result = await compare(server, generate(seed, tables), seed);
          failures.push(...result.differences);
          answered += Number(result.isAnswered);
          pushed += Number(result.isPushed);
        }
        assert.equal(failures.length, 0, failures.join('\n\n'));
        if (process.env.RUNS) console.log(`${kind}: ${answered} answered, ${pushed} pushed`);
        assert.ok(answered >= RUNS * 0.75, `only ${answered} of ${RUNS} were answered`);
        assert.ok(pushed >= RUNS * 0.5, `only ${pushed} of ${RUNS} were pushed`);
      });
    });
  }
});
