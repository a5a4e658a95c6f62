/** Cuts a table by a value whose extent is known. The outer ranges are open, so no row is missed. */
import type { Restriction } from './source.ts';

/** `spell` writes a bound as SQL, and `key` is already quoted. */
export function evenRanges(
  key: string,
  [low, high]: readonly [bigint, bigint],
  parts: number,
  spell: (bound: bigint) => string = String,
): Restriction[] {
  const steps = Array.from({ length: parts - 1 }, (_, place) => BigInt(place + 1));
  const all = steps.map((step) => low + ((high - low + 1n) * step) / BigInt(parts));
  const bounds = [...new Set(all)].filter((bound) => bound > low).map(spell);
  if (bounds.length === 0) return [];
  return [...bounds, undefined].map((end, place) => (alias) => {
    const start = bounds[place - 1];
    const conditions = [start && `>= ${start}`, end && `< ${end}`].filter(Boolean);
    return conditions.map((condition) => `${alias}.${key} ${condition}`).join(' AND ');
  });
}
