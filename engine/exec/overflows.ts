/**
 * Finds the user's function behind an overflow. The kernel checks its own arithmetic, at no cost, but
 * says only which type overflowed. So we look at who computes in that type.
 */
import { SqlError } from '../../catalog/errors.ts';
import type { SqlType } from '../../catalog/types.ts';
import type { AggregateCall, Expr, Plan } from '../plan/nodes.ts';
import { allNodes, argumentsOf, expressionsOf } from '../plan/traverse.ts';
import { definitionOf } from '../sql/functions/registry.ts';

const INTEGERS: readonly SqlType['kind'][] = ['int2', 'int4', 'int8'];

const OVERFLOWED = new Map<string, SqlType['kind']>([
  ['smallint out of range', 'int2'],
  ['integer out of range', 'int4'],
  ['bigint out of range', 'int8'],
  ['numeric field overflow', 'numeric'],
]);

/** For each operation that may overflow the type, where it was written. `''` is the statement. */
function suspectsIn(expr: Expr, kind: SqlType['kind']): string[] {
  const args = argumentsOf(expr);
  const below = args.flatMap((arg) => suspectsIn(arg, kind));
  if (expr.kind !== 'call' && expr.kind !== 'cast') return below;
  const widens = ({ type }: Expr) =>
    INTEGERS.slice(0, INTEGERS.indexOf(kind) + 1).includes(type.kind);
  const mayOverflow =
    expr.kind === 'cast'
      ? expr.type.kind === kind && !args.some(widens)
      : [expr, ...args].some(({ type }) => type.kind === kind);
  return mayOverflow ? [expr.writtenIn ?? '', ...below] : below;
}

function suspectsOfAggregate({ signature, column }: AggregateCall, kind: SqlType['kind']) {
  const { step, combine } = definitionOf('aggregate', signature).transitions ?? {};
  if (step) return [step, combine].flatMap((each) => (each ? suspectsIn(each.expr, kind) : []));
  return column.type.kind === kind && !/^(count|min|max)\(/.test(signature) ? [''] : [];
}

function suspectsAt(node: Plan, kind: SqlType['kind']): string[] {
  const exprs = node.kind === 'scan' ? node.filters : expressionsOf(node);
  const calls =
    node.kind === 'aggregate' ? node.aggregates : node.kind === 'window' ? node.calls : [];
  return [
    ...exprs.flatMap((expr) => suspectsIn(expr, kind)),
    ...calls.flatMap((call) => suspectsOfAggregate(call, kind)),
  ];
}

/** The message names a function only if nothing else can be at fault. Otherwise the hint does. */
export function withOverflowNamed(error: unknown, planOf: () => Plan): unknown {
  const kind = error instanceof SqlError && OVERFLOWED.get(error.message);
  if (!kind) return error;
  const places = [...new Set(allNodes(planOf()).flatMap((node) => suspectsAt(node, kind)))];
  const functions = [...new Set(places.map((place) => place.replace(/, line \d+$/, '')))];
  const named = functions.filter(Boolean).sort();
  if (named.length === 0) return error;
  if (functions.length === 1) return error.within((places.length === 1 ? places : named).join());
  return new SqlError({ ...error.toJSON(), hint: `It may have arisen in ${named.join(' or ')}.` });
}
