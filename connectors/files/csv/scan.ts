/** Gives the kernel a delimited file whose layout is known, as columns of text. */
import type { TaskContext } from '../../../engine/worker-connector.ts';
import { itemAt } from '../columns.ts';
import type { TextFile } from '../text/cursor.ts';
import { csvRelation, stageFiles, stageText } from '../text/staging.ts';
import type { Layout } from './layout.ts';
import { RecordReader } from './records.ts';

export interface CsvFile extends TextFile {
  readonly kind: 'csv';
  readonly layout: Layout;
  /** The first of the layout's records is a header. */
  readonly header: boolean;
  /** A record of nothing but delimiters is no row. */
  readonly skipsEmpty: boolean;
  readonly rows: number;
}

export function withoutEmptyRows(source: CsvFile): CsvFile {
  return { ...source, skipsEmpty: true, rows: source.rows - source.layout.emptyRows };
}

/** Files for which this is the same can be read together. */
export function kindOfCsv({ layout, header, skipsEmpty }: CsvFile): unknown {
  return [{ ...layout, records: 0, emptyRows: layout.emptyRows > 0 }, header, skipsEmpty];
}

export async function scanCsv(sources: readonly CsvFile[], task: TaskContext): Promise<string> {
  const { layout, header, skipsEmpty } = itemAt(sources, 0);
  const { dialect, width, start, newline, multiline, maxBytes } = layout;
  const dropsRows = skipsEmpty && layout.emptyRows > 0;
  if (layout.regular && (!dropsRows || dialect.nullString === '')) {
    const asItIs = layout.storage !== 'converted' && start === 0;
    const paths = [];
    for (const source of sources) {
      paths.push(asItIs ? source.file.path : await stageText(source, start, task));
    }
    const relation = csvRelation(paths, {
      ...dialect,
      width,
      newline,
      header,
      multiline,
      maxBytes,
    });
    if (!dropsRows) return relation;
    const columns = Array.from({ length: width }, (_, column) => `c${column}`);
    return `(SELECT *, file_index FROM ${relation} WHERE coalesce(${columns.join(', ')}) IS NOT NULL)`;
  }
  return stageFiles(sources, width, task, async (cursor) => {
    await cursor.seek(start);
    const reader = new RecordReader(cursor, dialect);
    reader.width = width;
    let skipHeader = header;
    return () => {
      if (skipHeader && !reader.nextRecord()) return undefined;
      skipHeader = false;
      let row = reader.nextRow();
      while (row && dropsRows && reader.isEmpty()) row = reader.nextRow();
      return row;
    };
  });
}
