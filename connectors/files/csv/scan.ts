/** Gives the kernel a delimited file whose layout is known, as columns of text. */
import type { TaskContext } from '../../../engine/connector.ts';
import { itemAt } from '../columns.ts';
import type { TextFile } from '../text/cursor.ts';
import { csvRelation, stageRows, stageText } from '../text/staging.ts';
import type { Layout } from './layout.ts';
import { RecordReader } from './records.ts';

export interface CsvFile extends TextFile {
  readonly layout: Layout;
  readonly header: boolean;
}

/** A relation with columns `c0`, `c1` and so on. The files' layouts differ only in length. */
export async function scanCsv(sources: readonly CsvFile[], task: TaskContext): Promise<string> {
  const { layout, header } = itemAt(sources, 0);
  const { dialect, width, start, newline, multiline, maxBytes } = layout;
  if (layout.regular) {
    const asItIs = layout.storage !== 'converted' && start === 0;
    const paths = [];
    for (const source of sources) {
      paths.push(asItIs ? source.file.path : await stageText(source, start, task));
    }
    return csvRelation(paths, { ...dialect, width, newline, header, multiline, maxBytes });
  }
  return stageRows(sources, width, task, async (cursor) => {
    while (cursor.offset + cursor.text.length < start && !cursor.done) {
      cursor.at = cursor.text.length;
      await cursor.more();
    }
    cursor.at = start - cursor.offset;
    const reader = new RecordReader(cursor, dialect);
    reader.width = width;
    let skipHeader = header;
    return () => {
      if (skipHeader && !reader.nextRow()) return undefined;
      skipHeader = false;
      return reader.nextRow();
    };
  });
}
