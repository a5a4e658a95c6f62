import { filter, isOneRow, passThrough, project } from '../build.ts';
import type { Plan } from '../nodes.ts';
import { columnsOf, isCorrelated, reads, subqueriesOf } from '../traverse.ts';
import type { Rule } from './rule.ts';

/** Each row of `left` with each of `right`, if that starts from sets which `left` gives. */
function repeated(left: Plan, right: Plan): Plan | undefined {
  if (right.kind === 'join') {
    // In `FROM t, unnest(t.tags) tag JOIN u ON …` the join binds first, and can as well come last.
    const canWait = right.type !== 'full' && !isCorrelated(right.right);
    const rows = canWait && subqueriesOf(right).length === 0 && repeated(left, right.left);
    return rows ? { ...right, left: rows } : undefined;
  }
  const sets = right.kind === 'project' ? right.input : right;
  if (sets.kind !== 'generate' || !isOneRow(sets.input) || !reads(sets, left)) return undefined;
  const rows = { ...sets, input: left };
  const kept = columnsOf(left).map(passThrough);
  return right.kind === 'project' ? project(rows, [...kept, ...right.assignments]) : rows;
}

/**
 * Makes `FROM t, unnest(t.tags)` one step that repeats each row, with no join, so that it streams
 * and can be spread over tasks. Not valid for a left join, which keeps a row whose set is empty.
 */
export const absorbLateralSets: Rule = {
  name: 'absorb-lateral-sets',
  apply(node) {
    if (node.kind !== 'join' || node.type !== 'inner') return node;
    const rows = repeated(node.left, node.right);
    return rows ? filter(rows, [node.condition]) : node;
  },
};
