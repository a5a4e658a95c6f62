/** The catalog where one script cannot reach: between sessions and roles, and across a crash. */
import assert from 'node:assert/strict';
import pg from 'pg';
import { eventually, startServer } from '../../support/server.ts';

describe('the catalog between sessions', () => {
  let server;
  const clients = [];

  async function connect() {
    const client = new pg.Client(server.pgUrl);
    const notices = [];
    client.on('error', () => {}).on('notice', ({ message }) => notices.push(message));
    await client.connect();
    clients.push(client);
    const run = async (text) => [await client.query({ text, rowMode: 'array' })].flat().at(-1).rows;
    const fails = (text, code) => assert.rejects(run(text), { code });
    return { run, fails, notices, end: () => client.end() };
  }

  const temporarySchemas = () =>
    server.rows(`SELECT nspname FROM pg_namespace WHERE nspname LIKE 'pg_temp%'`);

  before(async () => (server = await startServer({ flags: ['--workers', '1'] })));
  afterEach(() => Promise.all(clients.splice(0).map((client) => client.end())));
  after(() => server?.stop());

  it('lets only one of two transactions take a name, and both take different ones', async () => {
    const [a, b] = [await connect(), await connect()];
    await a.run('BEGIN; CREATE TABLE one (id serial PRIMARY KEY)');
    await b.run('BEGIN; CREATE TABLE two (id serial PRIMARY KEY); COMMIT');
    await a.run('COMMIT');
    await a.run('BEGIN; CREATE TABLE contested (a int)');
    await b.run('CREATE VIEW contested AS SELECT 1');
    await a.fails('COMMIT', '40001');
  });

  it('fails a transaction that has not seen a constraint added beside it', async () => {
    const [a, b] = [await connect(), await connect()];
    await a.run(`CREATE TABLE parent (id int PRIMARY KEY); CREATE TABLE child (id int);
      INSERT INTO parent VALUES (1); INSERT INTO child VALUES (1)`);
    await a.run('BEGIN; DELETE FROM parent');
    await b.run('SET schema_change_grace = 0');
    await b.run('ALTER TABLE child ADD FOREIGN KEY (id) REFERENCES parent');
    await a.fails('COMMIT', '40001');
    await a.run('BEGIN; INSERT INTO child VALUES (1)');
    await b.run('BEGIN; CREATE UNIQUE INDEX ON child (id); COMMIT');
    await a.fails('COMMIT', '40001');
  });

  it('does not drop a table from under a view that is made beside it', async () => {
    const [a, b] = [await connect(), await connect()];
    await a.run('CREATE TABLE base (a int)');
    await a.run('BEGIN; DROP TABLE base');
    await b.run('CREATE VIEW above AS TABLE base');
    await a.fails('COMMIT', '40001');
    assert.deepEqual(await a.run('TABLE above'), []);
  });

  it('brings back rows and columns when a change is rolled back', async () => {
    const { run } = await connect();
    await run('CREATE TABLE kept (a int, b int); INSERT INTO kept VALUES (1, 2)');
    await run('BEGIN; ALTER TABLE kept DROP b, ALTER a TYPE text; SAVEPOINT s; TRUNCATE kept');
    assert.deepEqual(await run('ROLLBACK TO s; TABLE kept'), [['1']]);
    assert.deepEqual(await run('ROLLBACK; TABLE kept'), [[1, 2]]);
  });

  it('keeps temporary objects to their session, and to their transaction if asked', async () => {
    const [a, b] = [await connect(), await connect()];
    await a.run(`CREATE TEMP TABLE mine (id serial); CREATE VIEW of_mine AS TABLE mine;
      CREATE TEMP TABLE emptied (a int) ON COMMIT DELETE ROWS; INSERT INTO emptied VALUES (1);
      CREATE TEMP TABLE brief (id serial) ON COMMIT DROP`);
    assert.deepEqual(a.notices, ['view "of_mine" will be a temporary view']);
    assert.deepEqual(await a.run(`SELECT (TABLE emptied), to_regclass('brief_id_seq')`), [
      [null, null],
    ]);
    await b.fails('TABLE of_mine', '42P01');
    await a.end();
    await eventually('the schema is gone', async () => (await temporarySchemas()).length === 0);
  });

  it('says what it skips and what else it drops', async () => {
    const { run, notices } = await connect();
    await run(`CREATE TABLE n (id serial); CREATE TABLE IF NOT EXISTS n (); CREATE VIEW m AS TABLE n;
      DROP TABLE IF EXISTS n, never CASCADE`);
    assert.deepEqual(notices, [
      'relation "n" already exists, skipping',
      'table "never" does not exist, skipping',
      'drop cascades to view m',
    ]);
  });

  it('checks ownership and privileges', async () => {
    const { run, fails } = await connect();
    await run(`CREATE ROLE guest; CREATE SCHEMA home AUTHORIZATION guest;
      CREATE TABLE secret (id int PRIMARY KEY GENERATED ALWAYS AS IDENTITY);
      CREATE TABLE counted (id serial); CREATE VIEW shown AS TABLE secret;
      GRANT INSERT ON secret, counted TO guest; GRANT SELECT ON shown TO guest; SET ROLE guest`);
    assert.deepEqual(await run('INSERT INTO secret DEFAULT VALUES; TABLE shown'), [[1]]);
    await run('CREATE VIEW home.peek AS TABLE secret');
    for (const sql of [
      'TABLE home.peek',
      'INSERT INTO counted DEFAULT VALUES',
      `SELECT nextval('secret_id_seq')`,
      `SELECT setval('secret_id_seq', 5)`,
      'CREATE TABLE public.mine (a int)',
      'CREATE TABLE home.copy (LIKE secret)',
      'CREATE TABLE home.link (id int REFERENCES secret)',
      'CREATE SCHEMA more',
      'CREATE INDEX ON secret (id)',
      'ALTER TABLE secret ADD a int',
      'ALTER VIEW home.peek OWNER TO pitlane',
      'ALTER VIEW home.peek SET SCHEMA public',
      `COMMENT ON TABLE secret IS 'seen'`,
      'TRUNCATE secret',
      'DROP VIEW shown',
    ]) {
      await fails(sql, '42501');
    }
    await run('RESET ROLE; ALTER TABLE counted OWNER TO guest; SET ROLE guest');
    assert.deepEqual(await run('INSERT INTO counted DEFAULT VALUES RETURNING id'), [[1]]);
  });

  it('draws from no sequence in a read-only transaction', async () => {
    const { run, fails } = await connect();
    await run('CREATE SEQUENCE still');
    await fails(`BEGIN READ ONLY; SELECT nextval('still')`, '25006');
  });

  it('outlives a crash, without its temporary objects and without repeating a value', async () => {
    const { run } = await connect();
    await run(`CREATE TABLE lasting (id serial, at int DEFAULT 7); CREATE VIEW seen AS TABLE lasting;
      INSERT INTO lasting DEFAULT VALUES; CREATE TEMP TABLE passing (id serial)`);
    assert.equal((await temporarySchemas()).length, 1);
    await server.restart();
    assert.deepEqual(await temporarySchemas(), []);
    await server.query('INSERT INTO lasting DEFAULT VALUES');
    assert.deepEqual(await server.rows('SELECT count(DISTINCT id), sum(at) FROM seen'), [[2, 14]]);
  });
});
