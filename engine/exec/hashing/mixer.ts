/** Plain hash functions. Their seed is drawn at the start, so no keys are bad for them in every run. */
import { randomInt } from 'node:crypto';

const SEED = randomInt(2 ** 30);

const double = new Float64Array(1);
const halves = new Int32Array(double.buffer);

function stirred(state: number, word: number): number {
  const product = Math.imul(state ^ word, 0x85ebca6b);
  const again = Math.imul(product ^ (product >>> 15), 0xc2b2ae35);
  return again ^ (again >>> 16);
}

/** A fraction from 0 up to 1. Both zeros give the same. */
export function mixed(key: number): number {
  double[0] = key + 0;
  return (stirred(stirred(SEED, halves[0]!), halves[1]!) >>> 0) / 2 ** 32;
}

/** A whole number of 32 bits. */
export function digestOf(text: string): number {
  let state = SEED;
  for (let place = 0; place < text.length; place++) state = stirred(state, text.charCodeAt(place));
  return state;
}
