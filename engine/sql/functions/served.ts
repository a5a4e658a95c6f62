/** Finds the calls that a function server answers, which the kernel cannot wait for. */
import { unsupported } from '../../../catalog/errors.ts';
import type { Value } from '../../../catalog/values/value.ts';
import type { AggregateCall, CallExpr, Expr, Plan } from '../../plan/nodes.ts';
import {
  allNodes,
  argumentsOf,
  expressionsOf,
  referencesOf,
  someExpr,
} from '../../plan/traverse.ts';
import type { Transition } from './bodies.ts';
import { definitionOf } from './registry.ts';
import { isUserSignature } from './user/description.ts';

export function isServed(expr: Expr): expr is CallExpr & { readonly signature: `::${string}` } {
  if (expr.kind !== 'call' || !isUserSignature(expr.signature)) return false;
  return definitionOf('scalar', expr.signature).served !== undefined;
}

/** Does not look inside subqueries. */
export function hasServed(expr: Expr): boolean {
  return someExpr(expr, isServed);
}

/** One of an aggregate's functions, as a server applies it to many rows. */
export interface ServedStep {
  readonly signature: string;
  readonly isStrict: boolean;
  /** Its arguments after the state. A column's id is an argument of the aggregate, from 1. */
  readonly inputs: readonly Expr[];
}

export interface ServedFolds {
  readonly initial: Value;
  readonly step: ServedStep;
  /** Lets the parts of one group be folded at the same time. */
  readonly combine?: ServedStep;
}

function stepOf({ expr, isStrict }: Transition): ServedStep | undefined {
  if (!hasServed(expr)) return undefined;
  const [state, ...inputs] = argumentsOf(expr);
  const served = isServed(expr) ? definitionOf('scalar', expr.signature).served : undefined;
  const isPlain = (input: Expr) => !hasServed(input) && !referencesOf(input).has(0);
  if (served && state?.kind === 'column' && state.id === 0 && inputs.every(isPlain))
    return { signature: served.folding(), isStrict, inputs };
  throw unsupported('an aggregate that reaches a remote function indirectly', {
    hint: 'Make that function its sfunc or combinefunc, taking and returning just its stype.',
  });
}

/** Nothing, unless a server folds the call's rows in this node. A final step's rows are states. */
export function foldsOf(node: Plan, { signature }: AggregateCall): ServedFolds | undefined {
  const { transitions } = isUserSignature(signature) ? definitionOf('aggregate', signature) : {};
  if (!transitions) return undefined;
  const { initial } = transitions;
  const combine = transitions.combine && stepOf(transitions.combine);
  const step =
    node.kind === 'aggregate' && node.step === 'final' ? combine : stepOf(transitions.step);
  return step && { initial, step, combine: step === combine ? undefined : combine };
}

export function hasFolds(node: Plan): boolean {
  const calls =
    node.kind === 'window' ? node.calls : node.kind === 'aggregate' ? node.aggregates : [];
  return calls.some((call) => foldsOf(node, call));
}

const known = new WeakMap<Plan, boolean>();

export function usesServers(plan: Plan): boolean {
  let uses = known.get(plan);
  if (uses === undefined) {
    uses = allNodes(plan).some((node) => expressionsOf(node).some(hasServed) || hasFolds(node));
    known.set(plan, uses);
  }
  return uses;
}
