import { isVolatile } from '../../sql/evaluate.ts';
import { conjuncts } from '../build.ts';
import type { AggregateNode, ColumnId, Expr, FirstRows, Plan, SortKey } from '../nodes.ts';
import { foldOf } from '../orderings.ts';
import { hasSubquery, referencesOf, substitute } from '../traverse.ts';
import { definitionsOf } from './merge-projections.ts';
import { asFields } from './push-into-connectors.ts';
import type { Rule, RuleContext } from './rule.ts';

/** For a lone `min` or `max`: an order in which the first row has it. */
export function orderOfExtreme({ keys, aggregates }: AggregateNode): SortKey[] | undefined {
  const [call, other] = aggregates;
  if (!call || other || keys.length > 0 || call.filter) return undefined;
  const [fold, [expr]] = [foldOf(call), call.args];
  if (!expr || (fold !== 'min' && fold !== 'max')) return undefined;
  return [{ expr, descending: fold === 'max', nullsFirst: false }];
}

export function restateKeys(keys: readonly SortKey[], definitions: ReadonlyMap<ColumnId, Expr>) {
  return keys.map((key) => ({ ...key, expr: substitute(key.expr, definitions) }));
}

function tell(node: Plan, first: FirstRows, context: RuleContext, isSorted = false): Plan {
  const { keys, conditions } = first;
  const below = (input: Plan, changed: Partial<FirstRows>) => {
    const told = tell(input, { ...first, ...changed }, context, isSorted || node.kind === 'sort');
    return told === input ? node : { ...node, input: told };
  };
  if (node.kind === 'sort' && keys.length === 0) return below(node.input, { keys: node.keys });
  if (node.kind === 'project')
    return below(node.input, { keys: restateKeys(keys, definitionsOf(node.assignments)) });
  if (node.kind === 'filter' && node.input.kind === 'scan')
    return below(node.input, { conditions: conjuncts(node.condition) });
  if (node.kind !== 'scan') return node;
  const connector = context.connectors.get(node.table.connector);
  const { isOrdered, isRemote, hasZoneMaps } = connector ?? {};
  // A source that absorbs has been sent the limit itself, unless a condition stands between.
  const canStopEarly =
    isRemote && keys.length === 0 && (conditions.length > 0 || !connector?.absorb);
  if (!isOrdered && !canStopEarly && !(hasZoneMaps && isSorted)) return node;
  const fields = asFields(node);
  const isOwn = (expr: Expr) =>
    !isVolatile(expr) &&
    !hasSubquery(expr) &&
    [...referencesOf(expr)].every((id) => fields.has(id));
  if (![...conditions, ...keys.map(({ expr }) => expr)].every(isOwn)) return node;
  const restated = conditions.map((condition) => substitute(condition, fields));
  return { ...node, first: { ...first, keys: restateKeys(keys, fields), conditions: restated } };
}

/**
 * Tells a scan that only its first rows are wanted. All above it stays, since the connector may
 * yield more. Not valid through a join or any other node that drops rows unknown to the scan.
 */
export const pushLimits: Rule = {
  name: 'push-limits',
  apply(node, context) {
    if (!context.environment.settings.pushdown) return node;
    if (node.kind !== 'limit' && node.kind !== 'aggregate') return node;
    const keys = node.kind === 'limit' ? [] : orderOfExtreme(node);
    const count = node.kind === 'limit' ? (node.count ?? Infinity) + node.offset : 1;
    if (!keys || count === Infinity) return node;
    const input = tell(node.input, { count, keys, conditions: [] }, context);
    return input === node.input ? node : { ...node, input };
  },
};
