/** Finds the correlated subqueries that build or walk a collection, and tells what they may do. */
import { INT8 } from '../../../catalog/types.ts';
import { isVolatile } from '../../sql/evaluate.ts';
import { isRegistered } from '../../sql/functions/registry.ts';
import { mayFail } from '../../views/fallibility.ts';
import { literal } from '../build.ts';
import type { AggregateCall, AggregateNode, Expr, Plan, ProjectNode } from '../nodes.ts';
import { allNodes, argumentsOf, expressionsOf, inputsOf, isCorrelated } from '../traverse.ts';

/** A subquery that gives one row for any parent. */
export interface Collection {
  /** It has no keys. */
  readonly aggregate: AggregateNode;
  /** What is then made of its results, as an array is made into JSON. The lowest comes first. */
  readonly finish: readonly ProjectNode[];
}

const COLLECTING = /^:(array_of_rows|collect|string_agg)\(/;
const NULL_FOR_NO_ROWS = /^(:collect|:string_agg|sum|min|max|bool_\w+|every|bit_\w+|any_value)\(/;
const TOTAL_CALLS = /^(:row|:field|unnest|to_jsonb?|jsonb?_build_array|:jsonb?_agg)\(/;
const OVERFLOWING = /^sum\((numeric|quotient|float.)\)/;

export function collects({ signature }: AggregateCall): boolean {
  return COLLECTING.test(signature);
}

/** The call's result for a parent without children, if that is known. */
export function overNoRows({ signature, column: { type } }: AggregateCall): Expr | undefined {
  if (!isRegistered(signature)) return undefined;
  if (signature.startsWith('count(')) return literal(INT8, 0n);
  if (signature.startsWith(':array_of_rows(')) return literal(type, []);
  return NULL_FOR_NO_ROWS.test(signature) ? literal(type, null) : undefined;
}

/** A volatile subquery is none, since equal parents would share its one result. */
export function collectionOf(plan: Plan): Collection | undefined {
  const finish: ProjectNode[] = [];
  let aggregate = plan;
  for (; aggregate.kind === 'project'; aggregate = aggregate.input) finish.unshift(aggregate);
  if (aggregate.kind !== 'aggregate' || aggregate.keys.length > 0) return undefined;
  if (!isCorrelated(aggregate.input) || !aggregate.aggregates.every(overNoRows)) return undefined;
  return allNodes(plan).flatMap(expressionsOf).some(isVolatile) ? undefined : { aggregate, finish };
}

/** Otherwise it is a plain total over a table, which the kernel does well. */
export function isNested(plan: Plan): boolean {
  return allNodes(plan).some((node) =>
    node.kind === 'aggregate' ? node.aggregates.some(collects) : node.kind === 'generate',
  );
}

/** False only if no value makes it raise an error. */
export function exprMayFail(expr: Expr): boolean {
  if (expr.kind === 'subquery') return !collectionOf(expr.plan) || planMayFail(expr.plan);
  const isTotal =
    expr.kind === 'call'
      ? TOTAL_CALLS.test(expr.signature)
      : expr.kind !== 'cast' && !('id' in expr);
  return isTotal ? argumentsOf(expr).some(exprMayFail) : mayFail(expr);
}

/** False only if no rows can make it raise an error. */
export function planMayFail(node: Plan): boolean {
  const overflows =
    node.kind === 'aggregate' &&
    node.aggregates.some(({ signature }) => OVERFLOWING.test(signature));
  return overflows || expressionsOf(node).some(exprMayFail) || inputsOf(node).some(planMayFail);
}
