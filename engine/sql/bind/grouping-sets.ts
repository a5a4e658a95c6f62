/** `GROUPING SETS`, `ROLLUP` and `CUBE`: one aggregation for each set, over input computed once. */
import type { Node } from 'libpg-query';
import { sqlError } from '../../../catalog/errors.ts';
import { INT4 } from '../../../catalog/types.ts';
import { type Ids, literal, nth, project, reference } from '../../plan/build.ts';
import type { AggregateNode, Assignment, Column, ColumnId, Expr, Plan } from '../../plan/nodes.ts';
import { columnsOf, mapAggregateCall, mapExpressions, substitute } from '../../plan/traverse.ts';
import { match } from '../parse.ts';

const MAX_SETS = 4096;

function bounded<T>(count: number, make: () => T): T {
  if (count <= MAX_SETS) return make();
  throw sqlError('statementTooComplex', `too many grouping sets present (maximum ${MAX_SETS})`);
}

/** Each list of keys that `GROUP BY` asks for. A plain one asks for one. */
export function expandGroupBy(items: readonly Node[], bindKey: (node: Node) => Expr): Expr[][] {
  const keysOf = (node: Node): Expr[] => {
    const row = match(node, 'RowExpr');
    return row?.row_format === 'COERCE_IMPLICIT_CAST'
      ? (row.args ?? []).flatMap(keysOf)
      : [bindKey(node)];
  };
  const product = (lists: readonly Expr[][][]) =>
    lists.reduce(
      (sets, choices) =>
        bounded(sets.length * choices.length, () =>
          sets.flatMap((set) => choices.map((choice) => [...set, ...choice])),
        ),
      [[]],
    );
  const setsOf = (node: Node): Expr[][] => {
    const { kind, content = [] } = match(node, 'GroupingSet') ?? {};
    if (!kind) return [keysOf(node)];
    if (kind === 'GROUPING_SET_SETS') return content.flatMap(setsOf);
    const parts = content.map(keysOf);
    if (kind === 'GROUPING_SET_CUBE') return product(parts.map((part) => [part, []]));
    return [...parts.map((_, dropped) => parts.slice(0, parts.length - dropped).flat()), []];
  };
  return product(items.map(setsOf));
}

/** A use of `GROUPING`: a bit for each of these keys, set where the row's set leaves it out. */
export interface GroupingBits {
  readonly column: Column;
  readonly keys: readonly ColumnId[];
}

/** `whole` groups by every key. The result has its columns, and then those of `bits`. */
export function aggregateBySets(
  whole: AggregateNode,
  sets: readonly ReadonlySet<ColumnId>[],
  bits: readonly GroupingBits[],
  ids: Ids,
): Plan {
  const inputs: Assignment[] = [];
  const { keys, aggregates } = mapExpressions(whole, (expr) => {
    if (expr.kind === 'literal') return expr;
    const known = inputs.find((input) => input.expr === expr);
    if (!known) inputs.push(ids.assign('value', expr));
    return reference((known ?? nth(inputs, inputs.length - 1)).column);
  }) as AggregateNode;
  const id = ids.next();
  const name = 'grouped rows';
  const branches = sets.map((set) => {
    const columns = inputs.map(({ column }) => ids.column(column.name, column.type));
    const renames = new Map(
      inputs.map(({ column }, place) => [column.id, reference(nth(columns, place))]),
    );
    const own = (expr: Expr) => substitute(expr, renames);
    const ownKeys = keys.map(({ column, expr }) =>
      set.has(column.id) ? ids.assign(column.name, own(expr)) : undefined,
    );
    const calls = aggregates.map((call) => ({
      ...mapAggregateCall(call, own),
      column: ids.column(call.column.name, call.column.type),
    }));
    const outputs = [
      ...ownKeys.map((key, place) =>
        key ? reference(key.column) : literal(nth(keys, place).column.type, null),
      ),
      ...calls.map(({ column }) => reference(column)),
      ...bits.map((use) =>
        literal(
          INT4,
          use.keys.reduce((mask, key) => 2 * mask + Number(!set.has(key)), 0),
        ),
      ),
    ];
    const input: Plan = { kind: 'shared', id, name, columns };
    const grouped: Plan = {
      kind: 'aggregate',
      input,
      keys: ownKeys.filter((key) => key !== undefined),
      aggregates: calls,
    };
    return project(
      grouped,
      outputs.map((expr) => ids.assign('value', expr)),
    );
  });
  const columns = [...columnsOf(whole), ...bits.map(({ column }) => column)];
  const input: Plan = { kind: 'unionAll', columns, inputs: branches };
  return { kind: 'with', id, name, definition: project(whole.input, inputs), input };
}
