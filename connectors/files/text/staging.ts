/** Temporary copies of the files that the kernel cannot read, or would misread, as they are. */
import { writeFile } from 'node:fs/promises';
import type { TaskContext } from '../../../engine/worker-connector.ts';
import { quoteString } from '../../../engine/sql/print/kernel-values.ts';
import { kernelPaths } from '../source-file.ts';
import { TextCursor, type TextFile, withCursor } from './cursor.ts';

export type TextRow = readonly (string | null)[];

/** Plain UTF-8 whose every record has `width` fields. */
export interface KernelCsv {
  readonly width: number;
  readonly delimiter: string;
  readonly quote: string;
  readonly nullString: string;
  readonly newline: string;
  readonly header: boolean;
  /** Some quoted field has a line break, so no reader can start in the middle of the file. */
  readonly multiline: boolean;
  readonly maxBytes: number;
}

/** The most characters that are gathered before they are written. */
const MAX_PENDING = 1 << 20;

/** A buffer size that holds a record of so many characters. */
export function bufferBytes(longest: number): number {
  return Math.max(2_000_000, 3 * longest + 16);
}

/** A relation of text columns `c0`, `c1` and so on. The kernel is left nothing to guess. */
export function csvRelation(paths: readonly string[], csv: KernelCsv): string {
  const columns = Array.from({ length: csv.width }, (_, index) => `c${index}: 'VARCHAR'`);
  const options = [
    `columns = {${columns.join(', ')}}`,
    `delim = ${quoteString(csv.delimiter)}`,
    `quote = ${quoteString(csv.quote)}`,
    `escape = ${quoteString(csv.quote)}`,
    `nullstr = ${quoteString(csv.nullString)}`,
    `new_line = '${JSON.stringify(csv.newline).slice(1, -1)}'`,
    `header = ${csv.header}`,
    `parallel = ${!csv.multiline}`,
    `max_line_size = ${csv.maxBytes}`,
    `buffer_size = ${Math.max(8_000_000, 2 * csv.maxBytes)}`,
    "auto_detect = false, allow_quoted_nulls = false, compression = 'none'",
    'hive_partitioning = false',
  ];
  return `read_csv(${kernelPaths(paths)}, ${options.join(', ')})`;
}

/** Copies the file's text from character `start` on, as plain UTF-8, and returns the path. */
export async function stageText(
  source: TextFile,
  start: number,
  task: TaskContext,
): Promise<string> {
  async function* windows(cursor: TextCursor): AsyncGenerator<string> {
    do {
      yield cursor.text.slice(Math.max(0, start - cursor.offset));
      cursor.at = cursor.text.length;
    } while (await cursor.more());
  }
  const path = task.temporaryPath();
  await withCursor(source, task.signal, (cursor) => writeFile(path, windows(cursor)));
  return path;
}

/**
 * Writes out the rows of some files, a stretch at a time, and returns their relation. Like the
 * kernel's own readers, it has the column `file_index`.
 */
export async function stageRows(
  files: readonly (() => AsyncIterable<Iterable<TextRow>>)[],
  width: number,
  task: TaskContext,
): Promise<string> {
  let longest = 0;
  let multiline = false;
  async function* lines(): AsyncGenerator<string> {
    for (const [index, stretches] of files.entries()) {
      for await (const rows of stretches()) {
        let text = '';
        for (const row of rows) {
          let line = '';
          for (const value of row)
            line += value === null ? ',' : `"${value.replaceAll('"', '""')}",`;
          longest = Math.max(longest, line.length);
          multiline ||= /[\r\n]/.test(line);
          // The last column also keeps a row that is one NULL from being an empty line.
          text += `${line}${index}\n`;
          if (text.length < MAX_PENDING) continue;
          yield text;
          text = '';
        }
        yield text;
      }
    }
  }
  const path = task.temporaryPath();
  await writeFile(path, lines());
  const relation = csvRelation([path], {
    width: width + 1,
    delimiter: ',',
    quote: '"',
    nullString: '',
    newline: '\n',
    header: false,
    multiline,
    maxBytes: bufferBytes(longest),
  });
  return `(SELECT *, CAST(c${width} AS BIGINT) AS file_index FROM ${relation})`;
}

/**
 * Stages rows that we parse ourselves. For each file, `open` returns a function that yields each
 * next row, or nothing when the cursor needs more text.
 */
export function stageFiles(
  sources: readonly TextFile[],
  width: number,
  task: TaskContext,
  open: (cursor: TextCursor) => Promise<() => TextRow | undefined>,
): Promise<string> {
  async function* windows(source: TextFile): AsyncGenerator<TextRow[]> {
    const cursor = new TextCursor(source, task.signal);
    try {
      await cursor.more();
      const next = await open(cursor);
      do {
        const rows = [];
        for (let row = next(); row; row = next()) rows.push(row);
        yield rows;
      } while (await cursor.more());
    } finally {
      await cursor.close();
    }
  }
  return stageRows(
    sources.map((source) => () => windows(source)),
    width,
    task,
  );
}
