/** Prints calls of aggregates and window functions, and the sort keys that they share with queries. */
import { literal } from '../../plan/build.ts';
import type { AggregateCall, Expr, FrameBound, SortKey, Window } from '../../plan/nodes.ts';
import { definitionOf } from '../functions/registry.ts';
import type { Term } from './dialect.ts';
import { printExpr, type Surroundings } from './expressions.ts';

export function printSortKeys(keys: readonly SortKey[], around: Surroundings): string {
  const printed = keys.map(({ expr, descending, nullsFirst }) => {
    const direction = `${descending ? 'DESC' : 'ASC'} NULLS ${nullsFirst ? 'FIRST' : 'LAST'}`;
    return `${around.dialect.comparable(printExpr(expr, around))} ${direction}`;
  });
  return printed.join(', ');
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
    return `${offset ? printExpr(offset, around).sql : 'unbounded'} ${direction}`;
  };
  const clauses = [
    keys.length > 0 && `PARTITION BY ${keys.join(', ')}`,
    order.length > 0 && `ORDER BY ${printSortKeys(order, around)}`,
    frame && `${frame.unit} BETWEEN ${bound(frame.start)} AND ${bound(frame.end)}`,
    frame?.exclude && `EXCLUDE ${frame.exclude}`,
  ];
  return clauses.filter(Boolean).join(' ');
}

export function printAggregate(
  call: AggregateCall & { readonly over?: Window },
  around: Surroundings,
  merging = false,
): Term {
  const { amongPeers } = definitionOf('aggregate', call.signature);
  if (amongPeers !== undefined && call.over?.order.length === 0)
    return printExpr(literal(call.column.type, amongPeers), around);
  return around.dialect.aggregate(call, {
    args: filteredArguments(call).map((arg) => printExpr(arg, around)),
    filter: call.filter && printExpr(call.filter, around).sql,
    order: call.order && printSortKeys(call.order, around),
    over: call.over && printWindow(call.over, around),
    merging,
  });
}
