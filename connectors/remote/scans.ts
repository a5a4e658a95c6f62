/** Fetches a function server's splits on a worker, no faster than the kernel takes their rows. */
import type { Schema } from 'apache-arrow';
import type { Batch } from '../../catalog/values/value.ts';
import type { ScanRequest } from '../../engine/connector.ts';
import { nth } from '../../engine/plan/build.ts';
import type { TaskContext } from '../../engine/worker-connector.ts';
import { blame, Call, tooLarge } from './client.ts';
import { type Endpoint, settingsOf } from './options.ts';
import { patiently } from './patience.ts';
import { ARROW, BYTES_PER_VALUE, violation } from './protocol.ts';
import { readStream } from './streams.ts';
import { type RemoteSplit, scanTerms, type TableHandle } from './tables.ts';

/** Rows that are streamed onward leave in legs, which grow to this many batches. */
const MAX_LEG_BATCHES = 16;

type Scan = ScanRequest<TableHandle>;

async function* fetchSplit(scan: Scan, server: Endpoint, split: string, task: TaskContext) {
  // Some of Arrow's libraries cannot count the rows of no columns.
  const wanted = scan.fields.length > 0 ? scan.fields : [0];
  const fields = wanted.map((place) => nth(scan.table.fields, place));
  const columns = fields.map(({ name }) => name);
  const checkNames = (schema: Schema) => {
    const place = schema.fields.findIndex(({ name }, at) => name !== (columns[at] ?? name));
    if (place >= 0) throw violation(`column ${place + 1} of its reply is not "${columns[place]}"`);
    return fields;
  };
  const { maxReplyBytes, maxSplitBytes } = settingsOf(server.options);
  const call = new Call(server, task.signal);
  let total = 0;
  const onBatch = (values: number) => {
    const bytes = values * BYTES_PER_VALUE;
    if (bytes > maxReplyBytes) throw tooLarge(maxReplyBytes, 'max_reply_mb');
    if ((total += bytes) > maxSplitBytes) throw tooLarge(maxSplitBytes, 'max_split_mb');
    if (values > 0) call.renew();
  };
  try {
    const body = { ...scanTerms(scan.table, scan.filters), columns, split };
    const chunks = await patiently(call.send({ path: 'scan', body, accepts: ARROW }), task);
    const batches = readStream(chunks, { fields: checkNames, onBatch });
    for (;;) {
      const next = await patiently(batches.next(), task);
      if (next.done) return;
      task.countFetched(next.value.rowCount);
      yield { ...next.value, columns: next.value.columns.slice(0, scan.fields.length) };
    }
  } catch (error) {
    task.signal.throwIfAborted();
    throw blame(server, error);
  } finally {
    call.close();
  }
}

async function* fetchAll(scan: Scan, parts: readonly RemoteSplit[], task: TaskContext) {
  for (const { server, splits } of parts)
    for (const split of splits) yield* fetchSplit(scan, server, split, task);
}

const typesOf = ({ table, fields }: Scan) => fields.map((place) => nth(table.fields, place).type);

export async function read(scan: Scan, parts: readonly RemoteSplit[], task: TaskContext) {
  const batches = fetchAll(scan, parts, task);
  try {
    return await task.load(typesOf(scan), batches);
  } finally {
    await batches.return();
  }
}

/** A server need not send its rows in the same order twice, so there are no positions. */
export async function* readLegs(scan: Scan, parts: readonly RemoteSplit[], task: TaskContext) {
  let held: Batch[] = [];
  let size = 1;
  const leg = async () => ({ query: await task.load(typesOf(scan), held), position: undefined });
  for await (const batch of fetchAll(scan, parts, task)) {
    if (held.push(batch) < size) continue;
    yield await leg();
    held = [];
    size = Math.min(2 * size, MAX_LEG_BATCHES);
  }
  if (held.length > 0) yield await leg();
}
