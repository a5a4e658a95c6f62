/** Plans the calls of set-returning functions that a select list or `FROM` has collected. */
import type { Assignment, Column, Plan } from '../../plan/nodes.ts';
import { referencesOf } from '../../plan/traverse.ts';

/** Calls advance together, except that one which takes another's rows comes in a later step. */
export function generateSets(input: Plan, sets: readonly Assignment[], ordinality?: Column): Plan {
  if (sets.length === 0) return input;
  const waits = ({ expr }: Assignment) => {
    const used = referencesOf(expr);
    return sets.some(({ column }) => used.has(column.id));
  };
  const later = sets.filter(waits);
  const now = sets.filter((set) => !later.includes(set));
  return generateSets({ kind: 'generate', input, sets: now, ordinality }, later);
}
