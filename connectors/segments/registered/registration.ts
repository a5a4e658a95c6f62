/** Adds users' Parquet files to a table as one delta, without rewriting them (Procella §2.2.4). */
import { sqlState } from '../../../catalog/errors.ts';
import type { ConnectorContext } from '../../../engine/connector.ts';
import type { Registration } from '../../../engine/table-kind.ts';
import { rowsIn } from '../deltas.ts';
import type { SegmentLayer } from '../layer.ts';
import type { Subject } from '../merger.ts';
import { newStem, segmentName, SEGMENTS } from '../segment.ts';
import type { IntakeReply, IntakeRequest } from './intake.ts';
import { screen } from './screening.ts';

/** What one call of a worker takes in. It holds all of their statistics in memory. */
const BATCH = { files: 500, bytes: 2 ** 28 };
const BATCHES_AT_ONCE = 2;

type Files = IntakeRequest['files'];

function batchesOf(files: Files): Files[] {
  const batches: Files[number][][] = [];
  let bytes = 0;
  for (const each of files) {
    const last = batches.at(-1);
    bytes += each.file.size;
    if (last && last.length < BATCH.files && bytes <= BATCH.bytes) last.push(each);
    else {
      batches.push([each]);
      bytes = each.file.size;
    }
  }
  return batches;
}

/** Returns how many rows came. After a failure, the collector removes the copies. */
export async function registerFiles(
  layer: SegmentLayer,
  { table, arrangement }: Subject,
  { files, defaults, rules }: Registration,
  context: ConnectorContext,
): Promise<number> {
  const { txn, workers, signal, session } = context;
  const name = newStem(txn.snapshot);
  const named = files.map((file, place) => ({ file, segment: segmentName(name, place) }));
  const settings = { timezone: context.settings.timezone };
  const takeIn = (batch: Files) => {
    const { columns } = table;
    const request: IntakeRequest = { kind: 'register', files: batch, columns, defaults, settings };
    return workers.call<IntakeReply>(SEGMENTS, request, signal, false);
  };
  const replies: IntakeReply[] = [];
  for (const batches = batchesOf(named); batches.length > 0;) {
    for (const outcome of await Promise.allSettled(
      batches.splice(0, BATCHES_AT_ONCE).map(takeIn),
    )) {
      if (outcome.status === 'rejected') throw outcome.reason;
      replies.push(outcome.value);
    }
  }
  const segments = replies.flatMap((reply) => reply.segments);
  const names = new Map(named.map(({ file, segment }) => [segment, file.name]));
  await screen(segments, names, { rules, arrangement }, context);
  const unused = [...new Set(replies.flatMap((reply) => reply.unused))].map((each) => `"${each}"`);
  if (unused.length > 0) {
    const message = `columns that "${table.name}" lacks are ignored: ${unused.join(', ')}`;
    session.notify({ severity: 'NOTICE', code: sqlState('success'), message });
  }
  if (segments.length > 0)
    layer.publish(table.storage, { name, order: name, segments, retractions: [] }, txn);
  return rowsIn(segments);
}
