/** Hints for misspelt names. */
import { distance } from 'fastest-levenshtein';

/** The `hint` of an error about `name`, if one of the candidates is close to it. */
export function nearMiss(name: string, candidates: Iterable<string>): { hint?: string } {
  let best: string | undefined;
  let limit = Math.min(3, Math.ceil(name.length / 2));
  for (const candidate of candidates) {
    const edits = distance(name.toLowerCase(), candidate.toLowerCase());
    if (edits > limit || candidate === name) continue;
    best = candidate;
    limit = edits - 1;
  }
  return best === undefined ? {} : { hint: `Perhaps you meant "${best}".` };
}
