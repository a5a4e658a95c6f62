/**
 * The inverted index (Procella §3.2): for each value, a Roaring bitmap of the rows that hold it.
 *
 * A page is made of 32-bit words: how many entries it has, their codes ascending, a slot for each,
 * and then the bitmaps, each after its length in bytes. A slot is a row, or if negative, the
 * complement of where a bitmap starts among those. A code may have several entries, all in one
 * page. The last page lists the first code of each of the others, so a lookup reads just two.
 */
import type { RoaringBitmap32 } from 'roaring-wasm';
import { compareValues } from '../../../catalog/values/compare.ts';
import { coderOf, hasCodes } from './codes.ts';
import { elementOf, type FilterMethod, loadBitmaps, type Probe } from './method.ts';

const WORD = 4;
const PAGE_WORDS = 1024;

/** Up to this many rows take no more room as entries of their own than as a bitmap. */
const FEW_ROWS = 4;
const MAX_BITMAP_ROWS = 2 ** 16;

function wordsOf({ buffer, byteOffset, length }: Uint8Array): Int32Array {
  return new Int32Array(buffer, byteOffset, length / WORD);
}

/** The first place, from `low` up to `high`, whose word is at least `code`. */
function lowerBound(words: Int32Array, low: number, high: number, code: number): number {
  while (low < high) {
    const middle = (low + high) >> 1;
    if (words[middle]! < code) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** Takes pairs of code and row in ascending order. */
class PageBuilder {
  /** For the caller to take. */
  readonly finished: Uint8Array[] = [];
  readonly #firstCodes: number[] = [];
  #codes: number[] = [];
  #slots: number[] = [];
  #bitmaps: Uint8Array[] = [];
  #bitmapWords = 0;
  /** The rows of the current code that are in no entry yet. */
  readonly #rows = new Int32Array(MAX_BITMAP_ROWS);
  #rowCount = 0;
  #code = 0;

  constructor(private readonly scratch: RoaringBitmap32) {}

  add(codes: Int32Array, rows: Int32Array): void {
    for (let at = 0; at < codes.length; at++) {
      if (codes[at] !== this.#code) {
        this.#enterRows();
        if (2 * this.#codes.length + this.#bitmapWords >= PAGE_WORDS) this.#finishPage();
        this.#code = codes[at]!;
      } else if (this.#rowCount === MAX_BITMAP_ROWS) this.#enterRows();
      this.#rows[this.#rowCount++] = rows[at]!;
    }
  }

  end(): void {
    this.#enterRows();
    if (this.#codes.length > 0) this.#finishPage();
    this.finished.push(new Uint8Array(Int32Array.from(this.#firstCodes).buffer));
  }

  #enter(slot: number): void {
    this.#codes.push(this.#code);
    this.#slots.push(slot);
  }

  #enterRows(): void {
    const count = this.#rowCount;
    this.#rowCount = 0;
    if (count <= FEW_ROWS) {
      for (let at = 0; at < count; at++) this.#enter(this.#rows[at]!);
      return;
    }
    this.scratch.clear();
    this.scratch.addMany(this.#rows.subarray(0, count)).runOptimize();
    const bitmap = this.scratch.serialize('croaring');
    this.#enter(~this.#bitmapWords);
    this.#bitmaps.push(bitmap);
    this.#bitmapWords += 1 + Math.ceil(bitmap.length / WORD);
  }

  #finishPage(): void {
    const count = this.#codes.length;
    let end = 1 + 2 * count;
    const page = new Uint8Array(WORD * (end + this.#bitmapWords));
    const words = wordsOf(page);
    words[0] = count;
    words.set(this.#codes, 1);
    words.set(this.#slots, 1 + count);
    for (const bitmap of this.#bitmaps) {
      words[end++] = bitmap.length;
      page.set(bitmap, WORD * end);
      end += Math.ceil(bitmap.length / WORD);
    }
    this.finished.push(page);
    this.#firstCodes.push(words[1]!);
    [this.#codes, this.#slots, this.#bitmaps, this.#bitmapWords] = [[], [], [], 0];
  }
}

function addRows(
  words: Int32Array,
  code: number,
  rows: RoaringBitmap32,
  Bitmap: typeof RoaringBitmap32,
): void {
  const count = words[0]!;
  for (let at = lowerBound(words, 1, 1 + count, code); at <= count && words[at] === code; at++) {
    const slot = words[count + at]!;
    if (slot >= 0) {
      rows.add(slot);
      continue;
    }
    const start = 1 + 2 * count + ~slot;
    const bytes = new Uint8Array(words.buffer, words.byteOffset + WORD * (start + 1), words[start]);
    const bitmap = Bitmap.deserialize(bytes, 'croaring');
    rows.orInPlace(bitmap);
    bitmap.dispose();
  }
}

function probeOf(codes: Int32Array): Probe {
  return async (pages, rows) => {
    const Bitmap = await loadBitmaps();
    const firstCodes = wordsOf(await pages.read(pages.count - 1));
    let [place, words] = [-1, firstCodes];
    for (const code of codes) {
      const wanted = lowerBound(firstCodes, 0, firstCodes.length, code + 1) - 1;
      if (wanted < 0) continue;
      if (wanted !== place) [place, words] = [wanted, wordsOf(await pages.read(wanted))];
      addRows(words, code, rows, Bitmap);
    }
  };
}

export const inverted: FilterMethod = {
  name: 'inverted',
  takes: (column) => hasCodes(elementOf(column)),

  async *build(values, type, task) {
    const scratch = new (await loadBitmaps())();
    const builder = new PageBuilder(scratch);
    const pairs = `SELECT ${coderOf(type).inKernel('f1')}, f0 FROM (${values}) ORDER BY 1, 2`;
    try {
      for await (const [codes, rows] of task.readIntegers(pairs)) {
        builder.add(codes!, rows!);
        yield* builder.finished.splice(0);
      }
      builder.end();
      yield* builder.finished;
    } finally {
      scratch.dispose();
    }
  },

  probeFor(ranges, type) {
    const points = ranges.flatMap(({ low, high }) =>
      low && high && compareValues(type, low.value, high.value) === 0 ? [low.value] : [],
    );
    if (points.length < ranges.length) return undefined;
    return probeOf(Int32Array.from(points, (point) => coderOf(type).of(point)).sort());
  },
};
