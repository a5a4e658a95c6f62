/** Gives the kernel the chosen keys of a surveyed JSON file, as values of their types. */
import type { TaskContext } from '../../../engine/worker-connector.ts';
import { quoteName } from '../../../engine/sql/print/kernel-values.ts';
import { itemAt, type Selection } from '../columns.ts';
import { convertText, type Reading } from '../inference/profile.ts';
import { kernelPaths } from '../source-file.ts';
import type { TextFile } from '../text/cursor.ts';
import { stageFiles } from '../text/staging.ts';
import { arrayElements, minify, ObjectReader } from './objects.ts';
import type { JsonLayout } from './survey.ts';

export interface JsonFile extends TextFile {
  readonly layout: JsonLayout;
}

export interface JsonColumn {
  readonly key: string;
  /** The values are arrays, and `reading` is that of their elements. */
  readonly list: boolean;
  readonly reading: Reading;
  /** The kernel's own reader would change the digits of some number. */
  readonly delicate: boolean;
}

/** The files' layouts differ only in length. */
export async function scanJson(
  files: readonly JsonFile[],
  columns: readonly JsonColumn[],
  task: TaskContext,
): Promise<Selection> {
  // The kernel's column names are not empty, and ignore letter case.
  const names = new Set(columns.map(({ key }) => key.toLowerCase()).filter(Boolean));
  const direct =
    itemAt(files, 0).layout.regular &&
    names.size === columns.length &&
    !names.has('file_index') &&
    !columns.some(({ delicate }) => delicate);
  const relation = direct ? readDirectly(files, columns) : await stage(files, columns, task);
  const values = columns.map(({ list, reading }, index) =>
    list
      ? `list_transform(c${index} ->> '$[*]', lambda element: ${convertText(reading, 'element')})`
      : convertText(reading, `c${index}`),
  );
  return { values, from: relation };
}

function readDirectly(files: readonly JsonFile[], columns: readonly JsonColumn[]): string {
  const { layout } = itemAt(files, 0);
  const types = columns.map(({ key, list, reading }) => {
    return `${quoteName(key)}: '${list || reading.type.kind === 'json' ? 'JSON' : 'VARCHAR'}'`;
  });
  const texts = columns.map(({ key }, index) => `CAST(${quoteName(key)} AS VARCHAR) AS c${index}`);
  const options = [
    `columns = {${types.join(', ')}}`,
    `format = '${layout.shape}'`,
    `maximum_object_size = ${Math.max(1 << 24, layout.maxBytes)}`,
    "records = true, compression = 'uncompressed', hive_partitioning = false",
  ];
  const paths = kernelPaths(files.map(({ file }) => file.path));
  const relation = `read_json(${paths}, ${options.join(', ')})`;
  return `(SELECT ${texts.join(', ')}, file_index FROM ${relation})`;
}

function stage(
  files: readonly JsonFile[],
  columns: readonly JsonColumn[],
  task: TaskContext,
): Promise<string> {
  return stageFiles(files, columns.length, task, async (cursor) => {
    const reader = new ObjectReader(cursor);
    const cell = ({ list, reading }: JsonColumn, json = 'null'): string | null => {
      if (json === 'null') return null;
      if (list) return JSON.stringify(arrayElements(json).map((element) => reader.text(element)));
      return reading.type.kind === 'json' ? minify(json) : reader.text(json);
    };
    return () => {
      const members = reader.next();
      return members && columns.map((column) => cell(column, members.get(column.key)));
    };
  });
}
