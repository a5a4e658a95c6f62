/** Runs, on the coordinator, the functions that need the session or the catalog. */
import { unsupported } from '../../catalog/errors.ts';
import type { Batch, Value } from '../../catalog/values/value.ts';
import type { Environment } from '../environment.ts';
import { literal } from '../plan/build.ts';
import type { CallExpr, Expr, Plan } from '../plan/nodes.ts';
import { argumentsOf, expressionsOf, someExpr } from '../plan/traverse.ts';
import { sessionCaller } from '../sql/evaluate.ts';
import { fold, isStrict } from '../sql/fold.ts';
import { definitionOf } from '../sql/functions/registry.ts';
import type { Question } from './questions.ts';

export function staleLatestValue() {
  return unsupported('currval or lastval in a statement that moves a sequence for several rows');
}

export function readsLatestValue(expr: Expr): boolean {
  return expr.kind === 'call' && definitionOf('scalar', expr.signature).latestValue === 'reads';
}

/**
 * The kernel computes one call for a whole batch of rows before it starts on the next. So beside
 * `nextval`, `currval` would give every row the value of the batch's last.
 */
class SequenceUses {
  /** By sequence. `lastval` names none, and may mean any. */
  readonly #uses = { sets: new Set<Value | undefined>(), reads: new Set<Value | undefined>() };
  #hasManyRows = false;

  add(call: CallExpr, { columns: [sequences], rowCount }: Batch): void {
    const { latestValue: use } = definitionOf('scalar', call.signature);
    if (!use) return;
    for (const sequence of sequences ?? [undefined]) this.#uses[use].add(sequence);
    this.#hasManyRows ||= rowCount > 1;
    const { sets, reads } = this.#uses;
    const isShared = [...sets].some((sequence) => reads.has(sequence) || reads.has(undefined));
    if (!isShared || !this.#hasManyRows) return;
    throw staleLatestValue();
  }
}

/** For the workers of one query that meet such a function: its value for each row of arguments. */
export function callAnswerer(environment: Environment): (question: Question) => Promise<Value[]> {
  const sequenceUses = new SequenceUses();
  return async ({ call, args }) => {
    const compute = sessionCaller(call, environment);
    if (!compute) throw new Error(`${call.signature} does not run on the coordinator`);
    sequenceUses.add(call, args);
    const results: Value[] = [];
    for (let row = 0; row < args.rowCount; row++) {
      environment.signal.throwIfAborted();
      results.push(await compute(args.columns.map((values) => values[row] ?? null)));
    }
    return results;
  };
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
