/** Whatever keeps results keeps a function's only while it would give them again. */
import assert from 'node:assert/strict';
import { functionServer, scalar } from 'pitlane-sql/functions';
import { IS_LONG } from '../../support/effort.ts';
import { listen } from '../../support/function-server.ts';
import { startServer } from '../../support/server.ts';

const ROWS = 27_000;

const UNSURE =
  "CREATE FUNCTION unsure(n int) RETURNS int STABLE LANGUAGE javascript AS 'return n';";

/** Lets parts as small as ours be cached. */
const SMALL_TASKS = { task_rows: '20000' };

describe("kept results of users' functions", () => {
  let server;
  let remote;
  let offset = 0;

  /** Each multiplies by `factor`. */
  const bodies = (factor) => ({
    sql: `RETURN n * ${factor}`,
    script: `LANGUAGE javascript AS 'return n * ${factor}'`,
    served: `LANGUAGE remote SET server = calls AS 'times${factor}'`,
  });
  // A plan treats the two other languages alike, and scripts are the slower to start.
  const NAMES = ['sql', 'served', ...(IS_LONG ? ['script'] : [])];
  const VARYING = ['dice', 'drifting', ...(IS_LONG ? ['unsure'] : [])];
  const each = (names, value) => names.map(() => value);
  const define = (factor) =>
    server.query(
      Object.entries(bodies(factor))
        .filter(([name]) => NAMES.includes(name))
        .map(
          ([name, body]) =>
            `CREATE OR REPLACE FUNCTION ${name}(n int) RETURNS int IMMUTABLE ${body}`,
        )
        .join(';'),
    );
  const total = async (sql, settings = {}) => {
    const { rows, stats } = await server.query(sql, { settings });
    return { sum: Number(rows[0][0]), reused: stats.rowsReused ?? 0, scanned: stats.rowsScanned };
  };
  const thirdRun = async (sql) => {
    for (let run = 0; run < 2; run++) await total(sql, SMALL_TASKS);
    return total(sql, SMALL_TASKS);
  };

  before(async () => {
    const giving = (call) => scalar({ args: ['integer'], returns: 'integer', call });
    const functions = {
      times1: giving((n) => n),
      times2: giving((n) => 2 * n),
      drifting: giving((n) => n + offset),
    };
    [server, remote] = await Promise.all([
      startServer({ flags: ['--workers', '1'] }),
      listen(functionServer({ functions })),
    ]);
    await server.query(`${remote.definition('calls')};
      CREATE TABLE big (n int, h int) USING procella WITH (partition_by = 'n');
      INSERT INTO big SELECT g % 3, g / 3 % 100 FROM generate_series(1, ${ROWS}) g;
      CREATE TABLE long USING procella AS
        SELECT g % 3 AS n, g / 3 % 100 AS h FROM generate_series(1, 102000) g;
      CREATE TABLE small (n int) USING procella; INSERT INTO small VALUES (1), (2);
      CREATE FUNCTION dice(n int) RETURNS int IMMUTABLE RETURN n + floor(random())::int;
      ${IS_LONG ? UNSURE : ''}
      CREATE FUNCTION drifting(n int) RETURNS int LANGUAGE remote SET server = calls AS 'drifting'`);
  });
  beforeEach(() => define(1));
  after(() => Promise.all([server?.stop(), remote?.stop()]));

  it('are cached as partial aggregates if immutable, until the function is replaced', async () => {
    const sumOf = (name) => `SELECT sum(${name}(n)) FROM big WHERE h < n`;
    for (const name of NAMES)
      assert.deepEqual(await thirdRun(sumOf(name)), { sum: 450, reused: ROWS, scanned: 0 }, name);
    await define(2);
    for (const name of NAMES) assert.equal((await total(sumOf(name), SMALL_TASKS)).sum, 900, name);
    for (const name of VARYING) assert.equal((await thirdRun(sumOf(name))).reused, 0, name);
  });

  it('are maintained in a view if immutable, and computed again after a replacement', async () => {
    const all = [...NAMES, ...VARYING];
    const create = (name) =>
      `CREATE MATERIALIZED VIEW of_${name} AS SELECT sum(${name}(n)) FROM small`;
    await server.query(all.map(create).join(';'));
    const sums = async () =>
      (await server.rows(`SELECT ${all.map((name) => `(SELECT sum::int FROM of_${name})`)}`))[0];
    await server.query('INSERT INTO small VALUES (4)');
    assert.deepEqual(await sums(), [...each(NAMES, 7), ...each(VARYING, 3)]);
    await define(2);
    assert.deepEqual(await sums(), [...each(NAMES, 14), ...each(VARYING, 3)]);
    offset = 1;
    assert.equal((await total('SELECT sum(drifting(n)) FROM small')).sum, 10);
    assert.equal((await total('SELECT sum(served(n)) FROM small')).sum, 14);
  });

  it('are in a hidden view only if the function is pure SQL', async () => {
    const sumOf = (name, h) => `SELECT sum(${name}(n)) FROM long WHERE h = ${h}`;
    const all = [...NAMES, 'dice', 'drifting'];
    offset = 0;
    for (const name of all) for (const h of [1, 2]) await server.query(sumOf(name, h));
    await server.query("OPTIMIZE TABLE long BUDGET '10MB'");
    const made = (await server.rows('SELECT definition FROM sys.optimizations')).join('\n');
    assert.match(made, /sum\(\(?n \* 1/);
    assert.doesNotMatch(made, /script|served|random|drifting/);
    assert.ok((await total(sumOf('sql', 3))).scanned < ROWS / 10);
    await define(2);
    offset = 1;
    const sums = await Promise.all(all.map(async (name) => (await total(sumOf(name, 3))).sum));
    assert.deepEqual(sums, [...each(NAMES, 2040), 1020, 2040]);
  });
});
