/** The life of connections: startup, limits, cancelling, races and bad messages. */
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import postgres from 'postgres';
import { eventually, startServer } from '../../support/server.ts';
import {
  bind,
  copyData,
  execute,
  int16,
  int32,
  message,
  parse,
  query,
  RawClient,
  run,
  startup,
  SYNC,
} from '../../support/wire.ts';

const MAX_CONNECTIONS = 12;
const ENDLESS = 'SELECT count(*) FROM generate_series(1, 1e12::bigint) g WHERE g % 7 = 9';

describe('connections', () => {
  const folder = mkdtempSync(join(tmpdir(), 'pitlane-tls-'));
  const [cert, key] = [join(folder, 'cert.pem'), join(folder, 'key.pem')];
  let server;
  let clients = [];

  async function open(parameters) {
    const client = await RawClient.open(server.pgUrl, parameters);
    clients.push(client);
    return client;
  }

  /** The rows, errors and final status of an exchange. */
  const outcome = async (client, what) =>
    (await client.exchange(what)).filter((line) => /^([DEZ] |closed)/.test(line));

  before(async () => {
    const request =
      'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost';
    execFileSync('openssl', [...request.split(' '), '-out', cert, '-keyout', key], {
      stdio: 'ignore',
    });
    server = await startServer({
      flags: ['--tls-cert', cert, '--tls-key', key, '--max-connections', MAX_CONNECTIONS],
    });
    await server.query(
      'CREATE TABLE counter (id int PRIMARY KEY, n int); INSERT INTO counter VALUES (1, 0)',
    );
  });
  beforeEach(() => server.query('UPDATE counter SET n = 0'));
  afterEach(async () => {
    const left = clients.filter(({ socket }) => !socket.closed);
    await Promise.all(left.map(({ socket }) => once(socket.end().resume(), 'close')));
    clients = [];
  });
  after(async () => {
    await server?.stop();
    rmSync(folder, { recursive: true });
  });

  it('take settings from the startup packet, and RESET goes back to those', async () => {
    const client = await open({
      TimeZone: 'europe/paris',
      options: '-c app.a=x\\ y --statement-timeout=60s',
    });
    assert.ok(client.greeting.includes('S TimeZone=Europe/Paris'));
    const sql = "SET app.a = 'z'; RESET app.a; SHOW app.a; SHOW statement_timeout";
    assert.deepEqual(await outcome(client, sql), ['D x y', 'D 1min', 'Z I']);
  });

  it('name the statements that are missing as SQL does', async () => {
    for (const [sql, name] of [
      ['SET CONSTRAINTS ALL DEFERRED', 'SET CONSTRAINTS'],
      ['CREATE DATABASE other', 'CREATE DATABASE'],
      ['CREATE TRIGGER t AFTER INSERT ON counter EXECUTE FUNCTION f()', 'CREATE TRIGGER'],
    ]) {
      const refusal = { code: '0A000', message: `the ${name} statement is not supported` };
      await assert.rejects(server.query(sql), refusal);
    }
  });

  it('refuse what they cannot honour', async () => {
    const refusals = [
      [{ database: 'other' }, '3D000'],
      [{ user: '' }, '28000'],
      [{ client_encoding: 'LATIN1' }, '0A000'],
      [{ nothing: '1' }, '42704'],
      [{ options: '-x' }, '42601'],
      [{ replication: 'database' }, '0A000'],
    ];
    for (const [parameters, code] of refusals) {
      assert.deepEqual((await open(parameters)).greeting.slice(-2), [`E ${code}`, 'closed']);
    }
    const client = await open();
    for (const sql of [
      "SET datestyle = 'German'",
      'SET extra_float_digits = 0',
      'SET standard_conforming_strings = off',
      'SET TIME ZONE 5.5',
      "SET timezone = 'GMT-05:30'",
      'SELECT 1 WHERE false; DECLARE c SCROLL CURSOR FOR SELECT 1',
      "PREPARE TRANSACTION 'a'",
    ]) {
      assert.deepEqual(await outcome(client, sql), ['E 0A000', 'Z I'], sql);
    }
  });

  it('decline GSS encryption and a newer protocol, and go on', async () => {
    const client = new RawClient(server.pgUrl);
    clients.push(client);
    client.send(startup({ ...client.identity, '_pq_.x': '1' }, (3 << 16) + 2));
    const lines = await client.readUntil();
    assert.deepEqual([lines[0], lines.at(-1)], ['v 00030000000000015f70715f2e7800', 'Z I']);
    const other = new RawClient(server.pgUrl);
    clients.push(other);
    other.send(message('', int32(80877104)));
    assert.equal(String(await once(other.socket, 'data')), 'N');
  });

  it('serve pg over TLS, and postgres.js', async () => {
    const ssl = { ca: readFileSync(cert), servername: 'localhost', checkServerIdentity() {} };
    const client = new pg.Client({ connectionString: server.pgUrl, ssl });
    await client.connect();
    assert.ok(client.connection.stream.encrypted);
    const { rows } = await client.query('SELECT $1::int + 1 AS n, $2::bytea AS b', [
      1,
      Buffer.of(0, 255),
    ]);
    assert.deepEqual(rows, [{ n: 2, b: Buffer.of(0, 255) }]);
    await client.end();

    const sql = postgres(server.pgUrl, { max: 1 });
    await sql.begin(async (block) => {
      await block`UPDATE counter SET n = ${5}`;
      await assert.rejects(
        block.savepoint((inner) => inner`INSERT INTO counter VALUES (${1})`),
        { code: '23505' },
      );
    });
    const seen = [];
    for await (const page of sql`SELECT n + g AS v FROM counter, generate_series(1, ${3}::int) g ORDER BY 1`.cursor(
      2,
    )) {
      seen.push(page.map(({ v }) => v));
    }
    await sql.end();
    assert.deepEqual(seen, [[6, 7], [8]]);
  });

  it('end at a malformed message, and leave the others alone', async () => {
    const bystander = await open();
    const header = (type, length) => Buffer.concat([Buffer.from(type), int32(length)]);
    const truncatedBind = message('B', Buffer.from('\0\0'), int16(0), int16(1), int32(99));
    for (const bytes of [
      message('?'),
      header('Q', 3),
      header('Q', 2 ** 31 - 1),
      header('S', 20_000),
      message('Q', Buffer.from('no end')),
      truncatedBind,
    ]) {
      const client = await open();
      await client.exchange('BEGIN; UPDATE counter SET n = 9');
      assert.deepEqual(await client.exchange(bytes), ['E 08P01', 'closed']);
    }
    const earlyPlainText = [message('', int32(80877103)), startup({ user: 'pitlane' })];
    for (const bytes of [
      int32(2 ** 20),
      int32(-1),
      Buffer.from('GET / HTTP/1.1\r\n\r\n'),
      earlyPlainText,
    ]) {
      assert.deepEqual(await new RawClient(server.pgUrl).exchange(bytes), ['E 08P01', 'closed']);
    }
    assert.deepEqual(await outcome(bystander, 'SELECT n FROM counter'), ['D 0', 'Z I']);
  });

  it('read a message that arrives a byte at a time', async () => {
    const client = await open();
    for (const byte of query('SELECT 7')) await sleep(1).then(() => client.send(Buffer.of(byte)));
    assert.equal((await client.readUntil())[1], 'D 7');
  });

  it('are limited in number', async () => {
    await eventually('the limit is met exactly', async () => {
      const last = (await open()).greeting.slice(-2);
      if (last[1] !== 'closed') return false;
      assert.equal(last[0], 'E 53300');
      return clients.filter(({ greeting }) => greeting.at(-1) === 'Z I').length === MAX_CONNECTIONS;
    });
  });

  it('cancel a statement for the holder of the key alone', async () => {
    const client = await open();
    await client.cancel(server.pgUrl);
    const slow = outcome(client, 'SELECT 1 FROM counter WHERE pg_sleep(0.2) IS NULL OR n = 0');
    await client.cancel(
      server.pgUrl,
      `${client.greeting.find((line) => line[0] === 'K').slice(2, 10)}00000000`,
    );
    assert.deepEqual(await slow, ['D 1', 'Z I']);
    for (const what of [
      ENDLESS,
      [parse(ENDLESS), bind(), execute(1), SYNC],
      `DECLARE c CURSOR FOR ${ENDLESS}; FETCH c`,
    ]) {
      let lines;
      void outcome(client, what).then((result) => (lines = result));
      await eventually('it is cancelled', () => client.cancel(server.pgUrl).then(() => lines));
      assert.deepEqual(lines, ['E 57014', 'Z I']);
    }
  });

  it('time each statement, and not the pauses between fetches', async () => {
    const client = await open();
    assert.deepEqual(await outcome(client, `SET LOCAL statement_timeout = 50; ${ENDLESS}`), [
      'E 57014',
      'Z I',
    ]);
    await client.exchange('BEGIN');
    await client.exchange([
      parse('SELECT * FROM generate_series(1, 1e12::bigint)'),
      bind({ portal: 'p' }),
      execute(1, 'p'),
      SYNC,
    ]);
    await client.exchange('SET statement_timeout = 50');
    await sleep(100);
    assert.deepEqual(await outcome(client, [execute(1, 'p'), SYNC]), ['D 2', 'Z T']);
    await client.exchange('SET idle_in_transaction_session_timeout = 20');
    assert.deepEqual(await client.readUntil(), ['E 25P03', 'closed']);
  });

  it('produce rows no faster than they are read, and clean up after a client that drops', async () => {
    await server.query('CREATE SEQUENCE made');
    let asked = 0;
    const made = async () => (await server.rows("SELECT nextval('made')"))[0][0] - ++asked;
    const [reader, loader] = [await open(), await open()];
    await reader.exchange('CREATE TEMP TABLE abandoned (a int)');
    reader.socket.pause();
    reader.send(
      query(
        "UPDATE counter SET n = 9; SELECT CASE WHEN g % 2000 = 0 THEN nextval('made') END, " +
          "repeat('x', 500) FROM generate_series(1, 1e12::bigint) g",
      ),
    );
    await eventually('rows are made', async () => (await made()) > 0);
    await eventually(
      'the query waits',
      async () => (await made()) === (await sleep(200).then(made)),
    );
    await loader.exchange('COPY counter FROM STDIN');
    loader.send(copyData('2\t2\n'));
    for (const { socket } of [reader, loader]) socket.destroy();
    const tables = "SELECT 1 FROM pg_class WHERE relname = 'abandoned'";
    await eventually('its table is dropped', async () => (await server.rows(tables)).length === 0);
    assert.deepEqual(await server.rows('TABLE counter'), [[1, 0]]);
    const spooled = () =>
      readdirSync(join(server.data, 'temp'), { withFileTypes: true }).filter((entry) =>
        entry.isFile(),
      );
    await eventually('no data is left on disk', () => spooled().length === 0);
  });

  it('retry a lost race while the client has seen nothing of it', async () => {
    const bump = 'UPDATE counter SET n = n + 1';
    const ways = [
      () => bump,
      () => `BEGIN; ${bump}; COMMIT`,
      () => [...run(bump), SYNC],
      (name) => [
        ...run(bump),
        parse('SELECT 1', { name }),
        bind({ name, portal: name }),
        execute(5, name),
        SYNC,
      ],
    ];
    await Promise.all(
      [...ways, ...ways].map(async (way) => {
        const client = await open();
        for (let turn = 0; turn < 5; turn++) {
          const lines = await client.exchange(way(`s${turn}`));
          assert.deepEqual(
            lines.filter((line) => /^(E|Z|C UPDATE)/.test(line)),
            ['C UPDATE 1', 'Z I'],
          );
        }
      }),
    );
    assert.deepEqual(await server.rows('SELECT n FROM counter'), [[40]]);
  });

  it('keep a pipeline for a retry only while it is small', async () => {
    const client = await open();
    const race = async (megabytes) => {
      const filler = run('SELECT $1::text IS NULL', ['x'.repeat(2 ** 20)]);
      const other = await open();
      await other.exchange('BEGIN; UPDATE counter SET n = n + 1');
      const [[before]] = await server.rows(`SELECT nextval('turns')`);
      const lines = client.exchange([
        ...run('SELECT n FROM counter'),
        ...Array(megabytes).fill(filler).flat(),
        ...run(`SELECT nextval('turns')`),
        ...run('UPDATE counter SET n = n + 1'),
        SYNC,
      ]);
      await eventually('it has read', async () => {
        const sql = `SELECT last_value FROM pg_sequences WHERE sequencename = 'turns'`;
        return (await server.rows(sql))[0][0] > before;
      });
      await other.exchange('COMMIT');
      return (await lines).filter((line) => /^(E|C UPDATE)/.test(line));
    };
    await server.query('CREATE SEQUENCE turns');
    assert.deepEqual([await race(1), await race(33)], [['C UPDATE 1'], ['E 40001']]);
  });

  it('take the snapshot at the first query, and report a race that the client has seen', async () => {
    const client = await open();
    await client.exchange("BEGIN; SET application_name = 'loser'");
    await server.query('UPDATE counter SET n = 1');
    assert.deepEqual(await outcome(client, 'SELECT n FROM counter'), ['D 1', 'Z T']);
    await server.query('UPDATE counter SET n = 2');
    assert.deepEqual(
      await outcome(client, 'INSERT INTO counter VALUES (2, 10); SELECT sum(n) FROM counter'),
      ['D 11', 'Z T'],
    );
    assert.deepEqual(await client.exchange('COMMIT'), ['E 40001', 'S application_name=', 'Z I']);
    assert.deepEqual(await server.rows('SELECT n FROM counter'), [[2]]);
  });

  it('refuse to send rows of other types than were described', async () => {
    const client = await open();
    await client.exchange('CREATE TABLE changing (a int)');
    await client.exchange([parse('TABLE changing', { name: 's' }), SYNC]);
    await client.exchange("DROP TABLE changing; CREATE TABLE changing AS SELECT 'x' AS a");
    assert.deepEqual(await outcome(client, [bind({ name: 's' }), execute(), SYNC]), [
      'E 0A000',
      'Z I',
    ]);
  });

  it('check privileges in COPY', async () => {
    await server.query('CREATE ROLE guest LOGIN; GRANT SELECT ON counter TO guest');
    const client = await open({ user: 'guest' });
    assert.deepEqual(await outcome(client, 'COPY counter TO STDOUT'), ['Z I']);
    await server.query('REVOKE SELECT ON counter FROM guest');
    for (const sql of [
      'counter TO STDOUT',
      'counter FROM STDIN',
      `(SELECT 1) TO '${server.files}/a'`,
    ]) {
      assert.deepEqual(await outcome(client, `COPY ${sql}`), ['E 42501', 'Z I']);
    }
  });

  it('have their counterpart in HTTP, where a request must end its transaction', async () => {
    const set = (n) => `UPDATE counter SET n = ${n}`;
    assert.equal((await server.error(`${set(1)}; COMMIT; BEGIN; ${set(2)}`)).code, '25001');
    assert.equal(
      (await server.error(set(1), { settings: { transaction_read_only: 'on' } })).code,
      '25006',
    );
    assert.deepEqual(await server.rows(`BEGIN; ${set(3)}; ROLLBACK; SELECT n FROM counter`), [[0]]);
    const cursor = 'DECLARE c CURSOR FOR SELECT * FROM generate_series(1, 9); MOVE 2 c; FETCH 2 c';
    assert.deepEqual(await server.rows(cursor), [[3], [4]]);
  });

  it('are told when the server stops', async () => {
    const [idle, busy] = [await open(), await open()];
    busy.send(query(ENDLESS));
    assert.equal(await server.kill('SIGTERM'), 0);
    for (const client of [idle, busy])
      assert.deepEqual((await client.readUntil()).slice(-2), ['E 57P01', 'closed']);
  });
});
