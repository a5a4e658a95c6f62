/** Random writes and merges on each columnar kind, against a list of all that was ever written. */
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { effort } from '../../support/effort.ts';
import { startServer } from '../../support/server.ts';

const SEED = Number(process.env.SEED ?? 1);
const STEPS = Number(process.env.RUNS ?? effort(4));

/** A load is an arithmetic series, so that it may be one row or several blocks. */
const load = fc.record({
  start: fc.integer({ min: 0, max: 60_000 }).map((start) => (start % 2 ? start : start % 50)),
  step: fc.constantFrom(0, 1, 1, 7, 9000),
  count: fc.constantFrom(1, 2, 5, 5, 9000),
  salt: fc.integer({ min: 0, max: 10 }),
});
const steps = fc.record({
  loads: fc.array(load, { minLength: 1, maxLength: 2 }),
  action: fc.constantFrom('none', 'none', 'delete', 'update', 'compact'),
  low: fc.integer({ min: 0, max: 40 }),
  past: fc.nat(),
  isDistributed: fc.boolean(),
});

const insertOf = (table, { start, step, count, salt }) => `
  INSERT INTO ${table} SELECT k / 1000, k % 1000, nullif((i + ${salt}) % 11, 0) - 4, nullif((i + ${salt}) % 5, 0)
  FROM (SELECT i, (${start} + i * ${step}) % 60000 AS k FROM generate_series(0, ${count - 1}) i) series`;

const rowsOf = ({ start, step, count, salt }) =>
  Array.from({ length: count }, (_, i) => {
    const k = (start + i * step) % 60_000;
    const n = (i + salt) % 11;
    return { a: Math.floor(k / 1000), b: k % 1000, n: n ? n - 4 : null, r: (i + salt) % 5 || null };
  });

function folded(rows) {
  const byKey = new Map();
  for (const row of rows) {
    const { n = null } = byKey.get(row.a * 1000 + row.b) ?? {};
    byKey.set(row.a * 1000 + row.b, { ...row, n: n === null ? row.n : n + (row.n ?? 0) });
  }
  return [...byKey.values()];
}

const KINDS = {
  mesa: { tail: `, PRIMARY KEY (a, b)) USING mesa WITH (aggregate = 'replace(r)')`, read: folded },
  napa: { tail: `) USING napa WITH (order_by = 'a', max_deltas = 4)`, read: (rows) => rows },
  procella: {
    tail: `) USING procella WITH (partition_by = 'a / 8', order_by = 'b')`,
    read: (rows) => rows,
  },
};

const filtersFor = (low) => [
  ['true', () => true],
  [`a BETWEEN ${low} AND ${low + 9}`, ({ a }) => a >= low && a <= low + 9],
  [`b = ${low}`, ({ b }) => b === low],
  ['n > 5', ({ n }) => n > 5],
];

const DIGEST =
  'count(*), coalesce(sum((a * 1000 + b) % 977 * coalesce(n, 99) + coalesce(r, 9)), 0)';
const digestOf = (rows) => [
  rows.length,
  rows.reduce((sum, { a, b, n, r }) => sum + ((a * 1000 + b) % 977) * (n ?? 99) + (r ?? 9), 0),
];

describe('tables of deltas, against a model', () => {
  let server;
  before(async () => (server = await startServer({ flags: ['--retention', '5min'] })));
  after(() => server.stop());

  for (const [kind, { tail, read }] of Object.entries(KINDS)) {
    it(`gives the rows of each version of a ${kind} table, and the changes between them`, async () => {
      const base = { start: 0, step: 1, count: 45_000, salt: 0 };
      await server.query(`
        CREATE TABLE ${kind} (a int, b int, n int, r int${tail};
        ${insertOf(kind, base)};
        ${kind === 'mesa' ? 'CREATE INDEX ON mesa (b);' : ''}
        CREATE MATERIALIZED VIEW ${kind}_copy AS SELECT * FROM ${kind} WHERE b < 100`);
      let written = rowsOf(base);
      const versions = [];
      const check = async ({ rows, timestamp }, { low, isDistributed }) => {
        const selects = filtersFor(low).map(
          ([sql], place) => `SELECT ${place}, ${DIGEST} FROM ${kind} WHERE ${sql}`,
        );
        const copy = `SELECT 4, ${DIGEST} FROM ${kind}_copy`;
        const mode = isDistributed ? { execution_mode: 'distributed', task_rows: 10_000 } : {};
        const settings = { ...mode, reuse: 'off', read_timestamp: timestamp };
        const tests = [...filtersFor(low).map(([, test]) => test), ({ b }) => b < 100];
        assert.deepEqual(
          await server.rows(`${[...selects, copy].join(' UNION ALL ')} ORDER BY 1`, { settings }),
          tests.map((test, place) => [place, ...digestOf(rows.filter(test))]),
        );
      };
      for (const step of fc.sample(steps, { seed: SEED, numRuns: STEPS })) {
        const { loads, action, low, past } = step;
        await server.query(loads.map((each) => insertOf(kind, each)).join(';'));
        written = [...written, ...loads.flatMap(rowsOf)];
        const [where, isChosen] = [`a <= ${low} AND r = 2`, ({ a, r }) => a <= low && r === 2];
        if (action === 'compact') await server.query(`CALL compact('${kind}')`);
        if (action === 'delete' && kind !== 'mesa') {
          await server.query(`DELETE FROM ${kind} WHERE ${where}`);
          written = written.filter((row) => !isChosen(row));
        }
        if (action === 'update' && kind !== 'mesa') {
          await server.query(`UPDATE ${kind} SET a = a + 1 WHERE ${where}`);
          written = written.map((row) => (isChosen(row) ? { ...row, a: row.a + 1 } : row));
        }
        if (kind === 'napa' || past % 3 === 0) await server.query(`CALL catch_up('${kind}')`);
        const { timestamp } = await server.query(`SELECT FROM ${kind} LIMIT 0`);
        versions.push({ rows: read(written), timestamp });
        await check(versions.at(-1), step);
        if (past % 2) await check(versions[past % versions.length], step);
      }
      await server.query(`CALL verify('${kind}')`);
      assert.doesNotMatch(server.log, /failed/);
    });
  }
});
