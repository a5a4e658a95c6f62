/** Notes on the operations of an expanded body where they were written, for their errors to tell. */
import type { RoutineDefinition } from '../../../../catalog/schema/objects.ts';
import type { Expr, Plan } from '../../../plan/nodes.ts';
import {
  argumentsOf,
  mapArguments,
  mapExpressions,
  mapInputs,
  update,
} from '../../../plan/traverse.ts';
import { isUserSignature } from '../../functions/user/description.ts';
import type { Coercer } from '../coerce.ts';
import { placeIn } from './body-text.ts';

/** A function in another language names itself, and so has the innermost one in SQL by now. */
function isUnclaimed(expr: Expr): boolean {
  if (expr.kind === 'call') return !expr.writtenIn && !isUserSignature(expr.signature);
  return expr.kind === 'cast' && !expr.writtenIn;
}

/** `args` were written by the caller, and stay as they are. Each use of one is a shallow copy. */
export function claimsFor(routine: RoutineDefinition, args: readonly Expr[], coercer: Coercer) {
  const callers = new Set(args.map(argumentsOf));
  const inExpr = (written: Expr): Expr => {
    if (callers.has(argumentsOf(written))) return written;
    const expr = mapArguments(written, inExpr);
    if (expr.kind === 'subquery') return update(expr, { plan: inPlan(expr.plan) });
    if (!isUnclaimed(expr)) return expr;
    return { ...expr, writtenIn: placeIn(routine, coercer.positionOf(written).position) } as Expr;
  };
  const inPlan = (node: Plan): Plan => mapExpressions(mapInputs(node, inPlan), inExpr);
  return { inExpr, inPlan };
}
