/** Merges kept groups on the coordinator, which costs far less than handing each to the kernel. */
import { compareValues } from '../../catalog/values/compare.ts';
import type { Value } from '../../catalog/values/value.ts';
import type { Row } from '../connector.ts';
import type { AggregateCall, AggregateNode } from '../plan/nodes.ts';
import { definitionOf } from '../sql/functions/registry.ts';

type Present = NonNullable<Value>;
type Merge = (a: Present, b: Present) => Present;

/** No kept sum is large enough for this to overflow, short of floats. */
function mergeOf({ signature, column: { type } }: AggregateCall): Merge | undefined {
  switch (definitionOf('aggregate', signature).merge) {
    case 'sum':
      return type.kind === 'float8'
        ? (a, b) => (a as number) + (b as number)
        : (a, b) => (a as bigint) + (b as bigint);
    case 'min':
    case 'bool_and':
      return (a, b) => (compareValues(type, a, b) <= 0 ? a : b);
    case 'max':
    case 'bool_or':
      return (a, b) => (compareValues(type, a, b) >= 0 ? a : b);
    case 'any_value':
      return (a) => a;
    default:
      return undefined;
  }
}

/**
 * Fewer rows of the partial step, that come to the same. Keys that are equal but not identical may
 * stay apart, since the final step follows.
 */
export function condensed(rows: readonly Row[], { keys, aggregates }: AggregateNode) {
  const merges = aggregates.flatMap((call) => mergeOf(call) ?? []);
  if (merges.length < aggregates.length) return rows;
  type Level = Map<Value | undefined, Level | Value[]>;
  const root: Level = new Map();
  const groups: Value[][] = [];
  for (const row of rows) {
    let [level, key]: [Level, Value | undefined] = [root, null];
    for (let place = 0; place < keys.length; place++) {
      if (!level.has(key)) level.set(key, new Map());
      level = level.get(key) as Level;
      key = row[place];
    }
    const group = level.get(key) as Value[] | undefined;
    if (!group) {
      const first = [...row];
      level.set(key, first);
      groups.push(first);
      continue;
    }
    merges.forEach((merge, call) => {
      const place = keys.length + call;
      const [a = null, b = null] = [group[place], row[place]];
      group[place] = a === null || b === null ? (a ?? b) : merge(a, b);
    });
  }
  return groups;
}
