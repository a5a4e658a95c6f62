/** An operator that runs users' code between two of the kernel's queries, and so may wait for it. */
import type { Column, Plan } from '../../plan/nodes.ts';
import type { KernelQuery } from '../../worker-connector.ts';
import type { RunningTask } from '../running-task.ts';

export interface CodeContext {
  readonly task: RunningTask;
  /** At most this many of the node's rows will be read. */
  readonly limit: number;
  /** The kernel SQL of a plan, with the operators inside it run. */
  print(plan: Plan): Promise<KernelQuery>;
  /** A plan for the query's rows. */
  leaf(columns: readonly Column[], query: KernelQuery): Plan;
  /** A column that no plan has. */
  column(type: Column['type']): Column;
}

export interface CodeOperator {
  /** It is given only those of these nodes that read no outer row and no outer `WITH` query. */
  takes(node: Plan): boolean;
  /** Returns a plan with the same columns and rows. Nothing leaves the node to the kernel. */
  run(node: Plan, context: CodeContext): Promise<Plan | undefined>;
}
