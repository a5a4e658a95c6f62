/**
 * The kernel runs a subquery or a lateral side once for each distinct value that it takes from around
 * it. A function's volatile parts must run at each call, so they are made to take a value that never
 * repeats.
 */
import { UUID } from '../../../../catalog/types.ts';
import {
  type Ids,
  isNull,
  literal,
  not,
  passThrough,
  project,
  reference,
} from '../../../plan/build.ts';
import type { Assignment, Expr, Plan } from '../../../plan/nodes.ts';
import {
  columnsOf,
  mapArguments,
  mapChildren,
  mapExpressions,
  reads,
  update,
} from '../../../plan/traverse.ts';
import { definitionOf } from '../../functions/registry.ts';

export function newMark(ids: Ids): Assignment {
  return ids.assign('call', { kind: 'call', signature: 'gen_random_uuid()', type: UUID, args: [] });
}

function tied(node: Plan, mark: Assignment): Plan {
  const tie = (part: Expr): Expr => {
    const expr = mapArguments(part, tie);
    if (expr.kind !== 'call') return expr;
    const { volatile, returnsSet } = definitionOf('scalar', expr.signature);
    if (!volatile || returnsSet) return expr;
    const isCalled = not(isNull(reference(mark.column)));
    return { kind: 'case', type: expr.type, args: [isCalled, expr, literal(expr.type, null)] };
  };
  return mapExpressions(
    mapChildren(node, (child) => tied(child, mark)),
    tie,
  );
}

/** The same expression, if no subquery of it is volatile. */
export function withSubqueriesTied(root: Expr, mark: Assignment): Expr {
  const expr = mapArguments(root, (part) => withSubqueriesTied(part, mark));
  return expr.kind === 'subquery' ? update(expr, { plan: tied(expr.plan, mark) }) : expr;
}

/** The sides of a join, where the right is a function that may take its arguments from the left. */
export function withLateralTied(left: Plan, right: Plan, ids: Ids): [Plan, Plan] {
  if (!reads(right, left)) return [left, right];
  const mark = newMark(ids);
  const rows = tied(right, mark);
  return [rows === right ? left : project(left, [...columnsOf(left).map(passThrough), mark]), rows];
}
