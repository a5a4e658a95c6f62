/** The log in front of LMDB: the store's contract, and what is left after a stop at any moment. */
import assert from 'node:assert/strict';
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { openLmdb } from '../../../catalog/store/lmdb.ts';
import { LoggedStore } from '../../../catalog/store/logged.ts';
import { keyValueSuite } from './key-value-suite.ts';
import { bytes, text, useScratch } from './scratch.ts';

/** Small enough to be written round many times. */
const LOG_BYTES = 2 ** 13;

/** Hides the log's own key. */
async function openLogged(directory) {
  const store = await LoggedStore.open(openLmdb(directory), directory, LOG_BYTES);
  const scan = store.scan.bind(store);
  store.scan = async (requests) => {
    const answers = await scan(
      requests.map((request) => ({ ...request, limit: request.limit + 1 })),
    );
    return answers.map((entries, at) =>
      entries.filter(({ key }) => key !== '\0\0\0\0').slice(0, requests[at].limit),
    );
  };
  const scanBackward = store.scanBackward.bind(store);
  store.scanBackward = async (request) =>
    (await scanBackward(request)).filter(({ key }) => key !== '\0\0\0\0');
  return store;
}

describe('the logged store', () => {
  keyValueSuite(openLogged);
});

describe('the commit log', () => {
  const scratch = useScratch();
  let directory;
  let lmdb;
  let store;
  let isFull;
  const put = (key, value) =>
    store.write({ changes: [[key, value === null ? null : bytes(value)]] });

  /** The values that a server would find, had this one died now. */
  async function recovered(keys, damage = () => {}) {
    const copy = scratch.directory();
    cpSync(directory, copy, { recursive: true, filter: (path) => !path.endsWith('lock.mdb') });
    damage(join(copy, 'commits.log'));
    const reopened = await openLogged(copy);
    return (await reopened.get(keys).finally(() => reopened.close())).map(text);
  }

  beforeEach(async () => {
    [directory, isFull] = [scratch.directory(), false];
    lmdb = openLmdb(directory);
    const write = lmdb.write.bind(lmdb);
    lmdb.write = (batch) => (isFull ? Promise.reject(new Error('no room')) : write(batch));
    store = await LoggedStore.open(lmdb, directory, LOG_BYTES);
    scratch.defer(() => store.close());
  });

  it('keeps what the store has yet to get, but for a torn record', async () => {
    isFull = true;
    await put('a', 'first');
    await put('b', 'second');
    assert.deepEqual(await recovered(['a', 'b']), ['first', 'second']);
    const tear = (path) =>
      writeFileSync(path, readFileSync(path, 'latin1').replace('second', 'sec\0\0\0'), 'latin1');
    assert.deepEqual(await recovered(['a', 'b'], tear), ['first', undefined]);
  });

  it('brings back nothing that a later batch has removed, on any round of the file', async () => {
    for (let round = 0; round < 150; round++) await put('n', String(round).padStart(100));
    await put('gone', 'x');
    await put('gone', null);
    isFull = true;
    await put('n', 'last');
    assert.deepEqual(await recovered(['n', 'gone']), ['last', undefined]);
  });

  it('refuses writes once it is full and the store is too, and loses none that it took', async () => {
    isFull = true;
    let taken = 0;
    await assert.rejects(async () => {
      for (; ; taken++) await put(`k${taken}`, 'x'.repeat(100));
    }, /no room/);
    await assert.rejects(store.share(), /no room/);
    isFull = false;
    await put('after', 'x');
    await store.share();
    const found = await lmdb.get(['k0', `k${taken - 1}`, `k${taken}`, 'after']);
    assert.deepEqual(found.map(Boolean), [true, true, false, true]);
  });
});
