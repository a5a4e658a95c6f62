/** A worker's side of `COPY TO`: the rows as the bytes of a file. */
import { createWriteStream } from 'node:fs';
import { rm } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import { createGzip } from 'node:zlib';
import type { Field, SqlType } from '../../../catalog/types.ts';
import type { Batch, TextSettings } from '../../../catalog/values/value.ts';
import type { KernelQuery, TaskContext } from '../../../engine/worker-connector.ts';
import { delimitedEncoder } from '../../../engine/results/delimited.ts';
import type { ResultEncoder } from '../../../engine/results/encoder.ts';
import { createEncoder } from '../../../engine/results/formats.ts';
import { quoteName, quoteString, toParquet } from '../../../engine/sql/print/kernel-values.ts';
import { distinctNames, itemAt } from '../columns.ts';
import type { OutputFormat } from './options.ts';

export interface WriteRequest {
  /** An empty file that the coordinator made, and will rename or remove. */
  readonly path: string;
  /** The name that it will have. */
  readonly name: string;
  readonly output: OutputFormat;
}

/** Returns the number of rows. */
export async function copyTo(
  request: WriteRequest,
  { query, fields }: { readonly query: KernelQuery; readonly fields: readonly Field[] },
  task: TaskContext,
): Promise<number> {
  const { path, name: target, output } = request;
  // The coordinator may give up on a cancelled task, and clean up, before the file is opened here.
  task.onEnd((error) => (error || task.signal.aborted ? rm(path, { force: true }) : undefined));
  if (output.format === 'parquet') {
    const columns = fields.map(
      ({ name, type }, index) => `${parquetValue(type, `f${index}`)} AS ${quoteName(name)}`,
    );
    const select = `SELECT ${columns.join(', ')} FROM (${query})`;
    return task.run(
      `COPY (${select}) TO ${quoteString(path)} (FORMAT parquet, USE_TMP_FILE false)`,
    );
  }
  let count = 0;
  async function* batches(): AsyncGenerator<Batch> {
    for await (const batch of task.read(
      query,
      fields.map(({ type }) => type),
    )) {
      count += batch.rowCount;
      yield batch;
    }
  }
  async function* encoded(): AsyncGenerator<Uint8Array> {
    const encoder = await encoderOf(request, fields, task.settings);
    yield encoder.start();
    for await (const batch of batches()) yield encoder.encode(batch);
    yield encoder.end();
  }
  if (output.format === 'xlsx') {
    const { workbookBytes } = await import('../xlsx/writer.ts');
    await pipeline(
      workbookBytes(fields, batches(), output, task.settings),
      createWriteStream(path),
    );
  } else if (output.format !== 'arrow' && target.endsWith('.gz')) {
    await pipeline(encoded, createGzip(), createWriteStream(path));
  } else await pipeline(encoded, createWriteStream(path));
  return count;
}

async function encoderOf(
  { name, output }: WriteRequest,
  fields: readonly Field[],
  settings: TextSettings,
): Promise<ResultEncoder> {
  if (output.format === 'delimited') return delimitedEncoder(output.layout, fields, settings);
  if (output.format === 'json') return createEncoder('ndjson', fields, settings);
  const stream = await createEncoder('arrow', fields, settings);
  return /\.arrows$/i.test(name)
    ? stream
    : (await import('../arrow/writer.ts')).asArrowFile(stream);
}

/** Records get their fields' names, and JSON its mark. */
function parquetValue(type: SqlType, sql: string): string {
  if (type.kind === 'json' || type.kind === 'jsonb') return `CAST(${sql} AS JSON)`;
  if (type.kind === 'array') {
    const element = parquetValue(type.element, 'element');
    return element === 'element' ? sql : `list_transform(${sql}, lambda element: ${element})`;
  }
  if (type.kind !== 'record') return toParquet(type, sql);
  const names = distinctNames(type.fields.map(({ name }) => name));
  const members = type.fields.map(
    (field, place) =>
      `${quoteName(itemAt(names, place))}: ${parquetValue(field.type, `(${sql}).f${place}`)}`,
  );
  return `CASE WHEN ${sql} IS NOT NULL THEN {${members.join(', ')}} END`;
}
