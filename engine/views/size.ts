/** Tells the small views of groups from the large, which are stored differently. */
import { describeScans } from '../exec/adaptive.ts';
import type { QueryContext } from '../exec/query.ts';
import type { Plan } from '../plan/nodes.ts';

const MAX_REWRITTEN_ROWS = 8192;

/** Such a view is always one delta, and holds no group that has lost all its rows. */
export async function isRewrittenWhole(stored: Plan, context: QueryContext): Promise<boolean> {
  const [size] = (await describeScans(stored, context)).values();
  return (size?.rows ?? 0) <= MAX_REWRITTEN_ROWS;
}
