/** Picks the encoder of a result format. */
import type { Field } from '../../catalog/types.ts';
import type { Batch, TextSettings } from '../../catalog/values/value.ts';
import { csvEncoder } from './csv.ts';
import type { ResultEncoder, ResultFormat } from './encoder.ts';
import { jsonEncoder } from './json.ts';
import { copyDataEncoder, dataRowEncoder } from './messages.ts';
import { ndjsonEncoder } from './ndjson.ts';

export async function createEncoder(
  format: ResultFormat,
  fields: readonly Field[],
  settings: TextSettings,
): Promise<ResultEncoder> {
  if (typeof format === 'object') {
    return format.kind === 'DataRow'
      ? dataRowEncoder(format.binary, fields, settings)
      : copyDataEncoder(format.layout, fields, settings);
  }
  switch (format) {
    case 'json':
      return jsonEncoder(fields, settings);
    case 'ndjson':
      return ndjsonEncoder(fields, settings);
    case 'csv':
      return csvEncoder(fields, settings);
    case 'arrow':
      // apache-arrow costs start-up time and memory that most servers never need to spend.
      return (await import('./arrow.ts')).arrowEncoder(fields, settings);
  }
}

/** A whole result that is one batch. Returns its number of rows. */
export async function encodeBatch(
  batch: Batch,
  fields: readonly Field[],
  { format, write }: { format: ResultFormat; write: (bytes: Uint8Array) => Promise<void> },
  settings: TextSettings,
): Promise<number> {
  const encoder = await createEncoder(format, fields, settings);
  const parts = [
    encoder.start(),
    ...(batch.rowCount > 0 ? [encoder.encode(batch)] : []),
    encoder.end(),
  ];
  for (const part of parts) if (part.length > 0) await write(part);
  return batch.rowCount;
}

/** What goes between rows that different encoders have made. */
export function separatorOf(format: ResultFormat): Uint8Array | undefined {
  return format === 'json' ? Buffer.from(',') : undefined;
}
