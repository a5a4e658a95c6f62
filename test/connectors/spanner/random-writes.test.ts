import assert from 'node:assert/strict';
import fc from 'fast-check';
import { effort } from '../../support/effort.ts';
import { startPostgres } from '../../support/postgres.ts';
import { startServer } from '../../support/server.ts';

const OPTIONS = {
  seed: Number(process.env.SEED ?? 1),
  numRuns: Number(process.env.RUNS ?? effort(150)),
};

const SCHEMA = `
  CREATE TABLE a (id int PRIMARY KEY, u int UNIQUE, n int DEFAULT 0 CHECK (n < 40));
  CREATE UNIQUE INDEX ON a ((n % 10)) WHERE n > 4;
  CREATE TABLE b (
    id int PRIMARY KEY,
    a smallint REFERENCES a ON DELETE CASCADE ON UPDATE CASCADE,
    up int REFERENCES b ON DELETE SET NULL ON UPDATE CASCADE,
    UNIQUE (a, id));
  CREATE INDEX ON b (up);
  CREATE TABLE c (
    a int, b int,
    u int DEFAULT 1 REFERENCES a (u) ON DELETE SET DEFAULT,
    FOREIGN KEY (a, b) REFERENCES b (a, id) ON DELETE CASCADE ON UPDATE CASCADE,
    UNIQUE NULLS NOT DISTINCT (b, u));`;

/** Every row, and then those that Pitlane finds through each index. */
const CONTENTS = `
  SELECT 1, * FROM a UNION ALL SELECT 2, * FROM b UNION ALL SELECT 3, * FROM c
  UNION ALL SELECT 4, * FROM a WHERE u >= 0 UNION ALL SELECT 5, * FROM b WHERE up >= 0
  UNION ALL SELECT 6, * FROM b WHERE a >= 0 UNION ALL SELECT 7, * FROM c WHERE b >= 0`;

const key = fc.integer({ min: 0, max: 7 });
const value = fc.option(key, { freq: 5 });

function sql(texts, ...parts) {
  return fc.tuple(...parts).map((values) => String.raw(texts, ...values));
}

function rows(first) {
  const row = sql`(${first}, ${value}, ${value})`;
  return fc.array(row, { minLength: 1, maxLength: 3 }).map((list) => list.join(', '));
}

/** No statement moves keys onto one another, where PostgreSQL's outcome depends on row order. */
const write = fc.oneof(
  sql`INSERT INTO a VALUES ${rows(key)}`,
  sql`INSERT INTO a VALUES ${rows(key)} ON CONFLICT DO NOTHING`,
  sql`INSERT INTO a VALUES ${rows(key)} ON CONFLICT (id) DO UPDATE SET n = a.n + 1 WHERE a.n < 4`,
  sql`INSERT INTO a VALUES (${key}, ${key}) ON CONFLICT (u) DO UPDATE SET id = excluded.id`,
  sql`INSERT INTO b VALUES ${rows(key)} ON CONFLICT DO NOTHING`,
  sql`INSERT INTO b SELECT id, id, id FROM a WHERE id > ${key} ON CONFLICT DO NOTHING`,
  sql`INSERT INTO b VALUES (${key}, ${value}, ${value})
      ON CONFLICT (id) DO UPDATE SET (a, up) = (excluded.a, excluded.up)`,
  sql`INSERT INTO c VALUES ${rows(value)}`,
  sql`INSERT INTO c SELECT b.a, b.id, u FROM a, b WHERE a.id = ${key} ON CONFLICT DO NOTHING`,
  sql`UPDATE a SET id = ${key} WHERE u = ${key}`,
  sql`UPDATE a SET u = ${value}, n = n * ${key} WHERE id = ${key}`,
  sql`UPDATE b SET id = ${key} WHERE id = ${key}`,
  sql`UPDATE b SET a = ${value}, up = ${value} WHERE id > ${key}`,
  sql`DELETE FROM a WHERE id IN (${key}, ${key})`,
  sql`DELETE FROM b WHERE up = ${key}`,
);

const sorted = (list) => list.map((row) => row.join()).sort();

describe('random writes under unique indexes and foreign keys', () => {
  let server;
  let postgres;
  before(async () => ([server, postgres] = await Promise.all([startServer(), startPostgres()])));
  after(() => Promise.all([server?.stop(), postgres?.stop()]));

  /** A statement may break several constraints, and either may be the one reported. */
  const outcomes = (text) =>
    Promise.all(
      [server.query(text), postgres.client.query({ text, rowMode: 'array' })].map((answer) =>
        answer.then(
          (result) => sorted(result.rows),
          (error) => (/^(23|21000)/.test(error.code) ? 'refused' : assert.fail(error)),
        ),
      ),
    );

  it('have the outcomes, and leave the rows, that they do in PostgreSQL', async () => {
    await Promise.all([server.query(SCHEMA), postgres.client.query(SCHEMA)]);
    const tally = { refused: 0, changed: 0 };
    for (const statement of fc.sample(write, OPTIONS)) {
      const [ours, theirs] = await outcomes(`${statement} RETURNING *`);
      assert.deepEqual(ours, theirs, statement);
      if (ours.length === 0) continue;
      tally[ours === 'refused' ? 'refused' : 'changed']++;
      if (ours !== 'refused') assert.deepEqual(...(await outcomes(CONTENTS)), statement);
    }
    const { numRuns } = OPTIONS;
    assert.ok(tally.refused > numRuns / 10 && tally.changed > numRuns / 4, JSON.stringify(tally));
  });
});
