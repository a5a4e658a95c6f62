/**
 * Turns a task's plan into kernel SQL. Our sort-based operators cut the plan into stretches: each
 * is one query, which reads the operators below it as tables and feeds the one above.
 */
import type { Batch } from '../../catalog/values/value.ts';
import type { KernelQuery, WorkerConnector } from '../worker-connector.ts';
import type { Column, Plan, ReceiveNode, WithNode } from '../plan/nodes.ts';
import { carriesCodes, isSortBased } from '../plan/orderings.ts';
import { standsAlone } from '../plan/placement/sharing.ts';
import { allNodes, columnsOf, inputsOf, mapChildren, subqueriesOf } from '../plan/traverse.ts';
import { definitionOf } from '../sql/functions/registry.ts';
import type { Source } from '../sql/print/dialect.ts';
import { KernelDialect } from '../sql/print/kernel-dialect.ts';
import type { ListFold } from '../sql/print/kernel-folds.ts';
import { printQuery } from '../sql/print/query.ts';
import type { RunningTask } from './running-task.ts';
import { isServed, usesServers } from '../sql/functions/served.ts';
import { rowsNeeded, serveCalls } from './served/serve.ts';
import { Tables } from './served/tables.ts';
import { queryOf } from './sorted/kernel-output.ts';
import { Operators } from './sorted/operators.ts';
import type { Stream } from './sorted/streams.ts';
import { workspaceOf } from './sorted/workspace.ts';
import { sortedFolds } from './user-code/aggregates.ts';
import { folderOf, foldLists, RunBuilder } from './user-code/folding.ts';
import type { CodeOperator } from './user-code/operator.ts';
import { streamedSets } from './user-code/sets.ts';

const CODE_OPERATORS: readonly CodeOperator[] = [sortedFolds, streamedSets];

/** Far below the ids that the printer and the sort-based operators make up. */
const FIRST_SCRATCH_ID = -(2 ** 20);

export interface StretchContext {
  /** The coordinator's number for the task. */
  readonly id: number;
  readonly task: RunningTask;
  readonly connector: (name: string) => WorkerConnector;
  /** The rows of a scan, of a receive that is no merge, or of many constants. */
  openLeaf(node: Plan): Promise<Source | undefined>;
  /** The files of the runs that a merge receives. */
  runsOf(node: ReceiveNode): readonly string[];
}

/** The SQL that each plan was last printed as, and the settings and sources that it was printed for. */
const printed = new WeakMap<Plan, { readonly sources: string; readonly query: KernelQuery }>();

function codeOperatorsFor(node: Plan): CodeOperator[] {
  return CODE_OPERATORS.filter((operator) => operator.takes(node) && standsAlone(node, new Map()));
}

function childrenOf(node: Plan): Plan[] {
  return [...inputsOf(node), ...subqueriesOf(node)];
}

/** The `WITH` queries that are read outside the stretch that defines them, by id. */
function sharedAcrossStretches(root: Plan): Set<number> {
  const crossing = new Set<number>();
  const homes = new Map<number, Plan>();
  const visit = (node: Plan, stretch: Plan): void => {
    if (node.kind === 'shared' && homes.has(node.id) && homes.get(node.id) !== stretch) {
      crossing.add(node.id);
    }
    if (node.kind !== 'with') {
      for (const child of childrenOf(node)) visit(child, isSortBased(node) ? child : stretch);
      return;
    }
    homes.set(node.id, stretch);
    visit(node.input, stretch);
    visit(node.definition, crossing.has(node.id) ? node.definition : stretch);
  };
  visit(root, root);
  return crossing;
}

export class Stretches {
  readonly #sources = new Map<Plan, Source | undefined>();
  /** The rows of the `WITH` queries that have been run by themselves. */
  readonly #shared = new Map<number, Source>();
  #crossing: ReadonlySet<number> = new Set();
  #namesTask = false;
  #tables?: Tables;
  #scratchId = FIRST_SCRATCH_ID;

  constructor(private readonly context: StretchContext) {}

  /** Our operators have read their inputs by the time this returns. */
  async print(plan: Plan): Promise<KernelQuery> {
    const nodes = allNodes(plan);
    const isOurs = (node: Plan) => isSortBased(node) || codeOperatorsFor(node).length > 0;
    if (nodes.some(isOurs) || usesServers(plan))
      return this.#printStretch(plan, this.#operatorsFor(plan));
    for (const node of nodes) {
      if (!this.#sources.has(node)) this.#sources.set(node, await this.context.openLeaf(node));
    }
    const sources = JSON.stringify([this.context.task.settings, ...this.#sources.values()]);
    const last = printed.get(plan);
    if (last?.sources === sources) return last.query;
    const query = printQuery(plan, this.#dialect());
    if (!this.#namesTask) printed.set(plan, { sources, query });
    return query;
  }

  /** Writes one of our sorts, or a limit over one, as a run for a merge. Returns how many rows. */
  writeRun(plan: Plan, file: string): Promise<number> {
    return this.#operatorsFor(plan).writeRun(plan, file);
  }

  #dialect(): KernelDialect {
    const { id, task } = this.context;
    return new KernelDialect({
      source: (node) => this.#sources.get(node),
      callHost: (operation, args) => {
        if (this.#tables && isServed(operation)) return this.#tables.recall.print(operation, args);
        const lent = operation.kind === 'call' && task.bodies.print(operation, args);
        this.#namesTask ||= Boolean(lent);
        if (lent) return lent;
        const needsTask =
          operation.kind === 'call' && definitionOf('scalar', operation.signature).inSession;
        this.#namesTask ||= Boolean(needsTask);
        const name = task.kernel.hostFunctions.nameOf(operation, task.settings);
        return `${name}(${[...args, needsTask ? id : 0].join(', ')})`;
      },
      callFold: (fold) => this.#callFold(fold),
    });
  }

  #callFold({ rows, argumentTypes, transition, initial, state }: ListFold): string | undefined {
    const { task } = this.context;
    const folder = folderOf(transition, argumentTypes.length, task);
    if (!folder) return undefined;
    this.#namesTask = true;
    const runs = () => new RunBuilder(initial, transition.isStrict, argumentTypes.length);
    const fold = ({ columns: [lists = []] }: Batch) => foldLists(lists, runs(), folder);
    return task.bodies.lend([rows.type], state, fold, false)([rows.sql]);
  }

  #operatorsFor(root: Plan): Operators {
    const { task } = this.context;
    this.#crossing = sharedAcrossStretches(root);
    const sorts = allNodes(root).filter((node) => node.kind === 'sort' && isSortBased(node));
    const operators: Operators = new Operators({
      task,
      workspace: workspaceOf(task, sorts.length + this.#crossing.size),
      dialect: this.#dialect(),
      print: (plan) => this.#printStretch(plan, operators),
      runsOf: (node) => this.context.runsOf(node),
    });
    return operators;
  }

  async #printStretch(plan: Plan, operators: Operators): Promise<KernelQuery> {
    const print = (stretch: Plan) => printQuery(stretch, this.#dialect());
    const opened = await this.#open(plan, operators);
    if (!usesServers(opened)) return print(opened);
    this.#tables ??= new Tables({
      ...this.context,
      print,
      leaf: (columns, query) => this.#leaf(columns, { query }),
    });
    return print(await serveCalls(this.#tables, opened));
  }

  /** Opens a stretch's leaves, and returns it alone. At most `limit` of its rows will be read. */
  async #open(node: Plan, operators: Operators, limit = Infinity): Promise<Plan> {
    if (carriesCodes(node)) {
      return this.#leaf(
        columnsOf(node),
        this.#sourceOf(node, await operators.stream(node, { limit })),
      );
    }
    for (const operator of codeOperatorsFor(node)) {
      const rest = await operator.run(node, {
        task: this.context.task,
        limit,
        print: (plan) => this.#printStretch(plan, operators),
        leaf: (columns, query) => this.#leaf(columns, { query }),
        column: (type) => ({ id: this.#scratchId--, name: 'value', type }),
      });
      if (rest) return this.#open(rest, operators, limit);
    }
    if (node.kind === 'with' && this.#crossing.has(node.id)) {
      await this.#share(node, operators);
      return this.#open(node.input, operators, limit);
    }
    const shared = node.kind === 'shared' && this.#shared.get(node.id);
    if (shared) return this.#leaf(columnsOf(node), shared);
    if (!this.#sources.has(node)) this.#sources.set(node, await this.context.openLeaf(node));
    if (this.#sources.get(node)) return node;
    const opened = new Map<Plan, Plan>();
    for (const child of childrenOf(node)) {
      opened.set(child, await this.#open(child, operators, rowsNeeded(node, child, limit)));
    }
    return mapChildren(node, (child) => opened.get(child) ?? child);
  }

  async #share({ id, definition }: WithNode, operators: Operators): Promise<void> {
    this.#shared.set(id, this.#sourceOf(definition, await operators.keep(definition)));
  }

  #sourceOf(node: Plan, rows: Stream): Source {
    const types = columnsOf(node).map(({ type }) => type);
    return { query: queryOf(this.context.task, rows, types) };
  }

  /** Stands for a node, so that the printer does not look into it. */
  #leaf(columns: readonly Column[], source: Source): Plan {
    const leaf: Plan = { kind: 'values', columns, rows: [] };
    this.#sources.set(leaf, source);
    return leaf;
  }
}
