/** The kernel's query for pieces of Parquet files. */
import { fieldList } from '../../../engine/sql/print/kernel-values.ts';
import type { SqlType } from '../../../catalog/types.ts';
import { itemAt } from '../columns.ts';
import type { SourceFile } from '../source-file.ts';
import { parquetRelation, type ParquetSurvey } from './survey.ts';
import { convertColumn } from './types.ts';

export interface ParquetFile extends ParquetSurvey {
  readonly file: SourceFile;
}

/** Reads `paths`, which all have the columns of `model`. The kernel prunes groups by `rows`. */
export function scanParquet(
  paths: readonly string[],
  model: ParquetFile,
  columns: readonly { readonly place: number; readonly type: SqlType }[],
  rows?: { readonly from: number; readonly to: number },
): string {
  const values = columns.map(({ place, type }) =>
    convertColumn(itemAt(model.types, place), type, `c${place}`),
  );
  // Renamed, no column of the file can hide the kernel's `file_row_number`.
  const aliases = model.names.map((_, place) => `c${place}`).join(', ');
  const range = rows && ` WHERE file_row_number >= ${rows.from} AND file_row_number < ${rows.to}`;
  return `SELECT ${fieldList(values)} FROM ${parquetRelation(paths)} AS t(${aliases})${range ?? ''}`;
}
