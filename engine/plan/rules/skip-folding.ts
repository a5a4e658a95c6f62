import type { Fold } from '../../../catalog/schema/objects.ts';
import { isVolatile } from '../../sql/evaluate.ts';
import { definitionOf } from '../../sql/functions/registry.ts';
import { blockOf, expressionsOfCall, groupingOver } from '../blocks.ts';
import type { AggregateCall, ColumnId, Expr, Plan, ScanNode } from '../nodes.ts';
import { allNodes, mapInputs, referencesOf } from '../traverse.ts';
import type { Rule } from './rule.ts';

const FOLDS: Readonly<Partial<Record<string, Fold>>> = {
  sum: 'sum',
  fsum: 'sum',
  min: 'min',
  bool_and: 'min',
  max: 'max',
  bool_or: 'max',
};

/** How the call's results over disjoint rows combine, if by one of a table's folds. */
export function foldOfResults({ signature, distinct, order }: AggregateCall): Fold | undefined {
  return distinct || order ? undefined : FOLDS[definitionOf('aggregate', signature).merge ?? ''];
}

export function ignoresDuplicates(call: AggregateCall): boolean {
  const fold = foldOfResults(call);
  return call.distinct || fold === 'min' || fold === 'max';
}

/**
 * Whether the calls come to the same over a table's rows before they are folded. `others` are the
 * conditions and the keys, none of which may look at a value.
 */
export function foldsAnyway(
  folds: ReadonlyMap<ColumnId, Fold>,
  others: readonly Expr[],
  calls: readonly AggregateCall[],
): boolean {
  const isOfKeys = (expr: Expr) =>
    !isVolatile(expr) && [...referencesOf(expr)].every((id) => !folds.has(id));
  const isAlike = (call: AggregateCall) => {
    const { args: [value] = [], filter, signature } = call;
    const fold = value?.kind === 'column' ? folds.get(value.id) : undefined;
    if (!fold) return ignoresDuplicates(call) && expressionsOfCall(call).every(isOfKeys);
    return (
      fold === foldOfResults(call) &&
      !signature.startsWith('count(') &&
      (!filter || isOfKeys(filter))
    );
  };
  return others.every(isOfKeys) && calls.every(isAlike);
}

function isFolded(node: Plan): node is ScanNode {
  return node.kind === 'scan' && node.table.folds !== undefined && !node.table.isUnfolded;
}

/**
 * Leaves out a table's folding where an aggregate above does the same again (Napa §8.3). Not valid
 * for `count(*)`, which counts keys, nor for a filter on a value, which must see its total.
 */
export const skipFolding: Rule = {
  name: 'skip-folding',
  apply(node) {
    if (node.kind !== 'aggregate' || !allNodes(node).some(isFolded)) return node;
    const block = blockOf(node.input);
    const { keys, calls } = groupingOver(node, block);
    const scan = block.sources.filter(isFolded).find(({ table, columns }) => {
      const folds = columns.flatMap(({ id, field }) => {
        const fold = table.folds?.[field];
        return fold ? [[id, fold] as const] : [];
      });
      return (
        !table.version?.change && foldsAnyway(new Map(folds), [...block.conditions, ...keys], calls)
      );
    });
    if (!scan) return node;
    const unfolded = { ...scan, table: { ...scan.table, isUnfolded: true, key: undefined } };
    const swap = (part: Plan): Plan => (part === scan ? unfolded : mapInputs(part, swap));
    return swap(node);
  },
};
