/** A table's indexes `USING fiting`, each with the tree of its tail. */
import type { TableDefinition } from '../../../catalog/schema/objects.ts';
import type { FilterIndex } from '../filters/filter-index.ts';
import { filterIndexesOf } from '../filters/methods.ts';
import { fiting } from './method.ts';
import { TailTree } from './tail.ts';

export interface FitingIndex extends FilterIndex {
  readonly tail: TailTree;
}

const known = new WeakMap<TableDefinition, readonly FitingIndex[]>();

export function fitingIndexesOf(table: TableDefinition): readonly FitingIndex[] {
  let indexes = known.get(table);
  if (!indexes) {
    indexes = filterIndexesOf(table)
      .filter(({ method }) => method === fiting.name)
      .map((index) => ({ ...index, tail: new TailTree(index.column) }));
    known.set(table, indexes);
  }
  return indexes;
}
