/** Where a plan's rows are, and the exchanges that move them elsewhere. */
import { reference } from '../build.ts';
import { sameExpr } from '../equality.ts';
import type {
  Assignment,
  ExchangeType,
  Expr,
  HashPartitioning,
  Partitioning,
  Plan,
} from '../nodes.ts';

/**
 * How rows are spread over tasks. By `hash`, or by `range` of a stored key, rows that agree on the
 * keys are in one task. Each key is listed in all the spellings that are known to be equal.
 */
export type Spread =
  | { readonly by: 'chance'; readonly keys?: undefined }
  | { readonly by: 'range'; readonly keys: readonly (readonly Expr[])[] }
  | { readonly by: 'hash'; readonly keys: readonly (readonly Expr[])[]; readonly count: number };

export const BY_CHANCE: Spread = { by: 'chance' };

/** A plan and what it delivers. Without a spread, one task yields all of its rows. */
export interface Placed {
  readonly plan: Plan;
  readonly spread?: Spread;
}

export function spreadOf({ keys, count, heavy = [] }: HashPartitioning): Spread {
  return heavy.length > 0 ? BY_CHANCE : { by: 'hash', keys: keys.map((key) => [key]), count };
}

export function isAmong(expr: Expr, others: readonly Expr[]): boolean {
  return others.some((other) => sameExpr(expr, other));
}

/** Whether rows that agree on all of the expressions are in one task. */
export function keepsTogether({ spread }: Placed, exprs: readonly Expr[]): boolean {
  if (!spread) return true;
  return spread.keys?.every((spellings) => spellings.some((key) => isAmong(key, exprs))) ?? false;
}

/** The spread in terms of the columns that the assignments make. */
export function spreadThrough(spread: Spread | undefined, assignments: readonly Assignment[]) {
  if (!spread?.keys) return spread;
  const keys = spread.keys.map((spellings) =>
    assignments
      .filter(({ expr }) => isAmong(expr, spellings))
      .map(({ column }) => reference(column)),
  );
  return keys.every((spellings) => spellings.length > 0) ? { ...spread, keys } : BY_CHANCE;
}

export function exchange(
  type: ExchangeType,
  input: Plan,
  rows: number,
  partitioning?: Partitioning,
): Plan {
  return { kind: 'exchange', type, input, rows, partitioning };
}

/** Rows that have just crossed an exchange can be read another way without a second one. */
function reread(type: ExchangeType, plan: Plan): Plan | undefined {
  if (plan.kind === 'exchange' || plan.kind === 'receive')
    return plan.type === 'merge' ? undefined : { ...plan, type };
  if (plan.kind !== 'project' || plan.assignments.some(({ expr }) => expr.kind !== 'column'))
    return undefined;
  const input = reread(type, plan.input);
  return input && { ...plan, input };
}

export function gather({ plan, spread }: Placed, rows: number): Plan {
  return spread ? (reread('gather', plan) ?? exchange('gather', plan, rows)) : plan;
}

/** Computed once, even if it could run anywhere: tasks must agree on random or arbitrary rows. */
export function broadcast({ plan }: Placed, rows: number): Plan {
  return reread('broadcast', plan) ?? exchange('broadcast', plan, rows);
}

/** Each row in just one of many tasks. */
export function scatter({ plan, spread }: Placed, rows: number): Plan {
  return spread ? plan : (reread('split', plan) ?? exchange('split', plan, rows));
}

export function shuffle(input: Placed, rows: number, partitioning: HashPartitioning): Placed {
  const wanted = spreadOf(partitioning);
  const { spread } = input;
  const isThere =
    spread?.by === 'hash' &&
    wanted.by === 'hash' &&
    spread.count === wanted.count &&
    spread.keys.length === wanted.keys.length &&
    partitioning.keys.every((key, place) => isAmong(key, spread.keys[place] ?? []));
  if (isThere) return input;
  return { plan: exchange('hash', input.plan, rows, partitioning), spread: wanted };
}
