/** GoogleSQL on a real server: its answers, its statements, and each way that it can arrive. */
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import fc from 'fast-check';
import pg from 'pg';
import { askPitlane } from '../../../sql/answers.ts';
import { showRow } from '../../../sql/script.ts';
import { effort, IS_LONG } from '../../../support/effort.ts';
import { runJob } from '../../../support/jobs.ts';
import { BINARY, startServer } from '../../../support/server.ts';
import { expressions, withAllParentheses, withFewestParentheses } from './precedence.ts';

const GOOGLESQL = { settings: { dialect: 'googlesql' } };

function casesIn(name) {
  const lines = readFileSync(new URL(name, import.meta.url), 'utf8').split('\n');
  return lines.filter((line) => /^[^#]/.test(line)).map((line) => line.split(' → '));
}

describe('GoogleSQL', () => {
  let server;

  before(async () => {
    server = await startServer({ flags: ['--workers', '1'] });
    await server.query(`
      CREATE TABLE orders (id int PRIMARY KEY, who text, items int[], day date, price numeric(6,2));
      INSERT INTO orders VALUES (1, 'ann', '{1,2,3}', '2024-01-01', 1.5),
        (2, 'ann', '{}', '2024-02-01', 2.25), (3, 'bob', NULL, current_date, NULL);
      CREATE TABLE "Mixed" AS SELECT 7 AS "CamelCase"`);
  });

  after(() => server.stop());

  async function answer(sql, expected = '', extra = GOOGLESQL) {
    const { rows, error } = await askPitlane(server, sql, extra);
    if (!error) return rows.map(showRow).join(' ; ');
    const place = expected.includes(' at ') ? ` at ${error.position}` : '';
    return `ERROR ${error.code}${expected.startsWith('ERROR') ? place : ` ${error.message}`}`;
  }

  async function wrongAmong(cases) {
    const wrong = [];
    for (const [sql, expected] of cases) {
      const given = await answer(sql, expected);
      if (given !== expected) wrong.push(`${sql} gave ${given}, not ${expected}`);
    }
    return wrong;
  }

  for (const [where, spelling, from] of [
    ['on constants', '$1', ''],
    ['in the kernel', 'IF(n > 0, $1, NULL)', 'FROM UNNEST([1]) n'],
  ]) {
    it(`computes expressions ${where}`, async () => {
      const spell = (cases) => [
        `SELECT ${cases.map(([sql]) => sql.replace(/«(.*?)»/g, spelling))} ${from}`,
        cases.map(([, expected]) => expected).join(' | '),
      ];
      const singly = (cases) => wrongAmong(cases.map((each) => spell([each])));
      const all = casesIn('expressions.txt');
      const sound = all.filter(([, expected]) => !expected.startsWith('ERROR'));
      assert.deepEqual(await singly(all.filter((each) => !sound.includes(each))), []);
      // One query is quicker. If it is wrong, the cases say where.
      const wrong = await wrongAmong([spell(sound)]);
      if (wrong.length > 0) assert.fail([...(await singly(sound)), ...wrong].join('\n'));
    });
  }

  it('runs queries and changes', async () => {
    assert.deepEqual(await wrongAmong(casesIn('queries.txt')), []);
  });

  it("nests operators so as to agree with PostgreSQL's dialect, given every parenthesis", async () => {
    const from = 'FROM orders ORDER BY id';
    const property = fc.asyncProperty(fc.array(expressions, { minLength: 40 }), async (trees) => {
      const expected = await server.rows(`SELECT ${trees.map(withAllParentheses)} ${from}`);
      const sql = `SELECT ${trees.map(withFewestParentheses)} ${from}`;
      assert.deepEqual(await server.rows(sql, GOOGLESQL), expected, sql);
    });
    await fc.assert(property, { seed: 11, numRuns: effort(2, 100), endOnFailure: true });
  });

  it('names and types its results', async () => {
    const sql = 'SELECT WHO, 1, 1.5 AS Ratio, SUM(id) FROM orders GROUP BY who';
    const { columns } = await server.query(sql, GOOGLESQL);
    assert.deepEqual(
      columns.map(({ name, type }) => `${name} ${type}`),
      ['WHO text', 'f0_ bigint', 'Ratio double precision', 'f1_ bigint'],
    );
  });

  it('takes parameters by name or by place', async () => {
    const rows = (sql, params) => server.rows(sql, { ...GOOGLESQL, params });
    const named = 'SELECT id / @By FROM orders WHERE id IN UNNEST(@ids) AND id > @by';
    assert.deepEqual(await rows(named, [2, [1, 3]]), [[1.5]]);
    assert.deepEqual(await rows('SELECT who FROM orders WHERE id = ? LIMIT ?', [3, 1]), [['bob']]);
    await assert.rejects(rows('SELECT ?, @a', [1, 2]), { code: '42601' });
  });

  it('keeps the plans of the same text apart', async () => {
    const sql = 'SELECT id / 2 FROM orders WHERE id = 3';
    for (let round = 0; round < 2; round++) {
      assert.deepEqual(await server.rows(sql), [[1]]);
      assert.deepEqual(await server.rows(sql, GOOGLESQL), [[1.5]]);
    }
  });

  it('gives a view the same rows in either dialect', async () => {
    await server.query(
      `CREATE VIEW Theirs AS SELECT O.* EXCEPT (Items, day, price), S.Half AS half, [i][OFFSET(0)] AS i
       FROM ORDERS o, o.items i WITH OFFSET, UNNEST([STRUCT(I / 2 AS half)]) s
       WHERE id IN UNNEST([1, -2]) AND who IS NOT NULL AND (id, 1) NOT IN ((0, 0)) AND SUBSTR(who, -1) != "'"
       QUALIFY RANK() OVER (ORDER BY half DESC) = 1`,
      GOOGLESQL,
    );
    await server.query(`CREATE VIEW ours AS
      SELECT 3 / 2 AS x, (SELECT n FROM (SELECT 1 AS "N") t) FROM (SELECT 2 AS n) u`);
    for (const extra of [{}, GOOGLESQL]) {
      assert.equal(
        await answer('SELECT * FROM theirs, ours', '', extra),
        '1 | ann | 1.5 | 3 | 1 | 2',
      );
    }
  });

  it('defines a table for one request, and exports to a file', async () => {
    const [people, out] = ['people.csv', 'out.csv'].map((name) => join(server.files, name));
    writeFileSync(people, 'John Doe,1980-02-03\nJane Roe,1975-06-07\n');
    await server.query(
      `DEFINE TABLE People(format = 'csv', path = '${people}', columns = 'name:STRING,
         DateOfBirth:DATE');
       EXPORT DATA OPTIONS (uri = '${out}', format = 'CSV', header = true, overwrite = true,
         field_delimiter = ';') AS SELECT Name, DateOfBirth FROM People WHERE Name = 'John Doe'`,
      GOOGLESQL,
    );
    assert.equal(readFileSync(out, 'utf8'), 'Name;DateOfBirth\nJohn Doe;1980-02-03\n');
    const refusals = [
      ['SELECT * FROM People', 'ERROR 42P01'],
      [`EXPORT DATA OPTIONS (uri = '${out}') AS SELECT 1`, 'ERROR 0A000'],
      [`DEFINE TABLE t(path = '${people}', columns = 'name STRING')`, 'ERROR 22023'],
    ];
    assert.deepEqual(await wrongAmong(refusals), []);
  });

  it('answers or refuses deep and long input', async () => {
    const nest = (open, close, depth) => `SELECT ${open.repeat(depth)}1${close.repeat(depth)}`;
    const cases = [
      [nest('ABS((', '))', effort(20, 60)), '1'],
      [nest('GREATEST(0, ', ')', effort(20, 40)), '1'],
      [nest('(SELECT ', ')', effort(5, 20)), '1'],
      [nest('(', ')', effort(2000, 20_000)), 'ERROR 54001'],
      [nest('NOT ', '', effort(2000, 20_000)), 'ERROR 54001'],
      [nest('1 + ', '', effort(2000, 20_000)), 'ERROR 54001'],
      [nest('1, ', '', 5000), 'ERROR 54001'],
      [`SELECT ${'FALSE OR '.repeat(effort(300, 1000))}TRUE`, 't'],
    ];
    assert.deepEqual(await wrongAmong(cases), []);
  });

  it('is spoken over the wire protocol, in jobs and in the shell', async () => {
    const client = new pg.Client(server.pgUrl);
    await client.connect();
    try {
      await client.query("SET dialect = 'googlesql'");
      const sql = 'SELECT id / 2 AS half FROM `orders` WHERE id = @id';
      assert.deepEqual((await client.query(sql, [3])).rows, [{ half: 1.5 }]);
      assert.deepEqual((await client.query('RESET dialect; SELECT 3 / 2 AS n'))[1].rows, [
        { n: 1 },
      ]);
    } finally {
      await client.end();
    }
    assert.deepEqual((await runJob(server, 'SELECT MAX(id) / 2 FROM `Orders`', GOOGLESQL)).rows, [
      [1.5],
    ]);
    if (!IS_LONG) return;
    const script = join(server.files, 'script.sql');
    writeFileSync(
      script,
      "SET dialect = googlesql;\nSELECT 'a\\';' AS `x;`; # it's\n\\dt orders\n",
    );
    const args = [BINARY, 'shell', server.pgUrl, '--csv', '-f', script];
    const { stdout } = await promisify(execFile)(process.execPath, args);
    assert.match(stdout, /^x;\na';\n.*public,orders/s);
  });
});
