import { isVolatile } from '../../sql/evaluate.ts';
import { and, conjuncts, filter, nth, reference } from '../build.ts';
import type { Assignment, Expr, GenerateNode, JoinNode, Plan } from '../nodes.ts';
import { columnIdsOf, columnsOf, hasSubquery, referencesOf, substitute } from '../traverse.ts';
import { definitionsOf } from './merge-projections.ts';
import { applyUntilSettled, type Rule } from './rule.ts';

/** Moving a volatile filter changes how often it runs, and a subquery is best run on few rows. */
function isMovable(condition: Expr): boolean {
  return !isVolatile(condition) && !hasSubquery(condition);
}

function avoids(node: Plan): (condition: Expr) => boolean {
  const columns = columnIdsOf(node);
  return (condition) => ![...referencesOf(condition)].some((id) => columns.has(id));
}

/** Tests for conditions that use none of the columns that the node adds. */
function avoidsOwn(node: GenerateNode): (condition: Expr) => boolean {
  const added = new Set([node.ordinality?.id, ...node.sets.map(({ column }) => column.id)]);
  return (condition) => ![...referencesOf(condition)].some((id) => added.has(id));
}

function within(node: Plan): (condition: Expr) => boolean {
  const columns = columnIdsOf(node);
  return (condition) => [...referencesOf(condition)].every((id) => columns.has(id));
}

/** Removes from `conditions`, and returns, those that can move and pass the test. */
function take(conditions: Expr[], test: (condition: Expr) => boolean = () => true): Expr[] {
  const all = conditions.splice(0);
  const taken: Expr[] = [];
  for (const each of all) (isMovable(each) && test(each) ? taken : conditions).push(each);
  return taken;
}

/** Takes the conditions that `assignments` alone decide, restated in terms of their input. */
function takeThrough(conditions: Expr[], node: Plan, assignments: readonly Assignment[]): Expr[] {
  const definitions = definitionsOf(assignments.filter(({ expr }) => isMovable(expr)));
  const outputs = columnIdsOf(node);
  const isDecided = (condition: Expr) =>
    [...referencesOf(condition)].every((id) => definitions.has(id) || !outputs.has(id));
  return take(conditions, isDecided).map((condition) => substitute(condition, definitions));
}

/** Moves what it can of `conditions` below the node, and leaves the rest in the list. */
function pushInto(node: Plan, conditions: Expr[]): Plan {
  switch (node.kind) {
    case 'sort':
    case 'with':
      return { ...node, input: filter(node.input, take(conditions)) };
    case 'project':
      return {
        ...node,
        input: filter(node.input, takeThrough(conditions, node, node.assignments)),
      };
    case 'aggregate':
      // With no keys there is a row even for no input.
      if (node.keys.length === 0) return node;
      return { ...node, input: filter(node.input, takeThrough(conditions, node, node.keys)) };
    case 'generate':
      return { ...node, input: filter(node.input, take(conditions, avoidsOwn(node))) };
    case 'window': {
      // Dropping whole partitions changes no other row's result.
      const partitions = (id: number) =>
        node.calls.every(({ over }) =>
          over.partition.some((key) => key.kind === 'column' && key.id === id),
        );
      const keepsPartitions = (condition: Expr) => [...referencesOf(condition)].every(partitions);
      return { ...node, input: filter(node.input, take(conditions, keepsPartitions)) };
    }
    case 'unionAll': {
      const taken = take(conditions);
      const inputs = node.inputs.map((input) => {
        const sources = columnsOf(input).map(reference);
        const renames = new Map(node.columns.map(({ id }, index) => [id, nth(sources, index)]));
        return filter(
          input,
          taken.map((condition) => substitute(condition, renames)),
        );
      });
      return { ...node, inputs };
    }
    case 'join':
      if (node.type === 'inner')
        return { ...node, condition: and([node.condition, ...take(conditions)]) };
      if (node.type === 'full') return node;
      // The kernel cannot decorrelate through an anti join, so outer columns stay above it.
      return {
        ...node,
        left: filter(
          node.left,
          take(conditions, node.type === 'anti' ? within(node.left) : avoids(node.right)),
        ),
      };
    default:
      return node;
  }
}

/**
 * Moves filters toward the scans. None crosses a limit, which would change the rows it keeps, and
 * none enters a side that an outer join pads, which would turn a dropped row into a padded one.
 */
export const pushFilters: Rule<unknown> = {
  name: 'push-filters',
  apply(node, context) {
    if (node.kind !== 'filter') return node;
    if (node.input.kind === 'filter') {
      const merged = filter(node.input.input, [node.input.condition, node.condition]);
      return pushFilters.apply(merged, context);
    }
    const conditions = [...conjuncts(node.condition)];
    const count = conditions.length;
    const input = pushInto(node.input, conditions);
    return conditions.length === count ? node : filter(input, conditions);
  },
};

function pushCondition(node: JoinNode): Plan {
  const conditions = [...conjuncts(node.condition)];
  const count = conditions.length;
  const mayDropLeft = node.type === 'inner' || node.type === 'semi';
  const left = filter(node.left, mayDropLeft ? take(conditions, avoids(node.right)) : []);
  const right = filter(node.right, take(conditions, avoids(node.left)));
  if (node.type === 'inner' && !conditions.every(isMovable)) {
    const condition = and(take(conditions));
    return filter({ ...node, left, right, condition }, conditions);
  }
  return conditions.length === count ? node : { ...node, left, right, condition: and(conditions) };
}

/**
 * Moves the parts of a join's condition that concern one side into that side. Not valid for a side
 * whose unmatched rows are kept: a left row that fails `ON` is padded, not dropped.
 */
export const pushJoinConditions: Rule<unknown> = {
  name: 'push-join-conditions',
  apply: (node) => (node.kind === 'join' && node.type !== 'full' ? pushCondition(node) : node),
};

/** The plan with each of its conditions as near to the scans as it can go. */
export function withFiltersPushed(plan: Plan): Plan {
  return applyUntilSettled([pushFilters, pushJoinConditions], plan, undefined);
}
