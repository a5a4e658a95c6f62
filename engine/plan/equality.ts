/** Tells whether two expressions or plans, bound separately, say the same. */
import { isDeepStrictEqual } from 'node:util';
import { serialize } from '../../catalog/serial.ts';
import type { Expr, Plan } from './nodes.ts';
import { referencesOf, someExpr } from './traverse.ts';

const OPAQUE = new Set(['table', 'value', 'type']);

/** Plain data that holds expressions, without their notes of where they were written. */
export function meaningOf(data: unknown): unknown {
  if (typeof data !== 'object' || data === null) return data;
  if (Array.isArray(data)) return data.map(meaningOf);
  const entries = Object.entries(data).filter(([key]) => key !== 'writtenIn');
  return Object.fromEntries(
    entries.map(([key, item]) => [key, OPAQUE.has(key) ? item : meaningOf(item)]),
  );
}

/** The expression with the ids that it defines itself numbered in the order they appear. */
function renumbered(expr: Expr): unknown {
  const outside = referencesOf(expr);
  const numbers = new Map<unknown, string>();
  const copy = (part: unknown, key?: string): unknown => {
    if (key === 'id' && !outside.has(part as number)) {
      if (!numbers.has(part)) numbers.set(part, `#${numbers.size}`);
      return numbers.get(part);
    }
    if (typeof part !== 'object' || part === null || key === 'table' || key === 'value')
      return part;
    return Object.fromEntries(Object.entries(part).map(([name, item]) => [name, copy(item, name)]));
  };
  return copy(meaningOf(expr));
}

export function sameExpr(a: Expr, b: Expr): boolean {
  if (a.kind === 'column' && b.kind === 'column') return a.id === b.id;
  if (a === b || a.kind !== b.kind) return a === b;
  const definesIds = someExpr(a, ({ kind }) => kind === 'let' || kind === 'subquery');
  if (definesIds) return isDeepStrictEqual(renumbered(a), renumbered(b));
  const isNoted = (expr: Expr) => someExpr(expr, (part) => 'writtenIn' in part);
  return isNoted(a) || isNoted(b)
    ? isDeepStrictEqual(meaningOf(a), meaningOf(b))
    : isDeepStrictEqual(a, b);
}

/** The parts of a plan that hold no column of it. A scan's filters number the table's fields. */
const VERBATIM = new Set(['table', 'filters', 'first', 'value', 'type']);

/** The same for uncorrelated plans that differ only in the numbers and names of their columns. */
export function fingerprint(plan: Plan): string {
  const numbers = new Map<unknown, number>();
  const copy = (part: unknown): unknown => {
    if (typeof part !== 'object' || part === null) return part;
    if (Array.isArray(part)) return part.map(copy);
    const own: Record<string, unknown> = { ...part, name: undefined };
    if (own.kind === 'scan') own.id = undefined;
    else if ('id' in own && 'type' in own) {
      if (!numbers.has(own.id)) numbers.set(own.id, numbers.size);
      own.id = numbers.get(own.id);
    }
    for (const key in own) if (!VERBATIM.has(key)) own[key] = copy(own[key]);
    return own;
  };
  return Buffer.from(serialize(meaningOf(copy(plan)))).toString();
}
