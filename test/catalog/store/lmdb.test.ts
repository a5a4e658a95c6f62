/** The LMDB store: the common suite, a disk that fills, and readers in other threads. */
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { open } from 'lmdb';
import { openLmdb, openLmdbReader } from '../../../catalog/store/lmdb.ts';
import { keyValueSuite } from './key-value-suite.ts';
import { bytes, text, useScratch } from './scratch.ts';

describe('LMDB as a key-value store', () => keyValueSuite(openLmdb));

describe('LMDB', () => {
  const scratch = useScratch();

  function openStore() {
    const directory = join(scratch.directory(), 'name.with.dots');
    const store = openLmdb(directory);
    scratch.defer(() => store.close());
    const put = (key, value) => store.write({ changes: [[key, bytes(value)]] });
    return { directory, store, put };
  }

  function startReader(directory) {
    const loader = `import('tsx/esm/api').then(({ register }) => {
      register();
      return import(${JSON.stringify(new URL('reader-thread.ts', import.meta.url))});
    })`;
    const worker = new Worker(loader, { eval: true, workerData: { directory } });
    scratch.defer(() => worker.terminate());
    const read = async (key) => {
      worker.postMessage(key);
      return (await once(worker, 'message'))[0].map(text);
    };
    return { worker, read };
  }

  it('commits concurrent writes together', async () => {
    const { directory, put } = openStore();
    const raw = open({ path: directory, noSubdir: false, readOnly: true });
    scratch.defer(() => raw.close());
    const before = raw.getStats().lastTxnId;
    await Promise.all(Array.from({ length: 100 }, (_, n) => put(`k${n}`, n)));
    assert.equal(raw.getStats().lastTxnId, before + 1);
  });

  it('rejects a write that does not fit, applies none of it, and carries on', async () => {
    const script = new URL('overflowing-writer.ts', import.meta.url);
    const child = scratch.child(script, [scratch.directory()], 'ulimit -f 4096');
    const { value } = await child.lines.next();
    assert.deepEqual(await child.exited, [0, null], child.errors());
    const { outcomes, keys } = JSON.parse(value);
    // LMDB reports a write that is cut short as an I/O error.
    assert.match(outcomes.join(), /^true(,53100|,58030){2},true$/);
    assert.deepEqual(keys, ['before0', 'later0']);
  });

  it('shows a reader every resolved write, with no timer in between', async () => {
    const { directory, put } = openStore();
    const reader = openLmdbReader(directory);
    scratch.defer(() => reader.close());
    for (let n = 0; n < 100; n++) {
      await put('k', n);
      assert.equal(text((await reader.get(['k']))[0]), String(n));
    }
  });

  it('serves worker threads that come and go while the main thread writes', async () => {
    const { directory, store, put } = openStore();
    let writing = true;
    const background = (async () => {
      for (let n = 0; writing; n++) await put(`filler${n % 500}`, 'x'.repeat(3000));
    })();
    for (const ending of ['close', 'terminate', 'close']) {
      const { worker, read } = startReader(directory);
      for (let n = 0; n < 40; n++) {
        const value = `${ending}${n}`.repeat(n % 10 === 9 ? 20_000 * n : 1);
        await put('k', value);
        assert.ok(
          (await read('k')).every((seen) => seen === value),
          `${ending} ${n}`,
        );
      }
      if (ending === 'close') worker.postMessage(null);
      else void worker.terminate();
      await once(worker, 'exit');
    }
    writing = false;
    await background;
    await put('k', 'last');
    assert.equal(text((await store.get(['k']))[0]), 'last');
  });
});
