/** Servers, three-part names and foreign tables, over a real SQLite file and a real PostgreSQL. */
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import Database from 'libsql';
import pg from 'pg';
import { startPostgres } from '../../support/postgres.ts';
import { startServer } from '../../support/server.ts';

describe('foreign data', () => {
  let server;
  let postgres;
  let lite;
  let client;
  let notices;

  const file = (name) => join(server.files, name);
  const rows = async (text, values) =>
    [await client.query({ text, values, rowMode: 'array' })].flat().at(-1).rows;
  const gives = async (sql, expected) => assert.deepEqual(await rows(sql), expected, sql);
  const failure = (sql) =>
    client.query(sql).then(
      () => assert.fail(`expected an error from: ${sql}`),
      (error) => error,
    );
  async function refuses(cases) {
    for (const [sql, code] of Object.entries(cases)) {
      const { code: actual, message } = await failure(sql);
      assert.equal(actual, code, `${sql}: ${message}`);
    }
  }
  const asAnn = (sql) => `SET LOCAL ROLE ann; ${sql}`;
  const logged = async () =>
    (await postgres.client.query({ text: 'TABLE log ORDER BY n', rowMode: 'array' })).rows;

  before(async () => {
    [server, postgres] = await Promise.all([startServer(), startPostgres()]);
    lite = new Database(file('shop.db'));
    lite.exec(`
      CREATE TABLE "Genre" ("GenreId" integer PRIMARY KEY, "Name" text);
      INSERT INTO "Genre" VALUES (1, 'Rock'), (2, 'Jazz');
      CREATE TABLE flags (id integer, up integer); INSERT INTO flags VALUES (1, 1), (2, 0)`);
    await postgres.client.query(`
      CREATE TABLE track (id int PRIMARY KEY, genreid int, title varchar(9));
      INSERT INTO track VALUES (1, 1, 'a'), (2, 1, 'b'), (3, 2, 'c');
      CREATE TABLE twins ("Ab" int, "AB" int, "Cd" int, cd int); INSERT INTO twins VALUES (1, 2, 3, 4);
      CREATE TABLE log (n int DEFAULT 99 CHECK (n > 0), "Note" text DEFAULT 'none')`);
    client = new pg.Client(server.pgUrl);
    client.on('notice', ({ message }) => notices.push(message));
    await client.connect();
    await client.query(`
      CREATE SERVER pg FOREIGN DATA WRAPPER postgres OPTIONS (url '${postgres.url}');
      CREATE SERVER lite FOREIGN DATA WRAPPER sqlite OPTIONS (path '${file('shop.db')}');
      CREATE ROLE ann; GRANT CREATE ON SCHEMA public TO ann;
      CREATE TABLE own (id int PRIMARY KEY, n int); INSERT INTO own VALUES (1, 0), (2, 0), (7, 0)`);
  });
  beforeEach(async () => {
    notices = [];
    await postgres.client.query('DELETE FROM log');
  });
  after(async () => {
    await client?.end();
    lite?.close();
    await server?.stop();
    await postgres?.stop();
  });

  it('defines servers with the forms and errors of PostgreSQL', async () => {
    const options = `OPTIONS (path '${file('shop.db')}')`;
    await gives(
      `CREATE SERVER IF NOT EXISTS pg FOREIGN DATA WRAPPER sqlite; DROP SERVER IF EXISTS absent;
      CREATE SERVER s TYPE 't' VERSION '1' FOREIGN DATA WRAPPER sqlite ${options};
      ALTER SERVER s VERSION '2' OPTIONS (SET path '${file('other.db')}'); CREATE ROLE keeper;
      ALTER SERVER s OWNER TO keeper; COMMENT ON SERVER s IS 'spare'; ALTER SERVER s RENAME TO s2;
      SELECT srvtype, srvversion, srvowner::regrole::text, srvoptions, obj_description(oid, 'pg_foreign_server')
      FROM pg_foreign_server WHERE srvname = 's2'`,
      [['t', '2', 'keeper', [`path=${file('other.db')}`], 'spare']],
    );
    assert.equal(notices.length, 2);
    await refuses({
      [`CREATE SERVER pg FOREIGN DATA WRAPPER sqlite ${options}`]: '42710',
      [`CREATE SERVER pitlane FOREIGN DATA WRAPPER sqlite ${options}`]: '42939',
      'CREATE SERVER x FOREIGN DATA WRAPPER oracle': '42704',
      'CREATE SERVER x FOREIGN DATA WRAPPER files': '0A000',
      "ALTER SERVER s2 OPTIONS (ADD path 'x')": '42710',
      "ALTER SERVER s2 OPTIONS (SET url 'x')": '42704',
      'ALTER SERVER s2 RENAME TO files': '42710',
      'ALTER SERVER s RENAME TO s3': '42704',
      "SET LOCAL ROLE keeper; ALTER SERVER s2 OPTIONS (SET path 'x')": '42501',
      [asAnn(`CREATE SERVER x FOREIGN DATA WRAPPER sqlite ${options}`)]: '42501',
      [asAnn('DROP SERVER s2')]: '42501',
      'DROP SERVER files': '42501',
      'DROP ROLE keeper': '2BP01',
      'GRANT SELECT ON FOREIGN SERVER s2 TO ann': '0LP01',
      'CREATE USER MAPPING FOR ann SERVER pg': '0A000',
      'DROP FOREIGN DATA WRAPPER postgres': '0A000',
      'TABLE absent.public.track': '42704',
      'TABLE pg.public.absent': '42P01',
    });
    await rows('DROP SERVER s2; DROP ROLE keeper');
  });

  it('reads three-part names wherever a query stands', async () => {
    await gives(
      `WITH g AS (TABLE lite.main.genre) SELECT pg.public.track.id, public.track.title, g.name
      FROM pg.public.track JOIN g USING (genreid) WHERE track.id > 1 ORDER BY 1`,
      [
        [2, 'b', 'Rock'],
        [3, 'c', 'Jazz'],
      ],
    );
    await gives(
      `BEGIN; CREATE TABLE track AS TABLE pg.public.track; DELETE FROM track WHERE id = 1;
      SELECT count(*)::int FROM pg.public.track JOIN track ON pg.public.track.id = pitlane.public.track.id`,
      [[2]],
    );
    await gives(
      `UPDATE own SET n = (SELECT genreid FROM pg.public.track t WHERE t.id = own.id);
      DELETE FROM own WHERE id NOT IN (SELECT id FROM pg.public.track); SELECT sum(n)::int, count(*)::int FROM own`,
      [[2, 2]],
    );
    await gives('DECLARE c CURSOR FOR SELECT title FROM pg.public.track ORDER BY 1; FETCH c', [
      ['a'],
    ]);
    await rows('ROLLBACK');
    assert.deepEqual(await rows('SELECT title FROM pg.public.track WHERE id = $1', [3]), [['c']]);
    await rows(`COPY lite.main.genre (name) TO '${file('names.csv')}'`);
    assert.equal(readFileSync(file('names.csv'), 'utf8'), 'Rock\nJazz\n');
  });

  it('matches foreign names in any letter case, and no others', async () => {
    writeFileSync(file('people.csv'), 'Name,Born\nann,1990\n');
    const people = `read_csv('${file('people.csv')}')`;
    for (const [sql, value] of [
      ['SELECT name FROM (TABLE lite.main.genre) g ORDER BY genreid LIMIT 1', 'Rock'],
      ['SELECT genre.name FROM lite.main."Genre" GROUP BY name ORDER BY name LIMIT 1', 'Jazz'],
      ['SELECT name FROM lite.main.genre NATURAL JOIN pg.public.track WHERE id = 3', 'Jazz'],
      ['SELECT (g).name FROM lite.main.genre g WHERE genreid = 2', 'Jazz'],
      ['SELECT cd FROM pg.public.twins', 4],
      [`SELECT name FROM (SELECT * FROM ${people}) p WHERE born = 1990`, 'ann'],
      // The inner name is the inner table's, though the outer table spells it exactly.
      [
        `SELECT count(*)::int FROM pg.public.track
        WHERE genreid IN (SELECT genreid FROM lite.main.genre WHERE name = 'Jazz')`,
        1,
      ],
    ])
      await gives(sql, [[value]]);
    await refuses({
      'SELECT ab FROM pg.public.twins': '42702',
      'SELECT "NAME" FROM lite.main.genre': '42703',
      'SELECT name FROM (SELECT 1 AS "Name") t': '42703',
    });
  });

  it('keeps views to their server, and no plan past a change', async () => {
    await postgres.client.query('CREATE TABLE drift (a int); INSERT INTO drift VALUES (1)');
    await rows(`
      CREATE SERVER one FOREIGN DATA WRAPPER postgres OPTIONS (url '${postgres.url}');
      CREATE VIEW every AS TABLE one.public.drift; CREATE VIEW above AS TABLE every;
      CREATE VIEW narrow AS SELECT one.public.drift.a FROM one.public.drift;
      CREATE MATERIALIZED VIEW kept AS SELECT count(*)::int FROM narrow;
      PREPARE again AS TABLE pg.public.drift; ALTER SERVER one RENAME TO two`);
    assert.match(notices.join(), /changes only on REFRESH/);
    await gives('TABLE above', [[1]]);
    await gives('EXECUTE again', [[1]]);
    await gives("SELECT pg_get_viewdef('narrow')", [
      [' SELECT two.public.drift.a FROM two.public.drift;'],
    ]);
    await postgres.client.query('ALTER TABLE drift ADD b int; UPDATE drift SET b = 2');
    await gives('EXECUTE again', [[1, 2]]);
    await postgres.client.query('INSERT INTO drift VALUES (5)');
    await gives('SELECT count(*)::int, (TABLE kept) FROM narrow', [[2, 1]]);
    await gives('REFRESH MATERIALIZED VIEW kept; TABLE kept', [[2]]);
    await postgres.client.query('ALTER TABLE drift ALTER a TYPE float8');
    await refuses({ 'TABLE above': '55000', 'TABLE narrow': '55000', 'DROP SERVER two': '2BP01' });
    await gives("DROP SERVER two CASCADE; SELECT to_regclass('kept')", [[null]]);
  });

  it('declares, imports and alters foreign tables', async () => {
    await gives(
      `CREATE FOREIGN TABLE flags (id text, ok boolean OPTIONS (column_name 'up')) SERVER lite;
      SELECT id FROM flags WHERE ok`,
      [['1']],
    );
    await gives(
      `CREATE SCHEMA shop; IMPORT FOREIGN SCHEMA main EXCEPT (flags) FROM SERVER lite INTO shop;
      IMPORT FOREIGN SCHEMA public LIMIT TO (track) FROM SERVER pg INTO shop;
      CREATE VIEW titled AS SELECT name, title FROM shop.genre JOIN shop.track USING (genreid);
      ALTER FOREIGN TABLE shop.track RENAME title TO song; ALTER FOREIGN TABLE shop.track DROP id;
      ALTER FOREIGN TABLE shop.track RENAME TO songs; ALTER FOREIGN TABLE shop.songs SET SCHEMA public;
      ALTER FOREIGN TABLE songs ADD n bigint OPTIONS (column_name 'id');
      SELECT name, n::int FROM titled JOIN songs ON song = title WHERE title = 'c'`,
      [['Jazz', 3]],
    );
    await gives(
      `SELECT table_name::text, table_type FROM information_schema.tables WHERE table_schema = 'shop'`,
      [['Genre', 'FOREIGN']],
    );
    await refuses({
      'ALTER FOREIGN TABLE songs DROP song': '2BP01',
      'ALTER FOREIGN TABLE songs ALTER song TYPE int': '0A000',
      "ALTER FOREIGN TABLE songs OPTIONS (ADD colour 'red')": 'HV00D',
      "ALTER FOREIGN TABLE songs ALTER n OPTIONS (SET column_name 'gone'); TABLE songs": '42703',
      "ALTER FOREIGN TABLE songs OPTIONS (SET table_name 'gone'); TABLE songs": '42P01',
      'CREATE FOREIGN TABLE bad (a int PRIMARY KEY) SERVER pg': '0A000',
      'IMPORT FOREIGN SCHEMA main FROM SERVER lite INTO shop': '42P07',
      'IMPORT FOREIGN SCHEMA absent FROM SERVER pg INTO shop': 'HV00Q',
      'DROP TABLE songs': '42809',
      'DROP FOREIGN TABLE songs': '2BP01',
    });
    await rows('DROP FOREIGN TABLE songs, flags CASCADE; DROP SCHEMA shop CASCADE');
  });

  it('asks for USAGE on a server, or a grant on what stands for it', async () => {
    writeFileSync(file('towns.csv'), 'Size,Town\n007,Oslo\n');
    await rows(`
      CREATE FOREIGN TABLE towns (town text, size text) SERVER files OPTIONS (path '${file('towns.csv')}');
      CREATE FOREIGN TABLE genre () SERVER lite; CREATE VIEW hits AS SELECT min(id) FROM pg.public.track;
      GRANT SELECT ON genre, hits TO ann; ALTER FOREIGN TABLE towns OWNER TO ann`);
    await gives(asAnn('SELECT * FROM towns, hits, (SELECT max(name) FROM genre) g'), [
      ['Oslo', '007', 1, 'Rock'],
    ]);
    await refuses({
      [asAnn('TABLE pg.public.track')]: '42501',
      [asAnn('TABLE hits UNION SELECT id FROM pg.public.track')]: '42501',
      [asAnn('INSERT INTO pg.public.log VALUES (1)')]: '42501',
      [asAnn('INSERT INTO genre VALUES (3)')]: '42501',
      [asAnn('CREATE VIEW mine AS TABLE pg.public.track')]: '42501',
      [asAnn('CREATE FOREIGN TABLE track (id int) SERVER pg')]: '42501',
      [asAnn("CREATE FOREIGN TABLE t (a int) SERVER files OPTIONS (path 'a.csv')")]: '42501',
      [asAnn("ALTER FOREIGN TABLE towns OPTIONS (SET path 'a.csv')")]: '42501',
      'INSERT INTO towns VALUES (1)': '0A000',
    });
    await rows('GRANT USAGE ON FOREIGN SERVER pg TO ann');
    await gives(
      asAnn(`CREATE FOREIGN TABLE track (id int) SERVER pg;
        SELECT max(id), has_server_privilege('pg', 'usage') FROM track JOIN pg.public.track t USING (id)`),
      [[3, true]],
    );
    await rows('REVOKE USAGE ON FOREIGN SERVER pg FROM ann');
    await refuses({ [asAnn('TABLE track')]: '42501' });
    await rows('DROP VIEW hits; DROP FOREIGN TABLE track, genre, towns');
  });

  it('inserts and copies into a source', async () => {
    writeFileSync(file('log.csv'), 'copied,6\nskipped,7\n');
    for (const sql of [
      "INSERT INTO pg.public.log VALUES (1, 'one'), ('2', NULL)",
      'INSERT INTO pg.public.log (note, n) VALUES (DEFAULT, 3)',
      'INSERT INTO pg.public.log DEFAULT VALUES',
      'WITH g AS (TABLE lite.main.genre) INSERT INTO pg.public.log SELECT genreid + 3, name FROM g',
      `COPY pg.public.log (note, n) FROM '${file('log.csv')}' (FORMAT csv) WHERE n < 7`,
      "CREATE FOREIGN TABLE diary (day text OPTIONS (column_name 'n')) SERVER pg OPTIONS (table_name 'log')",
      "INSERT INTO diary VALUES ('8')",
      'EXPLAIN INSERT INTO pg.public.log VALUES (9)',
    ])
      await rows(sql);
    assert.deepEqual(notices, []);
    await refuses({
      'INSERT INTO pg.public.log VALUES (9), (-1)': '23514',
      'INSERT INTO pg.public.log VALUES (9), (DEFAULT)': '0A000',
      'INSERT INTO pg.public.log (note, "Note") VALUES (1, 2)': '42701',
      'INSERT INTO pg.public.log VALUES (9) RETURNING n': '0A000',
      'INSERT INTO pg.public.log VALUES (9) ON CONFLICT DO NOTHING': '0A000',
      'SET TRANSACTION READ ONLY; INSERT INTO pg.public.log VALUES (9)': '25006',
      'SET TRANSACTION READ ONLY; EXPLAIN ANALYZE INSERT INTO diary VALUES (9)': '25006',
      'UPDATE pg.public.log SET n = 1': '0A000',
      'DELETE FROM diary': '0A000',
      'TRUNCATE diary': '0A000',
      'SELECT FROM diary FOR UPDATE': '0A000',
      'CREATE TABLE pg.public.t (a int)': '0A000',
      'DROP TABLE pg.public.log': '0A000',
    });
    assert.equal(
      (await logged()).join(' '),
      '1,one 2, 3,none 4,Rock 5,Jazz 6,copied 8,none 99,none',
    );
  });

  it('never repeats a write to a source, nor takes it back', async () => {
    const rival = new pg.Client(server.pgUrl);
    await rival.connect();
    await rival.query('BEGIN; UPDATE own SET n = n + 1 WHERE id = 1');
    // It reads the row, and then waits for the rival, whose commit makes it lose.
    const loser = failure(`SELECT n FROM own WHERE id = 1; INSERT INTO pg.public.log VALUES (1);
      UPDATE own SET n = n + 1 WHERE id = 1`);
    while ((await logged()).length === 0);
    await rival.query('COMMIT').finally(() => rival.end());
    assert.equal((await loser).code, '40001');
    assert.deepEqual(await logged(), [[1, 'none']]);
    assert.match(notices.join(), /committed on server "pg"/);
  });

  it('reads a source as it is now, by its present options, under read_timestamp', async () => {
    const { timestamp } = await server.query(
      `CREATE SERVER moved FOREIGN DATA WRAPPER postgres OPTIONS (url '${postgres.url}_gone')`,
    );
    await rows(`ALTER SERVER moved OPTIONS (SET url '${postgres.url}')`);
    await postgres.client.query('INSERT INTO log VALUES (2)');
    const read = ['SELECT n FROM moved.public.log', { settings: { read_timestamp: timestamp } }];
    assert.deepEqual(await server.rows(...read), [[2]]);
    await rows('DROP SERVER moved');
    assert.equal((await server.error(...read)).code, '42704');
  });

  it('lets a source that is down fail its own queries alone, and shows its password nowhere', async () => {
    let calls = 0;
    const down = createServer((socket) => (calls++, socket.destroy())).listen(0, '127.0.0.1');
    await once(down.unref(), 'listening');
    const url = `postgres://ann:sesame@127.0.0.1:${down.address().port}/crm`;
    const shown = await rows(`
      CREATE SERVER down FOREIGN DATA WRAPPER postgres OPTIONS (url '${url}');
      CREATE FOREIGN TABLE dark (a int) SERVER down; WITH dark AS (SELECT 1) TABLE dark;
      SELECT srvoptions::text, (SELECT json_agg(o) FROM information_schema.foreign_server_options o)
      FROM pg_foreign_server JOIN pg_foreign_table ON ftserver = oid JOIN pg_attribute ON attrelid = ftrelid
      WHERE srvname = 'down'`);
    assert.match(shown[0][0], /ann.*127\.0\.0\.1/);
    assert.equal(calls, 0);
    const errors = [];
    for (const sql of [
      'TABLE dark',
      `CREATE SERVER x FOREIGN DATA WRAPPER postgres OPTIONS ('${url}')`,
      `CREATE SERVER x FOREIGN DATA WRAPPER postgres OPTIONS (url '${url})`,
      "ALTER SERVER down OPTIONS (SET url 'postgres://ann:it'sesame@host/crm')",
    ])
      errors.push(await server.error(sql));
    assert.match(errors[0].message, /"down"/);
    assert.doesNotMatch(JSON.stringify([shown, errors, server.log]), /sesame/);
    down.close();
    await rows('DROP SERVER down CASCADE');
  });
});
