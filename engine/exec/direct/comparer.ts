/** Orders rows that hold the values of some sort keys. */
import { compareValues } from '../../../catalog/values/compare.ts';
import type { Row } from '../../connector.ts';
import type { SortKey } from '../../plan/nodes.ts';

export function comparerOf(keys: readonly SortKey[]): (a: Row, b: Row) => number {
  return (left, right) => {
    for (let place = 0; place < keys.length; place++) {
      const { expr, descending, nullsFirst } = keys[place]!;
      const a = left[place] ?? null;
      const b = right[place] ?? null;
      if (a === null || b === null) {
        if (a !== b) return (a === null) === nullsFirst ? -1 : 1;
        continue;
      }
      const order = compareValues(expr.type, a, b);
      if (order !== 0) return descending ? -order : order;
    }
    return 0;
  };
}
