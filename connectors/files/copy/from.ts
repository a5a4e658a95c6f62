/** A worker's side of `COPY FROM` for text, CSV and JSON files. Every field is text. */
import { sqlError } from '../../../catalog/errors.ts';
import type { Field, SqlType } from '../../../catalog/types.ts';
import { formatArray } from '../../../catalog/values/array.ts';
import type { KernelQuery, TaskContext } from '../../../engine/connector.ts';
import { fieldList, quoteString } from '../../../engine/sql/print/kernel-values.ts';
import { checkLayout } from '../csv/layout.ts';
import { RecordReader } from '../csv/records.ts';
import { scanCsv } from '../csv/scan.ts';
import { arrayElements, ObjectReader } from '../json/objects.ts';
import { type TextCursor, type TextFile, withCursor } from '../text/cursor.ts';
import { stageRows } from '../text/staging.ts';
import type { TextCopy } from './options.ts';

export async function copyFromText(
  source: TextFile,
  copy: TextCopy,
  targets: readonly Field[],
  wanted: readonly number[],
  task: TaskContext,
): Promise<KernelQuery> {
  const checked = await withCursor(source, task.signal, async (cursor) => {
    const header = copy.header !== false && (await checkHeader(cursor, copy, targets));
    return { header, layout: await checkLayout(cursor, copy.dialect, targets.length) };
  });
  const nullString = quoteString(copy.dialect.nullString);
  const values = wanted.map((column) => {
    const quoted = copy.forceNull[column] ? `nullif(c${column}, ${nullString})` : `c${column}`;
    if (!copy.forceNotNull[column]) return quoted;
    return `CASE WHEN c${column} IS NULL THEN ${nullString} ELSE ${quoted} END`;
  });
  return `SELECT ${fieldList(values)} FROM ${await scanCsv([{ ...source, ...checked }], task)}`;
}

/**
 * A header may have any number of fields. One that is shaped like a row is left under the cursor,
 * and true returned, because the kernel can then skip it without a copy of the file.
 */
async function checkHeader(
  cursor: TextCursor,
  copy: TextCopy,
  targets: readonly Field[],
): Promise<boolean> {
  const reader = new RecordReader(cursor, copy.dialect);
  let names = reader.nextRecord();
  while (!names && (await cursor.more())) names = reader.nextRecord();
  if (!names) return false;
  const likeRow = names.length === targets.length;
  if (likeRow || copy.header === 'match') cursor.at = reader.start;
  if (copy.header !== 'match') return likeRow;
  if (!likeRow) {
    throw cursor.malformed(`has ${names.length} column names instead of ${targets.length}`);
  }
  for (const [index, { name }] of targets.entries()) {
    if (names[index] === name) continue;
    throw cursor.malformed(
      `names column ${index + 1} "${names[index] ?? ''}" instead of "${name}"`,
    );
  }
  return true;
}

export async function copyFromJson(
  source: TextFile,
  targets: readonly Field[],
  wanted: readonly number[],
  task: TaskContext,
): Promise<KernelQuery> {
  const exact = new Map(targets.map(({ name }, index) => [name, index]));
  const folded = new Map(targets.map(({ name }, index) => [name.toLowerCase(), index]));
  const filled = targets.map(() => false);
  let stray: string | undefined;
  const relation = await stageRows([source], targets.length, task, async (cursor) => {
    const reader = new ObjectReader(cursor);
    return () => {
      const members = reader.next();
      if (!members) return undefined;
      const row = targets.map((): string | null => null);
      for (const [key, json] of members) {
        const index = exact.get(key) ?? folded.get(key.toLowerCase()) ?? -1;
        const target = targets[index];
        if (!target) stray ??= key;
        else if (target.name === key || !members.has(target.name)) {
          filled[index] = true;
          row[index] = textForm(json, target.type, reader);
        }
      }
      return row;
    };
  });
  // Either alone is ordinary. Together they are most likely one name spelled in two ways.
  const unfilled = targets[filled.indexOf(false)];
  if (unfilled && stray !== undefined) {
    throw sqlError(
      'badCopyFormat',
      `no object in file "${source.file.name}" has the key "${unfilled.name}", and no column is named "${stray}"`,
      { hint: 'If they are unrelated, list the columns to load: COPY name (column, ...) FROM.' },
    );
  }
  return `SELECT ${fieldList(wanted.map((column) => `c${column}`))} FROM ${relation}`;
}

/** A JSON value in the text form of `type`. */
function textForm(json: string, type: SqlType, reader: ObjectReader): string | null {
  if (json === 'null') return null;
  if (type.kind === 'json' || type.kind === 'jsonb') return json;
  if (type.kind !== 'array' || !json.startsWith('[')) return reader.text(json);
  const elements = arrayElements(json).map((element) => textForm(element, type.element, reader));
  return formatArray(elements, (text) => text as string);
}
