import { hasServed } from '../../sql/functions/served.ts';
import { passThrough, project } from '../build.ts';
import type { ColumnId, LimitNode, Plan } from '../nodes.ts';
import { columnsOf, referencesOf } from '../traverse.ts';
import type { Rule } from './rule.ts';

function postponed(limit: LimitNode): Plan | undefined {
  const { input: sort } = limit;
  if (sort.kind === 'project') {
    const below = postponed({ ...limit, input: sort.input });
    return below && { ...sort, input: below };
  }
  if (sort.kind !== 'sort' || sort.input.kind !== 'project') return undefined;
  const { input, assignments } = sort.input;
  const keys = new Set<ColumnId>();
  for (const { expr } of sort.keys) referencesOf(expr, keys);
  const late = assignments.filter(({ column, expr }) => hasServed(expr) && !keys.has(column.id));
  if (late.length === 0) return undefined;
  const early = assignments.filter((each) => !late.includes(each));
  const carried = columnsOf(input).filter(
    ({ id }) => !early.some(({ column }) => column.id === id),
  );
  const sorted = { ...sort, input: project(input, [...early, ...carried.map(passThrough)]) };
  return project(
    { ...limit, input: sorted },
    assignments.map((each) => (late.includes(each) ? each : passThrough(each.column))),
  );
}

/**
 * Calls a function server for just the rows that a sort and a limit leave. Valid for a volatile
 * function too, which is still called once for each of those. Not valid for a call that is sorted by.
 */
export const postponeCalls: Rule = {
  name: 'postpone-calls',
  apply: (node) => (node.kind === 'limit' && node.count !== null && postponed(node)) || node,
};
