/**
 * Makes a stretch's calls of function servers ahead of the kernel, from the leaves up. Each node with
 * such calls gets an input that has their results as columns. No thread waits for a server.
 */
import { FLOAT8 } from '../../../catalog/types.ts';
import { conjuncts, filter, nth, ONE_ROW, passThrough, project } from '../../plan/build.ts';
import { and, compare, literal, TRUE } from '../../plan/build.ts';
import type {
  AggregateCall,
  AggregateNode,
  Expr,
  FilterNode,
  JoinNode,
  Plan,
} from '../../plan/nodes.ts';
import { standsAlone as isSelfContained } from '../../plan/placement/sharing.ts';
import {
  columnIdsOf,
  columnsOf,
  expressionsOf,
  inputsOf,
  mapAggregateCall,
  mapArguments,
  mapChildren,
  mapExpressions,
  reads,
  referencesOf,
  subqueriesOf,
} from '../../plan/traverse.ts';
import { isVolatile } from '../../sql/evaluate.ts';
import { hasFolds, hasServed, usesServers } from '../../sql/functions/served.ts';
import { foldAggregate, foldCollected } from './folding.ts';
import { guarded, Lifting } from './lifting.ts';
import type { Kept, Tables } from './tables.ts';
import { parted, withVolatileOnce } from './volatile.ts';

/** Under a limit, a filter tries this many rows first, and then ever more. */
const FIRST_TRIED_ROWS = 256;
const GROWTH = 8;

const standsAlone = (node: Plan) => isSelfContained(node, new Map());

function readingFrom(tables: Tables, node: Plan, id: number, kept: Kept): Plan {
  if (node.kind === 'shared' && node.id === id) return tables.rowsOf(kept, node.columns);
  return mapChildren(node, (child) => readingFrom(tables, child, id, kept));
}

/** How many of a child's rows make the first `limit` of its parent's. */
export function rowsNeeded(parent: Plan, child: Plan, limit: number): number {
  if (parent.kind === 'limit') return parent.offset + (parent.count ?? Infinity);
  return parent.kind === 'project' && child === parent.input ? limit : Infinity;
}

const withColumnsOf = (node: Plan, wider: Plan) => project(wider, columnsOf(node).map(passThrough));

/** The conditions that need no server go first, and each of the others sees only what is left. */
async function serveFilter(tables: Tables, input: Plan, conditions: readonly Expr[]) {
  let plan = filter(
    input,
    conditions.filter((condition) => !hasServed(condition)),
  );
  for (const condition of conditions.filter(hasServed)) {
    const lifting = new Lifting(tables);
    const lifted = lifting.lift(condition);
    plan = withColumnsOf(input, filter(await lifting.over(plan), [lifted]));
  }
  return plan;
}

async function serveFirst(tables: Tables, { input, condition }: FilterNode, limit: number) {
  const conditions = conjuncts(condition);
  const plain = conditions.filter((each) => !hasServed(each));
  const all = await tables.keep(filter(input, plain));
  const inputs: Plan[] = [];
  let [from, found] = [0, 0];
  for (let size = Math.max(limit, FIRST_TRIED_ROWS); ; size *= GROWTH) {
    const tried = tables.rowsOf(all, all.columns, from, (from += size));
    const passed = await tables.keep(
      await serveFilter(tables, tried, conditions.filter(hasServed)),
    );
    inputs.push(tables.rowsOf(passed));
    found += passed.rowCount;
    if (found >= limit || from >= all.rowCount) break;
  }
  return { kind: 'unionAll', columns: all.columns, inputs } satisfies Plan;
}

/** For calls that stay in a condition. The kernel might otherwise make them before it tests the rest. */
function callingLast(conditions: readonly Expr[]): Expr {
  const calling = conditions.filter(hasServed);
  const others = conditions.filter((condition) => !hasServed(condition));
  const guard = and(others.filter((condition) => !isVolatile(condition)));
  return and(calling.length > 0 ? [...others, guarded(and(calling), guard)] : others);
}

/** The place of the one input that the operand reads, or -1. */
function sideOf(operand: Expr, { left, right }: JoinNode): number {
  const used = [...referencesOf(operand)];
  const has = (side: Plan) => used.every((id) => columnIdsOf(side).has(id));
  return used.length > 0 ? [left, right].findIndex(has) : -1;
}

/** Whether it is an equality of the two sides, with a call in it. */
function isKey(condition: Expr, join: JoinNode): boolean {
  if (condition.kind !== 'compare' || condition.operator !== '=') return false;
  const sides = condition.args.map((operand) => sideOf(operand, join));
  return (
    hasServed(condition) && sides.includes(0) && sides.includes(1) && !reads(join.right, join.left)
  );
}

/** A key is computed for all the rows of its side. Other conditions see only the rows that meet. */
async function serveJoin(tables: Tables, node: JoinNode): Promise<Plan> {
  const sides = [node.left, node.right].map((plan) => ({ plan, lifting: new Lifting(tables) }));
  const lift = (key: Expr) => nth(sides, sideOf(key, node)).lifting.lift(key);
  const conditions = conjuncts(node.condition).map((condition) =>
    isKey(condition, node) ? mapArguments(condition, lift) : condition,
  );
  const inputs: Plan[] = [];
  for (const { plan, lifting } of sides) inputs.push(await lifting.over(plan));
  const later = node.type === 'inner' ? conditions.filter(hasServed) : [];
  const condition = callingLast(conditions.filter((each) => !later.includes(each)));
  const joined = { ...node, left: nth(inputs, 0), right: nth(inputs, 1), condition };
  return serveFilter(tables, withColumnsOf(node, joined), later);
}

function liftArguments<Call extends AggregateCall>(call: Call, lifting: Lifting): Call {
  const guard = call.filter ? lifting.hold(call.filter) : TRUE;
  const filtered = call.filter ? { ...call, filter: guard } : call;
  return mapAggregateCall(filtered, (expr) => lifting.lift(expr, guard)) as Call;
}

async function serveAggregate(tables: Tables, node: AggregateNode): Promise<Plan> {
  const lifting = new Lifting(tables);
  const keys = node.keys.map((key) => ({ ...key, expr: lifting.lift(key.expr) }));
  const aggregates = node.aggregates.map((call) => liftArguments(call, lifting));
  const lifted = { ...node, input: await lifting.over(node.input), keys, aggregates };
  return hasFolds(lifted) ? foldAggregate(tables, lifted) : lifted;
}

/** For a node that stands alone, and whose children have been served. */
async function serveNode(tables: Tables, node: Plan, limit: number): Promise<Plan> {
  switch (node.kind) {
    case 'filter': {
      const { input, condition } = node;
      // The optimizer leaves a volatile key above its join, where it would be sent for every pair.
      if (
        input.kind === 'join' &&
        input.type === 'inner' &&
        conjuncts(condition).some((each) => isKey(each, input))
      )
        return serveJoin(tables, { ...input, condition: and([input.condition, condition]) });
      if (limit < Infinity) return serveFirst(tables, node, limit);
      return serveFilter(tables, input, conjuncts(condition));
    }
    case 'join':
      return serveJoin(tables, node);
    case 'aggregate':
      return serveAggregate(tables, node);
    case 'values': {
      const inputs: Plan[] = [];
      for (const row of node.rows) {
        const cells = node.columns.map((column, place) => ({ column, expr: nth(row, place) }));
        inputs.push(await serveNode(tables, project(ONE_ROW, cells), Infinity));
      }
      return { kind: 'unionAll', columns: node.columns, inputs };
    }
    case 'project':
    case 'sort':
    case 'window':
    case 'generate': {
      const lifting = new Lifting(tables);
      const begun =
        node.kind === 'window'
          ? { ...node, calls: node.calls.map((call) => liftArguments(call, lifting)) }
          : node;
      const lifted = mapExpressions(begun, (expr) => lifting.lift(expr)) as typeof node;
      const isLimited = node.kind === 'project' && limit < Infinity;
      const input: Plan = isLimited
        ? { kind: 'limit', input: node.input, count: limit, offset: 0 }
        : node.input;
      return withColumnsOf(node, { ...lifted, input: await lifting.over(input) });
    }
    default:
      return node;
  }
}

/**
 * The kernel computes a correlated subquery for all of its table's rows, and then joins, unless the
 * outer rows have passed a filter. So they get one that it cannot see through, and that drops none.
 */
function withOuterRowsFirst(node: Plan): Plan {
  const isCalling =
    node.kind === 'join'
      ? reads(node.right, node.left) && usesServers(node.right)
      : subqueriesOf(node).some(usesServers);
  if (!isCalling) return node;
  const random: Expr = { kind: 'call', signature: 'random()', type: FLOAT8, args: [] };
  const filtered = (input: Plan) => filter(input, [compare('>=', random, literal(FLOAT8, 0))]);
  if (node.kind === 'join') return { ...node, left: filtered(node.left) };
  return node.kind === 'project' || node.kind === 'filter'
    ? { ...node, input: filtered(node.input) }
    : node;
}

/** At most `limit` of the node's rows will be read. */
async function serve(tables: Tables, node: Plan, limit: number): Promise<Plan> {
  if (!usesServers(node)) return node;
  if (node.kind === 'with' && standsAlone(node.definition)) {
    const kept = await tables.keep(await serve(tables, node.definition, Infinity));
    return serve(tables, readingFrom(tables, node.input, node.id, kept), limit);
  }
  const parts = parted(node);
  if (parts) return serve(tables, parts, limit);
  const isFolding = hasFolds(node);
  if (isFolding && (node.kind === 'window' || (node.kind === 'aggregate' && !standsAlone(node))))
    return serve(tables, foldCollected(tables, node), limit);
  const served = new Map<Plan, Plan>();
  for (const child of [...inputsOf(node), ...subqueriesOf(node)])
    served.set(child, await serve(tables, child, rowsNeeded(node, child, limit)));
  const over = mapChildren(node, (child) => served.get(child) ?? child);
  const above = withOuterRowsFirst(await withVolatileOnce(tables, over, limit));
  const hasCalls = isFolding || expressionsOf(above).some(hasServed);
  if (!hasCalls) return above;
  if (standsAlone(above)) return serveNode(tables, above, limit);
  return 'condition' in above
    ? { ...above, condition: callingLast(conjuncts(above.condition)) }
    : above;
}

/** A plan with the same rows, in the same order, that calls no server. */
export async function serveCalls(tables: Tables, stretch: Plan): Promise<Plan> {
  const plan = await serve(tables, stretch, Infinity);
  return usesServers(plan) ? tables.rowsOf(await tables.keep(plan)) : plan;
}
