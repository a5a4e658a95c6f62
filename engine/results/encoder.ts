/** Result formats: how batches of rows become the bytes a client receives. */
import type { Field } from '../../catalog/types.ts';
import type { Batch, TextSettings } from '../../catalog/values/value.ts';

/**
 * `json` is the inside of the response's `rows` array: `[1,"a"],[2,"b"]`, without the outer
 * brackets. The other formats are whole documents.
 */
export type DocumentFormat = 'json' | 'ndjson' | 'csv' | 'arrow';

/** How `COPY` lays rows out in its `text` and `csv` formats. */
export interface DelimitedLayout {
  readonly delimiter: string;
  /** Empty in the `text` format, which escapes with backslashes instead. */
  readonly quote: string;
  readonly escape: string;
  readonly nullString: string;
  readonly header: boolean;
  /** For each column. */
  readonly forceQuote: readonly boolean[];
  /** Text that a spreadsheet would run as a formula gains an apostrophe. */
  readonly escapesFormulas?: boolean;
}

/** Whole messages of PostgreSQL's protocol, one for each row. */
export type MessageFormat =
  /** `binary` has an entry for each column, or one for them all, or none if all are text. */
  | { readonly kind: 'DataRow'; readonly binary: readonly boolean[] }
  | { readonly kind: 'CopyData'; readonly layout: DelimitedLayout };

export type ResultFormat = DocumentFormat | MessageFormat;

/** Encodes one result. The output is `start()`, each `encode()` in turn, then `end()`. */
export interface ResultEncoder {
  start(): Uint8Array;
  encode(batch: Batch): Uint8Array;
  end(): Uint8Array;
}

export type EncoderFactory = (fields: readonly Field[], settings: TextSettings) => ResultEncoder;
