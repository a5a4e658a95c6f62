/** Splits an aggregation into a partial step, which any share of the rows can take, and a final one. */
import { isMergeable } from '../sql/functions/registry.ts';
import { type Ids, passThrough, reference } from './build.ts';
import type { AggregateNode } from './nodes.ts';

export function canSplit({ aggregates }: AggregateNode): boolean {
  return aggregates.every(
    ({ signature, distinct, order }) => !distinct && !order && isMergeable(signature),
  );
}

/** The final step over the partial one. Nothing, if some call's partial results do not merge. */
export function splitAggregate(node: AggregateNode, ids: Ids): AggregateNode | undefined {
  if (!canSplit(node)) return undefined;
  const halves = node.aggregates.map((call) => {
    const column = ids.column(call.column.name, call.column.type);
    const final = { ...call, args: [reference(column)], filter: undefined };
    return { partial: { ...call, column }, final };
  });
  return {
    kind: 'aggregate',
    step: 'final',
    level: node.level,
    input: { ...node, step: 'partial', aggregates: halves.map(({ partial }) => partial) },
    keys: node.keys.map(({ column }) => passThrough(column)),
    aggregates: halves.map(({ final }) => final),
  };
}
