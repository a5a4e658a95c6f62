/** Reads the FITing-Tree that lies beside a segment. */
import type { TableDefinition } from '../../../catalog/schema/objects.ts';
import type { FilterIndex } from '../filters/filter-index.ts';
import type { FilterShelf } from '../filters/shelf.ts';
import type { Segment } from '../segment.ts';
import { treeIn } from './method.ts';
import type { FitingTree } from './tree.ts';

/** Nothing, if it is missing or damaged. It is then built again. */
export function readTree(
  shelf: FilterShelf,
  table: TableDefinition,
  segment: Segment,
  index: FilterIndex,
): Promise<FitingTree | undefined> {
  return shelf.read(table, segment, index, treeIn);
}
