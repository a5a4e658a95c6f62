/** The generated data depends on the seed and the scale, and on nothing else. */
import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { generateStar } from '../../bench/workloads/star-generator.ts';

function generate(seed, scale = 0.002) {
  return Object.fromEntries(generateStar({ seed, scale }).map((t) => [t.name, [...t.rows()]]));
}

describe('the star schema generator', () => {
  it('gives the same rows for a seed, and others in every table for another', () => {
    assert.deepEqual(generate(7), generate(7));
    const other = generate(8);
    for (const [name, rows] of Object.entries(generate(7))) assert.notDeepEqual(rows, other[name]);
  });

  // If this changes, the figures in docs/benchmarks.md were measured on other data.
  it('gives the same rows in every process', () => {
    const digest = createHash('sha256')
      .update(JSON.stringify(generate(1)))
      .digest('hex');
    assert.equal(digest.slice(0, 16), 'ea9437c6c9c63469');
  });

  it('scales, and gives every sale a customer, a product and a store', () => {
    const { sales, customers, products, stores } = generate(1);
    assert.equal(sales.length, 6000);
    assert.deepEqual([sales[0][1], sales.at(-1)[1]], ['2022-01-01', '2024-12-31']);
    [customers, products, stores].forEach((dimension, at) => {
      const ids = new Set(dimension.map(([id]) => id));
      assert.ok(sales.every((sale) => ids.has(sale[2 + at])));
    });
  });
});
