/** Reads Arrow IPC files and streams, a record batch at a time. */
import { open } from 'node:fs/promises';
import { SqlError, sqlError, unsupported } from '../../../catalog/errors.ts';
import { baseOf, sameType } from '../../../catalog/types.ts';
import type { Batch, Value } from '../../../catalog/values/value.ts';
import type { BodyRows, TargetFinder } from '../../../engine/file-access.ts';
import { BadRow } from '../../../engine/ingest/bad-row.ts';
import { converterByName } from '../../../engine/sql/functions/records.ts';
import type { TaskContext } from '../../../engine/worker-connector.ts';
import { kernelType } from '../../../engine/sql/print/kernel-values.ts';
import { itemAt, type Selection } from '../columns.ts';
import { fileError, openSource, type SourceFile } from '../source-file.ts';
import type { ChosenColumn, TypedSurvey } from '../typed-table.ts';
import { registerCodecs } from './codecs.ts';
import { type Column, columnOf, getterOf } from './columns.ts';
import { checkVectorLengths } from './metadata.ts';
import * as arrow from 'apache-arrow';

const FILE_MARK = 'ARROW1';
const STREAM_MARK = 0xffffffff;
const END_BYTES = 8;
const BATCH_ROWS = 2048;
const GUESSED_FIELD_BYTES = 8;

registerCodecs();
checkVectorLengths();

/** A file, or bytes in memory. */
type Source = Pick<SourceFile, 'name'> & (Pick<SourceFile, 'path' | 'size'> | { bytes: Buffer });

function explain({ name }: Source, error: unknown): SqlError {
  if (error instanceof SqlError || (error as NodeJS.ErrnoException).syscall) {
    return fileError('read Arrow file', name, error);
  }
  return sqlError(
    'dataException',
    `could not read Arrow file "${name}": ${(error as Error).message}`,
  );
}

/** Takes the first and the last bytes. */
function checkEnds(start: Buffer, end: Buffer): void {
  const isFile = start.toString('latin1').startsWith(FILE_MARK);
  if (start.length < END_BYTES || (!isFile && start.readUInt32LE() !== STREAM_MARK))
    throw new Error('it is not in the IPC format');
  // A stream that was cut off between two batches would otherwise pass for a whole one.
  const isWhole = isFile
    ? end.toString('latin1').endsWith(FILE_MARK)
    : end.readBigUInt64LE() === BigInt(STREAM_MARK);
  if (!isWhole) throw new Error('its end is missing');
}

async function withReader<Result>(
  source: Source,
  read: (reader: arrow.RecordBatchReader, fields: readonly arrow.Field[]) => Promise<Result>,
): Promise<Result> {
  let handle;
  try {
    let reader;
    if ('bytes' in source) {
      checkEnds(source.bytes.subarray(0, END_BYTES), source.bytes.subarray(-END_BYTES));
      reader = arrow.RecordBatchReader.from(source.bytes).open();
    } else {
      const file = (handle = await open(source.path));
      const bytesAt = async (position: number) =>
        (await file.read(Buffer.alloc(END_BYTES), 0, END_BYTES, position)).buffer;
      checkEnds(await bytesAt(0), await bytesAt(Math.max(source.size - END_BYTES, 0)));
      reader = await (await arrow.RecordBatchReader.from(file)).open();
    }
    return await read(reader, reader.schema.fields);
  } catch (error) {
    throw explain(source, error);
  } finally {
    await handle?.close();
  }
}

interface Stretch {
  readonly rowCount: number;
  readonly getters: readonly ((row: number) => Value)[];
}

/** The rows of the columns at some places, a few at a time. */
async function* stretchesOf(
  reader: arrow.RecordBatchReader,
  columns: readonly (Column & { readonly place: number })[],
): AsyncGenerator<Stretch> {
  let unread = reader.isFile() ? reader.numRecordBatches : 0;
  for await (const { data, numRows } of reader as AsyncIterable<arrow.RecordBatch>) {
    unread--;
    const whole = columns.map((column) => getterOf(column, itemAt(data.children, column.place)));
    for (let from = 0; from < numRows; from += BATCH_ROWS) {
      const getters = whole.map((get) => (row: number) => get(from + row));
      yield { rowCount: Math.min(BATCH_ROWS, numRows - from), getters };
    }
  }
  // The library takes a batch that is not where the footer says for the end of the file.
  if (unread > 0) throw new Error('a record batch is missing');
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
    const columns = chosen.map(({ place, type }) => {
      const own = columnOf(itemAt(fields, place)) as Column;
      if (baseOf(type).kind !== 'record' || sameType(own.type, type)) return { ...own, place };
      // The other files' records have more fields, or another order.
      const convert = converterByName(own.type, type, task.settings);
      const read: Column['read'] = (data) => {
        const get = own.read(data);
        return (row) => convert(get(row));
      };
      return { type, read, place };
    });
    async function* batches(): AsyncGenerator<Batch> {
      for await (const { rowCount, getters } of stretchesOf(reader, columns)) {
        const read = getters.map((get) => Array.from({ length: rowCount }, (_, row) => get(row)));
        yield { rowCount, columns: read };
      }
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

/** An error of ours comes through as it is: it is about a row or the table, and not the file. */
export async function readArrowBody(
  content: Buffer | string,
  targetsOf: TargetFinder,
  consume: (rows: BodyRows) => Promise<void>,
): Promise<void> {
  const name = 'request body';
  const source =
    typeof content === 'string' ? await openSource(content, name) : { name, bytes: content };
  async function read(reader: arrow.RecordBatchReader, fields: readonly arrow.Field[]) {
    const targets = targetsOf(fields.map((field) => field.name));
    const columns = fields.map((field, place) => {
      const column = columnOf(field);
      if (column) return { ...column, place };
      const error = unsupported(`the type ${String(field.type)} of column "${field.name}"`);
      throw new BadRow(error, { columns: [field.name] });
    });
    for await (const { rowCount, getters } of stretchesOf(reader, columns)) {
      const given = getters.map((get, at) => {
        return { place: itemAt(targets, at).place, type: itemAt(columns, at).type, get };
      });
      await consume({ rowCount, columns: given });
    }
  }
  const failure = await withReader(source, (reader, fields) =>
    read(reader, fields).catch((error: unknown) => {
      if (error instanceof SqlError) return error;
      throw error;
    }),
  );
  if (failure) throw failure;
}
