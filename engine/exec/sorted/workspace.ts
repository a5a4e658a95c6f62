/** Gives a task's sort-based operators their part of the worker's memory. */
import { MemoryBudget, type Workspace } from '../../sort/workspace.ts';
import type { Kernel } from '../kernel.ts';
import type { RunningTask } from '../running-task.ts';

/** The kernel works beside a sort, and what a sort lets go of waits a while for the collector. */
const SHARE_OF_MEMORY = 1 / 3;

const budgets = new WeakMap<Kernel, MemoryBudget>();

export function workspaceOf(task: RunningTask, peers = 1): Workspace {
  const { kernel, counters } = task;
  const budget =
    budgets.get(kernel) ?? new MemoryBudget(kernel.options.memoryBytes * SHARE_OF_MEMORY);
  budgets.set(kernel, budget);
  return { budget, peers, counters, temporaryPath: () => task.temporaryPath() };
}
