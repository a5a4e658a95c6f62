/** Which of other processes' threads should read what, so that their caches stay useful. */
import { createHash } from 'node:crypto';
import type { Runner } from './runner.ts';

function hashOf(name: string): number {
  return createHash('sha256').update(name).digest().readInt32LE();
}

function score(a: number, b: number): number {
  let mixed = a ^ b;
  mixed = Math.imul(mixed ^ (mixed >>> 16), 0x85ebca6b);
  mixed = Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35);
  return (mixed ^ (mixed >>> 16)) >>> 0;
}

/**
 * For each affinity, the number of its home: rendezvous hashing, in which a thread that has its even
 * share takes no more. It goes by names alone, so all servers agree without a word.
 */
export function homesOf(
  affinities: readonly (string | undefined)[],
  runners: ReadonlyMap<number, Pick<Runner, 'name'>>,
): (number | undefined)[] {
  const share = Math.ceil(affinities.length / runners.size);
  const homes = [...runners].map(([number, { name }]) => ({ number, hash: hashOf(name), load: 0 }));
  return affinities.map((affinity) => {
    if (affinity === undefined || homes.length === 0) return undefined;
    const hash = hashOf(affinity);
    const home = homes
      .filter(({ load }) => load < share)
      .reduce((best, each) => (score(hash, each.hash) > score(hash, best.hash) ? each : best));
    home.load++;
    return home.number;
  });
}
