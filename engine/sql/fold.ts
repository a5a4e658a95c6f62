/** Replaces the constant parts of an expression by their values. */
import { SqlError } from '../../catalog/errors.ts';
import { BOOL } from '../../catalog/types.ts';
import type { Value } from '../../catalog/values/value.ts';
import type { Environment } from '../environment.ts';
import { and, FALSE, isLiteral, literal, nth, or, TRUE } from '../plan/build.ts';
import type { Expr } from '../plan/nodes.ts';
import { argumentsOf, mapArguments } from '../plan/traverse.ts';
import { evaluatorOf, isVolatile, sessionCaller } from './evaluate.ts';
import { definitionOf } from './functions/registry.ts';

const isNullLiteral = (expr: Expr) => isLiteral(expr, null);

/** Whether the operation yields NULL whenever one of its arguments is NULL. */
export function isStrict(expr: Expr): boolean {
  if (expr.kind === 'call') return !definitionOf('scalar', expr.signature).acceptsNull;
  if (expr.kind === 'compare') return !/istinct$/.test(expr.operator);
  return expr.kind === 'cast' || expr.kind === 'not';
}

function foldConnective(expr: Expr, args: readonly Expr[], decisive: boolean): Expr {
  if (args.some((arg) => isLiteral(arg, decisive))) return decisive ? TRUE : FALSE;
  const open = args.filter((arg) => !isLiteral(arg, !decisive));
  if (open.length > 0 && open.every(isNullLiteral)) return literal(BOOL, null);
  if (open.length === args.length) return expr;
  return decisive ? or(open) : and(open);
}

/** Only leading branches are decided, which is enough to fold a `CASE` of constants. */
function foldCase(expr: Expr, args: readonly Expr[]): Expr {
  let first = 0;
  while (first + 1 < args.length) {
    const condition = nth(args, first);
    if (condition.kind !== 'literal') break;
    if (condition.value) return nth(args, first + 1);
    first += 2;
  }
  if (first + 1 === args.length) return nth(args, first);
  return first === 0 ? expr : { kind: 'case', type: expr.type, args: args.slice(first) };
}

function foldOperation(expr: Expr, environment: Environment): Expr {
  const args = argumentsOf(expr);
  if (expr.kind === 'and' || expr.kind === 'or') {
    return foldConnective(expr, args, expr.kind === 'or');
  }
  // A set may be too large to write into a plan.
  if (expr.kind === 'call') {
    const { returnsSet, inSession } = definitionOf('scalar', expr.signature);
    if (returnsSet && !inSession) return expr;
  }
  if (expr.kind === 'case') return foldCase(expr, args);
  if (args.some(isNullLiteral) && isStrict(expr)) return literal(expr.type, null);
  if (!args.every((arg) => arg.kind === 'literal') || isVolatile(expr)) return expr;
  const evaluate =
    evaluatorOf(expr, environment.settings) ??
    (expr.kind === 'call' && !environment.defersSession && sessionCaller(expr, environment));
  return evaluate ? literal(expr.type, evaluate(args.map(({ value }) => value)) as Value) : expr;
}

/** A part that fails stays as it is, to fail the query only if a row reaches it. */
export function fold(expr: Expr, environment: Environment): Expr {
  if (expr.kind === 'literal' || expr.kind === 'column') return expr;
  const folded = mapArguments(expr, (argument) => fold(argument, environment));
  try {
    return foldOperation(folded, environment);
  } catch (error) {
    if (error instanceof SqlError) return folded;
    throw error;
  }
}

/** The value of an expression that must be known before the query runs, if it can be. */
export function constantValue(expr: Expr, environment: Environment): Value | undefined {
  const strictly = (part: Expr): Expr => foldOperation(mapArguments(part, strictly), environment);
  const folded = strictly(expr);
  return folded.kind === 'literal' ? folded.value : undefined;
}
