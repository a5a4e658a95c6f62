/**
 * PostgreSQL feeds an aggregate its rows in the order of a sorted subquery or an unnested array,
 * and people rely on that. A parallel kernel does so only if it is told the order.
 */
import { INT8 } from '../../../catalog/types.ts';
import { type Ids, isOneRow, passThrough, reference } from '../../plan/build.ts';
import type { Plan, SortKey } from '../../plan/nodes.ts';
import { columnIdsOf, columnsOf, referencesOf } from '../../plan/traverse.ts';

interface Ordered {
  /** The plan, with whatever more columns the keys need. */
  readonly plan: Plan;
  readonly keys: readonly SortKey[];
}

export function inputOrder(node: Plan, ids: Ids): Ordered | undefined {
  switch (node.kind) {
    case 'sort':
      return { plan: node, keys: node.keys };
    case 'generate': {
      const input = isOneRow(node.input)
        ? { plan: node.input, keys: [] }
        : inputOrder(node.input, ids);
      const { ordinality = ids.column('ordinality', INT8) } = node;
      const own = { expr: reference(ordinality), descending: false, nullsFirst: false };
      return (
        input && { plan: { ...node, input: input.plan, ordinality }, keys: [...input.keys, own] }
      );
    }
    case 'filter':
    case 'limit':
    case 'with': {
      const input = inputOrder(node.input, ids);
      return input && { ...input, plan: { ...node, input: input.plan } };
    }
    case 'project': {
      const input = inputOrder(node.input, ids);
      if (!input) return undefined;
      const kept = columnIdsOf(node);
      const needed = new Set(input.keys.flatMap(({ expr }) => [...referencesOf(expr)]));
      const lost = columnsOf(input.plan).filter(({ id }) => needed.has(id) && !kept.has(id));
      const assignments = [...node.assignments, ...lost.map(passThrough)];
      return { ...input, plan: { ...node, input: input.plan, assignments } };
    }
    default:
      return undefined;
  }
}
