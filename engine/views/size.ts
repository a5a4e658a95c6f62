/** Tells the small views of groups from the large, which are stored differently. */
import { describeScans } from '../exec/adaptive.ts';
import type { QueryContext } from '../exec/query.ts';
import type { Plan } from '../plan/nodes.ts';
import type { Shape } from './shape.ts';

const MAX_REWRITTEN_ROWS = 8192;

/** Such a view is always one delta, and holds no group that has lost all its rows. */
export async function isRewrittenWhole(stored: Plan, context: QueryContext): Promise<boolean> {
  const [size] = (await describeScans(stored, context)).values();
  return (size?.rows ?? 0) <= MAX_REWRITTEN_ROWS;
}

/** A group can have lost all of its rows only if some delta counts fewer than one for it. */
export async function mayHoldEmptyGroups(stored: Plan, { keys }: Shape, context: QueryContext) {
  const [size] = (await describeScans(stored, context)).values();
  return (size?.rows ?? 0) > MAX_REWRITTEN_ROWS && !size?.field?.(keys.length).isAtLeast?.(1n);
}
