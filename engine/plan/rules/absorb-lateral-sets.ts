import { filter, isOneRow, passThrough, project } from '../build.ts';
import { columnsOf, reads } from '../traverse.ts';
import type { Rule } from './rule.ts';

/**
 * Makes `FROM t, unnest(t.tags)` one step that repeats each row, with no join, so that it streams
 * and can be spread over tasks. Not valid for a left join, which keeps a row whose set is empty.
 */
export const absorbLateralSets: Rule = {
  name: 'absorb-lateral-sets',
  apply(node) {
    if (node.kind !== 'join' || node.type !== 'inner') return node;
    const { left, right } = node;
    const sets = right.kind === 'project' ? right.input : right;
    if (sets.kind !== 'generate' || !isOneRow(sets.input) || !reads(sets, left)) return node;
    const repeated = { ...sets, input: left };
    const kept = columnsOf(left).map(passThrough);
    const rows =
      right.kind === 'project' ? project(repeated, [...kept, ...right.assignments]) : repeated;
    return filter(rows, [node.condition]);
  },
};
