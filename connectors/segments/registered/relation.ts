/** The one way from segments' files to their columns, whoever wrote the files. */
import { nth } from '../../../engine/plan/build.ts';
import { kernelLiteral, parquetFiles, toParquet } from '../../../engine/sql/print/kernel-values.ts';
import { parquetRelation } from '../../files/parquet/survey.ts';
import { convertColumn } from '../../files/parquet/types.ts';
import { type ColumnSource, type Layout, type Segment, storedName } from '../segment.ts';

type Laid = Pick<Segment, 'layout'>;

/** What tells rows apart in a relation, beside the columns. */
const PLACES = 'file_row_number, file_index';

function valueOf(source: ColumnSource, index: number, layouts: readonly Layout[]): string {
  const { type } = source;
  if ('place' in source) {
    const { place, stored, name, hasFalseBounds } = source;
    // Nothing is recorded of the bounds within a record.
    const column = { name, hasFalseBounds: hasFalseBounds ?? type.kind === 'record' };
    return convertColumn(stored, type, `s${place}`, column);
  }
  const literals = layouts.map(({ sources }) => {
    const own = nth(sources, index);
    return kernelLiteral(type, 'value' in own ? own.value : null);
  });
  if (new Set(literals).size === 1) return nth(literals, 0);
  return `[${literals.join(', ')}][CAST(file_index AS BIGINT) + 1]`;
}

/**
 * For `FROM`: each column under its `storedName`, as Pitlane would have written it, and
 * `file_row_number` and `file_index`. The layouts must have one signature, or all be absent.
 */
export function relationOf(segments: readonly Laid[], paths: readonly string[]): string {
  const layouts = segments.flatMap(({ layout }) => layout ?? []);
  const [model] = layouts;
  if (!model) return parquetFiles(paths);
  const list = model.sources.map(
    (source, index) =>
      `${toParquet(source.type, valueOf(source, index, layouts))} AS ${storedName(source.id)}`,
  );
  // Renamed, no column of the file can hide the kernel's own.
  const aliases = Array.from({ length: model.width }, (_, place) => `s${place}`).join(', ');
  return `(SELECT ${list.join(', ')}, ${PLACES} FROM ${parquetRelation(paths)} AS file(${aliases}))`;
}

/** The select list of all the columns of a segment's relation. */
export function allColumns({ layout }: Laid): string {
  return layout ? `* EXCLUDE (${PLACES})` : '*';
}
