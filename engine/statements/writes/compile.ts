/** Turns an expression into JavaScript over one row, where all of its parts have a body there. */
import { compareValues } from '../../../catalog/values/compare.ts';
import type { TextSettings, Value } from '../../../catalog/values/value.ts';
import type { Row } from '../../connector.ts';
import { nth } from '../../plan/build.ts';
import type { ColumnId, Expr } from '../../plan/nodes.ts';
import { evaluatorOf } from '../../sql/evaluate.ts';

export type Compiled = (row: Row) => Value;

/** `AND` where `decisive` is false, and `OR` where it is true. */
function connective(args: readonly Compiled[], decisive: boolean): Compiled {
  return (row) => {
    let result: boolean | null = !decisive;
    for (const arg of args) {
      const value = arg(row);
      if (value === decisive) return decisive;
      if (value === null) result = null;
    }
    return result;
  };
}

function firstBranch(args: readonly Compiled[]): Compiled {
  return (row) => {
    let place = 0;
    while (place + 1 < args.length && nth(args, place)(row) !== true) place += 2;
    return nth(args, Math.min(place + 1, args.length - 1))(row);
  };
}

function firstNotNull(args: readonly Compiled[]): Compiled {
  return (row) => {
    for (const arg of args) {
      const value = arg(row);
      if (value !== null) return value;
    }
    return null;
  };
}

function isListed({ type }: Expr, args: readonly Compiled[]): Compiled {
  return (row) => {
    const [value = null, ...list] = args.map((arg) => arg(row));
    if (value === null) return null;
    if (list.some((item) => item !== null && compareValues(type, value, item) === 0)) return true;
    return list.includes(null) ? null : false;
  };
}

/** `places` says where in the row each column is. Returns nothing if the kernel is needed. */
export function compile(
  expr: Expr,
  places: ReadonlyMap<ColumnId, number>,
  settings: TextSettings,
): Compiled | undefined {
  if (expr.kind === 'literal') return () => expr.value;
  if (expr.kind === 'column') {
    const place = places.get(expr.id);
    return place === undefined ? undefined : (row) => row[place] ?? null;
  }
  const args = expr.args.map((arg) => compile(arg, places, settings));
  if (!args.every((arg) => arg !== undefined)) return undefined;
  if (expr.kind === 'and' || expr.kind === 'or') return connective(args, expr.kind === 'or');
  if (expr.kind === 'case') return firstBranch(args);
  if (expr.kind === 'coalesce') return firstNotNull(args);
  if (expr.kind === 'in') return isListed(nth(expr.args, 0), args);
  const evaluate = evaluatorOf(expr, settings);
  return evaluate && ((row) => evaluate(args.map((arg) => arg(row))));
}
