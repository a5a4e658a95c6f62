/** Plans that are no more than constants, which need no computing. */
import type { Batch, Value } from '../../catalog/values/value.ts';
import type { LiteralExpr, Plan } from '../plan/nodes.ts';

export function constantRows(node: Plan): Batch | undefined {
  if (node.kind !== 'values') return undefined;
  if (!node.rows.every((row) => row.every((cell) => cell.kind === 'literal'))) return undefined;
  const column = (index: number): Value[] =>
    node.rows.map((row) => (row[index] as LiteralExpr).value);
  return { rowCount: node.rows.length, columns: node.columns.map((_, index) => column(index)) };
}
