import assert from 'node:assert/strict';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { openDirectoryObjects } from '../../../catalog/store/directory-objects.ts';
import { bloom } from '../../../connectors/segments/filters/bloom/method.ts';
import {
  comparePositions,
  plainModel,
  positionOf,
  regionOf,
} from '../../../connectors/segments/filters/bloom/model.ts';
import {
  BloomBuilder,
  blocksWith,
  readHeader,
} from '../../../connectors/segments/filters/bloom/pages.ts';
import {
  optimalRates,
  partition,
  spaceOf,
  sumOf,
} from '../../../connectors/segments/filters/bloom/partition.ts';
import { estimateBloom, rateOf } from '../../../connectors/segments/filters/bloom/sizing.ts';
import { MAX_RATE_FACTOR, train } from '../../../connectors/segments/filters/bloom/training.ts';
import { coderOf } from '../../../connectors/segments/filters/codes.ts';
import { MissLog } from '../../../connectors/segments/filters/misses.ts';
import { filterObject, writePages } from '../../../connectors/segments/filters/paged-file.ts';
import { FilterShelf } from '../../../connectors/segments/filters/shelf.ts';
import { Random } from '../../generator/random.ts';
import { effort } from '../../support/effort.ts';

const INT4 = { kind: 'int4' };

const VALUES = {
  int8: fc.oneof(
    fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n),
    fc.bigInt(2n ** 53n - 4n, 2n ** 53n + 4n),
    fc.constantFrom(-(2n ** 63n), 2n ** 63n - 1n, 0n),
  ),
  float8: fc.oneof(fc.double(), fc.constantFrom(NaN, 0, -0, Infinity, -Infinity, 5e-324)),
  text: fc
    .tuple(fc.constantFrom('', 'é'.repeat(47), '\ufeff'), fc.string({ unit: 'binary' }))
    .map((parts) => parts.join('')),
  bytea: fc.uint8Array(),
};

function pagesFor(values, type, model, blockRows) {
  const starts = values.flatMap((_, row) => (row % blockRows === 0 ? row : []));
  const builder = new BloomBuilder(model, [...starts, values.length]);
  values.forEach((value, row) => {
    if (value !== null)
      builder.add(row, coderOf(type).of(value), regionOf(model, positionOf(value, type)));
  });
  return [...builder.pages()];
}

const bytesOf = (pages) => pages.reduce((sum, { length }) => sum + length, 0);

async function rateAmong(list, misses) {
  const pages = { count: list.length, read: (page) => list[page] };
  const header = await readHeader(pages);
  let found = 0;
  for (const miss of misses) found += (await blocksWith(pages, header, miss, miss)).length;
  return found / misses.length / (header.starts.length - 1);
}

describe('Bloom filters', () => {
  const directory = mkdtempSync(join(tmpdir(), 'pitlane-bloom-'));
  after(() => rmSync(directory, { recursive: true }));
  const [segment, index] = [
    { name: 's', checksum: 1 },
    { id: 1, method: 'bloom', column: { id: 1 } },
  ];
  const object = filterObject(segment, index);
  const store = (pages) => writePages(join(directory, object.name), object, pages);
  const newShelf = () =>
    new FilterShelf(openDirectoryObjects(directory), assert.fail, () => undefined);
  async function finds(shelf, value, type, row) {
    const probe = bloom.probeFor([{ low: { value }, high: { value } }], type);
    let isFound = false;
    const rows = { addRange: (start, end) => (isFound ||= start <= row && row < end) };
    assert.ok(await shelf.probe({}, segment, { index, probe }, rows));
    return isFound;
  }

  // Keys are even, and lie in every other stretch of a million. Misses are odd.
  const random = new Random(1);
  const draw = (count, stretch, parity) =>
    Array.from({ length: count }, () => 1e6 * stretch() + 2 * random.below(5e5) + parity);
  const [crowded, empty] = [() => 2 * random.below(6), () => 1 + 2 * random.below(5)];
  const mostlyEmpty = () => (random.oneIn(50) ? crowded() : empty());
  const keys = draw(20_000, crowded, 0);
  const evidence = (misses) => ({ keys, keyCount: keys.length, least: 0, greatest: 11e6, misses });

  it('has no false negative after a reload, whatever its model', async () => {
    for (const [kind, value] of Object.entries(VALUES)) {
      const type = { kind };
      const holds = async (pool, picks, cutAt, bitsPerKey, blockRows) => {
        const values = picks.map((pick) => pool[pick % (pool.length + 1)] ?? null);
        const cuts = pool.slice(0, cutAt).map((each) => positionOf(each, type));
        const steps = [0, ...cuts].map((_, step) => step % bitsPerKey.length);
        const model = { cuts: cuts.sort(comparePositions), steps, bitsPerKey };
        await store(pagesFor(values, type, model, blockRows));
        const shelf = newShelf();
        for (const [row, held] of values.entries()) {
          if (held !== null) assert.ok(await finds(shelf, held === 0 ? -held : held, type, row));
        }
      };
      const property = fc.asyncProperty(
        fc.array(value, { minLength: 1, maxLength: 40, size: 'max' }),
        fc.array(fc.nat(), { minLength: 1, maxLength: 100, size: 'max' }),
        fc.oneof(fc.constant(0), fc.nat(20)),
        fc.array(fc.double({ min: 1, max: 45, noNaN: true }), { minLength: 1, maxLength: 5 }),
        fc.constantFrom(1, 2, 7, 100),
        holds,
      );
      await fc.assert(property, { seed: 1, numRuns: effort(15, 500) });
    }
  });

  it('is smaller when learned at the same rate, and stays under a ceiling if misses shift', async () => {
    const model = train(evidence(draw(4096, mostlyEmpty, 1)), 10);
    const [plain, learned] = [plainModel(10), model].map((each) => pagesFor(keys, INT4, each, 200));
    assert.ok(bytesOf(learned) < 0.65 * bytesOf(plain));
    const { bytes } = estimateBloom({ rows: keys.length, distinct: keys.length }, 10);
    assert.ok(Math.abs(bytesOf(plain) / bytes - 1) < 0.02);
    const [later, shifted] = [draw(5000, mostlyEmpty, 1), draw(2000, crowded, 1)];
    for (const pages of [plain, learned])
      assert.ok((await rateAmong(pages, later)) < 1.2 * rateOf(10));
    assert.ok((await rateAmong(learned, shifted)) < 1.2 * MAX_RATE_FACTOR * rateOf(10));
    assert.equal(train(evidence(later), 10, model), undefined);
    assert.deepEqual(train(evidence(shifted), 10, model), plainModel(10));
    const missed = new Set(draw(500, empty, 1));
    assert.ok(!train(evidence([...missed]), 10).cuts.some((cut) => missed.has(cut)));
  });

  it('stays plain for misses that look like keys, for few misses, and for few keys', () => {
    assert.equal(train({ ...evidence(draw(4096, crowded, 1)), keyCount: 8e6 }, 16), undefined);
    assert.equal(train(evidence(draw(100, empty, 1)), 16), undefined);
    assert.equal(train({ ...evidence(draw(1000, empty, 1)), keyCount: 50 }, 16), undefined);
  });

  it('finds the regions that take the least space, and rates that meet the target', () => {
    const bins = [1, 2, 4, 9, 30, 54].map((keys, at, all) => ({
      keys: keys / 100,
      misses: all.at(-1 - at) / 100,
    }));
    const rates = { target: 0.01, ceiling: 0.16 };
    const spaceWith = (ends) => {
      const regions = ends.map((end, at) => sumOf(bins.slice(ends[at - 1] ?? 0, end)));
      const chosen = optimalRates(regions, rates);
      const overall = regions.reduce((sum, { misses }, at) => sum + misses * chosen[at], 0);
      assert.ok(Math.abs(overall - rates.target) < 1e-12 && Math.max(...chosen) <= rates.ceiling);
      return spaceOf(regions, chosen);
    };
    const all = [1, 2, 3, 4].flatMap((a) =>
      [2, 3, 4, 5].filter((b) => b > a).map((b) => [a, b, 6]),
    );
    assert.equal(spaceWith(partition(bins, 3, rates)), Math.min(...all.map(spaceWith)));
  });

  it('is read on by a server that had opened it before another replaced it', async () => {
    await store(pagesFor(keys, INT4, plainModel(16), 200));
    const shelf = newShelf();
    assert.ok(await finds(shelf, keys[0], INT4, 0));
    await store(pagesFor(keys, INT4, train(evidence(draw(500, empty, 1)), 16), 200));
    for (let row = 0; row < keys.length; row += 97)
      assert.ok(await finds(shelf, keys[row], INT4, row));
    assert.match(await shelf.describe({}, segment, index), /^learned bloom, \d regions$/);
  });

  it('logs only the latest misses, once each', () => {
    const log = new MissLog();
    for (let miss = 0; miss < 10_000; miss++) log.note(1, miss >> 1);
    assert.deepEqual(
      log.sampleOf(1),
      Array.from({ length: 4096 }, (_, at) => 5000 - 4096 + at),
    );
    assert.deepEqual(log.sampleOf(2), []);
  });
});
