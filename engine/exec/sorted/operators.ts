/**
 * Runs the sort-based nodes of a plan. All that they need from the kernel is read first, into a
 * sort or a spool. What remains is a pipeline that needs no connection, and can be run again.
 */
import type { KernelQuery } from '../../worker-connector.ts';
import { nth, passThrough, project, reference } from '../../plan/build.ts';
import type {
  AggregateNode,
  Expr,
  JoinNode,
  Plan,
  ReceiveNode,
  SortKey,
  SortNode,
  UnionAllNode,
} from '../../plan/nodes.ts';
import {
  ascending,
  carriesCodes,
  deliveredOrder,
  groupingKeys,
  hasPlainInputs,
  isSortBased,
  mergeKeys,
  sortedPrefix,
  withPlainInputs,
} from '../../plan/orderings.ts';
import { columnsOf, substitute } from '../../plan/traverse.ts';
import { merge } from '../../sort/merge.ts';
import { mergeJoin } from '../../sort/merge-join.ts';
import { complete } from '../../sort/pacing.ts';
import { slice } from '../../sort/rows.ts';
import { readRun, RunWriter } from '../../sort/run-file.ts';
import { sortSegments } from '../../sort/segmented-sort.ts';
import { Sorter, type SortOptions } from '../../sort/sorter.ts';
import { Spool } from '../../sort/spool.ts';
import type { Workspace } from '../../sort/workspace.ts';
import type { Dialect } from '../../sql/print/dialect.ts';
import type { RunningTask } from '../running-task.ts';
import { aggregateStream } from './folds.ts';
import { type KernelInput, readSorted, readUnsorted } from './kernel-input.ts';
import { Layout } from './payload.ts';
import { isSelfOrdering, plainStream, rekey, type Stream } from './streams.ts';

export interface OperatorContext {
  readonly task: RunningTask;
  readonly workspace: Workspace;
  readonly dialect: Dialect;
  /** The kernel SQL of an input, with the operators inside it ready to be read. */
  print(plan: Plan): Promise<KernelQuery>;
  runsOf(node: ReceiveNode): readonly string[];
}

/** Which of the plan's columns the expression is, or -1. */
function placeOf(expr: Expr, plan: Plan): number {
  return expr.kind === 'column' ? columnsOf(plan).findIndex(({ id }) => id === expr.id) : -1;
}

/** Makes columns for values that are computed on the way. No column of a plan has a negative id. */
function scratchColumns(beside: Plan) {
  let id = Math.min(0, ...columnsOf(beside).map((column) => column.id));
  return (expr: Expr) => ({ column: { id: --id, name: 'value', type: expr.type }, expr });
}

export class Operators {
  constructor(private readonly context: OperatorContext) {}

  /** For a plan that `carriesCodes`. Its key starts with the plan's `deliveredOrder`. */
  async stream(node: Plan, wanted: SortOptions = {}): Promise<Stream> {
    if (node.kind === 'project') {
      const input = await this.stream(node.input, wanted);
      const slots = node.assignments.map(({ expr }) => nth(input.slots, placeOf(expr, node.input)));
      return { ...input, slots };
    }
    if (node.kind === 'sort') return this.#sort(node, wanted);
    if (node.kind === 'aggregate') return this.#aggregate(node);
    if (node.kind === 'join') return this.#join(node);
    if (node.kind === 'receive') return this.#receive(node);
    throw new Error(`a ${node.kind} is not sort-based`);
  }

  /** Runs any plan once, and keeps its rows. */
  async keep(plan: Plan): Promise<Stream> {
    return this.#spool(readUnsorted(this.context.task, await this.#input(plan, [])));
  }

  /** Writes the rows of a sort, or of a limit over one, and returns how many. */
  async writeRun(plan: Plan, file: string): Promise<number> {
    const { input, offset, count } =
      plan.kind === 'limit' ? plan : { input: plan, offset: 0, count: null };
    if (input.kind !== 'sort' || !isSortBased(input)) throw new Error('a run needs our own sort');
    const rows = (await this.#sort(input, { limit: offset + (count ?? Infinity) })).open();
    const run = new RunWriter(file);
    const wanted = input === plan ? rows : slice(rows, offset, count ?? Infinity);
    await complete(run.writeAll(wanted), this.context.task.signal);
    return run.rowCount;
  }

  /** The payload is always one tuple of the node's columns, which is what a merge receives. */
  async #sort(node: SortNode, wanted: SortOptions): Promise<Stream> {
    const { input, keys, presorted = 0 } = node;
    const { task, workspace } = this.context;
    if (node.isMerge && input.kind === 'unionAll') return this.#merge(input, keys);
    if (presorted > 0) {
      const rows = await this.#partlySorted(input, keys, presorted);
      if (presorted === keys.length) return rows;
      return { ...rows, open: () => sortSegments(rows.open(), presorted, workspace) };
    }
    const rows =
      (await this.#rekeyed(input, keys, 0)) ?? readUnsorted(task, await this.#input(input, keys));
    const sorter = new Sorter(workspace, wanted);
    task.onEnd(() => sorter.clear());
    if (wanted.limit !== 0) await complete(sorter.sort(rows.open()), task.signal);
    return { ...rows, open: () => sorter.read() };
  }

  /** Rows with equal keys come in the order of the inputs. */
  async #merge({ columns, inputs }: UnionAllNode, keys: readonly SortKey[]): Promise<Stream> {
    const runs: Stream[] = [];
    for (const input of inputs) {
      const own = columnsOf(input).map(reference);
      const asOwn = new Map(columns.map(({ id }, place) => [id, nth(own, place)]));
      const order = keys.map((key) => ({ ...key, expr: substitute(key.expr, asOwn) }));
      runs.push(await this.#partlySorted(input, order, order.length));
    }
    const open = () =>
      merge(
        runs.map((run) => run.open()),
        this.context.workspace,
      );
    return { ...nth(runs, 0), open };
  }

  async #aggregate(original: AggregateNode): Promise<Stream> {
    const node = hasPlainInputs(original)
      ? original
      : withPlainInputs(original, scratchColumns(original.input));
    const { input, keys, aggregates } = node;
    const order = groupingKeys(node) ?? keys.map(({ expr }) => ascending(expr));
    // The sort drops only the rows whose whole keys are equal, and those are in one group.
    const isDistinct = aggregates.length === 0;
    const rows = await this.#sorted(input, order, { isDistinct });
    return aggregateStream(rows, {
      keyColumns: order.length,
      kept: keys.map(({ expr }) => placeOf(expr, input)),
      calls: aggregates.map((call) => ({
        call,
        column: call.args[0] && placeOf(call.args[0], input),
      })),
      isFinal: node.step === 'final',
    });
  }

  async #join(node: JoinNode): Promise<Stream> {
    const { type } = node;
    const keys = mergeKeys(node);
    const side = async (plan: Plan, order: readonly SortKey[]) => {
      const rows = await this.#sorted(plan, order);
      return rows.keyColumns === order.length ? rows : rekey(rows, order.length, []);
    };
    const left = await side(node.left, keys.left);
    const right = await side(node.right, keys.right);
    const isFilter = type === 'semi' || type === 'anti';
    const rightLayout = isFilter ? new Layout([]) : right.layout;
    const rightSlots = isFilter ? [] : right.slots;
    const options = { type, absentLeft: left.layout.nulls(), absentRight: rightLayout.nulls() };
    return {
      layout: new Layout([...left.layout.tuples, ...rightLayout.tuples]),
      slots: [...left.slots, ...rightSlots.map((slot) => left.layout.shapes.length + slot)],
      keyColumns: keys.left.length,
      open: () => mergeJoin(left.open(), right.open(), options, this.context.workspace),
    };
  }

  #receive(node: ReceiveNode): Stream {
    if (!node.order) throw new Error('a merge does not know the order of its runs');
    const files = this.context.runsOf(node);
    const layout = Layout.of(node.columns.map(({ type }) => type));
    return plainStream(layout, node.order.length, () =>
      merge(files.map(readRun), this.context.workspace),
    );
  }

  /** The rows of a plan that is in this order, with keys that start with it. */
  async #sorted(plan: Plan, keys: readonly SortKey[], wanted?: SortOptions): Promise<Stream> {
    if (!hasCodesFor(plan, keys)) return this.#partlySorted(plan, keys, keys.length);
    return this.stream(plan, wanted);
  }

  /** The rows of a plan that is in the order of the first `sorted` keys, with exactly these keys. */
  async #partlySorted(plan: Plan, keys: readonly SortKey[], sorted: number): Promise<Stream> {
    const direct = await this.#rekeyed(plan, keys, sorted);
    if (direct) return direct;
    const input = await this.#input(plan, keys);
    return this.#spool(readSorted(this.context.task, input, 'a sorted input', sorted));
  }

  /** The same, straight from another operator, if the other keys can be made without the kernel. */
  async #rekeyed(plan: Plan, keys: readonly SortKey[], sorted: number) {
    const others = keys.slice(sorted);
    const isPlain = ({ expr }: SortKey) => placeOf(expr, plan) >= 0 && isSelfOrdering(expr.type);
    if (!hasCodesFor(plan, keys.slice(0, sorted)) || !others.every(isPlain)) return undefined;
    const added = others.map((key) => ({ ...key, column: placeOf(key.expr, plan) }));
    return rekey(await this.stream(plan), sorted, added);
  }

  async #input(plan: Plan, keys: readonly SortKey[]): Promise<KernelInput> {
    const assignments = columnsOf(plan).map(passThrough);
    const width = assignments.length;
    const assign = scratchColumns(plan);
    const keyColumns = keys.map((key) => {
      const place = placeOf(key.expr, plan);
      return { ...key, column: place >= 0 ? place : assignments.push(assign(key.expr)) - 1 };
    });
    return {
      query: await this.context.print(
        assignments.length > width ? project(plan, assignments) : plan,
      ),
      types: assignments.map(({ column }) => column.type),
      keys: keyColumns,
      width,
      dialect: this.context.dialect,
    };
  }

  async #spool(rows: Stream): Promise<Stream> {
    const { task, workspace } = this.context;
    const spool = new Spool(workspace);
    task.onEnd(() => spool.clear());
    await complete(spool.addAll(rows.open()), task.signal);
    return { ...rows, open: () => spool.read() };
  }
}

function hasCodesFor(plan: Plan, keys: readonly SortKey[]): boolean {
  return carriesCodes(plan) && sortedPrefix(deliveredOrder(plan), keys) === keys.length;
}
