import assert from 'node:assert/strict';
import { execFile, execFileSync, spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import pg from 'pg';
import { RANGES_KEY } from '../../catalog/keyspace.ts';
import { unpackEntries } from '../../server/backup/format.ts';
import { openBackup } from '../../server/backup/reading.ts';
import { readRecords } from '../../server/backup/records.ts';
import { createGroups } from '../support/cluster.ts';
import { IS_LONG } from '../support/effort.ts';
import { startPostgres } from '../support/postgres.ts';
import { BINARY, TestServer } from '../support/server.ts';

const SCHEMA = `
  CREATE TABLE accounts (id int PRIMARY KEY, balance int NOT NULL, owner text);
  CREATE INDEX by_balance ON accounts (balance);
  INSERT INTO accounts SELECT i, 100, 'owner ' || i FROM generate_series(1, 600) i;
  CREATE TABLE ledger (id serial PRIMARY KEY, amount int);
  CREATE TABLE totals (bucket int, side int, amount bigint, PRIMARY KEY (bucket, side))
    USING mesa WITH (replicas = 'east');
  CREATE INDEX ON totals (side);
  CREATE TABLE facts (id int, amount int) USING napa WITH (order_by = 'id', replicas = 'east');
  CREATE TABLE events (id int, amount int, tags int[]) USING procella;
  CREATE INDEX ON events USING inverted (tags);
  INSERT INTO totals SELECT i, i % 3, 0 FROM generate_series(1, 90) i;
  INSERT INTO facts SELECT -i, 0 FROM generate_series(1, 90) i;
  INSERT INTO events SELECT -i, 0, ARRAY[i % 7, i] FROM generate_series(1, 20000) i;
  CREATE MATERIALIZED VIEW by_tens AS
    SELECT id / 10 AS tens, sum(balance) AS total, count(*) AS n FROM accounts GROUP BY 1;
  CREATE MATERIALIZED VIEW by_amount AS SELECT amount, count(*) AS n FROM facts GROUP BY 1;
  CREATE VIEW rich AS SELECT id FROM accounts WHERE balance > 100;
  CREATE SEQUENCE tickets START 500;
  SELECT nextval('tickets');
  CREATE USER ann PASSWORD 'sesame';
  GRANT SELECT ON rich TO ann;
  CREATE TABLE stuck (id int PRIMARY KEY, n int);
  INSERT INTO stuck VALUES (1, 1), (2, 2);
  CREATE MATERIALIZED VIEW lagging AS SELECT id, sum(10 / n) AS share FROM stuck GROUP BY 1;
  CREATE TABLE dropped_rows AS SELECT 'a dropped row' AS word;
  CREATE TABLE dropped_columns USING procella AS SELECT i FROM generate_series(1, 20000) i;
  CREATE TABLE spilled (id int PRIMARY KEY, filler text)`;

/** So every clock that a backup is restored under is behind it. */
const A_DAY_AHEAD = {
  NODE_OPTIONS: `--import=${new URL('../support/skewed-clock.js', import.meta.url)}`,
  CLOCK_SKEW: '86400000',
};

const TABLES = ['accounts', 'ledger', 'totals', 'facts', 'events', 'stuck', 'spilled'];

/** One commit that writes all four kinds. */
const transfer = (step) => `
  UPDATE accounts SET balance = balance + CASE id WHEN 600 THEN -${step} ELSE ${step} END
    WHERE id IN (${step % 500 || 1}, 600);
  INSERT INTO ledger (amount) VALUES (${step});
  INSERT INTO totals VALUES (${step % 5}, 1, ${step});
  INSERT INTO facts VALUES (${step}, ${step});
  INSERT INTO events VALUES (${step}, ${step}, '{3}')`;

function pitlane(args, env = {}) {
  return new Promise((resolve) => {
    const options = { env: { ...process.env, ...env } };
    execFile(process.execPath, [BINARY, ...args], options, (error, stdout, stderr) =>
      resolve({ code: error?.code ?? 0, stdout, stderr }),
    );
  });
}

async function succeeds(args, env) {
  const { code, stdout, stderr } = await pitlane(args, env);
  assert.equal(code, 0, stderr);
  assert.match(stdout, /^(backed up|restored) \d+ keys and \d+ objects, as of 2/);
}

async function fails(args, pattern, env) {
  const { code, stderr } = await pitlane(args, env);
  assert.match(stderr, pattern);
  assert.equal(code, 1);
}

/** Every row of every table, as a digest for each. */
async function contentsOf(server) {
  const digests = {};
  for (const table of TABLES) {
    const rows = await server.rows(`SELECT * FROM ${table} ORDER BY 1, 2`);
    digests[table] = createHash('md5').update(JSON.stringify(rows)).digest('hex');
  }
  return digests;
}

async function entriesIn(directory) {
  const entries = [];
  for await (const page of readRecords(fs.createReadStream(join(directory, 'entries'))))
    entries.push(...unpackEntries(page));
  return entries;
}

async function catchUp(server) {
  await server.query(`CALL catch_up('facts')`);
}

async function verifyAll(server) {
  for (const table of TABLES.filter((each) => each !== 'stuck'))
    await server.query(`CALL verify('${table}')`);
}

describe('backup and restore', () => {
  const root = fs.mkdtempSync(join(tmpdir(), 'pitlane-backup-'));
  const at = (name) => join(root, name);
  const summaryOf = (name) => JSON.parse(fs.readFileSync(at(`${name}/backup.json`), 'utf8'));
  const servers = [];
  let source, postgres, droppedFiles, expected, inCluster;

  async function serve(flags, prepare = async () => {}, env = {}) {
    const replica = `east=${at(`replica${servers.length}`)}`;
    const server = new TestServer({
      flags: ['--workers', '1', '--replica', replica, ...flags],
      env,
    });
    servers.push(server);
    await prepare(server);
    return server.start();
  }

  /** A copy of the first backup, changed. */
  function altered(name, change, { isSummedAgain = false } = {}) {
    fs.cpSync(at('live'), at(name), { recursive: true });
    const edit = (file, replace) =>
      fs.writeFileSync(at(`${name}/${file}`), replace(fs.readFileSync(at(`${name}/${file}`))));
    change(edit);
    if (isSummedAgain) {
      const sum = createHash('sha256').update(fs.readFileSync(at(`${name}/backup.json`)));
      edit('SHA256SUMS', (old) => `${old}`.replace(/\w+(?= {2}backup)/, sum.digest('hex')));
    }
    return at(name);
  }

  const withSummary = (fields) => (edit) =>
    edit('backup.json', (old) => JSON.stringify({ ...JSON.parse(old), ...fields }));

  async function newCluster(name, groups) {
    const urls = await createGroups(postgres, groups, name);
    return ['--objects', at(`${name}-objects`), ...urls.flatMap((url) => ['--store', url])];
  }

  before(async () => {
    const starting = startPostgres();
    source = await serve(['--max-jobs', '0'], undefined, A_DAY_AHEAD);
    postgres = await starting;
    await source.query(SCHEMA);
    await source.query(
      `INSERT INTO spilled SELECT i, repeat('x', 2000) FROM generate_series(1, 3000) i`,
    );
    await source.query('DELETE FROM spilled WHERE id > 20');
    await source.query(`CALL compact('accounts')`);
    await source.query(`CALL catch_up('lagging')`);
    await source.query('UPDATE stuck SET n = 0 WHERE id = 1');
    await source.query('UPDATE stuck SET n = 5 WHERE id = 2');
    droppedFiles = (
      await source.rows(`SELECT name FROM sys.segments WHERE table_name = 'dropped_columns'`)
    ).flat();
    await source.query(`CALL submit_job('INSERT INTO ledger (amount) SELECT id FROM accounts')`);
    await source.query('DROP TABLE dropped_rows, dropped_columns');
  });

  after(async () => {
    await Promise.all(servers.map((server) => server.stop()));
    await postgres?.stop();
    fs.rmSync(root, { recursive: true, force: true });
  });

  it('copies one snapshot of a directory while its server takes writes', async () => {
    const session = new pg.Client(source.pgUrl);
    await session.connect();
    await session.query(`CREATE TEMP TABLE scratch_pad AS SELECT 'a temporary row' AS word`);
    await session.query('BEGIN');
    await session.query(`INSERT INTO spilled
      SELECT -i, repeat('never committed', 150) FROM generate_series(1, 3000) i`);
    let [step, isDone] = [0, false];
    await source.query(transfer(++step));
    const writing = (async () => {
      while (!isDone) await source.query(transfer(++step));
      await source.query(transfer(++step));
    })();
    await succeeds(['backup', at('live'), '--data', source.data]).finally(() => (isDone = true));
    await writing;
    await session.end();

    const entries = fs.readFileSync(at('live/entries'));
    assert.ok(entries.includes('owner 17'));
    for (const text of [
      'a dropped row',
      'a temporary row',
      'scratch_pad',
      'INSERT INTO ledger',
      'never committed',
    ])
      assert.ok(!entries.includes(text), text);
    const objects = fs.readdirSync(at('live/objects'));
    assert.ok(objects.some((name) => name.endsWith('.inverted')));
    assert.ok(droppedFiles.length > 0 && !droppedFiles.some((name) => objects.includes(name)));
    for (const name of ['', 'objects', 'entries', 'backup.json', `objects/${objects[0]}`])
      assert.equal(fs.statSync(at(`live/${name}`)).mode & 0o077, 0, name);
  });

  /** The first backup's tables agree with each other, and the database goes on from there. */
  async function checkRestored(server) {
    await catchUp(server);
    const [[steps, ...sums]] = await server.rows(`SELECT count(*)::int, sum(amount)::int,
      (SELECT sum(amount)::int FROM totals), (SELECT sum(amount)::int FROM facts),
      (SELECT sum(amount)::int FROM events), (SELECT sum(amount * n)::int FROM by_amount),
      (SELECT 100 - balance FROM accounts WHERE id = 600) FROM ledger`);
    assert.ok(steps > 0);
    assert.deepEqual(sums, Array(6).fill((steps * (steps + 1)) / 2));
    const contents = await contentsOf(server);
    assert.deepEqual(contents, (expected ??= contents));

    await server.query(transfer(100_000));
    await server.query('UPDATE stuck SET n = 2 WHERE id = 1');
    await server.query(`CALL catch_up('lagging')`);
    await catchUp(server);
    assert.deepEqual(
      await server.rows(`SELECT (SELECT sum(total)::int FROM by_tens),
        (SELECT string_agg(share::text, ',' ORDER BY id) FROM lagging), nextval('tickets') > 500,
        (SELECT max(amount) FROM by_amount), (SELECT count(*)::int FROM events WHERE 3 = ANY (tags))`),
      [[60_000, '5,2', true, 100_000, 2857 + steps + 1]],
    );
    await server.query(`CALL catch_up('totals')`);
    const caughtUp = `SELECT bytes > 0 AND lag = '0' AND error IS NULL FROM sys.replicas`;
    assert.deepEqual(await server.rows(caughtUp), [[true], [true]]);
    assert.deepEqual(await server.rows(`SELECT id FROM sys.jobs WHERE kind = 'batch'`), []);
    await verifyAll(server);
    await server.query(`CALL verify('stuck')`);
    const headers = { authorization: `Basic ${btoa('ann:sesame')}` };
    assert.equal((await server.post('SELECT * FROM rich', {}, { headers })).status, 200);
    assert.equal((await server.post('SELECT * FROM ledger', {}, { headers })).status, 403);
  }

  it('restores it into a directory, as the source was at that time', async () => {
    const server = await serve([], ({ data }) => succeeds(['restore', at('live'), '--data', data]));
    const time = (micros) =>
      new Date(Math.floor(micros / 1000))
        .toISOString()
        .replace('Z', `${String(micros % 1000).padStart(3, '0')}Z`);
    const { timestamp } = summaryOf('live');
    const past = { read_timestamp: time(timestamp - 1) };
    assert.equal((await server.error('TABLE ledger', { settings: past })).code, '72000');
    const settings = { read_timestamp: time(timestamp) };
    for (const table of ['accounts', 'ledger', 'totals', 'events', 'stuck']) {
      const sql = `SELECT * FROM ${table} ORDER BY 1, 2`;
      assert.deepEqual(await server.rows(sql), await source.rows(sql, { settings }));
    }
    await checkRestored(server);
    await fails(['restore', at('live'), '--data', server.data], /in use by another server/);
    await server.kill();
    await fails(['restore', at('live'), '--data', server.data], /already holds a database/);
  });

  it('copies a directory that is not served, whose clock is still behind', async function () {
    if (!IS_LONG) this.skip();
    const server = await servers.at(-1).start();
    // Hidden keys follow the time, which must pass even though the wall clock is behind it.
    const addKeyless = (rows) =>
      server.query(`INSERT INTO keyless SELECT generate_series(1, ${rows})`);
    await server.query('CREATE TABLE keyless (n int)');
    await addKeyless(200_000);
    const wanted = await contentsOf(server);
    await server.kill();
    await succeeds(['backup', at('cold'), '--data', server.data]);
    fs.rmSync(server.data, { recursive: true });
    await succeeds(['restore', at('cold'), '--data', server.data]);
    assert.deepEqual(await contentsOf(await server.start()), wanted);
    await addKeyless(1);
    assert.deepEqual(await server.rows('SELECT count(*)::int FROM keyless'), [[200_001]]);
    await server.kill();
  });

  it('gives a backup over HTTP to a superuser alone', async () => {
    const url = (credentials) => source.url.replace('//', `//${credentials}@`);
    await fails(['backup', at('remote'), '--url', url('ann:wrong')], /authentication failed/);
    await fails(['backup', at('remote'), '--url', url('ann:sesame')], /only a superuser/);
    const headers = { authorization: `Bearer ${'0'.repeat(64)}` };
    assert.equal((await fetch(`${source.url}/v1/backup`, { method: 'POST', headers })).status, 401);
    await source.query('ALTER USER ann SUPERUSER');
    await succeeds(['backup', at('remote'), '--url', url('ann')], { PITLANE_PASSWORD: 'sesame' });
    assert.ok(summaryOf('remote').timestamp > summaryOf('live').timestamp);
  });

  it('refuses a backup that is incomplete, damaged or newer, and changes nothing', async () => {
    const [object] = fs.readdirSync(at('live/objects'));
    const flip = (bytes) => bytes.map((byte, place) => (place === 40 ? byte ^ 1 : byte));
    const without = (name, file) => altered(name, () => fs.rmSync(at(`${name}/${file}`)));
    const cases = [
      [at('nowhere'), /there is no backup in/],
      [without('lacking', `objects/${object}`), /damaged: objects\/.* is missing/],
      [altered('key', (edit) => edit('entries', flip)), /damaged: entries does not match/],
      [without('unfinished', 'SHA256SUMS'), /is incomplete/],
      [altered('time', withSummary({ timestamp: 1 })), /damaged: backup.json does not match/],
      [
        altered('list', (edit) => edit('SHA256SUMS', (old) => `${old}`.replace(/.*objects.*/, ''))),
        /does not list every object/,
      ],
      [altered('newer', withSummary({ format: 2 })), /has format version 2, but/],
      [altered('later', withSummary({ dataFormat: 99 })), /has data format version 99/],
    ];
    for (const [backup, pattern] of cases) await assert.rejects(openBackup(backup), pattern);
    const rotten = altered('file', (edit) => edit(`objects/${object}`, flip));
    await fails(['restore', rotten, '--data', at('untouched')], /damaged: objects\/.* not match/);
    await fails(['backup', at('live'), '--data', source.data], /is not empty/);
    await fails(['backup', at('none'), '--data', at('untouched')], /no database in/);
    assert.ok(!fs.existsSync(at('untouched')));
  });

  it('fails on a damaged segment, and leaves nothing that passes for a backup', async () => {
    const [[name]] = await source.rows(
      `SELECT name FROM sys.segments WHERE table_name = 'events' AND name LIKE '%.parquet'`,
    );
    fs.appendFileSync(join(source.data, 'objects', name), 'x');
    await fails(['backup', at('spoilt'), '--data', source.data], /segment .* does not match/);
    assert.deepEqual(fs.readdirSync(at('spoilt')), []);
    await source.kill();
  });

  /** Kills a restore when all the keys are in, while it waits for an object that never comes. */
  async function cutShort(flags) {
    const name = `stalled${flags.length}`;
    const object = at(`${name}/objects/${fs.readdirSync(at('live/objects'))[0]}`);
    fs.cpSync(at('live'), at(name), { recursive: true });
    const bytes = fs.readFileSync(object);
    fs.rmSync(object);
    execFileSync('mkfifo', [object, `${object}.again`]);
    const env = { ...process.env, TMPDIR: root };
    const child = spawn(process.execPath, [BINARY, 'restore', at(name), ...flags], { env });
    // The first reading is the check of the backup.
    const first = await fs.promises.open(object, 'w');
    fs.renameSync(`${object}.again`, object);
    await first.writeFile(bytes).finally(() => first.close());
    const second = await fs.promises.open(object, 'w');
    return async () => {
      child.kill('SIGKILL');
      await once(child, 'exit');
      await second.close();
    };
  }

  it('leaves no database behind a restore that is cut short, and starts it again', async () => {
    const flags = ['--data', at('half')];
    await (
      await cutShort(flags)
    )();
    await fails(['serve', '--port', '0', '--pg-port', '0', ...flags], /restore .* not finished/);
    await succeeds(['restore', at('remote'), ...flags]);
    await succeeds(['backup', at('whole'), ...flags]);
    assert.deepEqual(await entriesIn(at('whole')), await entriesIn(at('remote')));
  });

  it('moves a database into a cluster, and backs that up', async () => {
    const flags = await newCluster('first', 2);
    await succeeds(['restore', at('live'), ...flags]);
    const server = await serve(flags);
    await checkRestored(server);
    await fails(['restore', at('live'), ...flags], /the cluster already holds a database/);

    await server.query(`CALL split_range('accounts', 300)`);
    await server.query(`CALL move_range('accounts', 0, 1)`);
    await server.query(`CALL move_range('accounts', 1, 300)`);
    // The group with the most to write decides this commit, and so has the note of the drop.
    await server.query(`UPDATE accounts SET owner = '' WHERE id > 300; DROP INDEX by_balance`);
    await server.query(`CALL verify('accounts')`);
    inCluster = await contentsOf(server);
    await succeeds(['backup', at('cluster'), ...flags]);
    await server.kill();
    assert.ok(!(await entriesIn(at('cluster'))).some(({ key }) => key === RANGES_KEY));
    if (!IS_LONG) return;
    const copy = await serve([], ({ data }) =>
      succeeds(['restore', at('cluster'), '--data', data]),
    );
    assert.deepEqual(await contentsOf(copy), inCluster);
    await copy.query(`CALL verify('accounts')`);
    await copy.kill();
  });

  it('restores a cluster into another, after a restore that was cut short', async function () {
    if (!IS_LONG) this.skip();
    const flags = await newCluster('second', 3);
    await fails(['backup', at('nothing'), ...flags], /no database in those stores/);
    const taken = ['restore', at('cluster'), ...flags, '--objects', at('first-objects')];
    await fails(taken, /belong to another database/);
    const kill = await cutShort(flags);
    await Promise.all([
      fails(['restore', at('cluster'), ...flags], /another restore is running/),
      fails(['shell', '-c', 'SELECT 1', '--data', at('cache'), ...flags], /not finished/),
    ]).finally(kill);
    const copy = await serve(flags, () => succeeds(['restore', at('cluster'), ...flags]));
    assert.deepEqual(await contentsOf(copy), inCluster);
    await verifyAll(copy);
  });
});
