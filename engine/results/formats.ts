/** Picks the encoder of a result format. */
import type { Field } from '../../catalog/types.ts';
import type { TextSettings } from '../../catalog/values/value.ts';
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

/** What goes between rows that different encoders have made. */
export function separatorOf(format: ResultFormat): Uint8Array | undefined {
  return format === 'json' ? Buffer.from(',') : undefined;
}
