/**
 * Normalized keys (Do and Graefe §3.3): words that compare as signed integers, one after another.
 *
 * A column takes one word or more, and the lowest bit of a word says that its column goes on. So
 * no key is the start of another, and a key can be cut at a column without knowing its types. An
 * integer is written alike whatever its width, and takes one word if it is below 2^29.
 */
import { type BlockWriter, HEADER, KEY_WORDS } from './rows.ts';

const MORE = 1;
const SIGN = 1 << 31;
const NULL_FIRST = SIGN;
const NULL_LAST = ~SIGN - MORE;

/** Where the first words of ever longer integers start. Those of negative ones mirror them. */
const TWO_WORDS = 0x4000_0000;
const THREE_WORDS = 0x5000_0000;
const WIDE = 0x6000_0000;

export function putNull(out: BlockWriter, nullsFirst: boolean): void {
  out.push(nullsFirst ? NULL_FIRST : NULL_LAST);
}

/** A 64-bit integer, as its two halves. */
export function putInteger(out: BlockWriter, high: number, low: number): void {
  if (high === low >> 31 && high === low >> 29) return out.push(low << 1);
  const side = high < 0 ? -1 : 1;
  if (high >> 26 === high >> 31) {
    out.push((side * TWO_WORDS + ((high << 2) | ((low >>> 31) << 1))) | MORE);
    out.push((low << 1) ^ SIGN);
    return;
  }
  out.push((side * THREE_WORDS + ((high >> 6) << 1)) | MORE);
  out.push((((high << 26) | (low >>> 6)) ^ SIGN) | MORE);
  out.push((low & 0x7f) << 1);
}

/** A 128-bit integer, as four words with the lowest first. */
export function putWideInteger(out: BlockWriter, words: Int32Array, at: number): void {
  const sign = words[at + 1]! >> 31;
  if (words[at + 2] === sign && words[at + 3] === sign) {
    return putInteger(out, words[at + 1]!, words[at]!);
  }
  const top = words[at + 3]!;
  out.push(((top < 0 ? -WIDE : WIDE) + ((top >> 4) << 1)) | MORE);
  // The other 100 bits go 31 to a word.
  for (let part = 3; part > 0; part--) {
    const bits = (words[at + part]! << (25 + part)) | (words[at + part - 1]! >>> (7 - part));
    out.push((bits ^ SIGN) | MORE);
  }
  out.push((words[at]! & 0x7f) << 1);
}

const double = new Float64Array(1);
const halves = new Int32Array(double.buffer);

/** The two zeros are equal. So are all NaNs, which follow infinity. */
export function putFloat(out: BlockWriter, value: number): void {
  if (Number.isNaN(value)) return putInteger(out, ~SIGN, 0);
  double[0] = Math.abs(value);
  if (value < 0) putInteger(out, ~halves[1]!, ~halves[0]!);
  else putInteger(out, halves[1]!, halves[0]!);
}

/** Three bytes to a word, and then how many of them count, so that a zero needs no escape. */
export function putBytes(out: BlockWriter, bytes: Uint8Array, start: number, end: number): void {
  let at = out.extend(Math.max(1, Math.ceil((end - start) / 3)));
  const { words } = out;
  let from = start;
  for (; end - from > 3; from += 3) {
    const three = (bytes[from]! << 24) | (bytes[from + 1]! << 16) | (bytes[from + 2]! << 8);
    words[at++] = (three ^ SIGN) | (5 << 1) | MORE;
  }
  let last = (end - from + 1) << 1;
  for (let shift = 24; from < end; shift -= 8) last |= bytes[from++]! << shift;
  words[at] = last ^ SIGN;
}

/** Makes the value that was written from `start` on descend. */
export function reverse(out: BlockWriter, start: number): void {
  for (let at = start; at < out.size; at++) out.words[at]! ^= ~MORE;
}

/** How many words the first `columns` of a row's key take. */
export function prefixWords(words: Int32Array, row: number, columns: number): number {
  let at = row + HEADER;
  for (let left = columns; left > 0; at++) left -= ~words[at]! & MORE;
  return at - row - HEADER;
}

export function hasNull(words: Int32Array, row: number): boolean {
  const end = row + HEADER + words[row + KEY_WORDS]!;
  let startsColumn = true;
  for (let at = row + HEADER; at < end; at++) {
    const word = words[at]!;
    if (startsColumn && (word === NULL_FIRST || word === NULL_LAST)) return true;
    startsColumn = (word & MORE) === 0;
  }
  return false;
}

/** The first offset from `from` on at which two rows' keys differ, or `end` if there is none. */
export function firstDifference(
  a: Int32Array,
  rowA: number,
  b: Int32Array,
  rowB: number,
  from: number,
  end: number,
): number {
  let offset = from;
  while (offset < end && a[rowA + HEADER + offset] === b[rowB + HEADER + offset]) offset++;
  return offset;
}
