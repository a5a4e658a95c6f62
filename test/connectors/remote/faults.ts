// Servers that are slow, dead or lying, and the secrets and privileges around them.
import assert from 'node:assert/strict';
import { EventEmitter, once } from 'node:events';
import * as arrow from 'apache-arrow';
import fc from 'fast-check';
import { functionServer, scalar, table } from 'pitlane-sql/functions';
import { IS_LONG } from '../../support/effort.ts';
import { listen } from '../../support/function-server.ts';

const TOKEN = 'sesame-4711';
const ARROW = { 'content-type': 'application/vnd.apache.arrow.stream' };
const JSON_TYPE = { 'content-type': 'application/json' };

const stream = (...columns) => Buffer.from(arrow.tableToIPC(arrow.tableFromArrays({ ...columns })));
const GOOD = stream(Int32Array.of(1, 2));
const sends = (bytes) => (response) => response.writeHead(200, ARROW).end(bytes);
const refuses = (status, body) => (response) =>
  response.writeHead(status).end(JSON.stringify(body));

function endless(status, start, part) {
  return (response) => {
    const write = () =>
      void (response.write(part) ? setImmediate(write) : response.once('drain', write));
    response.writeHead(status, ARROW).write(start);
    write();
  };
}

/** The schema and the one batch of a stream. */
function messagesOf(bytes) {
  const cut = 8 + bytes.readInt32LE(4);
  return [bytes.subarray(0, cut), bytes.subarray(cut, -8)];
}

/** What a server may answer to a call for two rows, and the error that it makes. */
const LIES = [
  [sends(stream(Int32Array.of(1))), '08P01', /sent 2 rows, and gave 1/],
  [sends(stream(Int32Array.of(1, 2, 3))), '08P01', /sent 2 rows, and gave more/],
  [
    sends(stream(Int32Array.of(1, 2), Int32Array.of(1, 2))),
    '08P01',
    /expected 1 columns, and got 2/,
  ],
  [sends(stream(['1', '2'])), '42804', /column 1 is Arrow's .*Utf8.*, and not integer/],
  [sends(stream(Float64Array.of(1, 2))), '42804', /Float64/],
  [sends(stream(BigInt64Array.of(1n, 2n ** 40n))), '22003', /out of range/],
  [sends(GOOD.subarray(0, -8)), '08P01', /its end is missing/],
  [sends(GOOD.subarray(0, -20)), '08P01', /damaged/],
  [sends(''), '08P01', /damaged/],
  [sends('<html>Welcome</html>'), '08P01', /not an Arrow stream/],
  [(response) => response.end(GOOD), '08P01', /not of type application\/vnd.apache.arrow/],
  [endless(200, GOOD, Buffer.alloc(2 ** 16)), '54000', /larger than 1 MB/],
  [endless(200, ...messagesOf(GOOD)), '08P01', /gave more/],
  [endless(500, '', Buffer.alloc(2 ** 16)), '38000', /HTTP status 500/],
  [(response) => response.writeHead(307, { location: '/moved' }).end(), '08P01', /redirects/],
  [(response) => response.socket.destroy(), '08006', /connection failed/],
  [(response) => response.socket.end('Hello\r\n\r\n'), '08006', /connection failed/],
  [refuses(500, { message: 'no such isbn', code: '22023' }), '22023', /no such isbn/],
  [refuses(500, { message: 'try again', code: '40001' }), '38000', /try again/],
  [refuses(401, { message: `bad Bearer ${TOKEN}` }), '28000', /bad Bearer \*\*\*/],
];

const itIfLong = IS_LONG ? it : it.skip;

export function faultCases(world) {
  const rows = (sql, settings) => world.server.rows(sql, { settings });
  const error = (sql, settings) => world.server.error(sql, { settings });
  const CALL = 'SELECT lie(n) FROM generate_series(1, 2) n';
  const events = new EventEmitter();
  const paths = new Set();
  let [reply, liar, honest] = [];

  before(async () => {
    liar = await listen((request, response) => {
      paths.add(request.url.split('?')[0]);
      request.resume().once('end', () => reply(response, request.url));
    });
    const fails = () => {
      throw Object.assign(new Error('out of ink'), { code: 'P0001', hint: 'Refill.' });
    };
    const functions = {
      fails: scalar({ args: [], returns: 'integer', call: fails }),
      half: scalar({ args: ['integer'], returns: 'integer', call: (n) => n / 2 }),
    };
    const counting = (last) =>
      table({
        columns: { n: 'integer' },
        *scan() {
          for (let n = 0; n < last; n++) yield { n };
          fails();
        },
      });
    const schemas = {
      Main: { early: counting(1), late: counting(5000), endless: counting(Infinity) },
    };
    honest = await listen(functionServer({ functions, schemas, token: TOKEN }));
    const on = (server, name) => `LANGUAGE remote SET server = ${server} AS '${name}'`;
    await rows(`${liar.definition('liar', { token: TOKEN, max_reply_mb: 1 })};
      ${honest.definition('honest', { token: TOKEN, max_split_mb: 1 })};
      CREATE FUNCTION lie(int) RETURNS int ${on('liar', 'f')};
      CREATE FUNCTION lie_text(int) RETURNS text ${on('liar', 'f')};
      CREATE FUNCTION lie_set(int) RETURNS SETOF int ${on('liar', 'f')};
      CREATE FUNCTION fails() RETURNS int ${on('honest', 'fails')};
      CREATE FUNCTION half(int) RETURNS int ${on('honest', 'half')};
      CREATE FUNCTION half(text) RETURNS int ${on('honest', 'half')};
      CREATE FUNCTION lacking() RETURNS int ${on('honest', 'constructor')}`);
  });
  after(() => Promise.all([liar.stop(), honest.stop()]));

  it('name the function and server that lied', async () => {
    for (const [lie, code, pattern] of LIES.filter((_, at) => IS_LONG || at % 3 === 0)) {
      reply = lie;
      const found = await error(CALL);
      assert.match(found.message, /^function lie on server "liar": /);
      assert.match(found.message, pattern);
      assert.equal(found.code, code, found.message);
    }
    reply = sends(stream(Int32Array.of(1), Int32Array.of(5)));
    assert.match((await error('SELECT lie_set(1)')).message, /a row for call 1 of 1/);
    assert.deepEqual([...paths], ['/v1/scalar', '/v1/set']);
    reply = sends(stream(BigInt64Array.of(7n, 8n)));
    assert.deepEqual(await rows(CALL), [[7], [8]]);
  });

  itIfLong('survive any damage to a reply', async () => {
    const whole = stream(['ab', 'c']);
    const damage = fc.tuple(fc.nat(whole.length - 1), fc.constantFrom(0, 1, 127, 255));
    for (const [place, byte] of fc.sample(damage, { seed: 11, numRuns: 2000 })) {
      reply = sends(Buffer.from(whole).fill(byte, place, place + 1));
      const found = await (await world.server.post(CALL.replace('lie', 'lie_text'))).json();
      if (found.error) assert.match(found.error.message, /^function lie_text on server "liar"/);
      else assert.equal(found.rows.length, 2);
    }
  });

  it("pass on the helper's errors", async () => {
    const { code, message, hint } = await error('SELECT fails()');
    assert.deepEqual(
      [code, message, hint],
      ['P0001', 'function fails on server "honest": out of ink', 'Refill.'],
    );
    assert.match((await error('SELECT half(1)')).message, /0.5 is not a value of type integer/);
    assert.equal((await error("SELECT half('1'::text)")).code, '42804');
    assert.match((await error('SELECT lacking()')).message, /no scalar function "constructor"/);
    for (const name of ['early', 'late'])
      assert.equal(
        (await error(`SELECT sum(n) FROM honest.main.${name}`)).message,
        'server "honest": out of ink',
      );
  });

  itIfLong('end a scan at its limit', async () => {
    assert.deepEqual(await rows('SELECT * FROM honest.main.endless LIMIT 2'), [[0], [1]]);
    assert.match((await error('SELECT count(*) FROM honest.main.endless')).hint, /max_split_mb/);
  });

  itIfLong('check what a source says of its tables', async () => {
    const sound = {
      '/v1/tables': { tables: [{ schema: 's', table: 't' }] },
      '/v1/describe': { columns: [{ name: 'n', type: 'integer' }] },
      '/v1/splits': { splits: [''] },
    };
    for (const [wrong, pattern] of [
      [{ '/v1/tables': [] }, /not a JSON object/],
      [{ '/v1/describe': { columns: [{ name: 'n', type: 'money' }] } }, /"money" is not a type/],
      [{ '/v1/splits': { splits: [1] } }, /no list of splits/],
      [{}, /column 1 of its reply is not "n"/],
    ]) {
      reply = (response, url) => {
        const body = { ...sound, ...wrong }[url];
        if (body) response.writeHead(200, JSON_TYPE).end(JSON.stringify(body));
        else sends(GOOD)(response);
      };
      const { message } = await error('SELECT n FROM liar.s.t');
      assert.match(message, new RegExp(`^server "liar": .*${pattern.source}`));
    }
  });

  it('leave the workers free while a server hangs, and hang up when canceled', async () => {
    const held = [];
    reply = (response) => held.push(once(response, 'close')) === 3 && events.emit('held');
    const controller = new AbortController();
    const correlated =
      'SELECT (SELECT lie(n + m) FROM generate_series(1, 1) m) FROM generate_series(1, 2) n';
    const hanging = [CALL, correlated, correlated].map((sql) =>
      world.server.post(sql, {}, { signal: controller.signal }).catch(() => undefined),
    );
    await once(events, 'held');
    assert.deepEqual(await rows('SELECT sum(half(2 * n)) FROM generate_series(1, 4) n'), [[10]]);
    controller.abort();
    await Promise.all([...held, ...hanging]);
    assert.equal((await error(CALL, { statement_timeout: '100ms' })).code, '57014');
  });

  it('give up on a server that trickles, or is gone', async () => {
    reply = (response) => {
      response.writeHead(200, ARROW).write(GOOD);
      const timer = setInterval(() => response.write('\0'), 10);
      response.once('close', () => clearInterval(timer));
    };
    await rows("ALTER SERVER liar OPTIONS (ADD read_timeout '0.1')");
    assert.match((await error(CALL)).message, /server "liar": no reply within 0.1 s/);
    await rows('ALTER SERVER liar OPTIONS (DROP read_timeout)');
    await liar.stop();
    const { code, message } = await error(CALL);
    assert.equal(code, '08001');
    assert.match(message, /^function lie on server "liar": could not connect/);
  });

  it('refuse bad definitions', async () => {
    const server = (options) =>
      `CREATE SERVER bad FOREIGN DATA WRAPPER remote OPTIONS (${options})`;
    for (const [sql, code] of [
      [server(`token '${TOKEN}'`), 'HV002'],
      [server(`url '${honest.url}?key=${TOKEN}'`), '22023'],
      [server(`url '${honest.url.replace('//', `//me:${TOKEN}@`)}'`), '22023'],
      [server(`url '${honest.url}', token '${TOKEN}\n'`), '22023'],
      [server(`url '${honest.url}', max_requests '0'`), '22023'],
      [server(`url '${honest.url}', password '${TOKEN}'`), 'HV00D'],
      ["CREATE FUNCTION bad() RETURNS int LANGUAGE remote AS 'f'", '42P13'],
      ["CREATE FUNCTION bad() RETURNS int LANGUAGE remote SET server = files AS 'f'", '42809'],
      ['INSERT INTO honest.main.early VALUES (1)', '0A000'],
    ]) {
      const found = await error(sql);
      assert.equal(found.code, code, sql);
      assert.ok(!JSON.stringify(found).includes(TOKEN));
    }
  });

  it('need USAGE of a server, as other wrappers do', async () => {
    assert.equal((await error('DROP SERVER honest')).code, '2BP01');
    await rows('CREATE ROLE guest; CREATE SCHEMA lobby AUTHORIZATION guest');
    const define =
      "CREATE FUNCTION lobby.f(int) RETURNS int LANGUAGE remote SET server = honest AS 'half'";
    for (const sql of [
      define,
      'SELECT * FROM honest.main.endless LIMIT 1',
      honest.definition('own'),
    ])
      assert.equal((await error(`SET ROLE guest; ${sql}`)).code, '42501', sql);
    await rows(`GRANT USAGE ON FOREIGN SERVER honest TO guest; SET ROLE guest; ${define}`);
    assert.deepEqual(await rows('SET ROLE guest; SELECT lobby.f(4)'), [[2]]);
    await rows('REVOKE USAGE ON FOREIGN SERVER honest FROM guest');
    assert.equal((await error('SET ROLE guest; SELECT lobby.f(4)')).code, '42501');
    assert.deepEqual(await rows('SET ROLE guest; SELECT half(4)'), [[2]]);
  });

  it('show no token', async () => {
    const tables = await rows(
      "SELECT table_name FROM information_schema.tables WHERE table_schema = 'sys'",
    );
    const texts = [world.server.log];
    for (const sql of [
      'EXPLAIN (ANALYZE, VERBOSE) SELECT half(2 * n) FROM honest.main.endless LIMIT 1',
      'SELECT * FROM pg_foreign_server',
      'SELECT * FROM information_schema.foreign_server_options',
      ...(IS_LONG ? tables : []).map(([name]) => `SELECT * FROM sys.${name}`),
    ])
      texts.push(JSON.stringify(await rows(sql)));
    const encoded = texts.join().match(/[\w-]{40,}/g) ?? [];
    texts.push(...encoded.map((text) => Buffer.from(text, 'base64url').toString()));
    assert.deepEqual(
      texts.filter((text) => text.includes(TOKEN)),
      [],
    );
    await rows("ALTER SERVER honest OPTIONS (SET token 'other')");
    assert.equal((await error('SELECT half(2)')).code, '28000');
  });
}
