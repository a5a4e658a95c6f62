/** Makes held segments of a write that is small enough: on the coordinator, or else on a worker. */
import type { ColumnDefinition } from '../../catalog/schema/objects.ts';
import { rowsOfBatch } from '../../catalog/values/value.ts';
import type { ConnectorContext, Row, RowSource } from '../../engine/connector.ts';
import { compileAll, computeAll } from '../../engine/exec/direct/evaluator.ts';
import { fieldList, fromParquet, parquetFiles } from '../../engine/sql/print/kernel-values.ts';
import { mayFail } from '../../engine/views/fallibility.ts';
import type { TaskContext } from '../../engine/worker-connector.ts';
import { heldSegment } from './held.ts';
import type { WriteReply, WriteRequest } from './reading.ts';
import { BLOCK_ROWS, segmentName, storedName, type WrittenSegment } from './segment.ts';

const UNSIZED_KINDS = /^(text|bytea|json|jsonb|array|record)$/;

function hold(rows: readonly Row[], request: WriteRequest): WrittenSegment[] | undefined {
  const { stem, columns, mostHeld } = request;
  const segments: WrittenSegment[] = [];
  let bytes = 0;
  for (let first = 0; first < rows.length; first += BLOCK_ROWS) {
    const name = segmentName(stem, segments.length, 'held');
    const written = heldSegment(name, columns, rows.slice(first, first + BLOCK_ROWS));
    if ((bytes += written.segment.bytes) > (mostHeld?.bytes ?? 0)) return undefined;
    segments.push(written);
  }
  return segments;
}

/**
 * A row whose derived columns cannot be computed is refused now, since it could never be put in a
 * file. Says no if it takes the kernel to tell.
 */
function tryDerived(rows: readonly Row[], request: WriteRequest, context: ConnectorContext) {
  const exprs = (request.derived ?? []).map(({ derivation }) => derivation).filter(mayFail);
  if (exprs.length === 0) return true;
  const places = new Map(request.columns.map((_, place) => [place, place]));
  const compiled = compileAll(exprs, places, context.settings);
  if (compiled) for (const row of rows) computeAll(compiled, row, context);
  return compiled !== undefined;
}

export function holdKnown(
  { known }: RowSource,
  request: WriteRequest,
  context: ConnectorContext,
): WriteReply | undefined {
  const { mostHeld, rows: state } = request;
  if (!known || !mostHeld || known.length > mostHeld.rows || state !== 'new') return undefined;
  const segments = tryDerived(known, request, context) ? hold(known, request) : undefined;
  return segments && { count: known.length, segments, retractions: [] };
}

function sizeOf({ id, type }: ColumnDefinition): string[] {
  if (!UNSIZED_KINDS.test(type.kind)) return [];
  const name = storedName(id);
  const length =
    type.kind === 'bytea' ? `octet_length(${name})` : `strlen(CAST(${name} AS VARCHAR))`;
  return [`coalesce(sum(${length}), 0)`];
}

/** A small file may stand for very many bytes, so its long values are measured before they are read. */
export async function holdFile(
  { file, rows: count }: { readonly file: string; readonly rows: number },
  request: WriteRequest,
  task: TaskContext,
): Promise<WrittenSegment[] | undefined> {
  const { columns, mostHeld } = request;
  if (!mostHeld || count === 0 || count > mostHeld.rows) return undefined;
  const from = parquetFiles([file]);
  const list = fieldList(columns.map(({ id, type }) => fromParquet(type, storedName(id))));
  const size = columns.flatMap(sizeOf).join(' + ');
  const fits = `WHERE (SELECT ${size} FROM ${from}) <= ${mostHeld.bytes} ORDER BY file_row_number`;
  const types = columns.map(({ type }) => type);
  const rows: Row[] = [];
  for await (const batch of task.read(`SELECT ${list} FROM ${from} ${size && fits}`, types))
    rows.push(...rowsOfBatch(batch));
  return rows.length === count ? hold(rows, request) : undefined;
}
