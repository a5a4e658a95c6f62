/** A worker's side of `COPY TO`: the rows as the bytes of a file. */
import { createWriteStream } from 'node:fs';
import { rm } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import { createGzip } from 'node:zlib';
import type { Field, SqlType } from '../../../catalog/types.ts';
import type { KernelQuery, TaskContext } from '../../../engine/connector.ts';
import { delimitedEncoder } from '../../../engine/results/delimited.ts';
import { createEncoder } from '../../../engine/results/formats.ts';
import { quoteName, quoteString, toParquet } from '../../../engine/sql/print/kernel-values.ts';
import type { WriteRequest } from '../handle.ts';
import { layoutOf } from './options.ts';

/** Returns the number of rows. */
export async function copyTo(
  { path, gzip, copy }: WriteRequest,
  { query, fields }: { readonly query: KernelQuery; readonly fields: readonly Field[] },
  task: TaskContext,
): Promise<number> {
  // The coordinator may give up on a cancelled task, and clean up, before the file is opened here.
  task.onEnd((error) => (error || task.signal.aborted ? rm(path, { force: true }) : undefined));
  if (copy.format === 'parquet') {
    const columns = fields.map(
      ({ name, type }, index) => `${parquetValue(type, `f${index}`)} AS ${quoteName(name)}`,
    );
    const select = `SELECT ${columns.join(', ')} FROM (${query})`;
    return task.run(
      `COPY (${select}) TO ${quoteString(path)} (FORMAT parquet, USE_TMP_FILE false)`,
    );
  }
  const encoder =
    copy.format === 'json'
      ? await createEncoder('ndjson', fields, task.settings)
      : delimitedEncoder(layoutOf(copy), fields, task.settings);
  const types = fields.map(({ type }) => type);
  let count = 0;
  async function* bytes(): AsyncGenerator<Uint8Array> {
    yield encoder.start();
    for await (const batch of task.read(query, types)) {
      count += batch.rowCount;
      yield encoder.encode(batch);
    }
    yield encoder.end();
  }
  const file = createWriteStream(path);
  await (gzip ? pipeline(bytes, createGzip(), file) : pipeline(bytes, file));
  return count;
}

function parquetValue(type: SqlType, sql: string): string {
  const { kind } = type.kind === 'array' ? type.element : type;
  if (kind !== 'json' && kind !== 'jsonb') return toParquet(type, sql);
  return `CAST(${sql} AS JSON${type.kind === 'array' ? '[]' : ''})`;
}
