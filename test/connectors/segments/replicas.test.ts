import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { runJob } from '../../support/jobs.ts';
import { BINARY, eventually, TestServer } from '../../support/server.ts';

const BOTH = "replicas = 'east, west'";

describe('replicas', () => {
  const server = new TestServer();
  const placeOf = (store) =>
    store === 'primary' ? join(server.data, 'objects') : join(server.files, store);
  const flagsFor = (...stores) => [
    ...['--retention', '0', '--workers', '1', '--cache-size', '0', '--serving-memory', '0'],
    ...stores.flatMap((store) => ['--replica', `${store}=${placeOf(store)}`]),
  ];
  const restart = (...stores) => {
    server.options.flags = flagsFor(...stores);
    return server.restart();
  };
  before(() => restart('east', 'west'));
  after(() => server.stop());

  const run = async (...statements) => {
    for (const sql of statements) await server.query(sql);
  };
  const filesIn = (store) =>
    readdirSync(placeOf(store))
      .filter((name) => name.endsWith('.parquet'))
      .sort();
  const damage = (store, name) => {
    const bytes = readFileSync(join(placeOf(store), name));
    bytes[bytes.length >> 1] ^= 0xff;
    writeFileSync(join(placeOf(store), name), bytes);
  };
  const takeAway = (store) => {
    renameSync(placeOf(store), `${placeOf(store)}.away`);
    writeFileSync(placeOf(store), '');
  };
  const bringBack = (store) => {
    rmSync(placeOf(store));
    renameSync(`${placeOf(store)}.away`, placeOf(store));
  };
  const live = async (table) => {
    const own = `table_name = '${table}' AND is_live AND index_name IS NULL`;
    return (await server.rows(`SELECT name FROM sys.segments WHERE ${own}`)).flat();
  };
  const replicas = (table, columns) =>
    server.rows(`SELECT ${columns} FROM sys.replicas WHERE table_name = '${table}' ORDER BY name`);
  const until = (table, condition, expected) =>
    eventually(`${condition} is ${expected} for the replicas of ${table}`, async () => {
      return String(await replicas(table, condition)) === String(expected);
    });
  const caughtUp = (table) => until(table, "lag = '0' AND error IS NULL", [true, true]);
  const mergedInto = (table, count) =>
    eventually(`${table} is merged, and has let go of the inputs`, async () => {
      const all = `table_name = '${table}' AND index_name IS NULL`;
      return (await server.rows(`SELECT name FROM sys.segments WHERE ${all}`)).length === count;
    });
  const total = async (table) => (await server.rows(`SELECT sum(n)::int FROM ${table}`))[0][0];
  /** The files that the work adds to a store, whatever else is being collected there. */
  const addedTo = async (store, work) => {
    const before = new Set(filesIn(store));
    await work();
    return filesIn(store).filter((name) => !before.has(name));
  };

  it('checks its flag and options, and keeps users out of the stores', async () => {
    const start = (...flags) =>
      spawnSync(process.execPath, [BINARY, 'serve', '--data', join(server.root, 'other'), ...flags])
        .stderr;
    assert.match(String(start('--replica', 'east')), /Give NAME=LOCATION/);
    const create = (kind, options) =>
      server.error(`CREATE TABLE bad (k int) USING ${kind} WITH (${options})`);
    assert.match((await create('napa', "replicas = 'north'")).hint, /east, west/);
    assert.equal((await create('napa', "replicas = 'east, east'")).code, '22023');
    assert.match((await create('napa', `${BOTH}, quorum = 4`)).message, /than the 3 of table/);
    assert.equal((await create('napa', 'quorum = 2')).code, '22023');
    assert.equal((await create('procella', BOTH)).code, '0A000');
    const view = `CREATE MATERIALIZED VIEW bad WITH (${BOTH}) AS SELECT 1`;
    assert.equal((await server.error(view)).code, '0A000');
    const copy = `COPY (SELECT 1) TO '${join(placeOf('east'), 'x.csv')}'`;
    assert.equal((await server.error(copy)).code, '42501');
  });

  it('lets each store merge for itself, and they agree', async () => {
    await run(
      `CREATE TABLE clicks (k int, d int, n bigint, f float8, t text, PRIMARY KEY (k, d)) USING mesa WITH (${BOTH})`,
      'CREATE INDEX ON clicks (d)',
    );
    const copied = [];
    for (let batch = 1; batch <= 6; batch++) {
      await run(
        `INSERT INTO clicks SELECT g, g % 3, 1, 0.1 * ${batch}, 'v${batch}' FROM generate_series(1, ${10 * batch}) g`,
        "CALL catch_up('clicks')",
      );
      copied.push(readFileSync(join(placeOf('east'), filesIn('east').at(-1))));
    }
    await mergedInto('clicks', 1);
    assert.deepEqual(await replicas('clicks', 'name, deltas'), [
      ['east', 3],
      ['west', 3],
    ]);
    const [merged] = await live('clicks');
    const bytes = readFileSync(join(placeOf('primary'), merged));
    assert.ok(!copied.some((copy) => copy.equals(bytes)));
    await run("CALL verify('clicks')");
  });

  it('rebuilds a damaged merged segment from the deltas of a replica', async () => {
    const all = 'SELECT * FROM clicks ORDER BY k';
    const exact = (rows) => rows.map((row) => row.with(3, row[3].toFixed(6)));
    const expected = exact(await server.rows(all));
    const [merged] = await live('clicks');
    damage('primary', merged);
    damage('east', filesIn('east').at(-1));
    assert.deepEqual(exact(await server.rows(all)), expected);
    assert.notDeepEqual(await live('clicks'), [merged]);
    const index = 'SELECT name FROM sys.segments WHERE index_name IS NOT NULL AND is_live';
    for (const [name] of await server.rows(index)) damage('primary', name);
    await run("CALL verify('clicks')");
    assert.deepEqual(await server.rows('SELECT sum(n)::int FROM clicks WHERE d = 1'), [[72]]);
  });

  it('copies a damaged singleton back, and keeps the error where no store has it', async () => {
    await run(`CREATE TABLE one (k int PRIMARY KEY, n int) USING mesa WITH (replicas = 'east')`);
    const [twin] = await addedTo('east', () => run('INSERT INTO one VALUES (1, 2), (2, 3)'));
    const [name] = await live('one');
    const bytes = readFileSync(join(placeOf('primary'), name));
    rmSync(join(placeOf('primary'), name));
    assert.equal(await total('one'), 5);
    assert.deepEqual(readFileSync(join(placeOf('primary'), name)), bytes);
    damage('primary', name);
    const once = { settings: { job_attempts: 1 } };
    assert.deepEqual((await runJob(server, 'SELECT sum(k * n)::int FROM one', once)).rows, [[8]]);
    assert.deepEqual(readFileSync(join(placeOf('primary'), name)), bytes);
    damage('east', twin);
    await run("CALL verify('one')");
    assert.deepEqual(readFileSync(join(placeOf('east'), twin)), bytes);

    const client = new pg.Client(server.pgUrl);
    await client.connect();
    await client.query('BEGIN');
    await client.query('SELECT 1');
    damage('primary', name);
    await assert.rejects(client.query('TABLE one'), { code: '40001', message: /been restored/ });
    await client.end();
    assert.deepEqual(readFileSync(join(placeOf('primary'), name)), bytes);

    damage('primary', name);
    damage('east', twin);
    for (const sql of ['TABLE one', "CALL verify('one')"]) {
      const { code, message } = await server.error(sql);
      assert.deepEqual([code, message], ['XX001', `segment ${name} does not match its checksum`]);
    }
    await run('DROP TABLE one');
  });

  it('tells a replica that has other rows under a sound checksum', async () => {
    const value = Buffer.from('the quick brown fox');
    await run(`CREATE TABLE blobs (b bytea) USING napa WITH (replicas = 'east')`);
    const insert = `INSERT INTO blobs VALUES ('\\x${value.toString('hex')}')`;
    const [name] = await addedTo('east', () => run(insert, "CALL catch_up('blobs')"));
    const bytes = readFileSync(join(placeOf('east'), name));
    const start = bytes.indexOf(value);
    // The polynomial of CRC-32, which that cannot see.
    [0x41, 0x06, 0x71, 0xdb, 0x01].forEach((bits, at) => (bytes[start + at] ^= bits));
    writeFileSync(join(placeOf('east'), name), bytes);
    const { message } = await server.error("CALL verify('blobs')");
    assert.equal(
      message,
      'replica "east" of table "blobs" does not have the same rows as the table',
    );
    await run('DROP TABLE blobs');
  });

  it('follows retractions and changes of schema, from when the option is set', async () => {
    await run(
      "CREATE TABLE log (k int, n int) USING napa WITH (order_by = 'k', max_deltas = 3)",
      'INSERT INTO log SELECT g, 1 FROM generate_series(1, 100) g',
      'CREATE MATERIALIZED VIEW sums AS SELECT sum(n) AS n FROM log',
      `ALTER TABLE log SET (${BOTH})`,
    );
    assert.equal(await total('log'), 100);
    await run(
      'DELETE FROM log WHERE k <= 10',
      'ALTER TABLE log ADD COLUMN note text DEFAULT $$old$$',
      'UPDATE log SET n = 2 WHERE k > 95',
      "INSERT INTO log VALUES (0, 5, 'new')",
      "CALL catch_up('sums')",
      "CALL verify('log')",
    );
    await mergedInto('log', 1);
    damage('primary', (await live('log'))[0]);
    const notes = await server.rows('SELECT note, sum(n)::int FROM log GROUP BY 1 ORDER BY 1');
    assert.deepEqual(notes.flat(), ['new', 5, 'old', 95]);
    await run("CALL verify('log')", 'DROP MATERIALIZED VIEW sums');
    await run('ALTER TABLE log ALTER k TYPE bigint');
    assert.equal(await total('log'), 100);
    await run('CREATE MATERIALIZED VIEW sums AS SELECT sum(n) AS n FROM log');
  });

  it('reads a replica while the primary store is away', async () => {
    await run("CALL catch_up('clicks')", "CALL catch_up('log')");
    takeAway('primary');
    try {
      assert.deepEqual([await total('clicks'), await total('log')], [210, 100]);
      assert.deepEqual(await server.rows('SELECT sum(n)::int FROM clicks WHERE d = 1'), [[72]]);
      assert.deepEqual(await server.rows('SELECT n FROM log WHERE k IN (10, 96)'), [[2]]);
      await server.error('INSERT INTO clicks VALUES (1, 1, 1000)');
    } finally {
      bringBack('primary');
    }
  });

  it('needs a quorum and no more, through a crash', async () => {
    takeAway('west');
    await run('INSERT INTO clicks VALUES (1, 1, 10)', 'INSERT INTO log VALUES (1, 10)');
    await eventually('the quorum has the row', async () => (await total('log')) === 110);
    await until('clicks', "lag > '0' AND error IS NOT NULL", [false, true]);
    const { notices } = await server.query("CALL verify('clicks')");
    assert.match(notices[0].message, /replica "west" of table "clicks" was not verified/);

    takeAway('east');
    const refusal = await server.error('INSERT INTO clicks VALUES (1, 1, 1000)');
    assert.equal(refusal.message, 'table "clicks" has no quorum: it needs 2 of its 3 stores');
    assert.match(refusal.detail, /"east".*\n.*"west"/);
    await run(
      'INSERT INTO log VALUES (1, 100)',
      'DELETE FROM log WHERE k = 0',
      "CALL compact('log')",
    );
    assert.match((await server.error("CALL catch_up('log')")).message, /has no quorum/);
    const totals = () => Promise.all(['clicks', 'log', 'sums'].map(total));
    assert.deepEqual(await totals(), [220, 110, 110]);

    await restart('east', 'west');
    assert.deepEqual(await totals(), [220, 110, 110]);
    bringBack('east');
    await run('INSERT INTO clicks VALUES (1, 1, 100)', "CALL catch_up('log')");
    assert.deepEqual(await totals(), [320, 205, 205]);
    bringBack('west');
    for (const name of filesIn('west')) rmSync(join(placeOf('west'), name));
    for (const table of ['clicks', 'log']) {
      await caughtUp(table);
      await run(`CALL verify('${table}')`);
    }
  });

  it('empties the stores of tables that are truncated or no longer replicated', async () => {
    await run('TRUNCATE clicks', 'ALTER TABLE log RESET (replicas)');
    await eventually(
      'the files are gone',
      () => filesIn('east').length + filesIn('west').length === 0,
    );
  });

  it('takes a missing flag, or the place of another replica, for a store that is away', async () => {
    await run('INSERT INTO clicks VALUES (1, 1, 1)', "CALL catch_up('clicks')");
    const kept = filesIn('west');
    server.options.flags = [...flagsFor(), '--replica', `east=${placeOf('west')}`];
    await server.restart();
    await until('clicks', 'error IS NOT NULL', [true, true]);
    const [east, west] = (await replicas('clicks', 'error')).flat();
    assert.match(east, /belong to another database or replica/);
    assert.match(west, /started without --replica west/);
    assert.equal((await server.error('INSERT INTO clicks VALUES (1, 1, 1)')).code, '58030');
    await run('ALTER TABLE clicks SET (quorum = 1)', 'INSERT INTO clicks VALUES (1, 1, 1)');
    assert.equal(await total('clicks'), 2);
    assert.deepEqual(filesIn('west'), kept);
  });

  it('leaves alone a place with no marker and the segments of another, such as a backup', async () => {
    const isMarker = (name) => name.startsWith('PITLANE_DATABASE.');
    rmSync(join(placeOf('west'), readdirSync(placeOf('west')).find(isMarker)));
    const theirs = '00000000001-theirs-0.parquet';
    mkdirSync(placeOf('north'));
    writeFileSync(join(placeOf('north'), theirs), '');
    await restart('north', 'west');
    await run("ALTER TABLE clicks SET (replicas = 'north, west')", "CALL catch_up('clicks')");
    await until('clicks', 'error IS NOT NULL', [true, false]);
    assert.deepEqual(readdirSync(placeOf('north')), [theirs]);
    assert.ok(readdirSync(placeOf('west')).some(isMarker));
  });
});
