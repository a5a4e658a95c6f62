/** What every KeyValueStore must do. `open(directory)` gives the same data for the same directory. */
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { bytes, text, useScratch } from './scratch.ts';

const EVERYTHING = { start: '', end: '\xff'.repeat(10_000), limit: 1_000_000 };

export function keyValueSuite(open) {
  const scratch = useScratch();
  let directory;
  let store;
  const put = (key, value) => store.write({ changes: [[key, bytes(value)]] });
  const keysIn = async (range) =>
    (await store.scan([{ ...EVERYTHING, ...range }]))[0].map(({ key }) => key);

  beforeEach(async () => {
    directory = scratch.directory();
    store = await open(directory);
    scratch.defer(() => store.close());
  });

  it('agrees with a sorted map, under concurrent conditional batches', async () => {
    const unit = fc.constantFrom('\x00', '\x01', 'a', '\x80', '\xff');
    const key = fc.string({ unit, minLength: 1, maxLength: 3 });
    const bound = fc.string({ unit, maxLength: 4 });
    const value = fc.constantFrom(null, bytes(''), bytes('x'), bytes('y'.repeat(100)));
    const batch = fc.record({
      conditions: fc.array(fc.record({ key, value }), { maxLength: 1 }),
      changes: fc.array(fc.tuple(key, value)),
    });
    const request = fc.record({ start: bound, end: bound, limit: fc.nat(6) });
    const model = new Map();
    const check = async (batches, keys, requests) => {
      const applied = batches.map(({ conditions, changes }) => {
        if (conditions.some(({ key, value }) => (model.get(key) ?? null) !== value)) return false;
        for (const [key, value] of changes) model.set(key, value ?? undefined);
        return true;
      });
      assert.deepEqual(await Promise.all(batches.map((each) => store.write(each))), applied);
      assert.deepEqual(
        await store.get(keys),
        keys.map((each) => model.get(each)),
      );
      const entries = [...model.keys()].sort().map((key) => ({ key, value: model.get(key) }));
      const ascending = requests.toSorted((a, b) => (a.start < b.start ? -1 : 1));
      for (const order of [requests, ascending]) {
        const expected = order.map(({ start, end, limit }) =>
          entries.filter(({ key, value }) => value && key >= start && key < end).slice(0, limit),
        );
        assert.deepEqual(await store.scan(order), expected);
      }
    };
    const requests = fc.array(request, { maxLength: 60, size: 'max' });
    await fc.assert(fc.asyncProperty(fc.array(batch), fc.array(key), requests, check), {
      seed: 1,
      numRuns: 200,
      endOnFailure: true,
    });
  });

  it('scans backward what it scans forward', async () => {
    const keys = ['\x01', 'a', 'a\x00', 'ab', 'b', 'k'.repeat(store.maxKeyBytes), '\xff'];
    for (const key of keys) await put(key, 1);
    const bounds = ['', 'aa', '\xff\xff', ...keys, `${keys[5]}\x00`];
    for (const [start, end] of bounds.flatMap((low) => bounds.map((high) => [low, high]))) {
      const found = await store.scanBackward({ start, end, limit: 3 });
      const inside = keys.filter((key) => key >= start && key < end);
      assert.deepEqual(
        found.map(({ key }) => key),
        inside.reverse().slice(0, 3),
      );
    }
  });

  it('lets one of several competing conditional batches win', async () => {
    const conditions = [{ key: 'lease', value: null }];
    const tries = [1, 2, 3].map((n) => store.write({ conditions, changes: [['lease', bytes(n)]] }));
    assert.deepEqual(await Promise.all(tries), [true, false, false]);
  });

  it('takes the longest key, and bounds that are longer', async () => {
    const longest = 'k'.repeat(store.maxKeyBytes);
    for (const key of ['a', longest, 'z']) await put(key, 1);
    for (let round = 0; round < 10; round++) {
      assert.deepEqual(await keysIn({ start: longest }), [longest, 'z']);
      assert.deepEqual(await keysIn({ start: `${longest}\x00` }), ['z']);
      assert.deepEqual(await keysIn({ end: longest }), ['a']);
      assert.deepEqual(await keysIn({ end: `${longest}\x00` }), ['a', longest]);
    }
    assert.deepEqual(await store.get([`${longest}k`, '']), [undefined, undefined]);
  });

  it('applies nothing of a bad batch, and spares the batches around it', async () => {
    function* broken() {
      yield ['c', bytes(1)];
      throw new Error('no more');
    }
    const tooLong = ['b', 'k'.repeat(store.maxKeyBytes + 1)].map((key) => [key, bytes(1)]);
    await Promise.all([
      put('a', 1),
      assert.rejects(store.write({ changes: tooLong }), { code: '54000' }),
      assert.rejects(store.write({ changes: broken() }), /no more/),
      put('d', 1),
    ]);
    assert.deepEqual(await keysIn({}), ['a', 'd']);
  });

  it('returns values of any size that later reads and writes leave alone', async () => {
    const sizes = [0, 1, 48, 49, 2048, 2049, 70_000, 5_000_000, 3];
    const values = sizes.map((size, n) => Uint8Array.from({ length: size }, (_, at) => at * 7 + n));
    const keys = sizes.map((_, index) => `k${index}`);
    await store.write({ changes: keys.map((key, index) => [key, values[index]]) });
    const scanned = (await store.scan([EVERYTHING]))[0].map(({ value }) => value);
    const got = await store.get(keys);
    for (const fill of ['x', 'y', 'z']) {
      await store.write({ changes: keys.map((key, n) => [key, bytes(fill.repeat(sizes[n]))]) });
      await store.scan([EVERYTHING]);
    }
    assert.deepEqual(scanned, values);
    assert.deepEqual(got, values);
  });

  it('samples a range at even steps, and counts it closely', async () => {
    const keyOf = (n) => `k${String(n).padStart(4, '0')}`;
    const all = Array.from({ length: 3000 }, (_, n) => [keyOf(n), bytes('')]);
    await store.write({ changes: all });
    const sampleOf = (count) => store.sample({ start: keyOf(10), end: keyOf(10 + count) }, 16);
    assert.deepEqual(await sampleOf(0), { entries: 0, keys: [] });
    assert.deepEqual(await sampleOf(3), { entries: 3, keys: [10, 11, 12].map(keyOf) });
    const { entries, keys } = await sampleOf(2500);
    assert.ok(Math.abs(entries - 2500) < 250, `${entries} entries`);
    assert.ok(keys.length >= 8 && keys.length <= 16, `${keys.length} keys`);
    const places = keys.map((key) => Number(key.slice(1)));
    assert.equal(new Set(places.slice(1).map((place, at) => place - places[at])).size, 1);
  });

  it('finishes queued writes on close, and keeps them', async () => {
    const written = put('a', 'kept');
    await store.close();
    assert.equal(await written, true);
    await assert.rejects(put('b', 1), { code: '57P01' });
    await assert.rejects(store.get(['a']), { code: '57P01' });
    store = await open(directory);
    assert.deepEqual((await store.get(['a', 'b'])).map(text), ['kept', undefined]);
  });
}
