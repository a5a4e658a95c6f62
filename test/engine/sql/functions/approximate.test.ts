/** The approximate aggregates keep to their stated errors, and no plan changes their answers. */
import assert from 'node:assert/strict';
import { effort } from '../../../support/effort.ts';
import { startServer } from '../../../support/server.ts';

const SEED = Number(process.env.SEED ?? 1);
const ROWS = effort(10_000, 500_000);
const FRACTIONS = 'ARRAY[0, 0.001, 0.1, 0.25, 0.5, 0.75, 0.9, 0.999, 1]';

/** Four standard errors. */
const COUNT_ERROR = 0.031;
const QUANTILE_ERROR = 0.005;

/** Groups are of very different sizes. Amounts have both signs, and span 24 powers of ten. */
const randomRows = (from, to) => `
  SELECT floor(ln(1 + (r % 9973)::float8))::int, r % 1000000, md5((r % 20000)::text),
    (r % 2001 - 1000) * 10 ^ (r / 2001 % 21 - 10), (1e6 / (1 + r % 99991))::int
  FROM (SELECT n, (n::int8 * n % 2147483647 * 48271 + n * ${SEED}::int8) % 2147483647 AS r
    FROM generate_series(${from}, ${to}) n) seeded`;

const APPROXIMATE = `
  SELECT g, approx_count_distinct(id), approx_count_distinct(name),
    approx_quantile(amount, ${FRACTIONS}), approx_top_k(skewed, 5)
  FROM samples GROUP BY g ORDER BY g`;

const EXACT = `
  SELECT g, count(DISTINCT id), count(DISTINCT name),
    percentile_disc(${FRACTIONS}) WITHIN GROUP (ORDER BY amount),
    ARRAY(SELECT skewed FROM samples s WHERE s.g = samples.g
      GROUP BY skewed ORDER BY count(*) DESC, skewed LIMIT 5)
  FROM samples GROUP BY g ORDER BY g`;

function assertNear(estimate, truth, error, slack = 0) {
  const allowed = Math.max(Math.abs(truth) * error, slack);
  assert.ok(Math.abs(estimate - truth) <= allowed, `${estimate} is too far from ${truth}`);
}

describe('approximate aggregates', () => {
  let server;
  let central;

  before(async () => {
    server = await startServer({ flags: ['--workers', '2'] });
    await server.query(
      'CREATE TABLE samples (g int, id int8, name text, amount float8, skewed int) USING procella',
    );
    await server.query(`INSERT INTO samples ${randomRows(1, ROWS / 2)}`);
    await server.query(`INSERT INTO samples ${randomRows(ROWS / 2 + 1, ROWS)}`);
    central = await server.rows(APPROXIMATE, { settings: { execution_mode: 'central' } });
  });

  after(() => server?.stop());

  it('keep to their errors', async () => {
    const exact = await server.rows(EXACT);
    assert.equal(central.length, exact.length);
    exact.forEach(([, ids, names, quantiles, leaders], group) => {
      const [, ourIds, ourNames, ourQuantiles, ourLeaders] = central[group];
      assertNear(ourIds, ids, COUNT_ERROR, 1);
      assertNear(ourNames, names, COUNT_ERROR, 1);
      quantiles.forEach((truth, at) => assertNear(ourQuantiles[at], truth, QUANTILE_ERROR));
      assert.deepEqual(ourLeaders, leaders);
    });
  });

  it('give the same answers when the rows are split', async () => {
    const settings = { execution_mode: 'distributed', task_rows: ROWS / 5 };
    const plan = await server.rows(`EXPLAIN ${APPROXIMATE}`, { settings });
    assert.match(plan.join('\n'), /Aggregate partial distinct_sketch.*quantile_sketch/);
    assert.deepEqual(await server.rows(APPROXIMATE, { settings }), central);
  });
});
