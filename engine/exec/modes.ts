/** Whether a query gains by being spread, and over which workers: the server's own, or a cluster's. */
import { callsUsersCode } from '../plan/call-costs.ts';
import type { Plan } from '../plan/nodes.ts';
import { allNodes } from '../plan/traverse.ts';
import { AdaptivePlan, type Planning } from './adaptive.ts';
import type { WorkerPool } from './pool.ts';
import { connectorOf } from './stage.ts';

/** A task in another process costs this many times as much to start, and to hear from. */
const REMOTE_TASK_COST = 2;

/** The same planning for the threads of worker processes, if there are any. */
export function onWorkerProcesses(own: Planning, pool: WorkerPool): Planning | undefined {
  const { leastRemoteMemory: memory, remote } = pool;
  if (memory === undefined) return undefined;
  const { workers: ownWorkers, taskRows } = own.capacity;
  return { ...own, capacity: { workers: remote.size, memory, taskRows, ownWorkers } };
}

/** The work of the plan's scans and calls: that which one task does on one thread, and that which can leave. */
function workOf(plan: Plan, planning: Planning) {
  const { statistics, context } = planning;
  const calls = callsUsersCode(plan) ? AdaptivePlan.of(plan, planning).callWork() : 0;
  const work = { serial: calls, portable: 0, staying: 0 };
  for (const node of allNodes(plan)) {
    if (node.kind !== 'scan') continue;
    const { rows = 0, rowCost = 0, isSerial, isIndivisible } = statistics.get(node.id) ?? {};
    const canLeave = connectorOf(node, context.connectors).isPortable && !isIndivisible;
    work[canLeave ? 'portable' : 'staying'] += rows * rowCost;
    if (isSerial) work.serial += rows * rowCost;
  }
  work[work.portable > work.staying ? 'portable' : 'staying'] += calls;
  return work;
}

/** The distributed plan that should take the least time, if that is less than a central one would. */
export function cheapestSpread(
  logical: Plan,
  own: Planning,
  pool: WorkerPool,
): AdaptivePlan | undefined {
  const { workers, taskRows } = own.capacity;
  const { serial, portable, staying } = workOf(logical, own);
  const candidates: { plan: AdaptivePlan; elapsed: number }[] = [];
  // No plan can gain more than the work that it spreads, or cost less than one more task.
  if (serial > taskRows) {
    const plan = AdaptivePlan.of(logical, own);
    candidates.push({ plan, elapsed: plan.elapsed() });
  }
  // Costs take the server's workers for all of its machine, so others count by their cores.
  const far = {
    ...own.capacity,
    workers: (workers * pool.remoteCores) / pool.cores,
    taskRows: taskRows * REMOTE_TASK_COST,
  };
  const gain = 1 / workers - 1 / far.workers;
  const remote = portable * gain > far.taskRows && onWorkerProcesses(own, pool);
  if (remote) {
    const plan = AdaptivePlan.of(logical, remote);
    candidates.push({ plan, elapsed: plan.elapsed(plan.expected(), far) + staying * gain });
  }
  const [best] = candidates.sort((a, b) => a.elapsed - b.elapsed);
  const central = best?.plan.elapsed([{ id: 0, plan: logical }], own.capacity) ?? 0;
  return best && best.elapsed < central ? best.plan : undefined;
}
