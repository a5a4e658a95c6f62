/** Streams the wanted fields of files of messages to the kernel. */
import type { Layout } from '../../../catalog/schema/messages.ts';
import { INT4 } from '../../../catalog/types.ts';
import type { Batch, Value } from '../../../catalog/values/value.ts';
import { Decoder } from '../../../engine/protobuf/decoder.ts';
import type { TaskContext } from '../../../engine/worker-connector.ts';
import { itemAt, type Selection } from '../columns.ts';
import type { Surveyed } from '../source-file.ts';
import type { ChosenColumn } from '../typed-table.ts';
import { blocksOf, faultIn, type Frames, type Framing, plainFile } from './frames.ts';

export interface MessageFiles {
  readonly files: readonly Surveyed<Frames>[];
  readonly framing: Framing;
  readonly layout: Layout;
}

interface Rows {
  readonly from: number;
  readonly to: number;
}

const BATCH_ROWS = 2048;
/** A batch of large messages ends early. */
const BATCH_VALUES = 2 ** 18;
const BATCH_BYTES = 2 ** 22;

export function countOf({ groups }: Frames): number {
  return groups.reduce((sum, rows) => sum + rows, 0);
}

/** Of a row that starts a stretch, or follows the last. */
function offsetOf({ groups, offsets }: Frames, row: number): number {
  let group = 0;
  for (let before = 0; before < row;) before += itemAt(groups, group++);
  return itemAt(offsets, group);
}

/** Each has a column for each of `places` in the decoder's records, and then the file's index. */
function* batchesOf(
  { files, framing }: MessageFiles,
  decoder: Decoder,
  places: readonly number[],
  rows?: Rows,
): Generator<Batch, void> {
  let records: Value[][] = [];
  let indexes: number[] = [];
  let size = 0;
  const take = (): Batch => {
    const columns = [
      ...places.map((place) => records.map((record) => record[place] ?? null)),
      indexes,
    ];
    const rowCount = records.length;
    [records, indexes, size, decoder.values] = [[], [], 0, 0];
    return { rowCount, columns };
  };
  for (const [index, source] of files.entries()) {
    const [from, to] = [
      offsetOf(source, rows?.from ?? 0),
      offsetOf(source, rows?.to ?? countOf(source)),
    ];
    for (const { bytes, base, bounds } of blocksOf(source.file, framing, from, to)) {
      for (let at = 0; at < bounds.length; at += 2) {
        try {
          records.push(decoder.decode(bytes, bounds[at], bounds[at + 1]));
        } catch (error) {
          throw faultIn(source.file, framing, base, error);
        }
        indexes.push(index);
        size += bounds[at + 1]! - bounds[at]!;
        if (records.length === BATCH_ROWS || decoder.values > BATCH_VALUES || size > BATCH_BYTES)
          yield take();
      }
    }
  }
  if (records.length > 0) yield take();
}

/** With `rows` there is one file. */
export async function scanMessages(
  source: MessageFiles,
  columns: readonly ChosenColumn[],
  rows: Rows | undefined,
  task: TaskContext,
): Promise<Selection> {
  const files: Surveyed<Frames>[] = [];
  for (const each of source.files) files.push({ ...each, file: await plainFile(each.file, task) });
  // A foreign table may have two columns for one field.
  const used = [...new Set(columns.map(({ place }) => place))];
  const layout = {
    ...source.layout,
    fields: used.map((place) => itemAt(source.layout.fields, place)),
  };
  const wants = used.map((place) => {
    const [column, another] = columns.filter((each) => each.place === place);
    return another ? 'all' : (column?.wanted ?? 'all');
  });
  const wanted = { fields: Object.fromEntries(wants.entries()) };
  const places = columns.map(({ place }) => used.indexOf(place));
  const count = rows ? rows.to - rows.from : files.reduce((sum, each) => sum + countOf(each), 0);
  const query = task.stream([...columns.map(({ type }) => type), INT4], count, () =>
    batchesOf({ ...source, files }, new Decoder(layout, wanted), places, rows),
  );
  return {
    values: columns.map((_, index) => `f${index}`),
    from: `(SELECT *, f${columns.length} AS file_index FROM (${query}))`,
  };
}
