/** The kernel's query for pieces of Parquet files. */
import { itemAt, type Selection } from '../columns.ts';
import type { ChosenColumn } from '../typed-table.ts';
import { parquetRelation, type ParquetSurvey } from './survey.ts';
import { convertColumn } from './types.ts';

/** Reads `paths`, which all have the columns of `model`. The kernel prunes groups by `rows`. */
export function scanParquet(
  paths: readonly string[],
  model: ParquetSurvey,
  columns: readonly ChosenColumn[],
  rows?: { readonly from: number; readonly to: number },
): Selection {
  const values = columns.map(({ place, type }) =>
    convertColumn(itemAt(model.stored, place), type, `c${place}`, itemAt(model.names, place)),
  );
  // Renamed, no column of the file can hide the kernel's `file_row_number` or `file_index`.
  const aliases = model.names.map((_, place) => `c${place}`).join(', ');
  const range = rows && ` WHERE file_row_number >= ${rows.from} AND file_row_number < ${rows.to}`;
  return { values, from: `${parquetRelation(paths)} AS t(${aliases})${range ?? ''}` };
}
