/** Prints calls of aggregates and window functions, and the sort keys that they share with queries. */
import { literal, TRUE } from '../../plan/build.ts';
import type { AggregateCall, Expr, FrameBound, SortKey, Window } from '../../plan/nodes.ts';
import { definitionOf } from '../functions/registry.ts';
import type { Surroundings, Term } from './dialect.ts';
import { printExpr } from './expressions.ts';

export function printSortKeys(keys: readonly SortKey[], around: Surroundings): string {
  return keys.map((key) => around.dialect.sortKey(key, around)).join(', ');
}

/** The kernel computes an aggregate's arguments even for the rows that its filter rejects. */
function filteredArguments({ args, filter }: AggregateCall): readonly Expr[] {
  return args.map((arg) =>
    filter && arg.kind !== 'column' && arg.kind !== 'literal'
      ? { kind: 'case', type: arg.type, args: [filter, arg, literal(arg.type, null)] }
      : arg,
  );
}

function printWindow({ partition, order, frame }: Window, around: Surroundings): string {
  const keys = partition.map((key) => around.dialect.comparable(printExpr(key, around)));
  const bound = ({ direction, offset }: FrameBound) => {
    if (direction === 'current row') return direction;
    if (!offset) return `unbounded ${direction}`;
    const term = printExpr(offset, around);
    // Intervals are sorted by their length, so that is what an offset from one must be.
    const isLength = order[0]?.expr.type.kind === 'interval';
    return `${isLength ? around.dialect.comparable(term) : term.sql} ${direction}`;
  };
  const clauses = [
    keys.length > 0 && `PARTITION BY ${keys.join(', ')}`,
    order.length > 0 && `ORDER BY ${printSortKeys(order, around)}`,
    frame && `${frame.unit} BETWEEN ${bound(frame.start)} AND ${bound(frame.end)}`,
    frame?.exclude && `EXCLUDE ${frame.exclude}`,
  ];
  return clauses.filter(Boolean).join(' ');
}

/** Whether the frame can end before it starts, as `1 PRECEDING AND 3 PRECEDING` does. */
function mayBeInverted({ frame }: Window): boolean {
  return Boolean(
    frame?.start.offset && frame.end.offset && frame.start.direction === frame.end.direction,
  );
}

export function printAggregate(
  call: AggregateCall & { readonly over?: Window },
  around: Surroundings,
  merging = false,
): Term {
  const { amongPeers, picksFromFrame } = definitionOf('aggregate', call.signature);
  if (amongPeers !== undefined && call.over?.order.length === 0)
    return printExpr(literal(call.column.type, amongPeers), around);
  // The kernel counts the rows of an inverted frame by subtraction, but its values one by one.
  const isSuspect = call.over && mayBeInverted(call.over);
  if (isSuspect && call.signature === 'count()')
    return printAggregate({ ...call, signature: 'count(any)', args: [TRUE] }, around);
  const over = call.over && printWindow(call.over, around);
  const term = around.dialect.aggregate(call, {
    args: filteredArguments(call).map((arg) => printExpr(arg, around)),
    filter: call.filter && printExpr(call.filter, around).sql,
    order: call.order && printSortKeys(call.order, around),
    over,
    merging,
  });
  // Without its ties, such a frame also seems to have a row to pick.
  return isSuspect && picksFromFrame && call.over.frame?.exclude === 'ties'
    ? { ...term, sql: `CASE WHEN count(true) OVER (${over}) > 0 THEN ${term.sql} END` }
    : term;
}
