/** Names a file's columns, and lines up those of several files. */
import { sqlError } from '../../catalog/errors.ts';
import type { SourceFile } from './source-file.ts';

/** A missing name becomes `column3` in the third place, and a repeated one gains `_2`. */
export function distinctNames(names: readonly (string | null)[]): string[] {
  const given = new Set(names);
  const used = new Set<string>();
  const copies = new Map<string, number>();
  return names.map((name, index) => {
    const base = name || `column${index + 1}`;
    let candidate = base;
    let copy = copies.get(base) ?? 2;
    while (used.has(candidate) || (candidate !== name && given.has(candidate))) {
      candidate = `${base}_${copy++}`;
    }
    copies.set(base, copy);
    used.add(candidate);
    return candidate;
  });
}

export interface NamedColumns {
  readonly file: SourceFile;
  readonly names: readonly string[];
}

/** What is left of a name without its letter case, stray spaces and underscores. */
function folded(name: string): string {
  return name
    .normalize('NFKC')
    .toLowerCase()
    .replace(/[\s_]+/g, ' ')
    .trim();
}

/** The place of a name: as it is spelled or, failing that, loosely. -1 if it is not there. */
export function findColumn(names: readonly (string | null)[], name: string): number {
  const exact = names.indexOf(name);
  if (exact >= 0) return exact;
  const wanted = folded(name);
  return names.findIndex((each) => each !== null && folded(each) === wanted);
}

/** Where each of `model`'s columns is in `other`, which must have the same ones in any order. */
export function placeColumns(model: NamedColumns, other: NamedColumns): number[] {
  const isSame = (name: string, place: number) => name === other.names[place];
  if (model.names.length === other.names.length && model.names.every(isSame)) {
    return [...model.names.keys()];
  }
  const places = model.names.map((name) => findColumn(other.names, name));
  const lacking = model.names.find((_, column) => !isSoleTaker(places, column));
  const extra = other.names.find((_, place) => !places.includes(place));
  if (lacking === undefined && extra === undefined) return places;
  const [has, lacks] = lacking === undefined ? [other, model] : [model, other];
  throw sqlError(
    'badCopyFormat',
    `file "${lacks.file.name}" lacks the column "${lacking ?? extra}" of file "${has.file.name}"`,
    { hint: 'Files that are read together must have the same columns.' },
  );
}

function isSoleTaker(places: readonly number[], column: number): boolean {
  const place = itemAt(places, column);
  return place >= 0 && places.indexOf(place) === column;
}

/** An element that plain data built by this connector is sure to have. */
export function itemAt<Item>(items: readonly Item[], index: number | undefined): Item {
  const item = index === undefined ? undefined : items[index];
  if (item === undefined) throw new RangeError(`no item at ${index}`);
  return item;
}

/** For each of the files' common columns, its place in one file. */
export interface Placed {
  readonly places: readonly number[];
}

/** Expressions in the kernel's SQL, over a relation that also has the column `file_index`. */
export interface Selection {
  readonly values: readonly string[];
  readonly from: string;
}
