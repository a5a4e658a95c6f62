/** Names a file's columns, and lines up those of several files. */
import { sqlError } from '../../catalog/errors.ts';
import type { Field } from '../../catalog/types.ts';
import type { SourceFile } from './source-file.ts';

/** A missing name becomes `column3` in the third place, and a repeated one gains `_2`. */
export function distinctNames(names: readonly (string | null)[]): string[] {
  const given = new Set(names);
  const used = new Set<string>();
  return names.map((name, index) => {
    const base = name || `column${index + 1}`;
    let candidate = base;
    for (let copy = 2; used.has(candidate) || (candidate !== name && given.has(candidate));) {
      candidate = `${base}_${copy++}`;
    }
    used.add(candidate);
    return candidate;
  });
}

export interface NamedColumns {
  readonly file: SourceFile;
  readonly names: readonly string[];
}

/** Where each of `model`'s columns is in `other`, which must have the same ones in any order. */
export function placeColumns(model: NamedColumns, other: NamedColumns): number[] {
  for (const [has, lacks] of [
    [model, other],
    [other, model],
  ] as const) {
    const present = new Set(lacks.names);
    const missing = has.names.find((name) => !present.has(name));
    if (missing === undefined) continue;
    throw sqlError(
      'badCopyFormat',
      `file "${lacks.file.name}" lacks the column "${missing}" of file "${has.file.name}"`,
      { hint: 'Files that are read together must have the same columns.' },
    );
  }
  return model.names.map((name) => other.names.indexOf(name));
}

/** An element that plain data built by this connector is sure to have. */
export function itemAt<Item>(items: readonly Item[], index: number | undefined): Item {
  const item = index === undefined ? undefined : items[index];
  if (item === undefined) throw new RangeError(`no item at ${index}`);
  return item;
}

/** What is left of a name without its letter case and stray spaces. */
function folded(name: string): string {
  return name.normalize('NFKC').trim().replace(/\s+/g, ' ').toLowerCase();
}

/** For each declared column, its place among `names`. With none declared, every place. */
export function pickColumns(
  { file, names }: NamedColumns,
  declared: readonly Field[],
  isNamed = true,
): number[] {
  if (declared.length === 0) return [...names.keys()];
  return declared.map(({ name }, index) => {
    const exact = isNamed ? names.indexOf(name) : index;
    const place = exact < 0 ? names.map(folded).indexOf(folded(name)) : exact;
    if (place >= 0 && place < names.length) return place;
    throw sqlError('undefinedColumn', `file "${file.name}" has no column "${name}"`);
  });
}
