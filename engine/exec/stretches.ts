/** Turns a task's plan into kernel SQL, once its leaves are open. */
import type { KernelQuery } from '../connector.ts';
import type { Plan, ReceiveNode } from '../plan/nodes.ts';
import { allNodes } from '../plan/traverse.ts';
import { definitionOf } from '../sql/functions/registry.ts';
import type { Source } from '../sql/print/dialect.ts';
import { KernelDialect } from '../sql/print/kernel-dialect.ts';
import { printQuery } from '../sql/print/query.ts';
import type { RunningTask } from './running-task.ts';

export interface StretchContext {
  /** The coordinator's number for the task. */
  readonly id: number;
  readonly task: RunningTask;
  /** The rows of a scan, of a receive that is no merge, or of many constants. */
  openLeaf(node: Plan): Promise<Source | undefined>;
  /** The files of the runs that a merge receives. */
  runsOf(node: ReceiveNode): readonly string[];
}

/** The SQL that each plan was last printed as, and the settings and sources that it was printed for. */
const printed = new WeakMap<Plan, { readonly sources: string; readonly query: KernelQuery }>();

export class Stretches {
  constructor(private readonly context: StretchContext) {}

  async print(plan: Plan): Promise<KernelQuery> {
    const { id, task } = this.context;
    const { kernel, settings } = task;
    const opened = new Map<Plan, Source | undefined>();
    for (const node of allNodes(plan)) {
      if (!opened.has(node)) opened.set(node, await this.context.openLeaf(node));
    }
    const sources = JSON.stringify([settings, ...opened.values()]);
    const last = printed.get(plan);
    if (last?.sources === sources) return last.query;
    let namesTask = false;
    const dialect = new KernelDialect({
      source: (node) => opened.get(node),
      callHost(operation, args) {
        const needsTask =
          operation.kind === 'call' && definitionOf('scalar', operation.signature).inSession;
        namesTask ||= Boolean(needsTask);
        const name = kernel.hostFunctions.nameOf(operation, settings);
        return `${name}(${[...args, needsTask ? id : 0].join(', ')})`;
      },
    });
    const query = printQuery(plan, dialect);
    if (!namesTask) printed.set(plan, { sources, query });
    return query;
  }
}
