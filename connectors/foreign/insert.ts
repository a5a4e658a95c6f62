/**
 * Inserts in two steps. A worker writes the rows to a file, which it may do any number of times.
 * Then the coordinator sends that file, once. No connection is held while the query runs.
 */
import { createReadStream } from 'node:fs';
import { rm, writeFile } from 'node:fs/promises';
import { sqlError } from '../../catalog/errors.ts';
import { rowsOfBatch } from '../../catalog/values/value.ts';
import type { RowSource } from '../../engine/connector.ts';
import type { KernelQuery, TaskContext } from '../../engine/worker-connector.ts';
import { isConnectionLoss, onServer } from './errors.ts';
import { type Pool, UNINTERRUPTED } from './pool.ts';
import type { Endpoint, InsertTarget, Source } from './source.ts';
import { NEWLINE } from './spool.ts';

const BLOCK_BYTES = 2 ** 18;

/** The settings under which values are spelled for a source. */
export const UTC = { timezone: 'UTC' };

export interface StagingRequest extends InsertTarget {
  readonly server: string;
  readonly path: string;
}

export async function stageRows(
  source: Source,
  request: StagingRequest,
  query: KernelQuery,
  task: TaskContext,
): Promise<void> {
  const insertion = source.insertion(request);
  const types = request.columns.map(({ type }) => type);
  async function* lines(): AsyncGenerator<string> {
    for await (const batch of task.read(query, types)) {
      try {
        yield rowsOfBatch(batch).reduce((text, row) => `${text}${insertion.line(row)}\n`, '');
      } catch (error) {
        throw onServer(request.server, error);
      }
    }
  }
  await writeFile(request.path, lines());
}

async function* blocksOf(path: string): AsyncGenerator<Buffer> {
  let begun: Buffer[] = [];
  const file: AsyncIterable<Buffer> = createReadStream(path, { highWaterMark: BLOCK_BYTES });
  for await (const bytes of file) {
    const end = bytes.lastIndexOf(NEWLINE) + 1;
    if (end > 0) {
      yield Buffer.concat([...begun, bytes.subarray(0, end)]);
      begun = [];
    }
    begun.push(bytes.subarray(end));
  }
}

/** For a source that takes rows as `VALUES`: a block's lines as one list. */
export function valuesList(block: Buffer): string {
  return block.toString().trimEnd().replaceAll('\n', ',');
}

export async function insertRows(
  { source, pool, server }: { source: Source; pool: Pool; server: Endpoint },
  request: StagingRequest,
  rows: RowSource,
  signal: AbortSignal,
): Promise<number> {
  const insertion = source.insertion(request);
  try {
    await rows.writeWith(source.name, request);
    const { lease, result } = await pool.take(server, signal, (connection) =>
      insertion.send(connection, blocksOf(request.path)),
    );
    // Cancelling a commit would leave its outcome unknown.
    await lease
      .run((connection) => insertion.commit(connection), UNINTERRUPTED)
      .catch((error: unknown) => {
        if (!isConnectionLoss(error)) throw error;
        throw sqlError('transactionResolutionUnknown', (error as Error).message, {
          detail: 'This came during the commit, so either all of the rows are there, or none.',
        });
      });
    lease.release();
    return result;
  } finally {
    await rm(request.path, { force: true });
  }
}
