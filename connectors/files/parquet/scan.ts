/** The kernel's query for pieces of Parquet files. */
import type { TaskContext } from '../../../engine/worker-connector.ts';
import { itemAt, type Selection } from '../columns.ts';
import type { ChosenColumn } from '../typed-table.ts';
import { type Excerpt, excerptOf, type ExcerptRequest, keptOf, needsExcerpt } from './excerpt.ts';
import { parquetRelation, type ParquetSurvey } from './survey.ts';
import { convertColumn } from './types.ts';

type Rows = ExcerptRequest['rows'];

/** Renamed, no column of a file can hide the kernel's `file_row_number` or `file_index`. */
function relationOf(paths: readonly string[], places: readonly number[], rows: Rows, firstRow = 0) {
  const aliases = places.map((place) => `c${place}`).join(', ');
  const range =
    rows &&
    ` WHERE file_row_number >= ${rows.from - firstRow} AND file_row_number < ${rows.to - firstRow}`;
  return `${parquetRelation(paths)} AS t(${aliases})${range ?? ''}`;
}

/** Whether the files must be read one at a time, since each may have an excerpt. */
export function areExcerpted(columns: readonly Omit<ChosenColumn, 'place'>[]): boolean {
  return columns.some(({ type, wanted }) => needsExcerpt(type, wanted));
}

/** Reads `paths`, which all have the columns of `model`. The kernel prunes groups by `rows`. */
export async function scanParquet(
  paths: readonly string[],
  model: ParquetSurvey,
  columns: readonly ChosenColumn[],
  rows: Rows,
  task: TaskContext,
): Promise<Selection> {
  const values = columns.map(({ place, type, wanted }) => {
    const column = {
      name: itemAt(model.names, place),
      hasFalseBounds: model.misordered.includes(place),
    };
    return convertColumn(itemAt(model.stored, place), type, `c${place}`, column, wanted);
  });
  let excerpt: Excerpt | undefined;
  if (paths.length === 1 && areExcerpted(columns)) {
    const kept = new Map(columns.map(({ place, type, wanted }) => [place, keptOf(type, wanted)]));
    excerpt = await excerptOf(
      { path: itemAt(paths, 0), keep: (_, place) => kept.get(place), rows },
      task,
    );
  }
  const from = excerpt
    ? relationOf([excerpt.path], excerpt.places, rows, excerpt.firstRow)
    : relationOf(paths, [...model.names.keys()], rows);
  return { values, from };
}
