/** `pitlane shell` as a real process, with no terminal. */
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { BINARY, startServer } from '../../support/server.ts';

describe('pitlane shell, on scripts', () => {
  let server;
  const file = (name) => join(server.files, name);

  async function pitlane(args, { input = '', env = {}, onOutput } = {}) {
    const options = { cwd: server.files, env: { ...process.env, ...env } };
    const child = spawn(process.execPath, [BINARY, ...args], options);
    let [output, errors] = ['', ''];
    child.stdout.setEncoding('utf8').on('data', (text) => ((output += text), onOutput?.(child)));
    child.stderr.setEncoding('utf8').on('data', (text) => (errors += text));
    child.stdin.end(input);
    const [code] = await once(child, 'close');
    return { code, output, errors };
  }

  async function outputOf(args, input) {
    const { code, output, errors } = await pitlane(['shell', server.pgUrl, ...args], { input });
    assert.deepEqual([code, errors], [0, '']);
    return output;
  }

  before(async () => {
    server = await startServer();
    await server.query(`
      CREATE TABLE cities (id int PRIMARY KEY, name text NOT NULL DEFAULT 'x', CHECK (id > 0));
      CREATE TABLE shops (city int REFERENCES cities);
      CREATE VIEW names AS SELECT name FROM cities;
      CREATE FOREIGN TABLE "Towns" (name text) SERVER files OPTIONS (path 'towns.csv');
      CREATE USER ann PASSWORD 'sesame';
      INSERT INTO cities VALUES (1, '東京'), (20, 'a,"b"')`);
  });
  after(() => server.stop());

  it('aligns, expands and times', async () => {
    const script =
      'SELECT * FROM cities\nORDER BY id;\n\\x\n\\timing\nTABLE cities ORDER BY id LIMIT 1';
    assert.equal(
      (await outputOf([], script)).replace(/[\d.]+ ms/, '… ms'),
      ` id | name
----+-------
  1 | 東京
 20 | a,"b"
(2 rows)

Expanded display is on.
Timing is on.
-[ RECORD 1 ]
id   | 1
name | 東京

Time: … ms
`,
    );
  });

  it('prints CSV and JSON with nothing else among them', async () => {
    const sql = `BEGIN; SELECT 9007199254740993 AS n, '' AS e, NULL AS z, 'a,"b"' AS t, true AS b,
      ARRAY[1, NULL] AS a, timestamptz '2026-01-02 03:04Z' AS at; COMMIT`;
    assert.deepEqual(
      await Promise.all(['--csv', '--json'].map((flag) => outputOf([flag, '-c', sql]))),
      [
        'n,e,z,t,b,a,at\n9007199254740993,"",,"a,""b""",t,"{1,NULL}",2026-01-02 03:04:00+00\n',
        '[{"n":9007199254740993,"e":"","z":null,"t":"a,\\"b\\"","b":true,"a":[1,null],"at":"2026-01-02T03:04:00+00:00"}]\n',
      ],
    );
  });

  it('stops at an error in an included script, and says where it is', async () => {
    writeFileSync(file('inner.sql'), '-- first\nSELECT 1,\n  nope;\nDELETE FROM cities;');
    writeFileSync(file('outer.sql'), '\\i inner.sql\nDELETE FROM cities;');
    const { code, output, errors } = await pitlane([server.pgUrl, '-f', 'outer.sql']);
    assert.deepEqual([code, output], [1, '']);
    assert.match(errors, /^inner\.sql:2: ERROR: {2}column "nope".*\nLINE 2: {3}nope;\n {10}\^\n/);
  });

  it('fails on what it cannot find or read', async () => {
    const failures = [
      [[server.pgUrl, '-f', 'missing.sql'], /missing\.sql/],
      [[server.pgUrl, '-c', '\\nope'], /no command \\nope/],
      [[server.pgUrl, '-c', '\\d nope'], /no relation named nope/],
      [[server.pgUrl, '-c', '\\copy cities to missing/out.csv'], /missing\/out\.csv/],
      [[server.pgUrl], /utf-8/, Buffer.from("SELECT '\xff'", 'latin1')],
      [['serv'], /a command or a postgres:\/\/ URL/],
    ];
    const assertFails = async ([args, message, input]) => {
      const { code, errors } = await pitlane(args, { input });
      assert.equal(code, 1);
      assert.match(errors, message);
    };
    await Promise.all(failures.map(assertFails));
  });

  it('copies from and to its own files, and from the script', async () => {
    const script = `CREATE TEMP TABLE c (id int, name text);
\\copy (SELECT * FROM cities ORDER BY id) to 'the cities.csv' (FORMAT csv, HEADER)
\\copy c (id, name) from 'the cities.csv' csv header
COPY c FROM STDIN;
3\tit's; here
\\.
COPY (SELECT name FROM c ORDER BY id) TO STDOUT;`;
    const output = await outputOf([], script);
    assert.equal(output, `CREATE TABLE\nCOPY 2\nCOPY 2\nCOPY 1\n東京\nit's; here\na,"b"\n`);
    assert.equal(readFileSync(file('the cities.csv'), 'utf8'), 'id,name\n1,東京\n20,"a,""b"""\n');
  });

  it('describes the database', async () => {
    const commands = [
      'd',
      'd cities',
      'd names',
      'dt ci*',
      'di',
      'dn',
      'df upper',
      'des',
      'det',
      'd towns',
      'du',
      '?',
    ];
    const output = await outputOf(commands.flatMap((command) => ['-c', `\\${command}`]));
    for (const expected of [
      / public \| names +\| view +\| pitlane\n/,
      /Table "public\.cities"/,
      / name +\| text +\| not null \| 'x'/,
      /"cities_pkey" PRIMARY KEY, btree \(id\)/,
      /Check constraints:\n.*CHECK \(+id > 0/,
      /TABLE "shops" CONSTRAINT "shops_city_fkey" FOREIGN KEY \(city\) REFERENCES cities\(id\)/,
      /Definition:\n +SELECT/,
      /cities \| table \| pitlane \| spanner\n\(1 row\)/,
      /cities_pkey \| index \| pitlane \| cities/,
      / public \| pitlane\n/,
      /pg_catalog \| upper \| text/,
      /Foreign-data wrapper/,
      /Towns \| foreign table \| pitlane \| files/,
      /Server:\n +files \(path 'towns.csv'\)/,
      / ann +\| f +\| t/,
      /\\timing \[on\|off\]/,
    ]) {
      assert.match(output, expected);
    }
  });

  it('takes a password from the environment', async () => {
    const args = [server.pgUrl.replace('//pitlane', '//ann'), '--csv', '-c', 'SELECT current_user'];
    assert.match((await pitlane(args)).errors, /set PGPASSWORD/);
    assert.equal(
      (await pitlane(args, { env: { PGPASSWORD: 'sesame' } })).output,
      'current_user\nann\n',
    );
  });

  it('opens a data directory itself, keeps what it wrote, and cancels on SIGINT', async () => {
    const embedded = ['--data', join(server.root, 'own'), '--workers', '1'];
    const input = `CREATE TABLE t AS SELECT 7 AS n;
      SELECT count(*) FROM generate_series(1, 100000000000) g WHERE g % 7 = 9; DROP TABLE t`;
    const onOutput = (child) => setTimeout(() => child.kill('SIGINT'), 100);
    const { code, errors } = await pitlane(embedded, { input, onOutput });
    assert.equal(code, 130);
    assert.match(errors, /canceling statement/);
    assert.equal((await pitlane([...embedded, '--csv', '-c', 'TABLE t'])).output, 'n\n7\n');
  });
});
