/** What passes from the connector's coordinator half to its worker half. All is plain data. */
import type { ErrorFields } from '../../catalog/errors.ts';
import type { Field } from '../../catalog/types.ts';
import type { Notice } from '../../engine/environment.ts';
import type { Placed } from './columns.ts';
import type { Target } from './grid/grid.ts';
import type { Grid, GridOptions } from './grid/kinds.ts';
import type { Check } from './grid/validation.ts';
import type { Reading } from './inference/profile.ts';
import type { JsonColumn, JsonFile } from './json/scan.ts';
import type { ParquetSurvey } from './parquet/survey.ts';
import type { Framing } from './protobuf/frames.ts';
import type { MessageFiles } from './protobuf/scan.ts';
import type { SourceFile } from './source-file.ts';
import type { TypedFile } from './typed-table.ts';

interface Findings {
  readonly estimatedRows: number;
  /** For each column that cannot be read, the error that selecting it raises. */
  readonly faults?: readonly (ErrorFields | undefined)[];
}

export interface GridHandle extends Findings {
  readonly format: 'grid';
  readonly files: readonly (Grid & Placed)[];
  readonly readings: readonly Reading[];
  /** Where the columns were declared. Each is then text, to be cast to its target's type. */
  readonly targets?: readonly Target[];
}

type Contents =
  | GridHandle
  | (Findings &
      (
        | {
            readonly format: 'json';
            readonly files: readonly JsonFile[];
            readonly columns: readonly JsonColumn[];
          }
        | { readonly format: 'parquet'; readonly files: readonly TypedFile<ParquetSurvey>[] }
        | { readonly format: 'arrow'; readonly files: readonly TypedFile[] }
        | ({ readonly format: 'protobuf' } & MessageFiles)
        | { readonly format: 'staged'; readonly files: readonly [{ readonly file: SourceFile }] }
      ));

/** The columns that some files have in common, and how to read them. */
export interface Described {
  readonly fields: readonly Field[];
  readonly handle: Contents;
  readonly notices?: readonly Notice[];
}

export type FilesHandle = Contents & {
  /** For each of the table's fields: a column of the files, or a key in their directories' names. */
  readonly origins: readonly (number | PartitionColumn)[];
  /** Further files, which count after `files`. Each fails a query whose filters do not rule it out. */
  readonly damaged?: readonly ErrorFields[];
};

/** A file by its place in the handle: all of it, or the rows from `from` up to before `to`. */
export interface Piece {
  readonly file: number;
  readonly rows?: { readonly from: number; readonly to: number };
}

export type FilesSplit = readonly Piece[];

export type SurveyRequest = { readonly file: SourceFile } & (
  | { readonly format: 'grid'; readonly options: GridOptions }
  | { readonly format: 'check'; readonly grid: Grid; readonly check: Check }
  | { readonly format: 'json'; readonly encoding?: string; readonly dateFormat?: string }
  | { readonly format: 'protobuf'; readonly framing: Framing }
  | { readonly format: 'parquet' | 'arrow' }
);

export interface PartitionColumn {
  readonly reading: Reading;
  /** For each file. */
  readonly values: readonly (string | null)[];
}
