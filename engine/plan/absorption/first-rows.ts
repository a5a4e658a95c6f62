/** Has a connector apply a limit, with the order that picks its rows. */
import { isVolatile } from '../../sql/evaluate.ts';
import { nth, reference } from '../build.ts';
import type { LimitNode, Plan, SortKey } from '../nodes.ts';
import { isSorted } from '../orderings.ts';
import { definitionsOf } from '../rules/merge-projections.ts';
import { restateKeys } from '../rules/push-limits.ts';
import type { RuleContext } from '../rules/rule.ts';
import { columnIdsOf, columnsOf, referencesOf, update } from '../traverse.ts';
import { offer } from './offers.ts';

interface Wanted {
  readonly keys: readonly SortKey[];
  readonly count: number;
  readonly offset: number;
}

/** The node with just the wanted rows. Projections stay with us, and so does the order. */
function exactly(node: Plan, wanted: Wanted, context: RuleContext): Plan | undefined {
  const { keys, count, offset } = wanted;
  if (node.kind === 'project' || node.kind === 'sort') {
    const input = exactly(node.input, beneath(node, wanted), context);
    return input && { ...node, input };
  }
  if (keys.some(({ expr }) => isVolatile(expr)) || isSorted(node)) return undefined;
  const input: Plan = keys.length > 0 ? { kind: 'sort', input: node, keys } : node;
  return offer({ kind: 'limit', input, count, offset }, context, 1);
}

/** An outer order breaks its ties by an inner one. */
function beneath(node: Plan & { kind: 'project' | 'sort' }, wanted: Wanted): Wanted {
  const keys =
    node.kind === 'sort'
      ? [...wanted.keys, ...node.keys]
      : restateKeys(wanted.keys, definitionsOf(node.assignments));
  return { ...wanted, keys };
}

/** The node with at least the first rows. Each of these inputs' rows makes one or more of its own. */
function atLeast(node: Plan, wanted: Wanted, context: RuleContext): Plan {
  const cut = (input: Plan, keys = wanted.keys) =>
    exactly(input, { ...wanted, keys }, context) ?? atLeast(input, { ...wanted, keys }, context);
  if (node.kind === 'project' || node.kind === 'sort')
    return update(node, { input: atLeast(node.input, beneath(node, wanted), context) });
  if (node.kind === 'unionAll') {
    const inputs = node.inputs.map((input) => {
      const sources = columnsOf(input).map(reference);
      const renames = new Map(node.columns.map(({ id }, place) => [id, nth(sources, place)]));
      return cut(input, restateKeys(wanted.keys, renames));
    });
    return { ...node, inputs };
  }
  if (node.kind !== 'join' || node.type !== 'left') return node;
  const left = columnIdsOf(node.left);
  const isOfLeft = ({ expr }: SortKey) => [...referencesOf(expr)].every((id) => left.has(id));
  return wanted.keys.every(isOfLeft) ? update(node, { left: cut(node.left) }) : node;
}

export function withFirstRowsAbsorbed(node: LimitNode, context: RuleContext): Plan | undefined {
  const { count, offset } = node;
  if (count === null || !Number.isSafeInteger(count + offset)) return undefined;
  const input = exactly(node.input, { keys: [], count, offset }, context);
  if (input) return { ...node, input, offset: 0 };
  const wanted = { keys: [], count: count + offset, offset: 0 };
  return update(node, { input: atLeast(node.input, wanted, context) });
}
