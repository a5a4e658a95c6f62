/**
 * Sends a scan's rows to a client so that another attempt can take over partway (Spanner SQL §5).
 * The scan is read in legs, and all that one leg yields leaves together with a restart token.
 */
import type { Batch } from '../../catalog/values/value.ts';
import type { Plan, ScanNode } from '../plan/nodes.ts';
import { subqueriesOf } from '../plan/traverse.ts';
import type { ResultEncoder } from '../results/encoder.ts';
import type { Restart, Sink } from './protocol.ts';

const MIN_OUTPUT_BYTES = 2 ** 16;

/** A leg that yields more than this leaves in parts, between which there is no restart. */
const MAX_HELD_BYTES = 2 ** 23;

/** Some of a task's rows, and the connector's word for how far its scan has come with them. */
export interface ResultLeg {
  readonly batches: AsyncIterable<Batch>;
  readonly position?: unknown;
}

/** The plan's one scan, if nothing above it carries state from one row to the next. */
export function restartableScan(node: Plan): ScanNode | undefined {
  if (node.kind === 'scan') return node;
  if (node.kind !== 'project' && node.kind !== 'filter') return undefined;
  return subqueriesOf(node).length === 0 ? restartableScan(node.input) : undefined;
}

/** Waking another thread costs more than a small result, so the last bytes go with the reply. */
export async function encodeLegs(
  legs: AsyncIterable<ResultLeg> | Iterable<ResultLeg>,
  encoder: ResultEncoder,
  { opens, closes, restart }: Sink & { kind: 'encode' },
  emit: (bytes: Uint8Array, restart?: Restart) => Promise<void>,
) {
  let held = opens && !restart ? [encoder.start()] : [];
  let rows = restart?.rows ?? 0;
  const sendFrom = async (least: number, token?: Restart) => {
    if (held.reduce((size, bytes) => size + bytes.length, 0) < least) return;
    await emit(Buffer.concat(held), token);
    held = [];
  };
  for await (const { batches, position } of legs) {
    for await (const batch of batches) {
      rows += batch.rowCount;
      held.push(encoder.encode(batch));
      await sendFrom(position === undefined ? MIN_OUTPUT_BYTES : MAX_HELD_BYTES);
    }
    if (position !== undefined) await sendFrom(MIN_OUTPUT_BYTES, { position, rows });
  }
  return { rows, lastOutput: Buffer.concat(closes ? [...held, encoder.end()] : held) };
}
