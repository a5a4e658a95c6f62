/**
 * Aggregates on a stateless server (F1 Query §6.2). Rows are sorted by group, and a request carries
 * for each of its groups a state and some rows, and brings back the state after them.
 */
import { arrayOf, INT8, recordOf } from '../../../catalog/types.ts';
import { type Batch, rowsOfBatch, type Value } from '../../../catalog/values/value.ts';
import { filter, literal, nth, passThrough, project } from '../../plan/build.ts';
import { reference, TRUE } from '../../plan/build.ts';
import type { AggregateCall, AggregateNode, CallExpr, Column } from '../../plan/nodes.ts';
import type { Expr, Plan, SortKey, WindowNode } from '../../plan/nodes.ts';
import { ascending } from '../../plan/orderings.ts';
import { columnsOf, substitute } from '../../plan/traverse.ts';
import type { ServedFunction } from '../../worker-connector.ts';
import { foldsOf, type ServedFolds, type ServedStep } from '../../sql/functions/served.ts';
import { pipelined, REQUEST_BYTES, sizeOf } from './pipeline.ts';
import type { Tables } from './tables.ts';

const RESULT_ROWS = 2048;

/** Consecutive rows of one group. Groups count from 1. */
interface Piece {
  readonly group: number;
  readonly rows: Value[];
  /** Its group began in the request before. */
  readonly continues: boolean;
}

interface Folded {
  readonly group: number;
  readonly state: Value;
}

/** Each row is a group and the step's arguments. A group is cut only if it fills a request alone. */
async function* requestsOf(rows: AsyncIterable<Value[][]>, { batchRows }: ServedFunction) {
  let pieces: Piece[] = [];
  let [count, bytes, previous] = [0, 0, 0];
  for await (const some of rows) {
    for (const [number, ...args] of some) {
      const group = Number(number);
      if (count >= batchRows || bytes >= REQUEST_BYTES) {
        const unfinished = group === previous && pieces.length > 1 ? pieces.splice(-1) : [];
        yield pieces;
        pieces = unfinished;
        count = unfinished[0]?.rows.length ?? 0;
        bytes = sizeOf(unfinished[0]?.rows ?? null);
      }
      if (pieces.at(-1)?.group !== group)
        pieces.push({ group, rows: [], continues: group === previous });
      pieces.at(-1)!.rows.push(args);
      count++;
      bytes += sizeOf(args);
      previous = group;
    }
  }
  if (pieces.length > 0) yield pieces;
}

interface Fold {
  readonly served: ServedFunction;
  readonly isStrict: boolean;
  /** Without one, a group's first row is its first state. */
  readonly initial?: { readonly state: Value };
  /** A piece starts from the state of the one before, and so waits for it. */
  readonly isChained: boolean;
}

/** A state for each piece. */
function fold(rows: AsyncIterable<Value[][]>, how: Fold, signal: AbortSignal) {
  const { served, isStrict, initial, isChained } = how;
  const send = async (pieces: Piece[], before: Promise<Folded[]>, own: AbortSignal) => {
    const states: Value[] = [];
    for (const { rows: inputs, continues } of pieces) {
      if (continues && isChained) {
        const { state } = (await before).at(-1)!;
        // A strict step is not called again once it has given NULL.
        if (state === null && isStrict) inputs.length = 0;
        states.push(state);
      } else states.push(initial ? initial.state : ((inputs.shift() as Value[])[0] as Value));
    }
    const columns = [states, pieces.map((piece) => piece.rows)];
    const results = await served.call({ rowCount: pieces.length, columns }, own);
    return pieces.map(({ group }, place) => ({ group, state: results[place] as Value }));
  };
  let last = Promise.resolve<Folded[]>([]);
  return pipelined(requestsOf(rows, served), served.depth, signal, (pieces, own) => {
    return (last = send(pieces, last, own));
  });
}

/** Each group's last state, or `empty` for one with none. */
async function* statesOf(folded: AsyncIterable<Folded[]>, groups: number, empty: Value) {
  let states: Value[] = [];
  let reached = 0;
  function* advance(group: number): Generator<Batch> {
    for (; reached < group; reached++) {
      if (states.length === RESULT_ROWS) {
        yield { rowCount: states.length, columns: [states] };
        states = [];
      }
      states.push(empty);
    }
  }
  for await (const some of folded) {
    for (const { group, state } of some) {
      for (const batch of advance(group)) yield batch;
      states[states.length - 1] = state;
    }
  }
  yield* advance(groups);
  if (states.length > 0) yield { rowCount: states.length, columns: [states] };
}

async function* mapped<From, To>(items: AsyncIterable<From>, convert: (item: From) => To) {
  for await (const item of items) yield convert(item);
}

/** The step's arguments after its state, which are over the aggregate's own, counted from 1. */
function inputsFor({ inputs }: ServedStep, args: readonly Expr[]): Expr[] {
  const given = new Map(args.map((arg, place) => [place + 1, arg]));
  return inputs.map((input) => substitute(input, given));
}

/** `rows` is an array with a record of inputs for each row. */
function foldCall({ signature }: ServedStep, state: Expr, rows: Expr): CallExpr {
  return { kind: 'call', signature, type: state.type, args: [state, rows] };
}

function rowOf(args: readonly Expr[]): Expr {
  const type = recordOf(args.map((arg, place) => ({ name: `f${place + 1}`, type: arg.type })));
  return { kind: 'call', signature: ':row(...any)', type, args };
}

/** What one call reads, by group and then in its own order. */
function sortedInputs(
  tables: Tables,
  rows: Plan,
  group: Expr,
  call: AggregateCall,
  step: ServedStep,
) {
  let input = filter(rows, call.filter ? [call.filter] : []);
  let { args, order = [] } = call;
  if (call.distinct) {
    // Its sort keys are among its arguments, so they tell no more rows apart.
    const keys = [group, ...args, ...order.map(({ expr }) => expr)].map((key) =>
      tables.assign(key),
    );
    const [own, ...others] = keys.map(({ column }) => reference(column));
    input = { kind: 'aggregate', input, keys, aggregates: [] };
    order = order.map((key, place) => ({ ...key, expr: nth(others, args.length + place) }));
    [group, args] = [own as Expr, others.slice(0, args.length)];
    order = [...order, ...args.map(ascending)];
  }
  const wanted = [group, ...inputsFor(step, args)].map((expr) => tables.assign(expr));
  const sorting = order.map(({ expr }) => tables.assign(expr));
  const keys: SortKey[] = [
    ascending(reference(nth(wanted, 0).column)),
    ...order.map((key, place) => ({ ...key, expr: reference(nth(sorting, place).column) })),
  ];
  const computed = project(input, [...wanted, ...sorting]);
  const sorted: Plan = { kind: 'sort', input: computed, keys };
  return project(
    sorted,
    wanted.map(({ column }) => passThrough(column)),
  );
}

interface Grouped {
  readonly rows: Plan;
  readonly group: Expr;
  readonly count: number;
}

async function* foldGroups(
  tables: Tables,
  call: AggregateCall,
  folds: ServedFolds,
  grouped: Grouped,
) {
  const { step, initial } = folds;
  const run = async (by: ServedStep, rows: AsyncIterable<Value[][]>, isChained: boolean) => {
    const { isStrict } = by;
    const usable =
      isStrict && by === step
        ? mapped(rows, (some) => some.filter((row) => !row.includes(null)))
        : rows;
    const how = { served: await tables.open(by), isStrict, isChained };
    const from = by === step ? { state: initial } : undefined;
    return fold(usable, { ...how, initial: from }, tables.context.task.signal);
  };
  const kept = await tables.keep(sortedInputs(tables, grouped.rows, grouped.group, call, step));
  const combine = call.distinct || call.order?.length ? undefined : folds.combine;
  let folded = await run(step, mapped(tables.read(kept, 0), rowsOfBatch), !combine);
  if (combine) {
    const states = mapped(folded, (some) => some.map(({ group, state }) => [group, state]));
    folded = await run(combine, states, true);
  }
  yield* statesOf(folded, grouped.count, initial);
}

/** For a node that stands by itself, and whose expressions have no served call left. */
export async function foldAggregate(tables: Tables, node: AggregateNode): Promise<Plan> {
  const { ids } = tables;
  const keyed = project(node.input, [
    ...columnsOf(node.input).map(passThrough),
    ...node.keys.map(({ expr }) => tables.assign(expr)),
  ]);
  const keyColumns = columnsOf(keyed).slice(columnsOf(node.input).length).map(reference);
  const number = ids.column('group', INT8);
  const over = { partition: [], order: keyColumns.map(ascending) };
  const rank = { column: number, signature: 'dense_rank()', args: [], distinct: false, over };
  const isGrouped = node.keys.length > 0;
  const kept = await tables.keep({ kind: 'window', input: keyed, calls: [rank] });
  const rows = tables.rowsOf(kept);
  const ordinal = tables.assign(reference(number));
  const keys = node.keys.map(({ column }, place) => ({ column, expr: nth(keyColumns, place) }));
  const others = node.aggregates.filter((call) => !foldsOf(node, call));
  const counted = { column: ordinal.column, signature: 'count()', args: [], distinct: false };
  // With no keys there is one row even of no input, so long as there is something to compute.
  const groups: Plan = isGrouped
    ? {
        kind: 'sort',
        input: { ...node, input: rows, keys: [...keys, ordinal], aggregates: others },
        keys: [ascending(reference(ordinal.column))],
      }
    : others.length > 0
      ? { ...node, input: rows, aggregates: others }
      : { kind: 'aggregate', input: rows, keys: [], aggregates: [counted] };
  const result = await tables.keep(groups);
  const grouped = { rows, group: reference(number), count: result.rowCount };
  const added = node.aggregates.flatMap((call) => {
    const folds = foldsOf(node, call);
    return folds
      ? { column: call.column, values: () => foldGroups(tables, call, folds, grouped) }
      : [];
  });
  const joined = await tables.beside(result, result.columns.length, added);
  return project(joined, columnsOf(node).map(passThrough));
}

/** Anywhere else the kernel collects each group's or frame's rows, and one call folds them. */
export function foldCollected(tables: Tables, node: AggregateNode | WindowNode): Plan {
  const results = new Map<number, Expr>();
  const collect = <Call extends AggregateCall>(call: Call): Call => {
    const folds = foldsOf(node, call);
    if (!folds) return call;
    const inputs = inputsFor(folds.step, call.args);
    // The kernel has no record of no fields.
    const row = rowOf(inputs.length > 0 ? inputs : [TRUE]);
    const column: Column = tables.ids.column('rows', arrayOf(row.type));
    const start = literal(call.column.type, folds.initial);
    results.set(call.column.id, foldCall(folds.step, start, reference(column)));
    return { ...call, column, signature: ':collect(any)', args: [row] };
  };
  const collecting: Plan =
    node.kind === 'window'
      ? { ...node, calls: node.calls.map(collect) }
      : { ...node, aggregates: node.aggregates.map(collect) };
  return project(
    collecting,
    columnsOf(node).map((column) => ({
      column,
      expr: results.get(column.id) ?? reference(column),
    })),
  );
}
