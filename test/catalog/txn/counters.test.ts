/** OwnCounters hand out no value twice, whether they are stopped cleanly or not. */
import assert from 'node:assert/strict';
import { openLmdb } from '../../../catalog/store/lmdb.ts';
import { OwnCounters } from '../../../catalog/txn/counters.ts';
import { useScratch } from '../store/scratch.ts';

describe('counters', () => {
  const scratch = useScratch();
  const step = (counters, id, by = 1n) => counters.change(id, (last = 0n) => last + by, by * 10n);
  let store;
  let writes;

  beforeEach(() => {
    const lmdb = openLmdb(scratch.directory());
    scratch.defer(() => lmdb.close());
    writes = 0;
    store = {
      get: (keys) => lmdb.get(keys),
      scan: (ranges) => lmdb.scan(ranges),
      write(batch) {
        writes++;
        return lmdb.write(batch);
      },
    };
  });

  it('give concurrent takers distinct values, with a write for each reservation', async () => {
    const counters = new OwnCounters(store);
    const values = await Promise.all(Array.from({ length: 32 }, () => step(counters, 1)));
    assert.deepEqual(
      values,
      Array.from({ length: 32 }, (_, place) => BigInt(place + 1)),
    );
    assert.equal(writes, 2);
  });

  it('reserve more at once in a burst, up to a bound', async () => {
    const counters = new OwnCounters(store);
    const values = await Promise.all(Array.from({ length: 10_000 }, () => step(counters, 1)));
    assert.ok(writes < 30, `${writes} writes`);
    const gap = (await step(new OwnCounters(store), 1)) - values.at(-1);
    assert.ok(gap > 0n && gap <= 2561n, `a gap of ${gap}`);
  });

  for (const by of [1n, -1n]) {
    it(`skip what was reserved after a crash, and nothing after a stop, by steps of ${by}`, async () => {
      await step(new OwnCounters(store), 1, by);
      const recovered = new OwnCounters(store);
      assert.equal(await step(recovered, 1, by), 12n * by);
      await recovered.close();
      assert.equal(await step(new OwnCounters(store), 1, by), 13n * by);
    });
  }

  it('store exactly a value that is set back', async () => {
    const counters = new OwnCounters(store);
    await step(counters, 1, 5n);
    await counters.change(1, () => 2n, 0n);
    assert.equal(await new OwnCounters(store).read(1), 2n);
  });

  it('hand out nothing on the strength of a reservation that failed', async () => {
    const counters = new OwnCounters(store);
    const { write } = store;
    store.write = () => Promise.reject(new Error('the disk is full'));
    await assert.rejects(step(counters, 1), /full/);
    store.write = write;
    const taken = await step(counters, 1);
    assert.ok((await step(new OwnCounters(store), 1)) > taken);
  });

  it('forget only those that are unwanted', async () => {
    const counters = new OwnCounters(store);
    for (const id of [1, 2, 12]) await step(counters, id);
    await counters.retain((id) => id === 1);
    await counters.close();
    const reopened = new OwnCounters(store);
    const values = await Promise.all([1, 2, 12].map((id) => reopened.read(id)));
    assert.deepEqual(values, [1n, undefined, undefined]);
  });
});
