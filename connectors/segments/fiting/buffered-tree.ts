/** A FITing-Tree that holds its entries and takes more: the delta inserts of the paper's §5.2. */
import type { Axis } from './axis.ts';
import { along, fitLines, lineAt } from './cone.ts';

/** A buffer moves no key by more than its size, so a key is within the sum of these of its line. */
const FITTED_ERROR = 32;
const BUFFER_KEYS = 64;

/** Bounds the work of fitting a page again, where the keys would lie on one line without end. */
const PAGE_KEYS = 512;

/** One line's entries, and those that have come since. Both ascend by key. */
interface Page {
  readonly origin: number;
  readonly slope: number;
  readonly keys: Float64Array;
  readonly values: Float64Array;
  readonly newKeys: number[];
  readonly newValues: number[];
}

function firstFrom(keys: ArrayLike<number>, key: number, start: number, end: number): number {
  while (start < end) {
    const middle = (start + end) >>> 1;
    if (keys[middle]! < key) start = middle + 1;
    else end = middle;
  }
  return start;
}

function placeIn({ origin, slope, keys }: Page, key: number): number {
  const guess = along(key - origin, slope, keys.length);
  const end = Math.min(keys.length, guess + FITTED_ERROR);
  return firstFrom(keys, key, Math.max(0, guess - FITTED_ERROR), end);
}

function merged({ keys, values, newKeys, newValues }: Page) {
  const count = keys.length + newKeys.length;
  const all = { keys: new Float64Array(count), values: new Float64Array(count) };
  for (let place = 0, old = 0, fresh = 0; place < count; place++) {
    const isOld = fresh === newKeys.length || (old < keys.length && keys[old]! <= newKeys[fresh]!);
    all.keys[place] = isOld ? keys[old]! : newKeys[fresh]!;
    all.values[place] = isOld ? values[old++]! : newValues[fresh++]!;
  }
  return all;
}

/** Keys are positions on the axis, and may come more than once. */
export class BufferedTree {
  /** The least key that belongs in each page. */
  readonly #firsts = [-Infinity];
  readonly #pages: Page[];

  constructor(readonly axis: Axis) {
    const none = new Float64Array(0);
    this.#pages = [{ origin: 0, slope: 0, keys: none, values: none, newKeys: [], newValues: [] }];
  }

  insert(key: number, value: number): void {
    const at = lineAt(this.#firsts, key);
    const { newKeys, newValues } = this.#pages[at]!;
    let place = newKeys.length;
    for (; place > 0 && newKeys[place - 1]! > key; place--) {
      newKeys[place] = newKeys[place - 1]!;
      newValues[place] = newValues[place - 1]!;
    }
    newKeys[place] = key;
    newValues[place] = value;
    if (newKeys.length === BUFFER_KEYS) this.#refit(at);
  }

  /** The values of the keys from `from` up to, and without, `to`. */
  visit(from: number, to: number, take: (value: number) => void): void {
    const firsts = this.#firsts;
    for (let at = lineAt(firsts, from); at < firsts.length && firsts[at]! < to; at++) {
      const page = this.#pages[at]!;
      const { keys, values, newKeys, newValues } = page;
      for (let place = placeIn(page, from); place < keys.length && keys[place]! < to; place++)
        take(values[place]!);
      let place = firstFrom(newKeys, from, 0, newKeys.length);
      for (; place < newKeys.length && newKeys[place]! < to; place++) take(newValues[place]!);
    }
  }

  #refit(at: number): void {
    const { keys, values } = merged(this.#pages[at]!);
    const { origins, slopes, starts } = fitLines(keys, this.axis, FITTED_ERROR, {
      mostKeys: PAGE_KEYS,
    })!;
    // The position after the last key may already be the next page's.
    const own = [...origins].filter((origin) => origin < (this.#firsts[at + 1] ?? Infinity));
    const pages = own.map((origin, line): Page => {
      const part = (all: Float64Array) =>
        own.length === 1 ? all : all.slice(starts[line], starts[line + 1]);
      const entries = { keys: part(keys), values: part(values), newKeys: [], newValues: [] };
      return { origin, slope: slopes[line]!, ...entries };
    });
    this.#pages.splice(at, 1, ...pages);
    this.#firsts.splice(at + 1, 0, ...own.slice(1));
  }
}
