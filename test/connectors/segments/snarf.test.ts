import assert from 'node:assert/strict';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { compareValues } from '../../../catalog/values/compare.ts';
import {
  readPage,
  readTable,
  withFile,
  writePages,
} from '../../../connectors/segments/filters/paged-file.ts';
import { keyerOf, keyRangesOf } from '../../../connectors/segments/filters/snarf/keys.ts';
import { Snarf, SnarfBuilder } from '../../../connectors/segments/filters/snarf/pages.ts';
import { estimateSnarf } from '../../../connectors/segments/filters/snarf/snarf.ts';
import { endsBefore, startsAfter } from '../../../engine/plan/ranges.ts';
import { effort } from '../../support/effort.ts';

const [LEAST, MOST] = [-(2n ** 63n), 2n ** 63n - 1n];
const WIDEST = 10n ** 38n - 1n;

const around = (...centres) =>
  fc.tuple(fc.constantFrom(...centres), fc.bigInt(-3n, 3n)).map(([centre, step]) => centre + step);
const int8 = fc.oneof(fc.bigInt(LEAST, MOST), around(LEAST + 3n, 0n, 2n ** 53n, MOST - 3n));
const special = fc.constantFrom(NaN, 0, -0, Infinity, -Infinity);
const VALUES = {
  int4: fc.integer(),
  int8,
  numeric: fc.oneof(fc.bigInt(-WIDEST, WIDEST), around(2n ** 62n, -(2n ** 62n), 2n ** 100n), int8),
  float4: fc.oneof(fc.float(), special),
  float8: fc.oneof(fc.double(), special),
  uuid: fc.uuid(),
};

/** Steps through 64-bit numbers that look random. */
function numbers(state) {
  return () => (state = BigInt.asIntN(64, state * 6364136223846793005n + 1442695040888963407n));
}

function build(keys, segment, bits) {
  const builder = new SnarfBuilder(segment, bits);
  const rows = [...keys.keys()].sort((a, b) => Number(keys[a] - keys[b]));
  for (const row of rows) builder.add(keys[row], row);
  builder.end();
  return builder.finished;
}

const open = (pages) => Snarf.open({ count: pages.length, read: (page) => pages[page] });

const inBlocksOf = (size, rows) => ({
  rows,
  starts: Array.from({ length: Math.ceil(rows / size) }, (_, block) => block * size),
});

describe('SNARF', () => {
  const directory = mkdtempSync(join(tmpdir(), 'snarf-'));
  after(() => rmSync(directory, { recursive: true }));

  async function reloaded(pages) {
    const [path, object] = [join(directory, 'filter'), { name: 'f', segment: { checksum: 1 } }];
    await writePages(path, object, pages);
    return withFile(path, async (file) => {
      const table = await readTable(file, object);
      return open(await Promise.all(pages.map((_, page) => readPage(file, table, page))));
    });
  }

  it('gives each value of a range a key within the range of keys', () => {
    for (const [kind, value] of Object.entries(VALUES)) {
      const type = { kind };
      const holds = (values, [includesLow, includesHigh]) => {
        values.sort((a, b) => compareValues(type, a, b));
        const range = {
          low: { value: values[0], inclusive: includesLow },
          high: { value: values.at(-1), inclusive: includesHigh },
        };
        const keys = values.map(keyerOf(type));
        assert.deepEqual([...BigInt64Array.from(keys).sort()], keys);
        const [[low, high] = []] = keyRangesOf([range], type);
        for (const [place, each] of values.entries()) {
          if (!startsAfter(type, range, each) && !endsBefore(type, range, each))
            assert.ok(low <= keys[place] && keys[place] <= high);
        }
      };
      const ends = fc.tuple(fc.boolean(), fc.boolean());
      const property = fc.property(fc.array(value, { minLength: 1 }), ends, holds);
      fc.assert(property, { seed: 1, numRuns: effort(100, 5000) });
    }
  });

  it('never rules out a block that has a key in range, once stored and read again', async () => {
    const holds = async (centres, spread, rows, blockRows, bits, isSorted) => {
      const next = numbers(centres[0]);
      const near = (key) => BigInt.asIntN(64, key + (next() >> BigInt(64 - spread)));
      const keys = Array.from({ length: rows }, (_, row) =>
        row < centres.length ? centres[row] : near(centres[row % centres.length]),
      );
      if (isSorted) keys.sort((a, b) => Number(a - b));
      const filter = await reloaded(build(keys, inBlocksOf(blockRows, rows), bits));
      const ends = [LEAST, MOST, ...keys.slice(0, 9), ...centres.map(near)];
      const ranges = ends.map((end, at) => BigInt64Array.of(end, ends.at(at - 1)).sort());
      for (const [low, high] of ranges) {
        const flags = await filter.blocksWith([[low, high]]);
        const isLost = (key, row) =>
          low <= key && key <= high && !flags[Math.floor(row / blockRows)];
        assert.equal(keys.findIndex(isLost), -1);
      }
      for (let row = 0; row < rows; row += 1 + (rows >> 7)) {
        const flags = await filter.blocksWith([[keys[row], keys[row]]]);
        assert.equal(flags[Math.floor(row / blockRows)], 1);
      }
    };
    const property = fc.asyncProperty(
      fc.array(int8, { minLength: 1 }),
      fc.constantFrom(1, 4, 12, 30, 54, 64),
      fc.constantFrom(0, 1, 511, 512, 513, 3000),
      fc.constantFrom(1, 7, 500, 8192),
      fc.integer({ min: 8, max: 24 }),
      fc.boolean(),
      holds,
    );
    await fc.assert(property, { seed: 2, numRuns: effort(40, 1500) });
  });

  it('tells neighbours apart past 2^53, and keeps a repeated key once for each block', async () => {
    const keys = Array.from({ length: 2000 }, (_, row) => MOST - 2n * BigInt(row % 100));
    const filter = await open(build(keys, inBlocksOf(1000, 2000), 16));
    assert.equal(filter.entries, 200);
    for (let step = 0n; step < 200n; step++) {
      const flags = await filter.blocksWith([[MOST - step, MOST - step]]);
      assert.deepEqual([...flags], step % 2n ? [0, 0] : [1, 1]);
    }
  });

  it('takes every block of a range that covers many pieces, and no other', async () => {
    const keys = Array.from({ length: 50_000 }, (_, row) => 3n * BigInt(row));
    const filter = await open(build(keys, { rows: keys.length }, 16));
    const flags = await filter.blocksWith([[keys[8192], keys[6 * 8192 - 1]]]);
    assert.deepEqual([...flags], [0, 1, 1, 1, 1, 1, 0]);
  });

  it('errs for under one block in a thousand at 16 bits a key, as estimated', async () => {
    const next = numbers(3n);
    const keys = Array.from({ length: 4 * 8192 }, next);
    const pages = build(keys, { rows: keys.length }, 16);
    const { bytes, falsePositiveRate } = estimateSnarf(keys.length);
    assert.ok(Math.abs(Buffer.concat(pages).length / bytes - 1) < 0.02);
    const filter = await open(pages);
    let read = 0;
    for (let turn = 0; turn < 10_000; turn++) {
      const low = next();
      for (const flag of await filter.blocksWith([[low, low + 1000n]])) read += flag;
    }
    assert.ok(read / 40_000 < Math.min(1e-3, 4 * falsePositiveRate), `${read} blocks`);
  });
});
