/** Runs a fragment on a worker: opens its leaves, prints it as kernel SQL, and feeds its sink. */
import type { Field } from '../../catalog/types.ts';
import { type KernelQuery, scanRequest, type WorkerConnector } from '../connector.ts';
import type { Plan } from '../plan/nodes.ts';
import { allNodes, columnsOf } from '../plan/traverse.ts';
import { createEncoder } from '../results/formats.ts';
import type { Source } from '../sql/print/dialect.ts';
import { KernelDialect } from '../sql/print/kernel-dialect.ts';
import { fieldList, kernelLiteral, kernelType } from '../sql/print/kernel-values.ts';
import { printQuery } from '../sql/print/query.ts';
import { constantRows } from './constants.ts';
import { receive, send } from './exchange.ts';
import type { FragmentTask, Output, TaskResult } from './protocol.ts';
import type { RunningTask } from './running-task.ts';

/** Past this many rows, constants reach the kernel faster as vectors than as SQL. */
const MAX_PRINTED_ROWS = 50;

export interface FragmentContext {
  readonly task: RunningTask;
  connector(name: string): WorkerConnector;
  /** Resolves when the coordinator has room for more. */
  emit(output: Output): Promise<void>;
}

function noRows(fields: readonly Field[]): KernelQuery {
  return `SELECT ${fieldList(fields.map(({ type }) => kernelLiteral(type, null)))} WHERE false`;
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
    if (splits.length === 0) return { query: noRows(node.columns) };
    const connector = context.connector(node.table.connector);
    return { query: await connector.read(scanRequest(node), splits, context.task), digits };
  }
  const constants = constantRows(node);
  if (!constants || constants.rowCount <= MAX_PRINTED_ROWS) return undefined;
  const types = columnsOf(node).map(({ type }) => type);
  return { query: await context.task.load(types, [constants]) };
}

async function print(fragment: FragmentTask, context: FragmentContext): Promise<KernelQuery> {
  const sources = new Map<Plan, Source | undefined>();
  for (const node of allNodes(fragment.plan)) {
    if (!sources.has(node)) sources.set(node, await openLeaf(node, fragment, context));
  }
  const { kernel, settings } = context.task;
  const dialect = new KernelDialect({
    source: (node) => sources.get(node),
    hostFunction: (operation) => kernel.hostFunctions.nameOf(operation, settings),
  });
  return printQuery(fragment.plan, dialect, (sql, type) => `CAST(${sql} AS ${kernelType(type)})`);
}

export async function runFragment(
  fragment: FragmentTask,
  context: FragmentContext,
): Promise<Omit<TaskResult, 'rowsScanned'>> {
  const { task } = context;
  const { sink } = fragment;
  const query = await print(fragment, context);
  const fields = columnsOf(fragment.plan);
  if (sink.kind === 'exchange') return { rows: await send(query, fields, sink.file, task) };
  if (sink.kind === 'connector') {
    const connector = context.connector(sink.connector);
    if (!connector.write) throw new Error(`the ${sink.connector} connector cannot write`);
    return { reply: await connector.write(sink.request, { query, fields }, task) };
  }
  const encoder =
    sink.kind === 'encode' ? await createEncoder(sink.format, fields, task.settings) : undefined;
  const emitBytes = async (bytes?: Uint8Array) => bytes?.length && context.emit(bytes);
  const types = sink.kind === 'discard' ? [] : fields.map(({ type }) => type);
  let rows = 0;
  for await (const batch of task.read(query, types)) {
    if (rows === 0) await emitBytes(encoder?.start());
    rows += batch.rowCount;
    if (sink.kind === 'batches') await context.emit(batch);
    await emitBytes(encoder?.encode(batch));
  }
  if (rows === 0) await emitBytes(encoder?.start());
  await emitBytes(encoder?.end());
  return { rows };
}
