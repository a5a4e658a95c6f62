/** Runs, on the coordinator, the functions that need the session or the catalog. */
import type { Batch, Value } from '../../catalog/values/value.ts';
import type { Environment } from '../environment.ts';
import { literal } from '../plan/build.ts';
import type { CallExpr, Expr, Plan } from '../plan/nodes.ts';
import { argumentsOf, expressionsOf, someExpr } from '../plan/traverse.ts';
import { sessionCaller } from '../sql/evaluate.ts';
import { fold, isStrict } from '../sql/fold.ts';
import { definitionOf } from '../sql/functions/registry.ts';

/** For a worker that has met such a function: its value for each row of arguments. */
export async function answerCalls(
  call: CallExpr,
  args: Batch,
  environment: Environment,
): Promise<Value[]> {
  const compute = sessionCaller(call, environment);
  if (!compute) throw new Error(`${call.signature} does not run on the coordinator`);
  const results: Value[] = [];
  for (let row = 0; row < args.rowCount; row++) {
    environment.signal.throwIfAborted();
    results.push(await compute(args.columns.map((values) => values[row] ?? null)));
  }
  return results;
}

function isSessionCall(expr: Expr): boolean {
  return expr.kind === 'call' && definitionOf('scalar', expr.signature).inSession !== undefined;
}

/** Leaves alone what stands in a `CASE` or the like, which might never be reached. */
async function settle(expr: Expr, environment: Environment): Promise<Expr> {
  if ((expr.kind !== 'call' && !isStrict(expr)) || !someExpr(expr, isSessionCall)) return expr;
  const args: Expr[] = [];
  for (const arg of argumentsOf(expr)) args.push(await settle(arg, environment));
  const settled = fold({ ...expr, args } as Expr, environment);
  const compute = settled.kind === 'call' && sessionCaller(settled, environment);
  if (!compute || !args.every((arg) => arg.kind === 'literal')) return settled;
  return literal(settled.type, await compute(args.map(({ value }) => value)));
}

/** Makes the calls in a list of values, such as `nextval`, so that it may need no worker. */
export async function settleValues(node: Plan, environment: Environment): Promise<Plan> {
  if (node.kind !== 'values' || !expressionsOf(node).some((cell) => someExpr(cell, isSessionCall)))
    return node;
  const rows: Expr[][] = [];
  for (const row of node.rows) {
    const cells: Expr[] = [];
    for (const cell of row) cells.push(await settle(cell, environment));
    rows.push(cells);
  }
  return { ...node, rows };
}
