/**
 * Runs users' aggregates over rows that the kernel has sorted, so that only one batch's states are
 * in memory (F1 Query §6.2). The states are then joined to what the kernel computes of the node.
 *
 * A group's rows are one run. A window's frames that all start with the partition are runs too,
 * each going on from the one before. Other frames are left to the kernel, which collects lists.
 */
import { BOOL, INT8 } from '../../../catalog/types.ts';
import type { Batch, Value } from '../../../catalog/values/value.ts';
import {
  and,
  compare,
  literal,
  nth,
  passThrough,
  project,
  reference,
  TRUE,
} from '../../plan/build.ts';
import type {
  AggregateCall,
  AggregateNode,
  Assignment,
  Column,
  Expr,
  Plan,
  SortKey,
  Window,
  WindowCall,
  WindowNode,
} from '../../plan/nodes.ts';
import { ascending } from '../../plan/orderings.ts';
import { columnsOf, expressionsOf, referencesOf } from '../../plan/traverse.ts';
import { definitionOf } from '../../sql/functions/registry.ts';
import { type Folder, folderOf, RunBuilder } from './folding.ts';
import type { CodeContext, CodeOperator } from './operator.ts';

const ONE = literal(INT8, 1n);

/** A call whose inputs have been made columns. */
interface Fold {
  readonly call: AggregateCall;
  readonly folder: Folder;
  readonly initial: Value;
  readonly isStrict: boolean;
  readonly counts: Column;
  readonly args: readonly Column[];
  readonly order: readonly (SortKey & Assignment)[];
}

/** The columns that number a row's group, and its run within that. */
type Place = readonly [group: Column, run: Column];

function transitionsOf({ signature }: AggregateCall) {
  return definitionOf('aggregate', signature).transitions;
}

/** What numbers the runs of a partition, if each frame holds all of the one before. */
function runNumbering({
  order,
  frame,
}: Window): (Pick<WindowCall, 'signature'> & Pick<Window, 'order'>) | undefined {
  if (!frame) return { signature: 'dense_rank()', order };
  const { start, end, unit, exclude } = frame;
  if (start.direction !== 'preceding' || start.offset || end.offset || exclude) return undefined;
  if (end.direction === 'following') return { signature: 'dense_rank()', order: [] };
  return { signature: unit === 'rows' ? 'row_number()' : 'dense_rank()', order };
}

/** From rows of group, run, whether it counts, and arguments: each run's place and state. */
async function* statesOf(fold: Fold, batches: AsyncIterable<Batch>): AsyncGenerator<Batch> {
  const { folder, args } = fold;
  const runs = new RunBuilder(fold.initial, fold.isStrict, args.length);
  const values = new Array<Value>(args.length);
  // The last run may go on in the next batch, so it is held back.
  let [group, run, state]: Value[] = [null, null, fold.initial];
  for await (const { rowCount, columns } of batches) {
    const [groups = [], numbers = [], counts = [], ...inputs] = columns;
    const places: [Value[], Value[]] = group === null ? [[], []] : [[group ?? null], [run ?? null]];
    if (group !== null) runs.goOn(state);
    for (let row = 0; row < rowCount; row++) {
      if (groups[row] !== group || numbers[row] !== run) {
        if (groups[row] === group) runs.goOn();
        else runs.startGroup();
        places[0].push((group = groups[row] ?? null));
        places[1].push((run = numbers[row] ?? null));
      }
      if (!counts[row]) continue;
      for (let place = 0; place < values.length; place++) values[place] = inputs[place]![row]!;
      runs.add(values);
    }
    const states = await (folder.foldAsync?.(runs.take()) ?? folder.fold(runs.take()));
    state = states.pop();
    yield { rowCount: states.length, columns: [...places, states] };
  }
  // With no rows this is the state of the one group that an aggregate with no keys has.
  yield { rowCount: 1, columns: [[group ?? 1n], [run ?? 1n], [state ?? null]] };
}

class Folding {
  readonly #computed: Assignment[] = [];

  constructor(private readonly context: CodeContext) {}

  async aggregate(node: AggregateNode): Promise<Plan | undefined> {
    const folds = node.aggregates.flatMap((call) => this.#fold(call, node.step === 'final') ?? []);
    if (folds.length === 0) return undefined;
    const aggregates = node.aggregates.filter((each) => !folds.some(({ call }) => call === each));
    const keys = node.keys.map(({ column, expr }) => ({
      column,
      expr: reference(this.#compute(expr)),
    }));
    const place: Place = [this.context.column(INT8), this.#compute(ONE)];
    if (columnsOf(node).length === 1) {
      const rows = this.#withComputed(node.input, [], { column: place[0], expr: ONE });
      const states = await this.#states(nth(folds, 0), rows, place);
      return project(states, columnsOf(node).map(passThrough));
    }
    const used = new Set<number>();
    for (const expr of expressionsOf({ ...node, keys: [], aggregates })) referencesOf(expr, used);
    const kept = columnsOf(node.input).filter(({ id }) => used.has(id));
    // The kernel's sort is not stable, and people expect a group's rows in the order they came.
    const arrival = this.#numbering('row_number()', [], []);
    const arrived: Plan = {
      kind: 'window',
      input: this.#withComputed(node.input, kept),
      calls: [arrival],
    };
    const byKeys = keys.map(({ expr }) => ascending(expr));
    const groups = { ...this.#numbering('dense_rank()', [], byKeys), column: place[0] };
    const rows = await this.#store({ kind: 'window', input: arrived, calls: [groups] });
    const own = keys.length > 0 ? place : undefined;
    let result: Plan = {
      ...node,
      input: rows,
      keys: [...keys, ...(own ?? []).map(passThrough)],
      aggregates,
    };
    for (const fold of folds) {
      result = joined(result, own, await this.#states(fold, rows, place, arrival.column));
    }
    return project(result, columnsOf(node).map(passThrough));
  }

  async window(node: WindowNode): Promise<Plan | undefined> {
    const parts = node.calls.flatMap((call) => {
      const runs = runNumbering(call.over);
      const fold = runs && this.#fold(call, false);
      if (!fold) return [];
      const { partition, order } = call.over;
      const numberings = [
        this.#numbering('dense_rank()', [], partition.map(ascending)),
        this.#numbering(runs.signature, partition, runs.order),
        this.#numbering('row_number()', partition, order),
      ] as const;
      return { fold, numberings };
    });
    if (parts.length === 0) return undefined;
    const rows = await this.#store({
      kind: 'window',
      input: this.#withComputed(node.input, columnsOf(node.input)),
      calls: [
        ...node.calls.filter((call) => !parts.some(({ fold }) => fold.call === call)),
        ...parts.flatMap(({ numberings }) => numberings),
      ],
    });
    let result = rows;
    for (const { fold, numberings } of parts) {
      const [group, run, arrival] = numberings;
      const place: Place = [group.column, run.column];
      result = joined(result, place, await this.#states(fold, rows, place, arrival.column));
    }
    return project(result, columnsOf(node).map(passThrough));
  }

  #compute(expr: Expr): Column {
    const column = this.context.column(expr.type);
    this.#computed.push({ column, expr });
    return column;
  }

  #withComputed(input: Plan, kept: readonly Column[], ...more: Assignment[]): Plan {
    return project(input, [...kept.map(passThrough), ...this.#computed, ...more]);
  }

  #numbering(signature: string, partition: readonly Expr[], order: readonly SortKey[]): WindowCall {
    const column = this.context.column(INT8);
    return { column, signature, args: [], distinct: false, over: { partition, order } };
  }

  #fold(call: AggregateCall, isFinal: boolean): Fold | undefined {
    const transitions = transitionsOf(call);
    const transition = isFinal ? transitions?.combine : transitions?.step;
    const folder = transition && folderOf(transition, call.args.length, this.context.task);
    if (!transitions || !folder) return undefined;
    const { filter } = call;
    // An argument may fail on the rows that the filter rejects.
    const guarded = (expr: Expr) =>
      this.#compute(
        filter
          ? { kind: 'case', type: expr.type, args: [filter, expr, literal(expr.type, null)] }
          : expr,
      );
    return {
      call,
      folder,
      initial: transitions.initial,
      isStrict: transition.isStrict,
      counts: this.#compute(filter ?? literal(BOOL, true)),
      args: call.args.map(guarded),
      order: (call.order ?? []).map((key) => ({ ...key, ...passThrough(guarded(key.expr)) })),
    };
  }

  async #store(plan: Plan): Promise<Plan> {
    const { context } = this;
    return context.leaf(columnsOf(plan), await context.task.store(await context.print(plan)));
  }

  /** Without `arrival`, the rows are one run. The plan's columns are a place, and the state. */
  async #states(fold: Fold, rows: Plan, place: Place, arrival?: Column): Promise<Plan> {
    const { context } = this;
    const { call, counts, args, order } = fold;
    const read = [...place, counts, ...args];
    const byColumns = (columns: readonly Column[]) => columns.map(reference).map(ascending);
    const ties = call.distinct ? args : arrival ? [arrival] : [];
    const keys = [...byColumns(arrival ? place : []), ...order, ...byColumns(ties)];
    const distinctKeys = [...read, ...order.map(({ column }) => column)].map(passThrough);
    const input: Plan = call.distinct
      ? { kind: 'aggregate', input: rows, keys: distinctKeys, aggregates: [] }
      : rows;
    const sorted: Plan = keys.length > 0 ? { kind: 'sort', input, keys } : input;
    const query = await context.print(project(sorted, read.map(passThrough)));
    const columns = [context.column(INT8), context.column(INT8), call.column];
    const typesOf = (all: readonly Column[]) => all.map(({ type }) => type);
    const states = statesOf(fold, context.task.read(query, typesOf(read)));
    return context.leaf(columns, await context.task.loadAside(typesOf(columns), states));
  }
}

/** With no place, each side has one row. */
function joined(left: Plan, place: Place | undefined, states: Plan): Plan {
  const matches = place?.map((column, at) =>
    compare('=', reference(column), reference(nth(columnsOf(states), at))),
  );
  return {
    kind: 'join',
    type: 'inner',
    left,
    right: states,
    condition: matches ? and(matches) : TRUE,
  };
}

export const sortedFolds: CodeOperator = {
  takes: (node) =>
    (node.kind === 'aggregate' && node.aggregates.some(transitionsOf)) ||
    (node.kind === 'window' && node.calls.some(transitionsOf)),
  run: (node, context) =>
    node.kind === 'window'
      ? new Folding(context).window(node)
      : new Folding(context).aggregate(node as AggregateNode),
};
