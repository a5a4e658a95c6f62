/** Finds the rows of a key where they are in order. */
import type { SqlType } from '../../../catalog/types.ts';
import { compareValues } from '../../../catalog/values/compare.ts';
import type { Value } from '../../../catalog/values/value.ts';
import type { Vector } from '../../../engine/column-seeker.ts';
import { after, positionOf } from '../fiting/axis.ts';
import type { FitingTree } from '../fiting/tree.ts';

/** Over the places of a segment's rows in key order, for one column of the key. */
export interface KeySearch {
  /**
   * The first place from `start` up to `end` whose value is NULL or above this one, or else equal
   * to it unless `isPast`. The values at those places ascend, with NULLs last.
   */
  first(value: NonNullable<Value>, isPast: boolean, start: number, end: number): number;
}

/** `rows` has the row at each place, unless that is the place itself. */
export function binarySearch(type: SqlType, vector: Vector, rows?: ArrayLike<number>): KeySearch {
  const { integers, nulls } = vector;
  return {
    first(value, isPast, start, end) {
      const integer = integers ? Number(value) : 0;
      while (start < end) {
        const middle = (start + end) >>> 1;
        const row = rows ? rows[middle]! : middle;
        let order = 1;
        if (!integers) {
          const own = vector.at(row);
          if (own !== null) order = compareValues(type, own, value);
        } else if (!nulls?.[row]) order = integers[row]! - integer;
        if (order < 0 || (isPast && order === 0)) start = middle + 1;
        else end = middle;
      }
      return start;
    },
  };
}

/**
 * For the first column of the order: halves only the places around the tree's prediction. One more
 * is taken on each side, and an answer at either edge sends the search on past it. So the answer
 * never rests on the tree, even where several values share a position.
 */
export function fittedSearch(tree: FitingTree, plain: KeySearch): KeySearch {
  const { axis } = tree;
  const reach = tree.error + 1;
  return {
    first(value, isPast, start, end) {
      const position = positionOf(axis, value);
      const guess = tree.rankOf(isPast ? after(axis, position) : position);
      const from = Math.min(Math.max(guess - reach, start), end);
      const to = Math.max(Math.min(guess + reach, end), from);
      const found = plain.first(value, isPast, from, to);
      if (found > from && found < to) return found;
      return plain.first(value, isPast, found === from ? start : to, found === to ? end : from);
    },
  };
}
