/** What each role may do: over HTTP and the wire alike, and as in a real PostgreSQL. */
import assert from 'node:assert/strict';
import pg from 'pg';
import { startPostgres } from '../../support/postgres.ts';
import { startServer } from '../../support/server.ts';

const SETUP = `
  CREATE USER ann; CREATE USER bob; CREATE ROLE staff;
  CREATE TABLE secrets (id serial PRIMARY KEY, word text);
  INSERT INTO secrets (word) VALUES ('sesame');
  CREATE INDEX by_word ON secrets (word);
  CREATE VIEW words AS SELECT word FROM secrets;
  CREATE SEQUENCE tickets;
  CREATE TABLE notes (id int PRIMARY KEY, body text);
  CREATE SCHEMA vault; CREATE TABLE vault.gold (n int); GRANT SELECT ON vault.gold TO ann;
  CREATE SCHEMA ann AUTHORIZATION ann;
  CREATE TABLE ann.mine (id int, word text); ALTER TABLE ann.mine OWNER TO ann`;

/** Ann owns her schema and its table, and has been granted nothing that she can reach. */
const DENIED = `
  SELECT * FROM secrets
  SELECT count(*) FROM secrets WHERE false
  SELECT word FROM secrets WHERE id = 1
  SELECT (SELECT word FROM secrets), 1
  SELECT * FROM mine, LATERAL (TABLE secrets) s
  WITH s AS (TABLE secrets) SELECT * FROM s
  SELECT * FROM words
  SELECT * FROM vault.gold
  SELECT * FROM tickets
  SELECT nextval('tickets')
  SELECT nextval(name) FROM (VALUES ('tickets')) t (name)
  SELECT setval('tickets', 5)
  SELECT currval('tickets')
  SELECT rolpassword FROM pg_authid
  SELECT set_config('role', 'bob', false)
  EXPLAIN SELECT * FROM secrets
  EXPLAIN DELETE FROM secrets
  EXPLAIN ANALYZE INSERT INTO notes VALUES (1)
  PREPARE p AS TABLE secrets; EXECUTE p
  DECLARE c CURSOR WITH HOLD FOR TABLE secrets
  INSERT INTO notes VALUES (1)
  INSERT INTO mine TABLE secrets
  UPDATE secrets SET word = ''
  UPDATE mine SET word = s.word FROM secrets s
  DELETE FROM secrets
  DELETE FROM secrets WHERE id = 1
  DELETE FROM mine USING secrets
  TRUNCATE secrets
  COPY mine TO '{files}/out.csv'
  COPY mine FROM '{files}/in.csv'
  CREATE TABLE public.t (n int)
  CREATE TABLE t AS TABLE secrets
  SELECT * INTO t FROM secrets
  SELECT 1 AS n INTO public.t
  CREATE TABLE t (LIKE secrets)
  CREATE TABLE t (id int REFERENCES secrets)
  CREATE TABLE t (n int DEFAULT nextval('tickets')); INSERT INTO t DEFAULT VALUES
  CREATE VIEW public.v AS SELECT 1
  CREATE VIEW v AS TABLE secrets; TABLE v
  CREATE OR REPLACE VIEW public.words AS SELECT '' AS word
  CREATE SEQUENCE public.s
  CREATE SEQUENCE public.s OWNED BY secrets.id
  CREATE TEMP VIEW v AS TABLE secrets; TABLE v
  CREATE SCHEMA other
  CREATE INDEX ON secrets (word)
  ALTER TABLE secrets ADD n int
  ALTER TABLE secrets RENAME TO t
  ALTER TABLE secrets RENAME word TO w
  ALTER TABLE secrets RENAME CONSTRAINT secrets_pkey TO k
  ALTER TABLE secrets OWNER TO ann
  ALTER TABLE secrets SET SCHEMA ann
  ALTER TABLE mine SET SCHEMA public
  ALTER TABLE mine OWNER TO bob
  ALTER TABLE mine ADD FOREIGN KEY (id) REFERENCES secrets
  ALTER TABLE mine ADD n int DEFAULT nextval('tickets'); INSERT INTO mine DEFAULT VALUES
  ALTER INDEX by_word RENAME TO i
  ALTER VIEW words RENAME TO v
  ALTER SEQUENCE tickets RESTART
  ALTER SCHEMA vault RENAME TO s
  ALTER SCHEMA vault OWNER TO ann
  ALTER SCHEMA ann OWNER TO bob
  COMMENT ON TABLE secrets IS ''
  COMMENT ON COLUMN secrets.word IS ''
  COMMENT ON SCHEMA vault IS ''
  DROP TABLE notes
  DROP VIEW words
  DROP INDEX by_word
  DROP SEQUENCE tickets
  DROP SCHEMA vault CASCADE
  GRANT SELECT ON secrets TO ann
  GRANT SELECT ON ALL TABLES IN SCHEMA public TO ann
  GRANT USAGE ON SCHEMA vault TO ann
  GRANT staff TO ann
  CREATE ROLE eve
  ALTER ROLE ann SUPERUSER
  ALTER ROLE bob PASSWORD 'x'
  ALTER ROLE bob RENAME TO eve
  ALTER GROUP staff ADD USER ann
  DROP ROLE bob
  SET ROLE bob`;

const DENIED_ON_THE_WIRE = `
  COPY secrets TO STDOUT
  COPY (TABLE secrets) TO STDOUT
  COPY notes FROM STDIN`;

const DENIED_IN_PITLANE = `
  SELECT * FROM read_csv('{files}/in.csv')
  CREATE TABLE t AS SELECT * FROM read_parquet('{files}/in.parquet')
  CALL compact('secrets')
  CREATE VIEW v AS SELECT * FROM read_csv('{files}/in.csv')
  SET ROLE pitlane`;

/** Each line is who runs it, a statement, and the SQLSTATE or first value that it gives. */
const STORIES = {
  'a grant holds until it is revoked, whatever has been planned': `
    admin: GRANT SELECT ON secrets TO ann
    ann: SELECT word FROM secrets => sesame
    bob: SELECT word FROM secrets => 42501
    ann: GRANT SELECT ON secrets TO bob
    bob: SELECT word FROM secrets => 42501
    admin: DROP USER ann => 2BP01
    admin: REVOKE ALL ON secrets FROM ann
    ann: SELECT word FROM secrets => 42501
    admin: GRANT SELECT ON ALL TABLES IN SCHEMA public TO PUBLIC
    bob: SELECT word FROM secrets => sesame
    bob: SELECT nextval('tickets') => 42501
    admin: REVOKE SELECT ON ALL TABLES IN SCHEMA public FROM PUBLIC
    bob: SELECT word FROM secrets => 42501`,
  'a write that reads its table needs SELECT too': `
    admin: GRANT INSERT, UPDATE, DELETE ON notes TO ann
    ann: INSERT INTO notes VALUES (1, 'a')
    ann: INSERT INTO notes VALUES (2, 'a') RETURNING * => 42501
    ann: INSERT INTO notes VALUES (1, 'a') ON CONFLICT (id) DO UPDATE SET body = notes.body => 42501
    ann: UPDATE notes SET body = 'b'
    ann: UPDATE notes SET body = body || 'b' => 42501
    ann: UPDATE notes SET body = 'c' WHERE id = 1 => 42501
    ann: DELETE FROM notes WHERE EXISTS (SELECT WHERE body = 'b') => 42501
    ann: DELETE FROM notes RETURNING body => 42501
    ann: DELETE FROM notes RETURNING notes => 42501
    ann: UPDATE notes SET body = (SELECT n FROM (SELECT notes.body AS n) s) => 42501
    ann: DELETE FROM notes USING generate_series(1, 2) g WHERE g = id => 42501
    ann: TRUNCATE notes => 42501
    admin: REVOKE UPDATE ON notes FROM ann; GRANT SELECT ON notes TO ann
    ann: INSERT INTO notes VALUES (1, 'a') ON CONFLICT (id) DO UPDATE SET body = '' => 42501
    ann: DELETE FROM notes RETURNING body => b
    admin: REVOKE ALL ON notes FROM ann`,
  "a view reads with its owner's privileges": `
    admin: GRANT SELECT ON words TO ann
    ann: TABLE words => sesame
    ann: SELECT s.word FROM words, secrets s => 42501
    ann: SELECT count(*) FROM words, (SELECT FROM secrets) s => 42501
    ann: CREATE VIEW shared AS TABLE words; GRANT SELECT ON shared TO bob
    bob: TABLE ann.shared => 42501
    ann: GRANT USAGE ON SCHEMA ann TO bob
    bob: TABLE ann.shared => sesame
    admin: REVOKE SELECT ON words FROM ann
    bob: TABLE ann.shared => 42501
    ann: DROP VIEW shared; REVOKE ALL ON SCHEMA ann FROM bob`,
  'a serial column needs its sequence': `
    admin: GRANT INSERT ON secrets TO bob
    bob: INSERT INTO secrets (word) VALUES ('x') => 42501
    admin: GRANT USAGE ON ALL SEQUENCES IN SCHEMA public TO bob
    bob: INSERT INTO secrets (word) VALUES ('x')
    bob: SELECT setval('tickets', 9) => 42501
    admin: REVOKE ALL ON secrets, tickets, secrets_id_seq FROM bob
    admin: DELETE FROM secrets WHERE word = 'x'`,
  "a foreign key reaches beyond its user's privileges, and TRUNCATE does not": `
    admin: GRANT ALL ON notes TO bob; GRANT REFERENCES ON notes TO ann
    bob: INSERT INTO notes VALUES (5)
    ann: CREATE TABLE replies (note int REFERENCES notes ON DELETE CASCADE)
    ann: INSERT INTO replies VALUES (5)
    bob: TRUNCATE notes CASCADE => 42501
    bob: DELETE FROM notes
    ann: SELECT count(*) FROM replies => 0
    admin: DROP TABLE ann.replies; REVOKE ALL ON notes FROM ann, bob`,
  "a member has its role's privileges, and may act as it": `
    admin: CREATE ROLE readers ROLE staff; GRANT staff TO bob; GRANT SELECT ON secrets TO readers
    bob: SELECT word FROM secrets => sesame
    bob: SET LOCAL ROLE readers; SELECT current_user || ' ' || session_user => readers bob
    bob: SELECT current_user => bob
    bob: SET ROLE staff; SELECT 1 / 0 => 22012
    bob: SHOW role => none
    bob: SET ROLE staff; RESET ROLE; SELECT current_user => bob
    admin: SET LOCAL ROLE ann; RESET ALL; SELECT current_setting('role') => ann
    admin: SET LOCAL ROLE ann; TABLE secrets => 42501
    admin: GRANT bob TO readers => 0LP01
    admin: ALTER ROLE staff RENAME TO crew; DROP ROLE crew; CREATE ROLE staff
    bob: SELECT word FROM secrets => 42501
    admin: DROP ROLE readers => 2BP01
    admin: REVOKE SELECT ON secrets FROM readers; DROP ROLE readers`,
  'mistakes have their codes': `
    admin: CREATE ROLE ann => 42710
    admin: CREATE ROLE pg_x => 42939
    admin: CREATE ROLE eve LOGIN NOLOGIN => 42601
    admin: CREATE ROLE eve IN ROLE nobody => 42704
    admin: DROP ROLE eve => 42704
    admin: DROP ROLE IF EXISTS eve
    admin: SET ROLE eve => 22023
    admin: GRANT USAGE ON secrets TO ann => 0LP01
    admin: GRANT SELECT ON SCHEMA vault TO ann => 0LP01
    admin: GRANT FLY ON secrets TO ann => 42601
    admin: GRANT SELECT ON SEQUENCE secrets TO ann => 42809
    admin: GRANT SELECT ON by_word TO ann => 42809
    admin: GRANT USAGE ON SCHEMA nowhere TO ann => 3F000`,
};

const PREPARED = `
  admin: GRANT SELECT, DELETE ON secrets TO bob
  bob: PREPARE q (int) AS SELECT word FROM secrets WHERE id = $1; EXECUTE q (1) => sesame
  bob: PREPARE d AS DELETE FROM secrets WHERE id = 9; EXECUTE d
  admin: REVOKE ALL ON secrets FROM bob
  bob: EXECUTE q (1) => 42501
  bob: EXECUTE d => 42501`;

const DEPARTURES = `
  admin: CREATE ROLE eve CREATEDB => 0A000
  admin: CREATE ROLE eve VALID UNTIL '2030-01-01' => 0A000
  admin: CREATE ROLE eve NOCREATEDB INHERIT CONNECTION LIMIT -1; DROP ROLE eve
  admin: GRANT SELECT (word) ON secrets TO ann => 0A000
  admin: GRANT SELECT ON secrets TO ann WITH GRANT OPTION => 0A000
  admin: GRANT staff TO ann WITH ADMIN OPTION => 0A000
  admin: REVOKE DELETE ON ann.mine FROM ann => 0A000
  admin: SET SESSION AUTHORIZATION ann => 0A000
  admin: ALTER ROLE pitlane NOSUPERUSER => 42501
  admin: DROP ROLE pitlane => 55006
  admin: ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO ann => 0A000
  admin: GRANT CONNECT ON DATABASE pitlane TO ann => 0A000`;

const linesOf = (text) => text.trim().split(/\n\s*/);
const refusals = (text) => linesOf(text).map((sql) => `ann: ${sql} => 42501`);

describe('privileges', () => {
  let server;
  let postgres;
  const clients = new Map();

  async function overWire(url, user, sql) {
    const address = user === 'admin' ? url : url.replace(/\/\/\w+/, `//${user}`);
    if (!clients.has(address)) clients.set(address, await new pg.Client(address).connect());
    const results = await clients.get(address).query({ text: sql, rowMode: 'array' });
    return [results].flat().at(-1).rows;
  }

  const WAYS = {
    'in PostgreSQL': (user, sql) => overWire(postgres.url, user, sql),
    'on the wire': (user, sql) => overWire(server.pgUrl, user, sql),
    'over HTTP': async (user, sql) => {
      const headers = { authorization: `Basic ${btoa(`${user === 'admin' ? 'pitlane' : user}:`)}` };
      const { error, rows } = await (await server.post(sql, {}, { headers })).json();
      if (error) throw error;
      return rows;
    },
  };

  async function assertHolds(run, lines) {
    const departures = [];
    for (const line of lines) {
      const [, user, sql, expected] = /^(\w+): (.*?)(?: => (.*))?$/.exec(line);
      const [outcome, message] = await run(user, sql.replace('{files}', server.files)).then(
        (rows) => [expected && String(rows?.[0]?.[0]), 'no error'],
        (error) => [error.code, error.message],
      );
      if (outcome !== expected) departures.push(`${line}, but got ${outcome}: ${message}`);
    }
    assert.deepEqual(departures, []);
  }

  before(async () => {
    [server, postgres] = await Promise.all([startServer(), startPostgres()]);
    await Promise.all([server.query(SETUP), postgres.client.query(SETUP)]);
  });

  after(async () => {
    await Promise.all([...clients.values()].map((client) => client.end()));
    await Promise.all([server?.stop(), postgres?.stop()]);
  });

  for (const [way, run] of Object.entries(WAYS)) {
    describe(way, () => {
      it('a role without privileges is refused', () => assertHolds(run, refusals(DENIED)));
      for (const [name, story] of Object.entries(STORIES)) {
        it(name, () => assertHolds(run, linesOf(story)));
      }
      if (way !== 'over HTTP') {
        it('COPY and prepared statements are checked too', () =>
          assertHolds(run, [...refusals(DENIED_ON_THE_WIRE), ...linesOf(PREPARED)]));
      }
      if (way === 'in PostgreSQL') return;
      it("Pitlane's own rules hold", () =>
        assertHolds(run, [...refusals(DENIED_IN_PITLANE), ...linesOf(DEPARTURES)]));
    });
  }
});
