/** A dashboard over the star schema: each tile is one query, with new parameters every time. */
import type { Random } from './star-generator.ts';

export interface Tile {
  readonly name: string;
  readonly sql: (random: Random) => string;
}

const REVENUE = 'sum(price * quantity * (1 - discount))';

const day = (random: Random) => `DATE '2022-01-01' + ${random.below(1000)}`;
const region = (random: Random) => `'${random.pick(['north', 'south', 'east', 'west'])}'`;

function days(random: Random, length: number): string {
  const first = day(random);
  return `day >= ${first} AND day < ${first} + ${length}`;
}

export const DASHBOARD: readonly Tile[] = [
  {
    name: 'channels since a day',
    sql: (random) =>
      `SELECT channel, ${REVENUE}, avg(discount), count(*) FROM sales WHERE day >= ${day(random)} GROUP BY 1`,
  },
  {
    name: 'one customer',
    sql: (random) =>
      `SELECT channel, count(*), sum(price) FROM sales WHERE customer_id = ${random.below(30_000)} GROUP BY 1`,
  },
  {
    name: 'prices in a band',
    sql: (random) => `
      SELECT extract(year FROM day), count(*), sum(quantity) FROM sales
      WHERE price > ${random.below(15_000) / 100} AND discount < 0.2 GROUP BY 1`,
  },
  {
    name: 'a box of products and customers',
    sql(random) {
      const [product, customer] = [random.below(10_000), random.below(100_000)];
      return `
        SELECT count(*), max(price) FROM sales
        WHERE product_id BETWEEN ${product} AND ${product + 500}
          AND customer_id BETWEEN ${customer} AND ${customer + 10_000}`;
    },
  },
  {
    name: 'categories of a region',
    sql: (random) => `
      SELECT category, ${REVENUE} FROM sales JOIN stores s ON s.id = store_id JOIN products p ON p.id = product_id
      WHERE s.region = ${region(random)} AND ${days(random, 90)} GROUP BY 1`,
  },
  {
    name: 'segments at some stores',
    sql: (random) => `
      SELECT segment, count(*), min(price) FROM sales, customers c
      WHERE c.id = customer_id AND store_id IN (${[0, 1, 2].map(() => random.below(200)).join()}) GROUP BY 1`,
  },
  {
    name: 'distinct buyers of a category',
    sql: (random) => `
      SELECT count(DISTINCT customer_id) FROM sales JOIN products p ON p.id = product_id
      WHERE category = '${random.pick(['books', 'food', 'toys', 'music'])}' AND ${days(random, 180)}`,
  },
  {
    name: 'largest sales at a store',
    sql: (random) => `
      SELECT id, price FROM sales WHERE store_id = ${1 + random.below(200)}
      ORDER BY price DESC, id LIMIT 10`,
  },
];
