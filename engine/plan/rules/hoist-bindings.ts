import { unsupported } from '../../../catalog/errors.ts';
import { isVolatile } from '../../sql/evaluate.ts';
import { filter, isNull, literal, nth, ONE_ROW, passThrough, project, TRUE } from '../build.ts';
import { sameExpr } from '../equality.ts';
import type { Assignment, Expr, Plan } from '../nodes.ts';
import {
  columnsOf,
  expressionsOf,
  hasSubquery,
  inputsOf,
  mapArguments,
  mapExpressions,
  mapInputs,
  someExpr,
  substitute,
} from '../traverse.ts';
import type { Rule } from './rule.ts';

/** Makes a value NULL at the rows that would never have reached it. */
type Guard = (value: Expr) => Expr;

function reachesSubquery(expr: Expr): boolean {
  return expr.kind === 'let' && !expr.each && hasSubquery(nth(expr.args, 1));
}

/** The guard of one operand of a `CASE` or `COALESCE`, from those before it that can be repeated. */
function guardOf(kind: 'case' | 'coalesce', earlier: readonly Expr[]): Guard {
  if (earlier.length === 0 || earlier.some((each) => isVolatile(each) && !hasSubquery(each)))
    return (value) => value;
  return (value) => {
    const nothing = literal(value.type, null);
    const when = (args: Expr[]): Expr => ({ kind: 'case', type: value.type, args });
    return earlier.reduceRight((inner, test, place) => {
      if (hasSubquery(test) || (kind === 'case' && place % 2 === 1)) return inner;
      if (kind === 'coalesce') return when([isNull(test), inner, nothing]);
      return when(place === earlier.length - 1 ? [test, inner, nothing] : [test, nothing, inner]);
    }, value);
  };
}

function hoist(expr: Expr, guard: Guard, hoisted: Assignment[]): Expr {
  if (!hasSubquery(expr)) return expr;
  if (expr.kind === 'case' || expr.kind === 'coalesce') {
    const args: Expr[] = [];
    for (const arg of expr.args) {
      const own = guardOf(expr.kind, [...args]);
      args.push(hoist(arg, (value) => guard(own(value)), hoisted));
    }
    return { ...expr, args };
  }
  if (expr.kind !== 'let' || !reachesSubquery(expr))
    return mapArguments(expr, (arg) => hoist(arg, guard, hoisted));
  const bare = hoist(nth(expr.args, 0), guard, hoisted);
  const value = guard(bare);
  const { id } = expr;
  const isAtHand = value.kind === 'column' || value.kind === 'literal';
  // The binder repeats some expressions, as the subject of `BETWEEN`, and the copies share one value.
  const copy = hoisted.findIndex(({ column }) => column.id === id);
  if (copy >= 0) {
    const { column, expr: other } = nth(hoisted, copy);
    if (!sameExpr(other, value)) hoisted[copy] = { column, expr: bare };
  } else if (!isAtHand) {
    hoisted.push({ column: { id, name: 'argument', type: value.type }, expr: value });
  }
  const known = new Map(isAtHand ? [[id, value]] : []);
  return hoist(substitute(nth(expr.args, 1), known), guard, hoisted);
}

/** The same rows from nodes of one input, beneath which a value can be computed. */
function withOneInput(node: Plan): Plan {
  if (node.kind === 'join' && node.type === 'inner')
    return filter({ ...node, condition: TRUE }, [node.condition]);
  if (node.kind === 'join' && node.type === 'left')
    return { ...node, right: filter(node.right, [node.condition]), condition: TRUE };
  if (node.kind !== 'values')
    throw unsupported('a function with a query in the condition of a full join');
  const { columns, rows } = node;
  const inputs = rows.map((row) =>
    project(
      ONE_ROW,
      columns.map((column, place) => ({ column, expr: nth(row, place) })),
    ),
  );
  return { kind: 'unionAll', columns, inputs };
}

/**
 * Computes a value that a subquery needs once, such as the argument of a function in SQL, as a column
 * beneath the node. The kernel binds a value with a lambda, and no subquery may stand in one.
 */
export const hoistBindings: Rule<unknown> = {
  name: 'hoist-bindings',
  apply(node, context) {
    if (!expressionsOf(node).some((expr) => someExpr(expr, reachesSubquery))) return node;
    const hoisted: Assignment[] = [];
    const rest = mapExpressions(node, (expr) => hoist(expr, (value) => value, hoisted));
    if (hoisted.length === 0) return rest;
    if (inputsOf(node).length !== 1) return hoistBindings.apply(withOneInput(node), context);
    const widen = (input: Plan) =>
      hoisted.reduce(
        (rows, each) => project(rows, [...columnsOf(rows).map(passThrough), each]),
        input,
      );
    const widened = mapInputs(rest, widen);
    const columns = columnsOf(node);
    return columnsOf(widened).length === columns.length
      ? widened
      : project(widened, columns.map(passThrough));
  },
};
