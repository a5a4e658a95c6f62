/** Result formats: how batches of rows become the bytes a client receives. */
import type { Field } from '../../catalog/types.ts';
import type { Batch, TextSettings } from '../../catalog/values/value.ts';

/**
 * `json` is the inside of the response's `rows` array: `[1,"a"],[2,"b"]`, without the outer
 * brackets. The other formats are whole documents.
 */
export type ResultFormat = 'json' | 'ndjson' | 'csv' | 'arrow';

/** Encodes one result. The output is `start()`, each `encode()` in turn, then `end()`. */
export interface ResultEncoder {
  start(): Uint8Array;
  encode(batch: Batch): Uint8Array;
  end(): Uint8Array;
}

export type EncoderFactory = (fields: readonly Field[], settings: TextSettings) => ResultEncoder;
