/** Runs a fragment on a worker: opens its leaves, prints it as kernel SQL, and feeds its sink. */
import type { Batch } from '../../catalog/values/value.ts';
import { scanRequest } from '../connector.ts';
import type { KernelQuery, WorkerConnector } from '../worker-connector.ts';
import { filter, nth, reference } from '../plan/build.ts';
import { isShared } from '../plan/fragments.ts';
import type { FirstRows, Plan, ReceiveNode, ScanNode } from '../plan/nodes.ts';
import { allNodes, columnsOf, substitute } from '../plan/traverse.ts';
import { maxRows } from '../plan/cardinality.ts';
import { createEncoder } from '../results/formats.ts';
import type { Source } from '../sql/print/dialect.ts';
import { constantQuery } from '../sql/print/kernel-values.ts';
import { constantRows } from './constants.ts';
import type { Exchanges, Part } from './exchange.ts';
import { unpackPlan } from './plan-transport.ts';
import type { FragmentTask, Output, Restart, Slice, TaskResult } from './protocol.ts';
import { encodeLegs, restartableScan, type ResultLeg } from './restarts.ts';
import type { RunningTask } from './running-task.ts';
import { usesServers } from '../sql/functions/served.ts';
import { Stretches } from './stretches.ts';

/** Past this many rows, constants reach the kernel faster as vectors than as SQL. */
const MAX_PRINTED_ROWS = 50;

/** A result known to be this small is fetched whole, in one call to the kernel. */
const MAX_UNSTREAMED_ROWS = 10_000;

export interface FragmentContext {
  /** The coordinator's number for the task. */
  readonly id: number;
  readonly task: RunningTask;
  readonly exchanges: Exchanges;
  readonly connector: (name: string) => WorkerConnector;
  /** Resolves when the coordinator has room for more. */
  readonly emit: (output: Output, restart?: Restart) => Promise<void>;
}

/** For a plan whose only leaf is the scan. */
function printOver(plan: Plan, scan: ScanNode, rows: Source, context: FragmentContext) {
  const openLeaf = async (leaf: Plan) => (leaf === scan ? rows : undefined);
  return new Stretches({ ...context, openLeaf, runsOf: () => [] }).print(plan);
}

/** The rows that a limit above the scan wants, from no more legs than it takes to find them. */
async function readFirst(
  node: ScanNode,
  { count, conditions }: FirstRows,
  legs: AsyncIterable<{ readonly query: KernelQuery }>,
  context: FragmentContext,
): Promise<KernelQuery> {
  const { task } = context;
  const types = node.columns.map(({ type }) => type);
  const columns = new Map(node.columns.map((column) => [column.field, reference(column)]));
  const input = filter(
    node,
    conditions.map((condition) => substitute(condition, columns)),
  );
  const batches: Batch[] = [];
  let wanted = count;
  for await (const { query } of legs) {
    const plan: Plan = { kind: 'limit', input, count: wanted, offset: 0 };
    for await (const batch of task.read(await printOver(plan, node, { query }, context), types)) {
      batches.push(batch);
      wanted -= batch.rowCount;
    }
    if (wanted === 0) break;
  }
  return task.load(types, batches);
}

/** A slice's rows, less those that belong to other slices. */
async function readSlice(
  node: ScanNode,
  { splits, filters = node.filters, within }: Slice,
  context: FragmentContext,
): Promise<KernelQuery> {
  const connector = context.connector(node.table.connector);
  const request = { ...scanRequest(node), filters };
  const { first } = node;
  if (connector.fetchesAll && !within && first && first.count <= MAX_UNSTREAMED_ROWS) {
    const legs = first.keys.length === 0 && connector.readLegs?.(request, splits, context.task);
    if (legs) return readFirst(node, first, legs, context);
  }
  const query = await connector.read(request, splits, context.task);
  return within ? printOver(filter(node, [within]), node, { query }, context) : query;
}

async function readScan(node: ScanNode, all: readonly Slice[], context: FragmentContext) {
  const slices = all.filter(({ splits }) => splits.length > 0);
  const [first] = slices;
  if (!first)
    return constantQuery(
      node.columns.map(({ type }) => type),
      [],
    );
  if (!first.within && slices.length > 1)
    return readSlice(node, { ...first, splits: slices.flatMap(({ splits }) => splits) }, context);
  const queries = [];
  for (const slice of slices) queries.push(await readSlice(node, slice, context));
  return queries.length > 1 ? `(${queries.join(') UNION ALL (')})` : nth(queries, 0);
}

function partsOf({ fragment, type }: ReceiveNode, { received }: FragmentTask): readonly Part[] {
  return received[fragment]?.[isShared(type) ? 'share' : 'all'] ?? [];
}

async function openLeaf(
  node: Plan,
  fragment: FragmentTask,
  context: FragmentContext,
): Promise<Source | undefined> {
  const { exchanges, task } = context;
  if (node.kind === 'receive')
    return { query: await exchanges.receive(partsOf(node, fragment), node.columns, task) };
  if (node.kind === 'scan') {
    const { slices = [], digits } = fragment.scans[node.id] ?? {};
    return { query: await readScan(node, slices, context), digits };
  }
  const constants = constantRows(node);
  if (!constants || constants.rowCount <= MAX_PRINTED_ROWS) return undefined;
  const types = columnsOf(node).map(({ type }) => type);
  return { query: await task.load(types, [constants]) };
}

async function stretchesOf(plan: Plan, fragment: FragmentTask, context: FragmentContext) {
  const { task, exchanges } = context;
  const runs = new Map<number, readonly string[]>();
  for (const node of allNodes(plan)) {
    if (node.kind !== 'receive' || node.type !== 'merge') continue;
    runs.set(node.fragment, await exchanges.receiveRuns(partsOf(node, fragment), task));
  }
  return new Stretches({
    ...context,
    openLeaf: (node) => openLeaf(node, fragment, context),
    runsOf: (node) => runs.get(node.fragment) ?? [],
  });
}

async function readWhole(plan: Plan, fragment: FragmentTask, context: FragmentContext) {
  const query = await (await stretchesOf(plan, fragment, context)).print(plan);
  const types = fragment.sink.kind === 'discard' ? [] : columnsOf(plan).map(({ type }) => type);
  return context.task.read(query, types, maxRows(plan) <= MAX_UNSTREAMED_ROWS);
}

/** The plan's rows after the token, for each leg of its scan in turn, if that can be read so. */
function legsOf(plan: Plan, fragment: FragmentTask, context: FragmentContext, restart?: Restart) {
  const { task } = context;
  // Each leg would wait for a function server's last reply before the next sent its first request.
  const scan = usesServers(plan) ? undefined : restartableScan(plan);
  const { slices = [], digits } = (scan && fragment.scans[scan.id]) ?? {};
  if (!scan || slices.length === 0 || slices.some(({ within }) => within)) return undefined;
  const request = { ...scanRequest(scan), filters: nth(slices, 0).filters ?? scan.filters };
  const splits = slices.flatMap((slice) => slice.splits);
  const connector = context.connector(scan.table.connector);
  const legs = connector.readLegs?.(request, splits, task, restart?.position);
  if (!legs) return undefined;
  const types = columnsOf(plan).map(({ type }) => type);
  return (async function* (): AsyncGenerator<ResultLeg> {
    for await (const { query, position } of legs) {
      const sql = await printOver(plan, scan, { query, digits }, context);
      yield { batches: task.read(sql, types), position };
      await task.unload();
    }
  })();
}

export async function runFragment(
  fragment: FragmentTask,
  context: FragmentContext,
): Promise<Omit<TaskResult, 'counters'>> {
  const { task } = context;
  const { sink } = fragment;
  const plan = unpackPlan(fragment.plan);
  const fields = columnsOf(plan);
  if (sink.kind === 'encode') {
    const legs = legsOf(plan, fragment, context, sink.restart) ?? [
      { batches: await readWhole(plan, fragment, context) },
    ];
    return encodeLegs(
      legs,
      await createEncoder(sink.format, fields, task.settings),
      sink,
      context.emit,
    );
  }
  if (sink.kind === 'batches' || sink.kind === 'discard') {
    let rows = 0;
    for await (const batch of await readWhole(plan, fragment, context)) {
      rows += batch.rowCount;
      if (sink.kind === 'batches') await context.emit(batch);
    }
    return { rows };
  }
  const stretches = await stretchesOf(plan, fragment, context);
  if (sink.kind === 'exchange' && sink.layout === 'run')
    return context.exchanges.sendRun(sink.location, (path) => stretches.writeRun(plan, path));
  const query = await stretches.print(plan);
  if (sink.kind === 'exchange') {
    const isPartitioned = sink.layout === 'partitions';
    const rows = { query, fields: isPartitioned ? fields.slice(0, -1) : fields };
    return context.exchanges.send(rows, { location: sink.location, isPartitioned }, task);
  }
  const connector = context.connector(sink.connector);
  if (!connector.write) throw new Error(`the ${sink.connector} connector cannot write`);
  return { reply: await connector.write(sink.request, { query, fields }, task) };
}
