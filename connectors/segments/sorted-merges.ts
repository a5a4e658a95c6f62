/** The merging of deltas that are each sorted as a whole, in which every row is written again. */
import { SqlError } from '../../catalog/errors.ts';
import { columnOf } from '../../catalog/schema/objects.ts';
import { LATEST } from '../../engine/plan/nodes.ts';
import { dueRun, type MergePolicy, standingApart } from './compaction.ts';
import { addedBy, type Delta, listedBy, retractedBy, rowsIn } from './deltas.ts';
import { needsRecoding } from './encodings/segments.ts';
import type { MergeStrategy } from './merger.ts';
import { mergeContents } from './merging.ts';

/** For a policy that names no `maxRetracted`. */
const MAX_RETRACTED_SHARE = 1 / 4;

export function sortedMerges(policy: MergePolicy): MergeStrategy {
  const { apartRows, maxRetracted = MAX_RETRACTED_SHARE } = policy;
  return {
    dueRun({ arrangement, recodes }, roots, isUnheld) {
      const apart = apartRows ? standingApart(roots, arrangement, apartRows) : new Set();
      const maxDeltas = (policy.maxDeltas ?? Infinity) + apart.size;
      const isFree: typeof isUnheld = (delta) => !apart.has(delta) && isUnheld(delta);
      const due = dueRun(roots, { ...policy, maxDeltas }, isFree);
      const isSpent = rowsIn(retractedBy(roots)) > maxRetracted * rowsIn(addedBy(roots));
      const run = due.length === 0 && isSpent ? dueRun(roots, { maxShare: 1 }, isFree) : due;
      if (run.length > 0 || !recodes) return run;
      const isOutdated = (delta: Delta) =>
        listedBy([delta]).some(({ segment }) => needsRecoding(segment, arrangement));
      return roots
        .filter((delta) => delta.last !== LATEST && isUnheld(delta) && isOutdated(delta))
        .slice(0, 1);
    },

    async merge({ table, arrangement }, roots, inputs, context) {
      const isBase = inputs[0] === roots[0];
      const weightId = isBase ? table.options?.weight : undefined;
      const weight = weightId === undefined ? undefined : columnOf(table, weightId);
      try {
        return await mergeContents({ table: table.name, arrangement, inputs, weight }, context);
      } catch (error) {
        // Only the sums from the first version on are known to fit their columns.
        if (!isBase && error instanceof SqlError && error.is('numericOutOfRange')) return undefined;
        throw error;
      }
    },
  };
}
