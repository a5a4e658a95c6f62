/** Real servers over real groups: what they share, and what is left when one of them or a store dies. */
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { startCluster } from '../support/cluster.ts';
import { offer } from '../support/jobs.ts';
import { freePort } from '../support/postgres.ts';
import { eventually, TestServer } from '../support/server.ts';

const SKEWED = new URL('../support/skewed-clock.js', import.meta.url).href;

/** The first change to a record of this kind, in this group, hangs. */
const TRAP = `
  CREATE SEQUENCE IF NOT EXISTS sprung;
  CREATE OR REPLACE FUNCTION hang() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    IF substr(coalesce(NEW.key, OLD.key), 1, 2) = TG_ARGV[0]::bytea THEN
      IF nextval('sprung') = 1 THEN PERFORM pg_sleep(100); END IF;
    END IF;
    RETURN coalesce(NEW, OLD);
  END $$;
  ALTER SEQUENCE sprung RESTART`;

async function withClient(url, use) {
  const client = new pg.Client(url).on('error', () => {});
  await client.connect();
  return use(client).finally(() => client.end());
}

/** A server that is starved of time loses its lease, and rightly fails what relied on it. */
async function underOneLease(server, work) {
  const lease = () => readFileSync(join(server.data, 'member'), 'utf8');
  for (let attempt = 0; ; attempt++) {
    const before = lease();
    try {
      return await withClient(server.pgUrl, (client) => work(client, attempt));
    } catch (error) {
      await server.query('SELECT 1');
      if (lease() === before) throw error;
    }
  }
}

/** Another way to a database, which can be cut. */
async function relayTo(url) {
  const [address, sockets] = [new URL(url), []];
  const { port } = address;
  const relay = createServer((from) => {
    const to = connect(port, '127.0.0.1');
    sockets.push(...[from, to].map((each) => each.setNoDelay().on('error', () => {})));
    from.pipe(to).pipe(from);
  });
  await once(relay.listen(0, '127.0.0.1').unref(), 'listening');
  address.port = relay.address().port;
  const cut = () => [relay.close(), ...sockets.map((each) => each.destroy())];
  return { url: address.href, cut };
}

describe('a cluster', function () {
  this.timeout(240_000);
  let cluster;
  let a;
  let b;

  before(async () => {
    cluster = await startCluster({
      groups: 2,
      servers: 2,
      flags: ['--lease', '2s', '--workers', '1'],
    });
    [a, b] = cluster.servers;
    await a.query(`
      CREATE TABLE accounts (id int PRIMARY KEY, balance int NOT NULL);
      CREATE TABLE entries (id int, n serial, amount int, PRIMARY KEY (id, n))
        WITH (interleave_in = 'accounts');
      INSERT INTO accounts SELECT g, 100 FROM generate_series(0, 19) g`);
    await b.query("CALL split_range('accounts', 10)");
    await a.query("CALL move_range('accounts', 0); CALL move_range('accounts', 1, 15)");
  });
  after(() => cluster?.stop());

  const transfer = (server, from, to) =>
    server.query(`
      UPDATE accounts SET balance = balance - 1 WHERE id = ${from};
      UPDATE accounts SET balance = balance + 1 WHERE id = ${to};
      INSERT INTO entries (id, amount) VALUES (${from}, -1), (${to}, 1)`);
  /** How many transfers there have been, all of them whole. */
  async function audit(server) {
    const [[total, unexplained, entries]] = await server.rows(`
      SELECT sum(balance), count(*) FILTER (WHERE balance <> 100 + coalesce(moved, 0)),
        coalesce(sum(entries), 0)
      FROM accounts
      LEFT JOIN (SELECT id, sum(amount) AS moved, count(*) AS entries FROM entries GROUP BY id) e USING (id)`);
    assert.deepEqual([total, unexplained], [2000, 0]);
    return entries / 2;
  }
  /** Transfers through both servers until the work is done. Each is there if it was acknowledged. */
  async function underLoad(work) {
    const before = await audit(a);
    let [isOver, acknowledged, unknown] = [false, 0, 0];
    const teller = async (server, place) => {
      for (let turn = 0; !isOver; turn++) {
        const outcome = await transfer(server, (turn + 5 * place) % 10, 10 + (turn % 10)).catch(
          (error) => error,
        );
        if (!outcome.code) acknowledged++;
        else if (outcome.code === '08007') unknown++;
        else assert.match(outcome.code, /^08|55000/, outcome.message);
      }
    };
    const some = async () => {
      const count = acknowledged;
      await eventually('transfers go on', () => acknowledged > count + 3);
    };
    const stirring = some().then(work).then(some);
    await Promise.all([stirring.finally(() => (isOver = true)), ...[a, b].map(teller)]);
    const done = (await audit(b)) - before;
    assert.ok(done >= acknowledged && done <= acknowledged + unknown, `${done} of ${acknowledged}`);
  }

  it('shows its ranges, and refuses what cannot be split or moved', async () => {
    assert.deepEqual(
      await b.rows('SELECT table_name, from_key, to_key, group_number FROM sys.ranges'),
      [
        ['accounts', null, '10', 0],
        ['accounts', '10', null, 1],
      ],
    );
    const refusals = {
      "split_range('entries', 1)": '42809',
      "split_range('accounts')": '42883',
      "split_range('accounts', 1, 2)": '42883',
      "split_range('accounts', 'x')": '22P02',
      "split_range('accounts', NULL)": '22004',
      "move_range('accounts', 2)": '22023',
    };
    for (const [call, code] of Object.entries(refusals))
      assert.equal((await a.error(`CALL ${call}`)).code, code, call);
  });

  it('commits to every kind of table on one server, and reads it on the other', async () => {
    await a.query(`
      CREATE TABLE keyless (n int); CREATE TABLE rolled (k int PRIMARY KEY, n bigint) USING mesa;
      CREATE TABLE facts (n int) USING napa; CREATE TABLE events (n int) USING procella;
      CREATE MATERIALIZED VIEW total AS SELECT sum(n) AS n FROM facts`);
    const insert = `
      INSERT INTO keyless SELECT 1 FROM generate_series(1, 500); INSERT INTO rolled VALUES (1, 1);
      INSERT INTO facts VALUES (1); INSERT INTO events VALUES (1)`;
    await Promise.all([a, b, a, b].map((server) => server.query(insert)));
    await b.query("CALL catch_up('facts')");
    const sums = ['keyless', 'rolled', 'total', 'events'].map(
      (name) => `(SELECT sum(n) FROM ${name})`,
    );
    for (const server of [a, b])
      assert.deepEqual(await server.rows(`SELECT ${sums}`), [[2000, 4, 4, 4]]);
  });

  it('moves a range and builds an index while both servers write', () =>
    underLoad(async () => {
      await b.query("CALL split_range('accounts', 15); CALL move_range('accounts', 0, 15)");
      await a.query('CREATE INDEX ON accounts (balance)');
      await a.query("CALL move_range('accounts', 1, 15)");
      await b.query("CALL verify('accounts')");
    }));

  it('lets another server’s transaction finish before a change of schema fences it off', () =>
    underOneLease(b, async (client, attempt) => {
      const notes = `notes${attempt}`;
      await a.query(`CREATE TABLE ${notes} (id int PRIMARY KEY, note text)`);
      await client.query(`BEGIN; INSERT INTO ${notes} VALUES (1, 'early')`);
      const building = a.query(`CREATE INDEX ON ${notes} (note)`, {
        settings: { schema_change_grace: '60s' },
      });
      assert.equal(await Promise.race([building, sleep(1000, 'waiting')]), 'waiting');
      await client.query('COMMIT');
      await building;
      await a.query(`CALL verify('${notes}')`);
      assert.deepEqual(await a.rows(`SELECT id FROM ${notes} WHERE note = 'early'`), [[1]]);
    }));

  const STEPS = [
    {
      step: 'has prepared in only one group',
      event: 'INSERT',
      record: 'P',
      groups: [1],
      commits: 0,
    },
    { step: 'has prepared in both', event: 'INSERT', record: 'D', groups: [0, 1], commits: 0 },
    { step: 'has decided', event: 'DELETE', record: 'W', groups: [0, 1], commits: 1 },
    { step: 'has applied its commit', event: 'DELETE', record: 'D', groups: [0, 1], commits: 1 },
  ];
  for (const { step, event, record, groups, commits } of STEPS) {
    it(`settles a commit whose server dies when it ${step}`, async () => {
      const before = await audit(b);
      const inGroups = (sql) =>
        Promise.all(
          groups.map((group) => withClient(cluster.urls[group], (client) => client.query(sql))),
        );
      const left = "SELECT FROM pitlane.entries WHERE key >= '\\x0044' AND key < '\\x0045'";
      const isTidy = async () => (await inGroups(left)).every(({ rowCount }) => rowCount === 0);
      await eventually('no earlier decision is left', isTidy);
      await inGroups(`${TRAP}; CREATE TRIGGER trap BEFORE ${event} ON pitlane.entries FOR EACH ROW
        EXECUTE FUNCTION hang('\\x00${Buffer.from(record).toString('hex')}')`);
      const transferring = transfer(a, 1, 11).catch(() => {});
      const hanging = "pg_stat_activity WHERE wait_event = 'PgSleep'";
      const { client } = cluster.postgres;
      await eventually(
        'the step hangs',
        async () => (await client.query(`SELECT FROM ${hanging}`)).rowCount,
      );
      await Promise.all([a.kill(), transferring]);
      await client.query(`SELECT pg_terminate_backend(pid) FROM ${hanging}`);
      await inGroups('DROP TRIGGER trap ON pitlane.entries');
      assert.equal(await audit(b), before + commits);
      await Promise.all([transfer(b, 1, 11), a.start()]);
      assert.equal(await audit(a), before + commits + 1);
    });
  }

  it('fails the transaction of a server that was away too long, and drops its temporary tables', () =>
    withClient(a.pgUrl, async (client) => {
      const isThere = async (name) =>
        (await b.rows('SELECT 1 FROM pg_class WHERE relname = $1', { params: [name] })).length > 0;
      await underOneLease(a, async (_, attempt) => {
        await client.query('ROLLBACK');
        await client.query(`CREATE TEMPORARY TABLE scratch${attempt} (n int)`);
        await client.query('BEGIN; UPDATE accounts SET balance = 0 WHERE id = 0');
        assert.ok(await isThere(`scratch${attempt}`));
        a.child.kill('SIGSTOP');
        const areGone = async () => !(await isThere(`scratch${attempt}`));
        await eventually('they are gone', areGone).finally(() => a.child.kill('SIGCONT'));
      });
      await assert.rejects(client.query('COMMIT'), { code: '40001' });
      await audit(a);
      await underOneLease(a, async (_, attempt) => {
        await client.query(`CREATE TEMPORARY TABLE later${attempt} AS SELECT 1 AS n`);
        await b.kill('SIGTERM');
        await b.start();
        assert.deepEqual((await client.query(`SELECT n FROM later${attempt}`)).rows, [{ n: 1 }]);
      });
    }));

  it('serves the other groups while one is away, and can be cancelled and stopped', async () => {
    const relays = await Promise.all(cluster.urls.map(relayTo));
    const stores = relays.flatMap(({ url }) => ['--store', url]);
    const flags = [...stores, '--objects', cluster.objects, '--lease', '2s', '--workers', '1'];
    const server = new TestServer({ flags: [...flags, '--max-clock-error', '2s'] });
    cluster.servers.push(server);
    await server.start();
    const isHome = (url) =>
      withClient(url, (client) =>
        client.query("SELECT FROM pitlane.entries WHERE key = '\\x0069'"),
      );
    const [home, other] = (await isHome(cluster.urls[0])).rowCount ? relays : relays.toReversed();
    await server.query('CREATE TABLE near (id int PRIMARY KEY); INSERT INTO near VALUES (1), (2)');
    await server.query("CALL move_range('near', 0)");
    const isCancelled = async (sql) => {
      const { code } = await server.error(sql, { settings: { statement_timeout: 100 } });
      assert.equal(code, '57014', sql);
    };

    other.cut();
    assert.deepEqual(await server.rows('SELECT sum(id), count(DISTINCT id) FROM near'), [[3, 2]]);
    const waiting = [
      'SELECT * FROM accounts WHERE id = 11',
      'SELECT * FROM accounts WHERE id > 11 LIMIT 2',
      'SELECT sum(balance) FROM accounts',
      'UPDATE accounts SET balance = 0 WHERE id = 11',
      'INSERT INTO entries VALUES (11, 0, 0)',
    ];
    await Promise.all(waiting.map(isCancelled));
    await withClient(server.pgUrl, async (client) => {
      await client.query('SET statement_timeout = 100');
      home.cut();
      await assert.rejects(client.query('SELECT * FROM near'), { code: '57014' });
    });
    assert.equal(await server.kill('SIGTERM'), 0);
    await audit(a);
  });

  it('loses nothing when its store crashes, and goes on', () =>
    underLoad(() => cluster.postgres.crash(500)));

  describe('with a server whose clock is skewed, and badly known', () => {
    const DELAY_MS = 150;
    let relay;
    let near;
    let turns = 0;

    /** The other server syncs through a slow link, so its `latest` is well ahead of the root's. */
    before(async () => {
      await Promise.all(cluster.servers.map((server) => server.kill('SIGTERM')));
      const port = await freePort();
      relay = createServer((from) => {
        const to = connect(port, '127.0.0.1');
        from.on('data', (bytes) => setTimeout(() => to.write(bytes), DELAY_MS));
        to.pipe(from);
        for (const each of [from, to])
          each.on('error', () => {}).on('close', () => [from, to].forEach((end) => end.destroy()));
      });
      await once(relay.listen(port, '127.0.0.2'), 'listening');
      const address = ['--peer-port', port, '--advertise', '127.0.0.2'];
      near = await cluster.add({ flags: [...address, '--idempotency-window', '30min'] });
      await near.query('CREATE TABLE turns (id int PRIMARY KEY); CREATE TABLE batches (n int)');
    });
    after(() => relay?.close());

    /**
     * `isInverted` commits on the other server, and says whether the root then puts a statement
     * before that commit. Its reader is logged in beforehand, since a login hears of the commit.
     */
    async function withFarServer(flags, use) {
      const env = { CLOCK_SKEW: '3600000', NODE_OPTIONS: `--import ${SKEWED}` };
      const far = await cluster.add({ env, flags: ['--max-clock-error', '1s', ...flags] });
      const isNearRoot = async () =>
        (await near.rows('SELECT role FROM sys.clock WHERE is_self'))[0][0] === 'root';
      const isInverted = async (reader, usesToken) => {
        // A root that stalls is replaced, and the link is slow in one direction only.
        if (!(await isNearRoot())) {
          await far.kill('SIGTERM');
          await eventually('the root is back', isNearRoot);
          await far.start();
        }
        const id = ++turns;
        const first = await far.query(`INSERT INTO turns VALUES (${id})`);
        const settings = { causal_token: (usesToken && first.causalToken) || '' };
        if (usesToken) await reader.query(`SET causal_token = '${settings.causal_token}'`);
        const { rowCount } = await reader.query(`SELECT FROM turns WHERE id = ${id}`);
        const second = await near.query(`INSERT INTO turns VALUES (${-id})`, { settings });
        return rowCount === 0 || second.timestamp <= first.timestamp;
      };
      const run = (reader) => use((usesToken) => isInverted(reader, usesToken), far);
      return withClient(near.pgUrl, run).finally(() => far.kill('SIGTERM'));
    }

    it('keeps commits in the order of real time, and idempotency keys for their whole window', () =>
      withFarServer([], async (isInverted, far) => {
        for (let turn = 0; turn < 4; turn++) assert.equal(await isInverted(), false);
        const headers = { 'content-type': 'text/csv', 'idempotency-key': 'once' };
        const batch = { method: 'POST', headers, body: 'n\n1\n' };
        for (const { url } of [near, far])
          assert.ok((await fetch(`${url}/v1/tables/batches/rows`, batch)).ok);
        assert.deepEqual(await near.rows('SELECT n FROM batches'), [[1]]);
      }));

    it('loses that order without commit wait, and keeps it for a client with a causal token', () =>
      withFarServer(['--commit-wait', 'off'], async (isInverted) => {
        await eventually('a commit is missed', () => isInverted());
        for (let turn = 0; turn < 3; turn++) assert.equal(await isInverted(true), false);
        const timeWith = async (settings) =>
          Date.parse((await near.query('SELECT count(*) FROM turns', { settings })).timestamp);
        const soon = (await timeWith()) + 300;
        assert.ok((await timeWith({ causal_token: String(soon * 1000) })) >= soon);
        const distant = { causal_token: String((soon + 86_400_000) * 1000) };
        await assert.rejects(timeWith(distant), { code: '22023' });
        assert.equal((await offer(near, 'TABLE turns', { settings: distant })).error.code, '22023');
      }));
  });
});
