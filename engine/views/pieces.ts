/** Computes a node in pieces, each over some of its rows or some of its calls, and unites them. */
import { INT8, isNested } from '../../catalog/types.ts';
import type { Block } from '../plan/blocks.ts';
import { type Ids, literal, nth, passThrough, project, reference } from '../plan/build.ts';
import type { AggregateCall, AggregateNode, Expr, Plan } from '../plan/nodes.ts';
import { foldOfResults } from '../plan/rules/skip-folding.ts';
import { columnsOf, expressionsOf, referencesOf, substitute } from '../plan/traverse.ts';
import { folding, union } from './plans.ts';
import { isCount } from './shape.ts';
import { rowsOf } from './star.ts';

export interface Pieces {
  /** Over the rows of a part of the node's block. With no calls named, it has all. */
  of(part: Block, calls?: readonly AggregateCall[]): Plan;
  /** The node, from plans that yield what those pieces do. */
  unite(pieces: readonly (readonly [Plan, (readonly AggregateCall[])?])[]): Plan;
}

function projected(part: Block, columns: ReturnType<typeof columnsOf>): Plan {
  const assignments = columns.map((column) => ({
    column,
    expr: substitute(reference(column), part.computed),
  }));
  return project(rowsOf(part.sources, part), assignments);
}

/** The node as it is, but over the rows of a part of its block. */
export function restricted(node: Plan, part: Block): Plan {
  if (node.kind !== 'aggregate') return projected(part, columnsOf(node));
  const used = new Set(expressionsOf(node).flatMap((expr) => [...referencesOf(expr)]));
  const columns = columnsOf(node.input).filter(({ id }) => used.has(id));
  return { ...node, input: projected(part, columns) };
}

/** Pieces that are the block's own rows. An aggregate is computed once, over them all. */
export function rowPieces(node: Plan, ids: Ids): Pieces {
  const columns = columnsOf(node.kind === 'aggregate' ? node.input : node);
  return {
    of: (part) =>
      project(
        rowsOf(part.sources, part),
        columns.map((column) =>
          ids.assign(column.name, substitute(reference(column), part.computed)),
        ),
      ),
    unite(pieces) {
      const rows = union(
        pieces.map(([plan]) => plan),
        ids,
      );
      const united = columnsOf(rows).map(reference);
      const input = project(
        rows,
        columns.map((column, place) => ({ column, expr: nth(united, place) })),
      );
      return node.kind === 'aggregate' ? { ...node, input } : input;
    },
  };
}

/** Such a call ignores NULLs, which stand for it in the pieces that lack it. */
function canUnite(call: AggregateCall): boolean {
  const folds = foldOfResults({ ...call, distinct: false }) !== undefined;
  return folds && !isNested(call.column.type) && (!call.distinct || call.args.length === 1);
}

/** The values that a `DISTINCT` call takes, by which its pieces are grouped as well. */
function distinctValue({ args, filter }: AggregateCall): Expr {
  const value = nth(args, 0);
  const { type } = value;
  return filter ? { kind: 'case', type, args: [filter, value, literal(type, null)] } : value;
}

/** Pieces that are groups, for a final aggregate. Nothing, if some call cannot be had that way. */
export function groupPieces(node: AggregateNode, ids: Ids): Pieces | undefined {
  const { keys, aggregates: all } = node;
  if (!all.every(canUnite)) return undefined;
  const inOrder = (calls: readonly AggregateCall[]) => [
    ...calls.filter(({ distinct }) => distinct),
    ...calls.filter(({ distinct }) => !distinct),
  ];
  const padded = (plan: Plan, calls: readonly AggregateCall[]) => {
    const own = columnsOf(plan);
    const values = all.map((call) => {
      const column = calls.includes(call) && own[keys.length + inOrder(calls).indexOf(call)];
      const { type } = call.distinct ? distinctValue(call) : call.column;
      return column ? passThrough(column) : ids.assign(call.column.name, literal(type, null));
    });
    return project(plan, [...own.slice(0, keys.length).map(passThrough), ...values]);
  };
  return {
    of(part, calls = all) {
      const values = calls.filter(({ distinct }) => distinct).map(distinctValue);
      const piece: Plan = {
        ...node,
        keys: [
          ...keys.map(({ column, expr }) => ({
            column: ids.column(column.name, column.type),
            expr,
          })),
          ...values.map((value) => ids.assign('value', value)),
        ],
        aggregates: calls
          .filter(({ distinct }) => !distinct)
          .map((call) => ({ ...call, column: ids.column(call.column.name, call.column.type) })),
      };
      return restricted(piece, part);
    },
    unite(pieces) {
      const input = union(
        pieces.map(([plan, calls = all]) => padded(plan, calls)),
        ids,
      );
      const united = columnsOf(input).map(reference);
      const finals = all.map((call, place) => {
        const value = nth(united, keys.length + place);
        const fold = foldOfResults(call);
        if (fold) return folding(fold, value, ids);
        const column = ids.column(call.column.name, call.column.type);
        const final = { ...call, column, args: [value], filter: undefined };
        return { call: final, result: reference(column) };
      });
      const groups: Plan = {
        kind: 'aggregate',
        input,
        keys: keys.map(({ column }, place) => ({ column, expr: nth(united, place) })),
        aggregates: finals.map(({ call }) => call),
      };
      const results = all.map((call, place) => {
        const { result } = nth(finals, place);
        const orZero: Expr = { kind: 'coalesce', type: INT8, args: [result, literal(INT8, 0n)] };
        return { column: call.column, expr: isCount(call) ? orZero : result };
      });
      return project(groups, [...keys.map(({ column }) => passThrough(column)), ...results]);
    },
  };
}
