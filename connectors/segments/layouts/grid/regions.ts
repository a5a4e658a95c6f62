/** A tree that cuts space into regions with a grid in each, and the keys that it gives to points. */
import { countUpTo } from '../cdf.ts';
import type { Box, KeyRange, Placement } from '../layout.ts';
import {
  cellFinder,
  type Grid,
  KEYS_PER_CELL,
  outlierCellOf,
  sortKeyOf,
  visitCells,
} from './grid.ts';

export interface Cut {
  readonly dimension: number;
  /** Where each child but the first starts. */
  readonly bounds: readonly number[];
}

export type Regions = Grid | (Cut & { readonly children: readonly Regions[] });

interface Keys {
  keyOf(point: ArrayLike<number>): number;
  addRanges(box: Box, ranges: KeyRange[]): void;
}

function gridKeys(grid: Grid, start: number): Keys {
  const cellOf = cellFinder(grid);
  const keyAt = (cell: number, value: number) =>
    start + cell * KEYS_PER_CELL + sortKeyOf(grid.sortCdf, value);
  return {
    keyOf: (point) => keyAt(cellOf(point), point[grid.sort]!),
    addRanges(box, ranges) {
      visitCells(grid, box, (cell, low, high) => {
        const first = keyAt(cell, low);
        const joins = ranges.at(-1)?.[1] === first - 1;
        ranges.push([joins ? ranges.pop()![0] : first, keyAt(cell, high)]);
      });
    },
  };
}

function cutKeys({ dimension, bounds }: Cut, children: readonly Keys[]): Keys {
  return {
    keyOf: (point) => children[countUpTo(bounds, point[dimension]!)]!.keyOf(point),
    addRanges(box, ranges) {
      const last = countUpTo(bounds, box.high[dimension]!);
      for (let child = countUpTo(bounds, box.low[dimension]!); child <= last; child++) {
        children[child]!.addRanges(box, ranges);
      }
    },
  };
}

export function placeRegions(regions: Regions, { asParts = false } = {}): Placement {
  const starts = [0];
  const open = (node: Regions): Keys => {
    if ('children' in node) return cutKeys(node, node.children.map(open));
    const start = starts.at(-1)!;
    starts.push(start + (outlierCellOf(node) + 1) * KEYS_PER_CELL);
    return gridKeys(node, start);
  };
  const root = open(regions);
  return {
    keyOf: (point) => root.keyOf(point),
    ...(asParts && { parts: starts.slice(1, -1) }),
    rangesFor(box) {
      const ranges: KeyRange[] = [];
      root.addRanges(box, ranges);
      return ranges;
    },
  };
}
