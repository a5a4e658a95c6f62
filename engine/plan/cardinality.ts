/** What a plan's shape proves about its number of rows. */
import type { Plan } from './nodes.ts';

export function maxRows(node: Plan): number {
  switch (node.kind) {
    case 'values':
      return node.rows.length;
    case 'limit':
      return Math.min(node.count ?? Infinity, maxRows(node.input));
    case 'aggregate':
      return node.keys.length === 0 ? 1 : maxRows(node.input);
    case 'filter':
    case 'project':
    case 'sort':
    case 'window':
    case 'with':
      return maxRows(node.input);
    default:
      return Infinity;
  }
}
