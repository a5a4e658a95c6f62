import assert from 'node:assert/strict';
import { startPostgres } from '../../support/postgres.ts';
import { startServer } from '../../support/server.ts';

const SCHEMA = `
  CREATE TABLE p (id int PRIMARY KEY, "Name" text UNIQUE, n int NOT NULL CHECK (n > 0), UNIQUE (id, n));
  CREATE UNIQUE INDEX p_lower ON p (lower("Name"));
  CREATE TABLE c (id int, n int, FOREIGN KEY (id, n) REFERENCES p (id, n) MATCH FULL);
  CREATE TABLE bulk (a int NOT NULL, b text CHECK (b < 'm'), c int GENERATED ALWAYS AS (a + 1) STORED)
    USING procella;
  INSERT INTO p VALUES (1, 'a', 1), (2, 'b', 1);
  INSERT INTO c VALUES (1, 1);
  CREATE ROLE blind;
  GRANT INSERT, UPDATE, DELETE ON p, c TO blind;`;

const VIOLATIONS = [
  `INSERT INTO p VALUES (1, 'x', 1)`,
  `INSERT INTO p VALUES (3, 'a', 1)`,
  `INSERT INTO p VALUES (3, 'A', 1)`,
  `INSERT INTO p VALUES (3, repeat('x', 70), NULL)`,
  `UPDATE p SET n = 0 WHERE id = 2`,
  `DELETE FROM p`,
  `INSERT INTO c VALUES (1, 2)`,
  `INSERT INTO c VALUES (1, NULL)`,
  `INSERT INTO bulk VALUES (1, 'a'), (NULL, 'a')`,
  `INSERT INTO bulk SELECT i, chr(97 + i) FROM generate_series(1, 12) i`,
  `INSERT INTO bulk VALUES (1, 'a', 2)`,
  `CREATE UNIQUE INDEX p_n ON p (n)`,
  ...[
    `DELETE FROM c WHERE id = 1`,
    `UPDATE p SET n = n + 1`,
    `INSERT INTO c VALUES (1, 1) RETURNING id`,
    `INSERT INTO p VALUES (1, 'a', 1) ON CONFLICT (id) DO NOTHING`,
    `INSERT INTO bulk VALUES (1)`,
    `UPDATE p SET "Name" = 'a'`,
    `UPDATE c SET n = 2 RETURNING 1`,
  ].map((sql) => `SET ROLE blind; ${sql}`),
];

describe('a write that is refused', () => {
  let server;
  let postgres;
  before(async () => ([server, postgres] = await Promise.all([startServer(), startPostgres()])));
  after(() => Promise.all([server?.stop(), postgres?.stop()]));

  it('gets the SQLSTATE, message and detail that PostgreSQL gives', async () => {
    await server.query(SCHEMA);
    await postgres.client.query(SCHEMA.replace('USING procella', ''));
    const fields = ({ code, message, detail }) => ({ code, message, detail });
    for (const sql of VIOLATIONS) {
      const theirs = await postgres.client.query(sql).then(() => assert.fail(sql), fields);
      assert.deepEqual(fields(await server.error(sql)), theirs, sql);
    }
  });
});
