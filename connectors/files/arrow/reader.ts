/** Reads Arrow IPC files and streams on a worker, a record batch at a time. */
import { open } from 'node:fs/promises';
import { SqlError, sqlError } from '../../../catalog/errors.ts';
import type { Batch } from '../../../catalog/values/value.ts';
import type { TaskContext } from '../../../engine/worker-connector.ts';
import { kernelType } from '../../../engine/sql/print/kernel-values.ts';
import { itemAt, type Selection } from '../columns.ts';
import { fileError, type SourceFile } from '../source-file.ts';
import type { ChosenColumn, TypedSurvey } from '../typed-table.ts';
import { registerCodecs } from './codecs.ts';
import { type Column, columnOf, getterOf } from './columns.ts';
import { checkVectorLengths } from './metadata.ts';
import * as arrow from 'apache-arrow';

const FILE_MARK = 'ARROW1';
const STREAM_MARK = 0xffffffff;
const BATCH_ROWS = 2048;
const GUESSED_FIELD_BYTES = 8;

registerCodecs();
checkVectorLengths();

function explain(file: SourceFile, error: unknown): SqlError {
  if (error instanceof SqlError || (error as NodeJS.ErrnoException).syscall) {
    return fileError('read Arrow file', file.name, error);
  }
  return sqlError(
    'dataException',
    `could not read Arrow file "${file.name}": ${(error as Error).message}`,
  );
}

async function withReader<Result>(
  file: SourceFile,
  read: (reader: arrow.RecordBatchReader, fields: readonly arrow.Field[]) => Promise<Result>,
): Promise<Result> {
  let handle;
  try {
    handle = await open(file.path);
    const start = (await handle.read(Buffer.alloc(8), 0, 8, 0)).buffer;
    const end = (await handle.read(Buffer.alloc(8), 0, 8, Math.max(file.size - 8, 0))).buffer;
    const isFile = start.toString('latin1').startsWith(FILE_MARK);
    if (!isFile && start.readUInt32LE() !== STREAM_MARK)
      throw new Error('it is not in the IPC format');
    // A stream that was cut off between two batches would otherwise pass for a whole one.
    const isWhole = isFile
      ? end.toString('latin1').endsWith(FILE_MARK)
      : end.readBigUInt64LE() === BigInt(STREAM_MARK);
    if (!isWhole) throw new Error('its end is missing');
    const reader = await (await arrow.RecordBatchReader.from(handle)).open();
    return await read(reader, reader.schema.fields);
  } catch (error) {
    throw explain(file, error);
  } finally {
    await handle?.close();
  }
}

export function surveyArrow(file: SourceFile): Promise<TypedSurvey> {
  return withReader(file, async (_, fields) => ({
    names: fields.map(({ name }) => name),
    types: fields.map((field) => columnOf(field)?.type ?? String(field.type)),
    rows: Math.ceil(file.size / (GUESSED_FIELD_BYTES * Math.max(fields.length, 1))),
  }));
}

export function scanArrow(
  file: SourceFile,
  chosen: readonly ChosenColumn[],
  task: TaskContext,
): Promise<Selection> {
  return withReader(file, async (reader, fields) => {
    const columns = chosen.map(({ place }) => columnOf(itemAt(fields, place)) as Column);
    async function* batches(): AsyncGenerator<Batch> {
      let unread = reader.isFile() ? reader.numRecordBatches : 0;
      for await (const { data, numRows } of reader as AsyncIterable<arrow.RecordBatch>) {
        unread--;
        const getters = columns.map((column, at) =>
          getterOf(column, itemAt(data.children, chosen[at]?.place)),
        );
        for (let from = 0; from < numRows; from += BATCH_ROWS) {
          const rowCount = Math.min(BATCH_ROWS, numRows - from);
          const read = getters.map((get) =>
            Array.from({ length: rowCount }, (_, row) => get(from + row)),
          );
          yield { rowCount, columns: read };
        }
      }
      // The library takes a batch that is not where the footer says for the end of the file.
      if (unread > 0) throw new Error('a record batch is missing');
    }
    const loaded = await task.load(
      columns.map(({ type }) => type),
      batches(),
    );
    return {
      values: chosen.map(({ type }, index) => `CAST(f${index} AS ${kernelType(type)})`),
      from: `(SELECT *, 0 AS file_index FROM (${loaded}))`,
    };
  });
}
