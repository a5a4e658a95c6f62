/**
 * Rows on their way from the coordinator to a worker, too many to be held. The file has batches in
 * V8's serialization, each after its length, so every value arrives just as it left.
 */
import { appendFile, open, rm } from 'node:fs/promises';
import { deserialize, serialize } from 'node:v8';
import type { Field } from '../../catalog/types.ts';
import type { Batch } from '../../catalog/values/value.ts';
import type { Staging } from '../../engine/file-access.ts';
import type { TaskContext } from '../../engine/worker-connector.ts';
import type { Selection } from './columns.ts';
import type { FilesHandle } from './handle.ts';
import { openSource } from './source-file.ts';
import type { ChosenColumn } from './typed-table.ts';

const LENGTH_BYTES = 4;
const BATCH_ROWS = 2048;

export function createStaging(path: string, fields: readonly Field[]): Staging {
  let estimatedRows = 0;
  return {
    async add(rows) {
      const parts = [];
      for (let from = 0; from < rows.length; from += BATCH_ROWS) {
        const some = rows.slice(from, from + BATCH_ROWS);
        const columns = fields.map((_, place) => some.map((row) => row[place] ?? null));
        const bytes = serialize({ rowCount: some.length, columns } satisfies Batch);
        const length = Buffer.alloc(LENGTH_BYTES);
        length.writeUInt32LE(bytes.length);
        parts.push(length, bytes);
      }
      estimatedRows += rows.length;
      await appendFile(path, Buffer.concat(parts), { mode: 0o600 });
    },
    async finish() {
      const file = await openSource(path, 'staged rows');
      const origins = [...fields.keys()];
      const handle: FilesHandle = { format: 'staged', files: [{ file }], estimatedRows, origins };
      return { connector: 'files', name: file.name, fields, handle };
    },
    remove: () => rm(path, { force: true }),
  };
}

export async function scanStaged(
  path: string,
  chosen: readonly ChosenColumn[],
  task: TaskContext,
): Promise<Selection> {
  const file = await open(path);
  async function read(length: number): Promise<Buffer> {
    const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(length), 0, length, null);
    return buffer.subarray(0, bytesRead);
  }
  async function* batches(): AsyncGenerator<Batch> {
    for (let length; (length = await read(LENGTH_BYTES)).length > 0;) {
      const { rowCount, columns } = deserialize(await read(length.readUInt32LE())) as Batch;
      yield { rowCount, columns: chosen.map(({ place }) => columns[place] ?? []) };
    }
  }
  try {
    const types = chosen.map(({ type }) => type);
    const from = `(${await task.load(types, batches())})`;
    return { values: chosen.map((_, index) => `f${index}`), from };
  } finally {
    await file.close();
  }
}
