/** Runs a fragment on a worker: opens its leaves, prints it as kernel SQL, and feeds its sink. */
import type { Batch } from '../../catalog/values/value.ts';
import { scanRequest, type WorkerConnector } from '../connector.ts';
import type { Plan } from '../plan/nodes.ts';
import { columnsOf } from '../plan/traverse.ts';
import { maxRows } from '../plan/cardinality.ts';
import type { ResultEncoder } from '../results/encoder.ts';
import { createEncoder } from '../results/formats.ts';
import type { Source } from '../sql/print/dialect.ts';
import { constantQuery } from '../sql/print/kernel-values.ts';
import { constantRows } from './constants.ts';
import { receive, send } from './exchange.ts';
import { unpackPlan } from './plan-transport.ts';
import type { FragmentTask, Output, TaskResult } from './protocol.ts';
import type { RunningTask } from './running-task.ts';
import { Stretches } from './stretches.ts';

/** Past this many rows, constants reach the kernel faster as vectors than as SQL. */
const MAX_PRINTED_ROWS = 50;

/** A result known to be this small is fetched whole, in one call to the kernel. */
const MAX_UNSTREAMED_ROWS = 10_000;

const MIN_OUTPUT_BYTES = 2 ** 16;

export interface FragmentContext {
  /** The coordinator's number for the task. */
  readonly id: number;
  readonly task: RunningTask;
  connector(name: string): WorkerConnector;
  /** Resolves when the coordinator has room for more. */
  emit(output: Output): Promise<void>;
}

async function openLeaf(
  node: Plan,
  fragment: FragmentTask,
  context: FragmentContext,
): Promise<Source | undefined> {
  if (node.kind === 'receive') {
    return { query: receive(node.columns, fragment.received[node.fragment] ?? []) };
  }
  if (node.kind === 'scan') {
    const { splits = [], digits } = fragment.scans[node.id] ?? {};
    if (splits.length === 0)
      return {
        query: constantQuery(
          node.columns.map(({ type }) => type),
          [],
        ),
      };
    const connector = context.connector(node.table.connector);
    return { query: await connector.read(scanRequest(node), splits, context.task), digits };
  }
  const constants = constantRows(node);
  if (!constants || constants.rowCount <= MAX_PRINTED_ROWS) return undefined;
  const types = columnsOf(node).map(({ type }) => type);
  return { query: await context.task.load(types, [constants]) };
}

/** Waking another thread costs more than a small result, so the last bytes go with the reply. */
async function encode(
  batches: AsyncIterable<Batch>,
  encoder: ResultEncoder,
  context: FragmentContext,
) {
  let held = [encoder.start()];
  let rows = 0;
  for await (const batch of batches) {
    rows += batch.rowCount;
    held.push(encoder.encode(batch));
    if (held.reduce((size, bytes) => size + bytes.length, 0) < MIN_OUTPUT_BYTES) continue;
    await context.emit(Buffer.concat(held));
    held = [];
  }
  return { rows, lastOutput: Buffer.concat([...held, encoder.end()]) };
}

export async function runFragment(
  fragment: FragmentTask,
  context: FragmentContext,
): Promise<Omit<TaskResult, 'counters'>> {
  const { task } = context;
  const { sink } = fragment;
  const plan = unpackPlan(fragment.plan);
  const stretches = new Stretches({
    id: context.id,
    task,
    openLeaf: (node) => openLeaf(node, fragment, context),
    runsOf: (node) => fragment.received[node.fragment] ?? [],
  });
  const query = await stretches.print(plan);
  const fields = columnsOf(plan);
  if (sink.kind === 'exchange') return { rows: await send(query, fields, sink.file, task) };
  if (sink.kind === 'connector') {
    const connector = context.connector(sink.connector);
    if (!connector.write) throw new Error(`the ${sink.connector} connector cannot write`);
    return { reply: await connector.write(sink.request, { query, fields }, task) };
  }
  const types = sink.kind === 'discard' ? [] : fields.map(({ type }) => type);
  const batches = task.read(query, types, maxRows(plan) <= MAX_UNSTREAMED_ROWS);
  if (sink.kind === 'encode') {
    return encode(batches, await createEncoder(sink.format, fields, task.settings), context);
  }
  let rows = 0;
  for await (const batch of batches) {
    rows += batch.rowCount;
    if (sink.kind === 'batches') await context.emit(batch);
  }
  return { rows };
}
