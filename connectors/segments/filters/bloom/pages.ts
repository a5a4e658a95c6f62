/**
 * The stored form of a Bloom filter, plain or learned. A plain one has a single region.
 *
 * A value's region and hash choose one page, which is a Bloom filter sized for the keys that it got.
 * A key sets the bits that lie as far past its value's offsets as its block's number. So the bits
 * of all blocks are side by side, and a lookup reads one page and tests 32 blocks at a time.
 * The last page is the header, as deflated JSON.
 */
import { deflateRawSync, inflateRawSync } from 'node:zlib';
import type { Pages } from '../method.ts';
import { type Model, type Position, regionOf, stepOf } from './model.ts';
import { hashesFor } from './sizing.ts';

const PAGE_KEYS = 4096;

/** A key is a whole number in a double: 3 bits of region, 32 of hash and 18 of block. */
const HASHES = 2 ** 32;
const BLOCKS = 2 ** 18;

export interface Header {
  readonly model: Model;
  /** For each region. One with no keys has none. */
  readonly pageCounts: readonly number[];
  /** The first row of each block, and then the count of rows. */
  readonly starts: readonly number[];
}

export function headerOf({ starts, ...rest }: Header): Uint8Array {
  const lengths = starts.map((start, block) => start - (starts[block - 1] ?? 0));
  return deflateRawSync(JSON.stringify({ ...rest, starts: lengths }));
}

const headers = new WeakMap<Uint8Array, Header>();

export function parseHeader(page: Uint8Array): Header {
  let header = headers.get(page);
  if (!header) {
    const stored = JSON.parse(inflateRawSync(page).toString()) as Header;
    let row = 0;
    header = { ...stored, starts: stored.starts.map((length) => (row += length)) };
    headers.set(page, header);
  }
  return header;
}

export async function readHeader(pages: Pages): Promise<Header> {
  return parseHeader(await pages.read(pages.count - 1));
}

/** MurmurHash3's finalizer, which is one to one. */
function mix(word: number): number {
  word = Math.imul(word ^ (word >>> 16), 0x85ebca6b);
  word = Math.imul(word ^ (word >>> 13), 0xc2b2ae35);
  return (word ^ (word >>> 16)) >>> 0;
}

function pageOf(hash: number, pageCount: number): number {
  return Math.floor((hash / HASHES) * pageCount);
}

function offsetOf(hash: number, round: number, bits: number): number {
  return Math.floor((mix(hash ^ Math.imul(round + 1, 0x9e3779b9)) / HASHES) * bits);
}

/** It has a bit for each block at the least, or else two blocks would share all of theirs. */
function fillPage(keys: Float64Array, bitsPerKey: number, blocks: number): Uint8Array {
  const wanted = keys.length > 0 ? Math.max(keys.length * bitsPerKey, blocks) : 0;
  const words = new Int32Array(Math.ceil(wanted / 32));
  const [bits, rounds] = [32 * words.length, hashesFor(bitsPerKey)];
  for (const key of keys) {
    const high = Math.floor(key / BLOCKS);
    const [hash, block] = [high >>> 0, key - high * BLOCKS];
    for (let round = 0; round < rounds; round++) {
      let bit = offsetOf(hash, round, bits) + block;
      if (bit >= bits) bit -= bits;
      words[bit >>> 5]! |= 1 << bit;
    }
  }
  return new Uint8Array(words.buffer);
}

/** Takes a segment's values in any order. */
export class BloomBuilder {
  #keys: Float64Array;
  #count = 0;
  #block = 0;

  constructor(
    private readonly model: Model,
    private readonly starts: readonly number[],
  ) {
    if (starts.length > BLOCKS) throw new Error('the segment has too many blocks for a filter');
    this.#keys = new Float64Array(starts.at(-1)!);
  }

  add(row: number, code: number, region: number): void {
    const { starts } = this;
    if (row < starts[this.#block]! || row >= starts[this.#block + 1]!)
      this.#block = stepOf(starts, row) - 1;
    if (this.#count === this.#keys.length) {
      const grown = new Float64Array(Math.max(2 * this.#distinct().length + 1, this.#keys.length));
      grown.set(this.#keys.subarray(0, this.#count));
      this.#keys = grown;
    }
    this.#keys[this.#count++] = (region * HASHES + mix(code)) * BLOCKS + this.#block;
  }

  *pages(): Generator<Uint8Array> {
    const { model, starts } = this;
    const keys = this.#distinct();
    const pageCounts: number[] = [];
    let next = 0;
    for (const [region, bitsPerKey] of model.bitsPerKey.entries()) {
      const end = stepOf(keys, (region + 1) * HASHES * BLOCKS - 1);
      const pageCount = Math.ceil((end - next) / PAGE_KEYS);
      pageCounts.push(pageCount);
      for (let page = 0; page < pageCount; page++) {
        const first = next;
        while (next < end && pageOf(Math.floor(keys[next]! / BLOCKS) >>> 0, pageCount) === page)
          next++;
        yield fillPage(keys.subarray(first, next), bitsPerKey, starts.length - 1);
      }
    }
    yield headerOf({ model, pageCounts, starts });
  }

  /** Sorts the keys, and keeps one of each. */
  #distinct(): Float64Array {
    const keys = this.#keys.subarray(0, this.#count).sort();
    let kept = 0;
    for (const key of keys) if (kept === 0 || key !== keys[kept - 1]) keys[kept++] = key;
    this.#count = kept;
    return keys.subarray(0, kept);
  }
}

/** The blocks that may hold a value. */
export async function blocksWith(
  pages: Pages,
  { model, pageCounts, starts }: Header,
  code: number,
  position: Position,
): Promise<number[]> {
  const [region, hash] = [regionOf(model, position), mix(code)];
  if (pageCounts[region] === 0) return [];
  let page = pageOf(hash, pageCounts[region]!);
  for (let earlier = 0; earlier < region; earlier++) page += pageCounts[earlier]!;
  const { buffer, byteOffset, length } = await pages.read(page);
  const words = new Int32Array(buffer, byteOffset, length / 4);
  const [blocks, rounds] = [starts.length - 1, hashesFor(model.bitsPerKey[region]!)];
  const found: number[] = [];
  for (let first = 0; first < blocks && length > 0; first += 32) {
    let mask = -1 >>> Math.max(0, first + 32 - blocks);
    for (let round = 0; round < rounds && mask !== 0; round++) {
      const bit = offsetOf(hash, round, 8 * length) + first;
      const low = words[(bit >>> 5) % words.length]!;
      const high = words[((bit >>> 5) + 1) % words.length]!;
      mask &= (low >>> bit) | ((high << 1) << ~bit);
    }
    for (; mask !== 0; mask &= mask - 1) found.push(first + 31 - Math.clz32(mask & -mask));
  }
  return found;
}
