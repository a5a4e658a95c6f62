/** What passes from the connector's coordinator half to its worker half. All is plain data. */
import type { ErrorFields } from '../../catalog/errors.ts';
import type { Field } from '../../catalog/types.ts';
import type { CopyFormat, TextCopy } from './copy/options.ts';
import type { CsvFile } from './csv/scan.ts';
import type { CsvOptions } from './csv/survey.ts';
import type { Reading } from './inference/profile.ts';
import type { JsonColumn, JsonFile } from './json/scan.ts';
import type { ParquetFile } from './parquet/scan.ts';
import type { SourceFile } from './source-file.ts';
import type { TextFile } from './text/cursor.ts';

/** For each of the table's fields, its place among one file's columns. */
export interface Placed {
  readonly places: readonly number[];
}

type Contents =
  | {
      readonly format: 'csv';
      readonly files: readonly (CsvFile & Placed)[];
      readonly readings: readonly Reading[];
    }
  | {
      readonly format: 'json';
      readonly files: readonly JsonFile[];
      readonly columns: readonly JsonColumn[];
    }
  | { readonly format: 'parquet'; readonly files: readonly (ParquetFile & Placed)[] }
  | { readonly format: 'copyText'; readonly files: readonly [TextFile]; readonly copy: TextCopy }
  | {
      readonly format: 'copyJson';
      readonly files: readonly [TextFile];
      readonly targets: readonly Field[];
    };

export type FilesHandle = Contents & {
  readonly estimatedRows: number;
  /** For each field that cannot be read, the error that selecting it raises. */
  readonly faults?: readonly (ErrorFields | undefined)[];
};

/** A file by its place in the handle: all of it, or the rows from `from` up to before `to`. */
export interface Piece {
  readonly file: number;
  readonly rows?: { readonly from: number; readonly to: number };
}

export type FilesSplit = readonly Piece[];

export type SurveyRequest = { readonly file: SourceFile } & (
  | { readonly format: 'csv'; readonly options: CsvOptions }
  | { readonly format: 'json'; readonly encoding?: string }
  | { readonly format: 'parquet' }
);

export interface WriteRequest {
  /** An empty file that the coordinator made, and will rename or remove. */
  readonly path: string;
  readonly gzip: boolean;
  readonly copy: CopyFormat;
}
