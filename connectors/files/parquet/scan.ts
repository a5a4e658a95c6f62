/** The kernel's query for pieces of Parquet files. */
import { itemAt, type Selection } from '../columns.ts';
import type { ChosenColumn } from '../typed-table.ts';
import { withoutBounds } from './bounds.ts';
import { parquetRelation, type ParquetSurvey } from './survey.ts';
import { convertColumn } from './types.ts';

/** Reads `paths`, which all have the columns of `model`. The kernel prunes groups by `rows`. */
export function scanParquet(
  paths: readonly string[],
  model: ParquetSurvey,
  columns: readonly ChosenColumn[],
  rows?: { readonly from: number; readonly to: number },
): Selection {
  const values = columns.map(({ place, type }) => {
    const stored = itemAt(model.stored, place);
    const sql = model.misordered.includes(place) ? withoutBounds(`c${place}`, stored) : `c${place}`;
    return convertColumn(stored, type, sql, itemAt(model.names, place));
  });
  // Renamed, no column of the file can hide the kernel's `file_row_number` or `file_index`.
  const aliases = model.names.map((_, place) => `c${place}`).join(', ');
  const range = rows && ` WHERE file_row_number >= ${rows.from} AND file_row_number < ${rows.to}`;
  return { values, from: `${parquetRelation(paths)} AS t(${aliases})${range ?? ''}` };
}
