/** A JSON file as a grid, with a column for each target: its key's values, in their type's text form. */
import { sqlError } from '../../../catalog/errors.ts';
import type { Field, RecordType, SqlType } from '../../../catalog/types.ts';
import { formatArray } from '../../../catalog/values/array.ts';
import { quoteField } from '../../../catalog/values/record.ts';
import type { TaskContext } from '../../../engine/worker-connector.ts';
import { findColumn } from '../columns.ts';
import {
  type Head,
  isDated,
  type Outline,
  type RowObserver,
  type TableOptions,
} from '../grid/grid.ts';
import type { SourceFile } from '../source-file.ts';
import { type TextCursor, type TextFile, withCursor } from '../text/cursor.ts';
import { stageFiles, type TextRow } from '../text/staging.ts';
import { arrayElements, objectMembers, ObjectReader } from './objects.ts';

export interface ObjectsFile extends TextFile {
  readonly kind: 'objects';
  readonly targets: readonly Field[];
  readonly isCopy: boolean;
  /** Unknown unless the file had to be read. */
  readonly rows?: number;
}

/** How many keys have their targets remembered. */
const MAX_KNOWN_KEYS = 10_000;

class RowReader {
  /** Whether some object had each target's key. */
  readonly filled: boolean[];
  /** The first key that is no target's. */
  stray: string | undefined;
  private readonly known = new Map<string, number>();
  private readonly names: readonly string[];

  constructor(private readonly targets: readonly Field[]) {
    this.names = targets.map(({ name }) => name);
    this.filled = targets.map(() => false);
  }

  next(reader: ObjectReader): TextRow | undefined {
    const members = reader.next();
    if (!members) return undefined;
    const row = this.targets.map((): string | null => null);
    for (const [key, json] of members) {
      const index = this.known.get(key) ?? findColumn(this.names, key);
      if (this.known.size < MAX_KNOWN_KEYS) this.known.set(key, index);
      const target = this.targets[index];
      if (!target) this.stray ??= key;
      else if (target.name === key || !members.has(target.name)) {
        this.filled[index] = true;
        row[index] = textForm(json, target.type, reader);
      }
    }
    return row;
  }
}

/** Only dates can be spelled in a way that takes the whole file to tell. */
export async function surveyObjects(
  file: SourceFile,
  { targets, encoding, isCopy = false }: TableOptions & { readonly encoding?: string },
  begin: (head: Head) => RowObserver,
  signal: AbortSignal,
): Promise<Outline<ObjectsFile>> {
  const grid = { kind: 'objects', file, encoding, targets, isCopy } as const;
  const head = { start: 0, width: targets.length, places: [...targets.keys()], spare: [] };
  const observer = begin(head);
  if (!targets.some(({ type }) => isDated(type))) return { grid, head, count: 0 };
  const rows = await walkObjects(grid, observer, signal);
  return { grid: { ...grid, rows }, head, count: rows };
}

export function walkObjects(
  source: ObjectsFile,
  observer: RowObserver,
  signal: AbortSignal,
): Promise<number> {
  return withCursor(source, signal, async (cursor: TextCursor) => {
    const [objects, rows] = [new ObjectReader(cursor), new RowReader(source.targets)];
    const where = () => cursor.where(objects.start);
    let count = 0;
    do {
      for (let row; (row = rows.next(objects));) observer.observe(row, where, count++);
    } while (await cursor.more());
    return count;
  });
}

export async function scanObjects(source: ObjectsFile, task: TaskContext): Promise<string> {
  const { targets, file } = source;
  const rows = new RowReader(targets);
  const relation = await stageFiles([source], targets.length, task, async (cursor) => {
    const objects = new ObjectReader(cursor);
    return () => rows.next(objects);
  });
  // Either alone is ordinary. Together they are most likely one name spelled in two ways.
  const unfilled = targets[rows.filled.indexOf(false)];
  if (source.isCopy && unfilled && rows.stray !== undefined) {
    throw sqlError(
      'badCopyFormat',
      `no object in file "${file.name}" has the key "${unfilled.name}", and no column is named "${rows.stray}"`,
      { hint: 'If they are unrelated, list the columns to load: COPY name (column, ...) FROM.' },
    );
  }
  return relation;
}

type Scalars = Pick<ObjectReader, 'text'> & {
  /** Hears of a key that no field of its record has. */
  readonly onStray?: (key: string, type: RecordType) => void;
};

function recordForm(object: string, type: RecordType, reader: Scalars): string {
  const members = objectMembers(object);
  const names = type.fields.map(({ name }) => name);
  const texts = names.map(() => '');
  for (const [key, json] of members) {
    const place = findColumn(names, key);
    const field = type.fields[place];
    if (!field || (field.name !== key && members.has(field.name))) {
      reader.onStray?.(key, type);
      continue;
    }
    const text = textForm(json, field.type, reader);
    texts[place] = text === null ? '' : quoteField(text);
  }
  return `(${texts.join(',')})`;
}

/** A JSON value in the text form of `type`. */
export function textForm(json: string, type: SqlType, reader: Scalars): string | null {
  if (json === 'null') return null;
  if (type.kind === 'json' || type.kind === 'jsonb') return json;
  if (type.kind === 'record' && json.startsWith('{')) return recordForm(json, type, reader);
  if (type.kind !== 'array' || !json.startsWith('[')) return reader.text(json);
  const elements = arrayElements(json).map((element) => textForm(element, type.element, reader));
  return formatArray(elements, (text) => text as string);
}
