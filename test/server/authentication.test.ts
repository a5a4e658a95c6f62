/** Logging in, by SCRAM on the wire and by Basic over HTTP. */
import assert from 'node:assert/strict';
import pg from 'pg';
import { makeVerifier } from '../../catalog/schema/passwords.ts';
import { ScramExchange } from '../../server/pgwire/scram.ts';
import { startPostgres } from '../support/postgres.ts';
import { startServer } from '../support/server.ts';

describe('authentication', () => {
  let server;
  afterEach(() => server?.stop());

  async function overHttp(user, password, sql) {
    const authorization = `Basic ${Buffer.from(`${user}:${password}`).toString('base64')}`;
    const { error, rows } = await (
      await server.post(sql, {}, { headers: { authorization } })
    ).json();
    return error?.code ?? rows[0]?.[0];
  }

  /** Who the client turns out to be, or the SQLSTATE. The two protocols must agree. */
  async function logIn(user, password) {
    const { port } = new URL(server.pgUrl);
    const client = new pg.Client({ host: '127.0.0.1', port, database: 'pitlane', user, password });
    const outcome = await client.connect().then(
      async () => (await client.query('SELECT current_user AS name')).rows[0].name,
      (error) => error.code,
    );
    await client.end();
    assert.equal(await overHttp(user, password, 'SELECT current_user'), outcome);
    return outcome;
  }

  async function assertLogins(cases) {
    for (const [user, password, outcome] of cases) {
      assert.equal(await logIn(user, password), outcome, `${user}:${password}`);
    }
  }

  it('trusts roles without passwords only while the first user has none', async () => {
    server = await startServer();
    await server.query(`CREATE USER ann PASSWORD 'a:b'; CREATE USER bob; CREATE ROLE staff`);
    await assertLogins([
      ['pitlane', 'x', 'pitlane'],
      ['bob', 'x', 'bob'],
      ['ann', 'a:b', 'ann'],
      ['ann', 'x', '28P01'],
      ['nobody', 'x', '28P01'],
      ['staff', 'x', '28000'],
    ]);
    await overHttp('ann', 'a:b', "ALTER USER ann PASSWORD 'new'");
    await server.query("ALTER USER pitlane PASSWORD 'sesame'");
    assert.equal((await server.post('SELECT 1')).status, 401);
    await assertLogins([
      ['pitlane', 'sesame', 'pitlane'],
      ['pitlane', 'x', '28P01'],
      ['bob', 'x', '28P01'],
      ['ann', 'a:b', '28P01'],
      ['ann', 'new', 'ann'],
    ]);
  });

  it("puts PITLANE_PASSWORD first, and agrees with PostgreSQL's verifiers", async () => {
    const postgres = await startPostgres();
    const [, { rows }] = await postgres.client
      .query(
        `CREATE USER ann PASSWORD 'Ⅸ\u00ad é'; SELECT rolpassword FROM pg_authid WHERE rolname = 'ann'`,
      )
      .finally(() => postgres.stop());
    server = await startServer({ env: { PITLANE_PASSWORD: 'sesame' } });
    const setup = `CREATE USER ann PASSWORD '${rows[0].rolpassword}'; CREATE USER bob;
      ALTER USER pitlane PASSWORD 'other'; SELECT rolpassword FROM pg_authid WHERE oid = 10`;
    assert.match(await overHttp('pitlane', 'sesame', setup), /^SCRAM-SHA-256\$4096:/);
    await assertLogins([
      ['pitlane', 'sesame', 'pitlane'],
      ['pitlane', 'other', '28P01'],
      ['bob', 'sesame', '28P01'],
      ['ann', 'IX é', 'ann'],
      ['ann', rows[0].rolpassword, '28P01'],
    ]);
    assert.equal(await overHttp('ann', 'Ⅸ\u00ad e\u0301', 'SELECT 1'), 1);
  });
});

describe('a SCRAM exchange', () => {
  it('refuses messages that are malformed or out of turn', async () => {
    const verifier = await makeVerifier('sesame');
    const exchange = () => new ScramExchange('ann', verifier);
    const proof = `p=${Buffer.alloc(32).toString('base64')}`;
    for (const first of ['', 'n,,n=', 'p=tls-server-end-point,,n=,r=a', 'n,,m=x,n=,r=a']) {
      assert.throws(() => exchange().first(first), { code: '08P01' });
    }
    assert.throws(() => exchange().final(`c=biws,r=a,${proof}`), { code: '08P01' });
    for (const [final, code] of [
      [(nonce) => `c=biws,${nonce},${proof}`, '28P01'],
      [(nonce) => `c=eSws,${nonce},${proof}`, '08P01'],
      [(nonce) => `c=biws,${nonce}x,${proof}`, '08P01'],
      [(nonce) => `c=biws,${nonce},p=AAAA`, '08P01'],
    ]) {
      const scram = exchange();
      const [nonce] = scram.first('n,,n=,r=a').split(',');
      assert.throws(() => scram.final(final(nonce)), { code });
      assert.equal(scram.isProven, false);
    }
  });
});
