/** Gives the kernel the chosen keys of a surveyed JSON file, as values of their types. */
import { arrayOf, recordOf, type SqlType, TEXT } from '../../../catalog/types.ts';
import type { SomeFields, Wanted } from '../../../engine/plan/nodes.ts';
import type { TaskContext } from '../../../engine/worker-connector.ts';
import { kernelType, quoteName, structOf } from '../../../engine/sql/print/kernel-values.ts';
import { itemAt, type Selection } from '../columns.ts';
import { convertText, type Reading } from '../inference/profile.ts';
import { kernelPaths } from '../source-file.ts';
import type { TextFile } from '../text/cursor.ts';
import { stageFiles } from '../text/staging.ts';
import { arrayElements, minify, objectMembers, ObjectReader } from './objects.ts';
import type { JsonLayout } from './survey.ts';

export interface JsonFile extends TextFile {
  readonly layout: JsonLayout;
}

export interface JsonColumn {
  readonly key: string;
  /** The values are arrays, and `reading` is that of their elements. */
  readonly list: boolean;
  readonly reading: Reading;
  /** Where they are records, a column for each field. */
  readonly members?: readonly JsonColumn[];
  /** The kernel's own reader may change the digits of some number. */
  readonly delicate: boolean;
  readonly wanted?: SomeFields;
}

/** An object as it is staged: its fields by their places, with every scalar a string. */
function stagedParts(
  column: JsonColumn,
  json: string,
  wanted: Wanted,
  reader: ObjectReader,
): unknown {
  const { list, members, reading } = column;
  if (json === 'null') return null;
  if (list) {
    const element = { ...column, list: false };
    return arrayElements(json).map((each) => stagedParts(element, each, wanted, reader));
  }
  if (!members) return reading.type.kind === 'json' ? minify(json) : reader.text(json);
  const given = objectMembers(json);
  return Object.fromEntries(
    members.flatMap((member, place) => {
      const [value, part] = [
        given.get(member.key),
        wanted === 'all' ? wanted : wanted.fields[place],
      ];
      return value && part ? [[`f${place}`, stagedParts(member, value, part, reader)]] : [];
    }),
  );
}

function stagedType({ list, members }: JsonColumn): SqlType {
  const type = members
    ? recordOf(members.map((member) => ({ name: member.key, type: stagedType(member) })))
    : TEXT;
  return list ? arrayOf(type) : type;
}

function fromStaged(column: JsonColumn, sql: string): string {
  const { list, members, reading } = column;
  if (list)
    return `list_transform(${sql}, lambda element: ${fromStaged({ ...column, list: false }, 'element')})`;
  if (!members) return convertText(reading, sql);
  const fields = members.map((member, place) => fromStaged(member, `(${sql}).f${place}`));
  return `CASE WHEN ${sql} IS NOT NULL THEN ${structOf(fields)} END`;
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
  const values = columns.map((column, index) => {
    if (column.members) return fromStaged(column, `r${index}`);
    return fromStaged(column, column.list ? `c${index} ->> '$[*]'` : `c${index}`);
  });
  const records = columns.flatMap((column, index) =>
    column.members
      ? `from_json(c${index}, '"${kernelType(stagedType(column))}"') AS r${index}`
      : [],
  );
  return {
    values,
    from: records.length > 0 ? `(SELECT *, ${records.join(', ')} FROM ${relation})` : relation,
  };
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
    const cell = (column: JsonColumn, json = 'null'): string | null => {
      const parts = stagedParts(column, json, column.wanted ?? 'all', reader);
      return parts === null || typeof parts === 'string' ? parts : JSON.stringify(parts);
    };
    return () => {
      const members = reader.next();
      return members && columns.map((column) => cell(column, members.get(column.key)));
    };
  });
}
