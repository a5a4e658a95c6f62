/** Reshapes an optimized plan, once, so that exchanges fit between its nodes. */
import { type Ids, nth, passThrough, project, reference, TRUE } from '../build.ts';
import { limitSubqueries } from '../cardinality.ts';
import { sameExpr } from '../equality.ts';
import { Estimates, type KnownScan } from '../estimates.ts';
import type { AggregateCall, AggregateNode, Expr, Plan, WindowNode } from '../nodes.ts';
import { narrowInputs } from '../rules/prune-columns.ts';
import { columnsOf, isCorrelated, mapChildren } from '../traverse.ts';
import { orderJoins } from './join-order.ts';
import { isPortable } from './placer.ts';
import { type Definitions, extractShared } from './sharing.ts';

export interface Prepared {
  readonly plan: Plan;
  readonly definitions: Definitions;
}

function groupedBy<T>(items: readonly T[], keysOf: (item: T) => readonly Expr[]): T[][] {
  const groups: T[][] = [];
  for (const item of items) {
    const keys = keysOf(item);
    const isAlike = (others: readonly Expr[]) =>
      others.length === keys.length && keys.every((key, at) => sameExpr(key, nth(others, at)));
    const group = groups.find((each) => isAlike(keysOf(nth(each, 0))));
    if (group) group.push(item);
    else groups.push([item]);
  }
  return groups;
}

/** One window node for each partitioning. Those without one need a single task, and come last. */
function splitWindows(node: WindowNode): Plan {
  const groups = groupedBy(node.calls, ({ over }) => over.partition);
  // A call with no order takes its input's, which an exchange beneath it would lose.
  const followsInput = node.calls.some(
    ({ over }) => over.partition.length + over.order.length === 0,
  );
  if (groups.length === 1 || followsInput) return node;
  const chain = groups
    .sort((a, b) => nth(b, 0).over.partition.length - nth(a, 0).over.partition.length)
    .reduce<Plan>((input, calls) => ({ kind: 'window', input, calls }), node.input);
  return project(chain, columnsOf(node).map(passThrough));
}

function isPlainDistinct({ distinct, filter, order, args }: AggregateCall): boolean {
  return distinct && !filter && !order && args.every(isPortable);
}

/** Duplicates go in an aggregate of their own, which can be spread however few the groups are. */
function deduplicateFirst(node: AggregateNode, ids: Ids): Plan {
  const values = nth(node.aggregates, 0).args.map((arg) => ids.assign('distinct', arg));
  const args = values.map(({ column }) => reference(column));
  return {
    kind: 'aggregate',
    input: { ...node, keys: [...node.keys, ...values], aggregates: [] },
    keys: node.keys.map(({ column }) => passThrough(column)),
    aggregates: node.aggregates.map((call) => ({ ...call, args, distinct: false })),
  };
}

/** With no keys, each set of `DISTINCT` arguments gets its own branch of a fork. */
function splitDistinct(node: AggregateNode, ids: Ids): Plan {
  const distinct = groupedBy(node.aggregates.filter(isPlainDistinct), ({ args }) => args);
  const others = node.aggregates.filter((call) => !isPlainDistinct(call));
  if (distinct.length === 0) return node;
  if (distinct.length === 1 && others.length === 0) return deduplicateFirst(node, ids);
  if (node.keys.length > 0) return node;
  const id = ids.next();
  const branch = (aggregates: readonly AggregateCall[]): AggregateNode => {
    const input: Plan = { kind: 'shared', id, name: 'input', columns: columnsOf(node.input) };
    return { ...node, input, aggregates };
  };
  const row = [
    ...distinct.map((calls) => deduplicateFirst(branch(calls), ids)),
    ...(others.length > 0 ? [branch(others)] : []),
  ].reduce((left, right) => ({ kind: 'join', type: 'inner', left, right, condition: TRUE }));
  const input = project(row, columnsOf(node).map(passThrough));
  return { kind: 'with', id, name: 'input', definition: node.input, input };
}

function splitSteps(original: Plan, ids: Ids): Plan {
  if (original.kind === 'recursive') return original;
  const limited = limitSubqueries(original);
  const node = mapChildren(limited, (child) => splitSteps(child, ids));
  if (node.kind === 'window' && !isCorrelated(node)) return splitWindows(node);
  const isPlain = node.kind === 'aggregate' && !node.step && !node.method;
  return isPlain && !isCorrelated(node) ? splitDistinct(node, ids) : node;
}

export function prepare(
  optimized: Plan,
  ids: Ids,
  scans: ReadonlyMap<number, KnownScan>,
  isDistributed: boolean,
): Prepared {
  const { plan, definitions } = extractShared(
    isDistributed ? splitSteps(optimized, ids) : optimized,
    ids,
  );
  const estimates = new Estimates(plan, { scans, definitions, counted: () => undefined });
  const reshape = (part: Plan) => narrowInputs(orderJoins(part, estimates));
  return {
    plan: reshape(plan),
    definitions: new Map([...definitions].map(([id, part]) => [id, reshape(part)])),
  };
}
