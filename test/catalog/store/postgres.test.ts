import assert from 'node:assert/strict';
import { PostgresStore } from '../../../catalog/store/postgres.ts';
import { freePort, startPostgres } from '../../support/postgres.ts';
import { keyValueSuite } from './key-value-suite.ts';
import { bytes } from './scratch.ts';

describe('the store on PostgreSQL', () => {
  let postgres;
  let current;
  before(async () => (postgres = await startPostgres()));
  after(() => postgres.stop());

  keyValueSuite(async (directory) => {
    if (directory !== current) await postgres.client.query('DROP SCHEMA IF EXISTS pitlane CASCADE');
    current = directory;
    return PostgresStore.open(postgres.url);
  });

  it('lets one of several processes win a condition', async () => {
    const stores = [1, 2, 3, 4].map(() => new PostgresStore(postgres.url));
    for (let round = 0; round < 20; round++) {
      const key = `lease ${round}`;
      const take = (store, place) =>
        store.write({ conditions: [{ key, value: null }], changes: [[key, bytes(place)]] });
      assert.equal((await Promise.all(stores.map(take))).filter(Boolean).length, 1);
    }
    await Promise.all(stores.map((store) => store.close()));
  });

  it('tries each of its hosts, and names no password when none answers', async () => {
    const absent = `127.0.0.1:${await freePort()}`;
    const store = new PostgresStore(postgres.url.replace('@', `@${absent},`));
    assert.deepEqual(await store.get(['none']), [undefined]);
    await store.close();
    const error = await PostgresStore.open(`postgres://u:secret@${absent}/d`, {
      patienceMs: 0,
    }).catch((thrown) => thrown);
    assert.equal(error.code, '08001');
    assert.doesNotMatch(error.message, /secret/);
    for (const password of ['secret/1', 'secret?1', 'a@secret/1']) {
      assert.throws(
        () => new PostgresStore(`postgres://u:${password}@${absent}/d`),
        ({ code, message }) => code === '22023' && !message.includes('secret'),
      );
    }
  });
});
