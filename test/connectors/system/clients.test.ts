/** Real clients describe one schema on Pitlane and on PostgreSQL, and must learn the same. */
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { Kysely, PostgresDialect } from 'kysely';
import pg from 'pg';
import postgresJs from 'postgres';
import { startPostgres } from '../../support/postgres.ts';
import { startServer } from '../../support/server.ts';

const run = promisify(execFile);
const beside = (name) => fileURLToPath(new URL(name, import.meta.url));

const JDBC_DRIVER = '/usr/share/java/postgresql.jar';

const succeeds = (...command) =>
  run(...command).then(
    () => true,
    () => false,
  );

/** Outside CI a client that is not installed is skipped, with a line that says so. */
function requireClient(test, name, isInstalled) {
  if (isInstalled) return;
  assert.ok(!process.env.CI, `${name} is not installed`);
  console.log(`      skipped, since ${name} is not installed`);
  test.skip();
}

async function rowsOf(url, sql) {
  const client = new pg.Client(url);
  await client.connect();
  try {
    return [await client.query(sql)].flat().at(-1).rows;
  } finally {
    await client.end();
  }
}

describe('clients that read the system tables', () => {
  let server;
  let postgres;
  let urls;

  /** Asks both servers, and returns what they agree on. */
  async function agreed(ask) {
    const [ours, theirs] = await Promise.all(urls.map(ask));
    assert.deepEqual(ours, theirs);
    return ours;
  }

  before(async () => {
    [server, postgres] = await Promise.all([startServer(), startPostgres()]);
    await postgres.client.query('CREATE ROLE pitlane SUPERUSER CREATEROLE LOGIN');
    await postgres.client.query('CREATE DATABASE pitlane OWNER pitlane');
    urls = [server.pgUrl, postgres.url].map(
      (url) => `postgres://pitlane@${new URL(url).host}/pitlane`,
    );
    await rowsOf(urls[1], 'ALTER SCHEMA public OWNER TO pitlane');
    await agreed((url) => rowsOf(url, readFileSync(beside('shop.sql'), 'utf8')));
  });

  after(() => Promise.all([server?.stop(), postgres?.stop()]));

  describe('psql', () => {
    const psql = async (url, commands) => {
      const script = commands.flatMap((command) => ['-c', command]);
      const options = ['-X', '-A', '-v', 'ON_ERROR_STOP=1', '-v', 'HIDE_TABLEAM=on'];
      const { stdout, stderr } = await run('psql', [...options, url, ...script]);
      // PostgreSQL has the privilege MAINTAIN, written `m`, and we do not.
      return (stdout + stderr).replaceAll('arwdDxtm', 'arwdDxt');
    };

    before(async function () {
      requireClient(this, 'psql', await succeeds('psql', ['--version']));
    });

    it('lists objects as it does on PostgreSQL', async () => {
      const commands = String.raw`\d, \dt, \dt archive.*, \dt c?st*, \di, \dv, \ds, \dm, \dn+, \df,
        \du (staff|clerk), \dp, \des absent, \dT, \dD, \dx absent, \dRp`;
      assert.match(
        await agreed((url) => psql(url, commands.split(/,\s+/))),
        /archive\|note\|table/,
      );
    });

    it('describes relations as it does on PostgreSQL', async () => {
      const commands = String.raw`\d+ customer, \d order, \d line, \d+ archive.note, \d unpaid,
        \d totals, \d ticket, \d customer_id_seq, \d order_id_seq, \d order_by_customer, \d customer_tier`;
      assert.match(await agreed((url) => psql(url, commands.split(/,\s+/))), /Referenced by:/);
    });

    it('describes functions as it does on PostgreSQL', async () => {
      const commands = String.raw`BEGIN
        CREATE FUNCTION plus(a int, b int DEFAULT 1) RETURNS int LANGUAGE sql STRICT IMMUTABLE AS 'SELECT a + b'
        CREATE FUNCTION archive.plus(VARIADIC text[]) RETURNS TABLE (n int) LANGUAGE sql AS 'SELECT 1'
        CREATE FUNCTION owing(c customer) RETURNS SETOF unpaid LANGUAGE sql AS 'TABLE unpaid'
        CREATE AGGREGATE total(int) (sfunc = plus, stype = int); COMMENT ON AGGREGATE total(int) IS 'all'
        \df
        \df archive.*
        \da
        \sf plus
        \sf archive.plus(text[])
        ROLLBACK`;
      assert.match(await agreed((url) => psql(url, commands.split(/\n\s+/))), /IMMUTABLE STRICT/);
    });

    it('describes servers and foreign tables as it does on PostgreSQL', async () => {
      await rowsOf(urls[1], 'CREATE FOREIGN DATA WRAPPER postgres');
      const commands = String.raw`BEGIN
        CREATE SERVER crm VERSION '9' FOREIGN DATA WRAPPER postgres OPTIONS (url '${postgres.url}')
        COMMENT ON SERVER crm IS 'ours'; GRANT USAGE ON FOREIGN SERVER crm TO clerk
        CREATE FOREIGN TABLE lead (id int NOT NULL, name text OPTIONS (column_name 'N')) SERVER crm OPTIONS (table_name 't')
        COMMENT ON FOREIGN TABLE lead IS 'cold'; COMMENT ON COLUMN lead.id IS 'theirs'
        \des+ crm
        \det+
        \dE
        \d+ lead
        SELECT * FROM information_schema.foreign_servers JOIN information_schema.foreign_tables USING (foreign_server_name)
        TABLE information_schema.column_options
        ROLLBACK`;
      assert.match(await agreed((url) => psql(url, commands.split(/\n\s+/))), /Server: crm/);
    });

    it('lists what is our own', async () => {
      const commands = String.raw`\l+, \dt+ line, \d+ unpaid, \df+ pg_sleep, \dT int4, \dx, \dA, \du`;
      const output = await psql(urls[0], commands.split(', '));
      assert.match(output, /^pitlane\|pitlane\|UTF8\|C\|C\|/m);
      assert.match(output, /^public\|line\|table\|pitlane\|permanent\|/m);
      assert.match(output, /^ SELECT id, total FROM "order" WHERE NOT \(?"Paid"\)?;/m);
      assert.match(output, /^pg_catalog\|pg_sleep\|text\|double precision\|func\|volatile/m);
      assert.match(output, /^pg_catalog\|integer\|/m);
      assert.match(output, /^spanner\|Table$/m);
      assert.match(output, /^pitlane\|Superuser/m);
    });
  });

  it('JDBC reads the same metadata, and runs prepared statements and a batch', async function () {
    const isInstalled = existsSync(JDBC_DRIVER) && (await succeeds('javac', ['--version']));
    requireClient(this, 'a JDK with the PostgreSQL driver', isInstalled);
    const output = await agreed(async (url) => {
      const program = [beside('Metadata.java'), `jdbc:postgresql://${new URL(url).host}/pitlane`];
      return (await run('java', ['-XX:TieredStopAtLevel=1', '-cp', JDBC_DRIVER, ...program]))
        .stdout;
    });
    assert.match(output, /order_customer_id_fkey[^]*7 \| 35\.00 \| ann@example\.com/);
  });

  it('Kysely finds the same tables', async () => {
    const tables = await agreed(async (connectionString) => {
      const pool = new pg.Pool({ connectionString });
      const { introspection } = new Kysely({ dialect: new PostgresDialect({ pool }) });
      return introspection.getTables().finally(() => pool.end());
    });
    assert.equal(tables.length, 5);
  });

  it('postgres.js learns the array types, and so reads arrays', async () => {
    const sql = postgresJs(urls[0]);
    const [row] = await sql`SELECT ${['a', 'b,c']}::text[] AS a, ARRAY[1, 2] AS b`.finally(() =>
      sql.end(),
    );
    assert.deepEqual(row, { a: ['a', 'b,c'], b: [1, 2] });
  });

  // Each view, its column that names a schema, and what we show differently.
  const STANDARD_VIEWS = [
    ['schemata', 'schema_name'],
    ['tables', 'table_schema', 'is_insertable_into'],
    ['columns', 'table_schema', 'is_updatable'],
    ['views', 'table_schema', 'view_definition', 'is_updatable', 'is_insertable_into'],
    ['sequences', 'sequence_schema'],
    ['table_constraints', 'table_schema'],
    ['key_column_usage', 'table_schema'],
    ['referential_constraints', 'constraint_schema'],
    ['constraint_column_usage', 'table_schema'],
    ['check_constraints', 'constraint_schema'],
    ['table_privileges', 'table_schema'],
    ['role_table_grants', 'table_schema'],
  ];

  for (const role of ['pitlane', 'clerk']) {
    it(`information_schema shows ${role} what PostgreSQL does`, async () => {
      let count = 0;
      for (const [view, schema, ...ignored] of STANDARD_VIEWS) {
        const sql = `SET ROLE ${role};
          SELECT * FROM information_schema.${view} WHERE ${schema} IN ('public', 'archive')`;
        const show = (row) =>
          JSON.stringify(row, (key, value) => (ignored.includes(key) ? undefined : value))
            // These names hold OIDs.
            .replace(/\d+_\d+(_\d+_not_null)/, '$1');
        count += (await agreed(async (url) => (await rowsOf(url, sql)).map(show).sort())).length;
      }
      assert.ok(count > 20);
    });
  }

  it('has_table_privilege and its kin agree', async () => {
    const sql = `SELECT rolname, relname, privilege, has_table_privilege(r.oid, c.oid, privilege) AS t,
        has_any_column_privilege(rolname, c.oid, 'update, insert') AS c,
        has_sequence_privilege(rolname, 'ticket', 'usage') AS q,
        has_schema_privilege(rolname, relnamespace, 'usage') AS s,
        has_database_privilege(rolname, 'pitlane', 'create') AS d,
        pg_has_role(rolname, 'staff', 'member') AS m
      FROM pg_roles r, pg_class c, unnest(ARRAY['select', 'delete', 'select with grant option']) privilege
      WHERE rolname IN ('pitlane', 'staff', 'clerk') AND relname IN ('customer', 'line', 'note', 'pg_authid')
      ORDER BY 1, 2, 3`;
    assert.equal((await agreed((url) => rowsOf(url, sql))).length, 36);
  });

  it('keeps password verifiers from all but superusers', async () => {
    const [url] = urls;
    await rowsOf(url, "CREATE ROLE guarded PASSWORD 'secret'");
    const from = (table) => `SELECT rolpassword FROM ${table} WHERE rolname = 'guarded'`;
    assert.match((await rowsOf(url, from('pg_authid')))[0].rolpassword, /^SCRAM-SHA-256\$/);
    assert.deepEqual(await rowsOf(url, from('pg_roles')), [{ rolpassword: '********' }]);
    await assert.rejects(rowsOf(url, `SET ROLE clerk; ${from('pg_authid')}`), { code: '42501' });
    await rowsOf(url, 'DROP ROLE guarded');
  });

  it('every system table can be read, and has the columns and types that PostgreSQL gives it', async () => {
    const sql = `SELECT attrelid::regclass::text || '.' || attname AS name, format_type(
        CASE typtype WHEN 'd' THEN typbasetype ELSE atttypid END, NULL) AS type
      FROM pg_attribute JOIN pg_type t ON t.oid = atttypid WHERE attrelid < 16384 AND attnum > 0`;
    const [ours, theirs] = await Promise.all(urls.map((url) => rowsOf(url, sql)));
    const standIns = {
      xid: 'oid',
      'aclitem[]': 'text[]',
      pg_node_tree: 'text',
      anyarray: 'text',
      pg_lsn: 'text',
    };
    const wanted = new Map(theirs.map(({ name, type }) => [name, standIns[type] ?? type]));
    assert.deepEqual(
      ours
        .filter(({ name, type }) => wanted.get(name) !== type)
        .map(({ name }) => name)
        .sort(),
      ['pg_collation.colliculocale', 'pg_database.daticulocale'],
    );
    const tables = new Set(ours.map(({ name }) => name.replace(/\.\w+$/, '')));
    await rowsOf(urls[0], [...tables].map((table) => `SELECT * FROM ${table}`).join(';'));
  });

  it('pg_type describes each type as PostgreSQL does', async () => {
    const sql = `SELECT oid, typname, typlen, typbyval, typtype, typcategory, typispreferred, typelem,
      typarray, typalign, typstorage, typcollation, format_type(oid, NULL) FROM pg_type`;
    const [ours, theirs] = await Promise.all(urls.map((url) => rowsOf(url, sql)));
    assert.deepEqual(
      ours,
      ours.map(({ oid }) => theirs.find((type) => type.oid === oid)),
    );
  });
});
