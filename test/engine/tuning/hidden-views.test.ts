/** From a logged workload to the hidden views that serve it, on a real server. */
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { effort } from '../../support/effort.ts';
import { eventually, startServer } from '../../support/server.ts';

const SEED = Number(process.env.SEED ?? 1);
const ROWS = 300_000;

const facts = (first, last) => `
  SELECT g AS id, TIMESTAMP '2025-01-01' + (g::bigint * 7919 % 100003) * interval '5 minutes' AS at,
    nullif(g % 50, 7) AS shop, (g::bigint * 31 % 9973)::int AS item, g % 3 AS kind,
    nullif(g::bigint * g % 100019, 5)::numeric(9,2) AS price
  FROM generate_series(${first}, ${last}) g`;

/** Each takes a number below 1000. */
const TEMPLATES = {
  equality: (n) => `SELECT kind, sum(price), count(*) FROM facts WHERE shop = ${n % 50} GROUP BY 1`,
  list: (n) => `SELECT max(price), avg(kind) FROM facts WHERE item IN (${n}, ${n * 9})`,
  range: (n) =>
    `SELECT kind, count(price), min(shop) FROM facts WHERE price > ${n * 20}.5 GROUP BY 1`,
  time: (n) =>
    `SELECT sum(kind) FROM facts WHERE at < TIMESTAMP '2025-09-01' + interval '${n * 97} minutes'`,
  join: (n) => `SELECT city, sum(price) FROM facts JOIN shops ON shops.id = shop
    WHERE kind = ${n % 3} AND size >= ${n % 7} GROUP BY 1`,
  subquery: (n) =>
    `SELECT sum(item) FROM facts WHERE shop IN (SELECT id FROM shops WHERE size = ${n % 7})`,
  filtered: (n) =>
    `SELECT sum(id) FILTER (WHERE shop < ${n % 50}), count(DISTINCT kind) FROM facts`,
  distinct: (n) =>
    `SELECT kind, count(DISTINCT price) FROM facts WHERE item BETWEEN ${n} AND ${n + 99} GROUP BY 1`,
  rows: (n) => `SELECT id, name FROM facts JOIN items ON items.item_id = item WHERE item = ${n}`,
};

/** `chr(0)` is past a limit, rather than a bad value. */
const letters = (kind) =>
  `SELECT chr(kind + 65), count(*) > 0 FROM facts WHERE kind = ${kind} GROUP BY 1`;

describe('hidden views', () => {
  let server;
  const numbers = (count, seed) => fc.sample(fc.noBias(fc.nat(999)), { seed, numRuns: count });
  before(async () => {
    server = await startServer();
    await server.query(`
      CREATE TABLE facts USING procella AS ${facts(1, ROWS)};
      CREATE TABLE shops (id int PRIMARY KEY, city text, size int);
      INSERT INTO shops SELECT g, 'city ' || g % 4, g % 7 FROM generate_series(0, 48) g;
      CREATE TABLE items USING napa AS SELECT g AS item_id, 'item ' || g AS name FROM generate_series(0, 9972) g`);
  });
  after(() => server.stop());

  it('takes other spellings of a query for one template, and keeps it over a restart', async () => {
    const spellings = [
      'SELECT city, count(*) FROM facts f JOIN shops s ON f.shop = s.id WHERE kind = 1 AND item < 5 GROUP BY city',
      'SELECT count(*) AS n, city FROM shops, facts WHERE 9 > item AND shops.id = shop AND kind IN (0, 2) GROUP BY 2',
      `WITH s AS (SELECT id AS shop, city AS town FROM shops)
       SELECT town, count(*) FROM (SELECT * FROM facts WHERE item < 7) f JOIN s USING (shop) WHERE kind = 2 GROUP BY 1`,
    ];
    for (const sql of spellings) await server.query(sql);
    await server.kill('SIGTERM');
    await server.start();
    assert.deepEqual(await server.rows('SELECT runs FROM sys.workload'), [[3]]);
  });

  async function compare(seed) {
    const served = new Set();
    for (const [name, template] of Object.entries(TEMPLATES)) {
      for (const sql of numbers(effort(3, 20), seed).map(template)) {
        const [ours, plain] = await Promise.all(
          ['on', 'off'].map((reuse) => server.query(sql, { settings: { reuse } })),
        );
        assert.deepEqual(ours.rows.sort(), plain.rows.sort(), sql);
        assert.ok(ours.stats.rowsScanned < ROWS / 4, `${name} read ${ours.stats.rowsScanned} rows`);
        if (ours.stats.served) served.add(name);
      }
    }
    return served;
  }

  it('serves parameters that it has not seen, also as the tables change', async () => {
    for (const template of Object.values(TEMPLATES))
      await Promise.all(numbers(5, SEED).map((n) => server.query(template(n))));
    for (const kind of [1, 2]) {
      await server.query(letters(kind));
      // No view can serve this one, and it must not keep the others from theirs.
      await server.query(`SELECT max(chr(kind)) FROM facts WHERE kind = ${kind}`);
    }
    await server.query("OPTIMIZE BUDGET '100MB'");
    const kinds = await server.rows('SELECT DISTINCT kind FROM sys.optimizations ORDER BY 1');
    assert.deepEqual(kinds.flat(), ['aggregate', 'denormalization', 'sorted copy']);
    const served = await compare(SEED + 1);
    for (const name of ['equality', 'list', 'range', 'time', 'join', 'distinct', 'rows'])
      assert.ok(served.has(name), `${name} never came from memory`);
    await server.query(`INSERT INTO facts ${facts(ROWS + 1, ROWS + 200)}`);
    await server.query("UPDATE shops SET size = 6 - size WHERE id = 3; CALL catch_up('facts')");
    await server.query("DELETE FROM facts WHERE id = 77; CALL catch_up('facts')");
    await server.query("CALL catch_up('facts')");
    await compare(SEED + 2);
  });

  it('keeps what still pays, and gives up the large views first under a small budget', async () => {
    const names = "SELECT name FROM sys.optimizations WHERE kind <> 'layout'";
    const before = (await server.rows(names)).flat();
    await server.query("OPTIMIZE BUDGET '200kB'");
    const after = (await server.rows(names)).flat();
    assert.ok(after.length >= 4 && after.filter((name) => before.includes(name)).length >= 4);
    const [[bytes]] = await server.rows('SELECT sum(bytes) FROM sys.optimizations');
    assert.ok(bytes <= 200 * 1024);
  });

  it('drops a view that a new row takes past a limit, and fails no query for it', async () => {
    const views = () => server.rows("SELECT FROM sys.optimizations WHERE definition LIKE '%chr(%'");
    assert.equal((await views()).length, 1);
    await server.query('INSERT INTO facts (kind) VALUES (-65)');
    assert.deepEqual(await server.rows(letters(1)), [['B', true]]);
    await eventually('the view is dropped', async () => (await views()).length === 0);
  });
});
