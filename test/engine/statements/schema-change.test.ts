/** Online schema changes on a real server: beside writers, when they fail, and across a crash. */
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { eventually, startServer } from '../../support/server.ts';

const SLOWLY = 'SET backfill_batch_rows = 1; SET backfill_duty = 20';

describe('online schema changes', () => {
  let server;
  const clients = [];

  async function connect(first = '') {
    const client = new pg.Client(server.pgUrl);
    client.on('error', () => {});
    await client.connect();
    clients.push(client);
    const run = async (text) => [await client.query({ text, rowMode: 'array' })].flat().at(-1).rows;
    await run(first);
    return { run, fails: (text, code) => assert.rejects(run(text), { code }) };
  }

  const create = (name, rows, value = 'i') =>
    server.query(`CREATE TABLE ${name} (id int PRIMARY KEY, v int, w int);
      INSERT INTO ${name} SELECT i, ${value}, 0 FROM generate_series(1, ${rows}) i`);
  const lastJob = async (columns) =>
    (await server.rows(`SELECT ${columns} FROM sys.jobs ORDER BY id DESC LIMIT 1`))[0];
  const reaches = (condition) =>
    eventually(condition, async () => (await lastJob(`state = 'running' AND ${condition}`))?.[0]);
  const indexesOf = (name) =>
    server.rows(`SELECT indisvalid, indisready FROM pg_index
      WHERE indrelid = '${name}'::regclass AND NOT indisprimary`);

  before(async () => (server = await startServer({ flags: ['--workers', '1'] })));
  afterEach(() => Promise.all(clients.splice(0).map((client) => client.end())));
  after(() => server?.stop());

  it('builds and drops indexes and constraints while writers go on, and fails none', async () => {
    await create('busy', 300);
    await server.query(`CREATE TABLE kinds (id int PRIMARY KEY);
      INSERT INTO kinds SELECT generate_series(0, 9)`);
    let isDone = false;
    let fresh = 1000;
    const write = async (lane) => {
      const { run } = await connect();
      let commits = 0;
      for (let seed = lane + 1; !isDone; commits++) {
        seed = (seed * 48271) % 2147483647;
        const id = 3 * (seed % 100) + lane + 1;
        const change = [
          `UPDATE busy SET v = ${fresh++} WHERE id = ${id}`,
          `UPDATE busy SET w = ${seed % 10} WHERE id = ${id}`,
          `DELETE FROM busy WHERE id = ${id}`,
          `INSERT INTO busy VALUES (${id}, ${fresh++}, 1) ON CONFLICT (id) DO NOTHING`,
        ][(seed >> 8) % 4];
        // The server cannot run a block again, so any 40001 would show.
        for (const statement of ['BEGIN', change, 'COMMIT']) await run(statement);
      }
      return commits;
    };
    const change = async () => {
      const { run } = await connect('SET backfill_batch_rows = 32; SET backfill_duty = 100');
      for (const statement of [
        'CREATE INDEX CONCURRENTLY by_w ON busy (w) INCLUDE (v)',
        'ALTER TABLE busy ADD CONSTRAINT one_v UNIQUE (v) INCLUDE (w)',
        'CREATE INDEX partly ON busy ((v + w)) WHERE w > 3',
        'ALTER TABLE busy ADD CONSTRAINT kind FOREIGN KEY (w) REFERENCES kinds',
        'ALTER TABLE busy ALTER v SET NOT NULL',
        'DROP INDEX CONCURRENTLY by_w',
        'ALTER TABLE busy DROP CONSTRAINT one_v',
        'ALTER TABLE busy DROP CONSTRAINT kind',
      ]) {
        await run(statement);
        await run(`CALL verify('busy')`);
      }
    };
    const changing = change().finally(() => (isDone = true));
    const [, ...commits] = await Promise.all([changing, ...[0, 1, 2].map(write)]);
    assert.ok(Math.min(...commits) > 20);
    assert.deepEqual(await indexesOf('busy'), [[true, true]]);
    assert.deepEqual(await lastJob('kind, description, state, progress, error'), [
      'schema change',
      'drop foreign key kind on busy',
      'done',
      1,
      null,
    ]);
  });

  it('waits for an open writer, and fences it off only when the grace is over', async () => {
    await create('open', 3);
    const [writer, changer] = [await connect(), await connect()];
    await writer.run('BEGIN; INSERT INTO open VALUES (4, 4, 0)');
    const building = changer.run('CREATE INDEX ON open (v)');
    await reaches(`phase = 'delete-only'`);
    assert.deepEqual(await indexesOf('open'), [[false, false]]);
    await writer.run('COMMIT');
    await building;
    assert.deepEqual(await writer.run('SELECT id FROM open WHERE v = 4'), [[4]]);
    await changer.run('SET schema_change_grace = 10');
    await writer.run('BEGIN; INSERT INTO open VALUES (5, 5, -1)');
    await changer.run('ALTER TABLE open ADD CHECK (w >= 0) NOT VALID');
    await writer.fails('COMMIT', '40001');
  });

  it('leaves nothing behind when the rows refuse', async () => {
    await create('refusing', 40, 'nullif(i % 39, 7)');
    const { run, fails } = await connect('SET backfill_batch_rows = 8');
    await fails('CREATE UNIQUE INDEX ON refusing (v)', '23505');
    await fails('CREATE INDEX ON refusing ((1 / v))', '22012');
    await fails('ALTER TABLE refusing ADD CHECK (v > 0)', '23514');
    await fails('ALTER TABLE refusing ALTER v SET NOT NULL', '23502');
    await fails('ALTER TABLE refusing ADD FOREIGN KEY (v) REFERENCES refusing', '23503');
    assert.deepEqual(await lastJob('state, error IS NOT NULL'), ['failed', true]);
    assert.deepEqual(await indexesOf('refusing'), []);
    await run('INSERT INTO refusing (id, v) VALUES (41, 1), (42, 0), (43, NULL), (44, 99)');
    await run(`CALL verify('refusing')`);
  });

  it('keeps an unfinished unique index from readers, and its entries from duplicates', async () => {
    await create('twins', 2000, 'CASE WHEN i IN (1999, 2000) THEN 1 ELSE i END');
    const [changer, { run, fails }] = [await connect(SLOWLY), await connect()];
    const building = changer.fails('CREATE UNIQUE INDEX ON twins (v)', '57014');
    await reaches('rows > 0');
    assert.deepEqual(await indexesOf('twins'), [[false, true]]);
    assert.deepEqual(await run('SELECT id FROM twins WHERE v = 1500'), [[1500]]);
    await fails('INSERT INTO twins VALUES (0, 0) ON CONFLICT (v) DO NOTHING', '42P10');
    await fails('CREATE TABLE child (v int REFERENCES twins (v))', '42830');
    await fails('SELECT 1; ALTER TABLE twins DROP v', '55006');
    await run('DELETE FROM twins WHERE id = 2000');
    await fails('INSERT INTO twins VALUES (0, 1)', '23505');
    await run(`CALL verify('twins')`);
    const queued = (await connect()).run('ALTER TABLE twins ADD c int');
    const [id] = await lastJob('id');
    await run(`CALL cancel_job(${id})`);
    await Promise.all([building, queued]);
    assert.deepEqual(await lastJob('state'), ['cancelled']);
    await fails(`CALL cancel_job(${id})`, '55000');
    await changer.run('SET statement_timeout = 100');
    await changer.fails('CREATE INDEX ON twins (v)', '57014');
    await run('ALTER TABLE twins DROP c');
    assert.deepEqual(await indexesOf('twins'), []);
  });

  it('deletes no child for a foreign key that may yet be refused', async () => {
    await create('owners', 2);
    await create('pets', 2);
    const [idler, changer, { run, fails }] = [await connect(), await connect(), await connect()];
    await idler.run('BEGIN; TABLE owners');
    const adding = changer.run(
      'ALTER TABLE pets ADD FOREIGN KEY (v) REFERENCES owners ON DELETE CASCADE',
    );
    await reaches(`phase = 'write-only'`);
    await fails('DELETE FROM owners WHERE id = 1', '23503');
    await idler.run('COMMIT');
    await adding;
    assert.deepEqual(await run('DELETE FROM owners WHERE id = 1; SELECT id FROM pets'), [[2]]);
  });

  it('starts over on a truncated table, and gives up on a dropped one', async () => {
    await create('fickle', 2000);
    const [changer, { run }] = [await connect(SLOWLY), await connect()];
    const building = changer.run('CREATE INDEX ON fickle (v)');
    await reaches('rows > 1');
    await run('TRUNCATE fickle; INSERT INTO fickle VALUES (1, 1)');
    await building;
    await run(`CALL verify('fickle'); INSERT INTO fickle SELECT generate_series(2, 2000)`);
    const doomed = changer.fails('CREATE INDEX ON fickle (w)', '55000');
    await reaches('rows > 0');
    await run('DROP TABLE fickle');
    await doomed;
  });

  it('lets no writer of the previous version undo a new column', async () => {
    await create('wide', 1);
    const [old, { run }] = [await connect(), await connect()];
    await old.run('BEGIN; INSERT INTO wide VALUES (2, 2, 2)');
    await run('ALTER TABLE wide ADD c int DEFAULT 1');
    await run('UPDATE wide SET c = 2');
    await old.fails('UPDATE wide SET v = 0 WHERE id = 1', '40001');
    assert.deepEqual(await run('TABLE wide'), [[1, 1, 0, 2]]);
  });

  it('builds an index inside a block on the latest rows, while writers wait', async () => {
    await create('held', 1);
    const [changer, writer] = [await connect(), await connect()];
    await changer.run('BEGIN; SELECT 1');
    await writer.run('INSERT INTO held VALUES (2, 2)');
    await changer.run('CREATE UNIQUE INDEX ON held (v)');
    const waiting = writer.fails('INSERT INTO held VALUES (3, 2)', '23505');
    await sleep(50);
    await changer.run('COMMIT');
    await waiting;
  });

  it('shows and cancels a job only for its owner', async () => {
    await server.query('CREATE ROLE stranger');
    const [id] = await lastJob('id');
    const { run, fails } = await connect('SET ROLE stranger');
    assert.deepEqual(await run('TABLE sys.jobs'), []);
    await fails(`CALL cancel_job(${id})`, '42501');
    await fails('CALL cancel_job(1)', '42704');
    await fails('CALL cancel_job(NULL)', '42883');
  });

  it('takes a backfill up where a crash left it', async () => {
    await create('long', 2500);
    const changer = await connect('SET backfill_duty = 1');
    const building = assert.rejects(changer.run('CREATE UNIQUE INDEX by_v ON long (v)'));
    await reaches('rows > 0');
    // A backfill that started over would count one row fewer.
    await server.query('DELETE FROM long WHERE id = 1');
    await Promise.all([server.restart(), building]);
    await server.query('UPDATE long SET v = -v WHERE id IN (2, 2500)');
    await eventually('it is done', async () => (await lastJob('state'))[0] === 'done');
    assert.deepEqual(await lastJob('rows::int'), [2500]);
    assert.match((await server.rows('EXPLAIN SELECT * FROM long WHERE v = 7')).join(), /by_v/);
    await server.query(`CALL verify('long')`);
  });
});
