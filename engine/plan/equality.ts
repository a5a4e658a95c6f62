/** Tells whether two expressions, bound separately, say the same. */
import { isDeepStrictEqual } from 'node:util';
import type { Expr } from './nodes.ts';
import { referencesOf, someExpr } from './traverse.ts';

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
  return copy(expr);
}

export function sameExpr(a: Expr, b: Expr): boolean {
  if (a.kind === 'column' && b.kind === 'column') return a.id === b.id;
  if (a === b || a.kind !== b.kind) return a === b;
  const definesIds = someExpr(a, ({ kind }) => kind === 'let' || kind === 'subquery');
  return definesIds ? isDeepStrictEqual(renumbered(a), renumbered(b)) : isDeepStrictEqual(a, b);
}
