/**
 * Writes, merges, view maintenance, restarts and reads of the past, in a seeded order on a real
 * server. Every read must give what a naive model does, with `reuse` on and off. Queries that
 * take several views are compared with `reuse` off, on a table large enough to be worth it.
 */
import assert from 'node:assert/strict';
import pg from 'pg';
import { Random } from '../../generator/random.ts';
import { effort, IS_LONG } from '../../support/effort.ts';
import { startServer } from '../../support/server.ts';
import * as virtual from './virtual-tables.ts';

const SEED = Number(process.env.SEED ?? 1);
const STEPS = Number(process.env.STEPS ?? effort(16));

const SCHEMA = `
  CREATE TABLE shops (id int PRIMARY KEY, city text);
  CREATE TABLE sales (day int, shop int, amount int) USING napa
    WITH (order_by = 'day', max_deltas = 3, freshness = '100 milliseconds');
  CREATE TABLE clicks (day int, shop int, n bigint, low int, state text, PRIMARY KEY (day, shop))
    USING mesa WITH (aggregate = 'min(low)');
  CREATE TABLE visits (shop int, ms int) USING procella`;

const values = (rows, column) => rows.map((row) => row[column]).filter((value) => value !== null);
const orNull = (fold) => (column) => (rows) =>
  values(rows, column).length > 0 ? fold(values(rows, column)) : null;
const sum = orNull((all) => all.reduce((a, b) => a + b));
const min = orNull((all) => Math.min(...all));
const max = orNull((all) => Math.max(...all));
const count = (column) => (rows) => (column ? values(rows, column) : rows).length;

function group(rows, keys, ...calls) {
  const groups = new Map(keys.length === 0 ? [['[]', []]] : []);
  for (const row of rows) {
    const key = JSON.stringify(keys.map((name) => row[name]));
    groups.set(key, [...(groups.get(key) ?? []), row]);
  }
  return [...groups].map(([key, own]) => [...JSON.parse(key), ...calls.map((call) => call(own))]);
}

const inShops = (rows, { shops }) =>
  rows.flatMap((row) =>
    shops.filter(({ id }) => id === row.shop).map((shop) => ({ ...row, ...shop })),
  );

const VIEWS = {
  daily: [
    'SELECT day, shop, sum(amount) AS total, count(*) AS n, max(amount) FROM sales GROUP BY 1, 2',
    ({ sales }) => group(sales, ['day', 'shop'], sum('amount'), count(), max('amount')),
  ],
  by_city: [
    'SELECT city, sum(amount), min(amount) FROM sales JOIN shops ON shop = id GROUP BY 1',
    (model) => group(inShops(model.sales, model), ['city'], sum('amount'), min('amount')),
  ],
  large: [
    'SELECT city, amount FROM sales JOIN shops ON shop = id WHERE amount > 2',
    (model) =>
      inShops(model.sales, model)
        .filter(({ amount }) => amount > 2)
        .map(({ city, amount }) => [city, amount]),
  ],
  clicked: [
    'SELECT shop, sum(n), min(low) FROM clicks GROUP BY 1',
    ({ clicks }) => group(clicks, ['shop'], sum('n'), min('low')),
  ],
  states: [
    'SELECT state, count(*), max(n) FROM clicks WHERE n > 0 GROUP BY 1',
    ({ clicks }) =>
      group(
        clicks.filter(({ n }) => n > 0),
        ['state'],
        count(),
        max('n'),
      ),
  ],
  waits: [
    'SELECT count(*), sum(ms) FROM visits JOIN shops ON shop = id',
    (model) => group(inShops(model.visits, model), [], count(), sum('ms')),
  ],
  pairs: [
    'SELECT a.city, count(*) FROM shops a JOIN shops b ON a.city = b.city GROUP BY 1',
    ({ shops }) =>
      group(
        shops.filter(({ city }) => city),
        ['city'],
        (rows) => rows.length ** 2,
      ),
  ],
};

const QUERIES = [
  ...Object.values(VIEWS),
  ...Object.entries(VIEWS).map(([name, [, answer]]) => [`SELECT * FROM ${name}`, answer]),
  ['SELECT * FROM sales', ({ sales }) => sales.map(Object.values)],
  ['SELECT * FROM clicks', ({ clicks }) => clicks.map(Object.values)],
  [
    'SELECT count(amount), sum(amount), max(day) FROM sales WHERE shop < 3',
    ({ sales }) =>
      group(
        sales.filter(({ shop }) => shop !== null && shop < 3),
        [],
        count('amount'),
        sum('amount'),
        max('day'),
      ),
  ],
  [
    'SELECT city, count(*) FROM shops JOIN sales ON id = shop WHERE day > 0 GROUP BY 1',
    (model) =>
      group(
        inShops(model.sales, model).filter(({ day }) => day > 0),
        ['city'],
        count(),
      ),
  ],
  ['SELECT sum(n) FROM clicks', ({ clicks }) => group(clicks, [], sum('n'))],
];

const spelled = (rows) =>
  rows.map(
    (row) =>
      `(${Object.values(row).map((cell) => (typeof cell === 'string' ? `'${cell}'` : String(cell)))})`,
  );

/** Changes the model, and returns the statement that does the same. */
function write(model, random) {
  const small = (size) => random.pick([...Array(size).keys()]);
  const maybe = (value) => (random.oneIn(6) ? null : value);
  const some = (make) => Array.from({ length: 1 + small(4) }, make);
  const [shop, city] = [small(4), maybe(random.pick(['Oslo', 'Lima']))];
  const addSales = () => {
    const rows = some(() => ({ day: small(3), shop: maybe(small(4)), amount: maybe(small(6)) }));
    model.sales.push(...rows);
    return `INSERT INTO sales VALUES ${spelled(rows)}`;
  };
  const addClicks = () => {
    const rows = some(() => ({
      day: small(2),
      shop: small(3),
      n: maybe(small(7) - 2),
      low: maybe(small(9)),
      state: maybe(random.pick(['on', 'off'])),
    }));
    for (const row of rows) {
      const old = model.clicks.find((each) => each.day === row.day && each.shop === row.shop);
      if (old) Object.assign(old, row, { n: sum('n')([old, row]), low: min('low')([old, row]) });
      else model.clicks.push({ ...row });
    }
    return `INSERT INTO clicks VALUES ${spelled(rows)}`;
  };
  const putShop = () => {
    model.shops = [...model.shops.filter(({ id }) => id !== shop), { id: shop, city }];
    return `INSERT INTO shops VALUES ${spelled([[shop, city]])} ON CONFLICT (id) DO UPDATE SET city = excluded.city`;
  };
  return random.pick([
    ...[addSales, addSales, addSales, addClicks, addClicks, putShop, putShop],
    () => {
      const amount = small(6);
      model.sales = model.sales.filter((row) => row.amount !== amount);
      return `DELETE FROM sales WHERE amount = ${amount}`;
    },
    () => {
      for (const row of model.sales) if (row.shop === shop && row.amount !== null) row.amount--;
      return `UPDATE sales SET amount = amount - 1 WHERE shop = ${shop}`;
    },
    () => {
      model.shops = model.shops.filter(({ id }) => id !== shop);
      return `DELETE FROM shops WHERE id = ${shop}`;
    },
    () => {
      const rows = some(() => ({ shop: small(4), ms: maybe(small(50)) }));
      model.visits.push(...rows);
      return `INSERT INTO visits VALUES ${spelled(rows)}`;
    },
  ])();
}

describe('tables and their views', () => {
  let server;
  before(async () => (server = await startServer()));
  after(() => server.stop());

  it('agree with a naive model, now and in the past', async () => {
    const random = new Random(SEED);
    const model = { shops: [], sales: [], clicks: [], visits: [] };
    const past = [];
    const log = [];
    const run = (sql, settings) => {
      log.push(sql);
      return server.query(sql, { settings });
    };
    const sorted = (rows) => rows.map((row) => JSON.stringify(row)).sort();
    const check = async (state, settings, before = '') => {
      const [sql, answer] = random.pick(QUERIES);
      const reuse = random.pick(['on', 'on', 'off']);
      const result = await run(before + sql, { reuse, ...settings });
      const said = `SEED=${SEED}, reuse ${reuse}, ${JSON.stringify(settings)}, after:\n${log.slice(-12).join('\n')}`;
      assert.deepEqual(sorted(result.rows), sorted(answer(state)), said);
      return result;
    };

    await run(SCHEMA);
    await run(`${write(model, random)}; ${write(model, random)}`);
    for (const [name, [sql]] of Object.entries(VIEWS))
      assert.equal((await run(`CREATE MATERIALIZED VIEW ${name} AS ${sql}`)).notices, undefined);
    for (let step = 1; step <= STEPS; step++) {
      // A transaction that has written reads the latest rows, its own among them.
      const { timestamp } = await check(
        model,
        {},
        `${write(model, random)}; ${random.oneIn(3) ? `${write(model, random)}; ` : ''}`,
      );
      past.push([timestamp, structuredClone(model)]);
      if (random.oneIn(8))
        await run(`CALL compact('${random.pick(['sales', 'clicks', 'visits', 'daily'])}')`);
      if (step % 25 === 10) await server.restart();
      if (random.oneIn(5)) {
        await run("CALL catch_up('sales')");
        await check(model, {});
        await check(model, { execution_mode: 'distributed' });
      }
      const [then, state] = random.pick(past);
      await check(state, { read_timestamp: then });
    }
    for (const table of Object.keys(model)) await run(`CALL catch_up('${table}')`);
    for (const table of Object.keys(model)) await run(`CALL verify('${table}')`);
    assert.deepEqual(
      await server.rows('SELECT name, error FROM sys.tables WHERE error IS NOT NULL'),
      [],
    );
  });

  for (const timezone of [virtual.ZONE, ...(IS_LONG ? ['UTC', 'Australia/Lord_Howe'] : [])]) {
    it(`give the same answers stitched together as with no reuse, in ${timezone}`, async () => {
      const random = new Random(SEED);
      const client = new pg.Client(server.pgUrl);
      await client.connect();
      const rowsOf = async (sql, reuse) => {
        const [, { rows }] = await client.query(`SET reuse = ${reuse}; ${sql}`);
        return rows.map((row) => JSON.stringify(row));
      };
      const unseen = new Set(Object.keys(virtual.REWRITES));
      const compare = async (kinds) => {
        for (const kind of kinds) {
          const [queryOf, plan] = virtual.REWRITES[kind];
          const sql = `SELECT q::text FROM (${queryOf(random)}) AS q`;
          const [on, off] = [await rowsOf(sql, 'on'), await rowsOf(sql, 'off')];
          assert.deepEqual(on.sort(), off.sort(), `SEED=${SEED}: ${sql}`);
          if (unseen.has(kind) && plan.test((await rowsOf(`EXPLAIN ${sql}`, 'on')).join('\n')))
            unseen.delete(kind);
        }
      };
      try {
        await client.query(`SET timezone = '${timezone}'; ${virtual.SCHEMA}; ${virtual.EXTREMES}`);
        for (const [name, sql] of Object.entries(virtual.VIEWS))
          await client.query(`CREATE MATERIALIZED VIEW ${name} AS SELECT ${sql}`);
        for (let round = 0; round < Math.ceil(STEPS / 16); round++) {
          // A transaction that has written has the views topped up.
          await client.query(`BEGIN; ${virtual.changes(random)}`);
          await compare(Object.keys(virtual.REWRITES));
          await client.query('COMMIT');
          await client.query("CALL catch_up('facts')");
          await client.query('SET execution_mode = distributed');
          await compare(Object.keys(virtual.REWRITES).filter(() => IS_LONG || random.oneIn(3)));
          await client.query('RESET execution_mode');
        }
        for (let tries = 0; tries < 20; tries++) await compare([...unseen]);
        assert.deepEqual([...unseen], []);
        await client.query('DROP TABLE facts, stores CASCADE');
      } finally {
        await client.end();
      }
    });
  }
});
