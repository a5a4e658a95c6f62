/** Nested queries over data at several degrees of skew: shredded plans beside standard ones. */
import { formatTable } from '../../server/shell/table.ts';
import { Pitlane } from '../pitlane.ts';
import type { Suite } from '../suite.ts';
import { median, time } from '../timing.ts';

const CUSTOMERS = 20_000;
const ORDERS_EACH = 10;
const ITEMS_EACH = 5;
const PARTS = 1_000_000;

/** A tenth of the default, so that `parts` counts as too large to broadcast. It shrinks with the data. */
const TASK_ROWS = 50_000;

/** The share of the orders that five customers have, and of the items that five parts have. */
const SKEWS = [0, 0.2, 0.6];
const HEAVY_KEYS = 5;

/** A prime, so that multiplying by it scatters the keys. */
const SCATTER = 1_000_003;

function definitions(scale: number, skew: number): string {
  const [customers = 0, parts = 0] = [CUSTOMERS, PARTS].map((rows) => Math.ceil(rows * scale));
  const orders = customers * ORDERS_EACH;
  const rows = (count: number) => `FROM generate_series(0::int8, ${count - 1}) AS n`;
  const keyAmong = (count: number) =>
    `(CASE WHEN n % 101 < ${skew * 101} THEN n % ${HEAVY_KEYS} ELSE n * ${SCATTER} % ${count} END)::int`;
  return `
    CREATE TYPE item AS (part int, quantity int);
    CREATE TYPE purchase AS (id int, items item[]);
    CREATE TABLE customers USING procella AS
      SELECT n::int AS id, repeat(md5(n::text), 12) AS profile ${rows(customers)};
    CREATE TABLE orders USING procella AS
      SELECT n::int AS id, ${keyAmong(customers)} AS customer ${rows(orders)};
    CREATE TABLE items USING procella AS
      SELECT (n * ${SCATTER} % ${orders})::int AS purchase, ${keyAmong(parts)} AS part,
        (1 + n % 9)::int AS quantity ${rows(orders * ITEMS_EACH)};
    CREATE TABLE parts USING procella AS
      SELECT (n * ${SCATTER} % ${parts})::int AS id, md5(n::text) AS name, (n % 97)::int AS price
      ${rows(parts)};
    CREATE TABLE nested USING procella AS
      SELECT profile, ARRAY(
        SELECT ROW(o.id, ARRAY(
          SELECT ROW(part, quantity)::item FROM items WHERE purchase = o.id))::purchase
        FROM orders o WHERE customer = c.id) AS orders
      FROM customers c`;
}

const QUERIES = {
  'flat to nested, subqueries': `
    SELECT profile, ARRAY(
      SELECT ROW(o.id, (SELECT sum(quantity * price) FROM items JOIN parts p ON p.id = part
                        WHERE purchase = o.id))
      FROM orders o WHERE customer = c.id ORDER BY o.id)
    FROM customers c`,
  'flat to nested, GROUP BY': `
    SELECT profile, array_agg(part ORDER BY part)
    FROM customers c LEFT JOIN orders o ON customer = c.id LEFT JOIN items ON purchase = o.id
    GROUP BY profile`,
  'nested to nested': `
    SELECT profile, ARRAY(
      SELECT ROW(o.id, ARRAY(
        SELECT ROW(name, quantity) FROM unnest(o.items) i JOIN parts p ON p.id = part
        ORDER BY name, quantity))
      FROM unnest(c.orders) o)
    FROM nested c`,
  'nested to flat': `
    SELECT profile, sum(quantity * price)
    FROM nested c, unnest(c.orders) o, unnest(o.items) i JOIN parts p ON p.id = part
    GROUP BY profile`,
};

/** The standard plan is also given its best chance to move little, and to move nothing. */
const PLANS = {
  shredded: 'SET shredding = on',
  standard: 'SET shredding = off',
  broadcast: 'SET shredding = off; SET join_strategy = broadcast',
  central: 'SET shredding = off; SET execution_mode = central',
};

interface Sample {
  readonly ms: number;
  readonly bytes: number;
}

async function measure(pitlane: Pitlane, sql: string, runs: number): Promise<string[]> {
  const ask = async (setting: string, statement: string) =>
    (await pitlane.query(`${setting}; ${statement}`)).rows.flat().join('\n');
  const digest = `SELECT md5(string_agg(d, '' ORDER BY d)) FROM (SELECT md5(t::text) AS d FROM (${sql}) t) s`;
  if ((await ask(PLANS.shredded, digest)) !== (await ask(PLANS.central, digest)))
    throw new Error(`the two plans disagree on ${sql}`);
  const sides = Object.values(PLANS).map((setting) => ({ setting, samples: [] as Sample[] }));
  for (let run = 0; run < runs; run++) {
    for (const { setting, samples } of run % 2 ? sides.toReversed() : sides) {
      let plan = '';
      const ms = await time(async () => (plan = await ask(setting, `EXPLAIN ANALYZE ${sql}`)));
      if (plan.includes('shredded level') !== (setting === PLANS.shredded))
        throw new Error(`${setting} gave this plan:\n${plan}`);
      const exchanged = plan.match(/\d+(?= bytes exchanged)/g) ?? [];
      samples.push({ ms, bytes: exchanged.reduce((sum, each) => sum + Number(each), 0) });
    }
  }
  const figures = sides.map(({ samples }) => {
    const of = (figure: keyof Sample) => median(samples.map((sample) => sample[figure]));
    return `${(of('bytes') / 2 ** 20).toFixed(1)} MB, ${of('ms').toFixed(0)} ms`;
  });
  const chosen = await ask('SET shredding = auto', `EXPLAIN ${sql}`);
  return [...figures, chosen.includes('shredded level') ? 'shredded' : 'standard'];
}

export const shredding: Suite = {
  name: 'shredding',
  description: 'bytes exchanged and time, for queries that build or walk nested data',
  async run({ runs, scale, settings }) {
    const lines: string[][] = [];
    const taskRows = String(Math.ceil(TASK_ROWS * scale));
    for (const skew of SKEWS) {
      const own = { execution_mode: 'distributed', reuse: 'off', task_rows: taskRows };
      await using pitlane = await Pitlane.start({ ...own, ...settings });
      await pitlane.query(`SET execution_mode = central; ${definitions(scale, skew)}`);
      for (const [name, sql] of Object.entries(QUERIES))
        lines.push([name, `${skew * 100}%`, ...(await measure(pitlane, sql, runs))]);
    }
    const figures = ['skew', ...Object.keys(PLANS)];
    const columns = [
      { name: 'query', align: 'left' },
      ...figures.map((name) => ({ name, align: 'right' }) as const),
      { name: 'auto picks', align: 'left' },
    ] as const;
    console.log(formatTable(columns, lines));
  },
};
