import { isVolatile } from '../../sql/evaluate.ts';
import { nth } from '../build.ts';
import type { Assignment, ColumnId, Expr, ProjectNode } from '../nodes.ts';
import { argumentsOf, columnsOf, hasSubquery, outerReferencesOf, substitute } from '../traverse.ts';
import type { Rule } from './rule.ts';

export function definitionsOf(assignments: readonly Assignment[]): Map<ColumnId, Expr> {
  return new Map(assignments.map(({ column, expr }) => [column.id, expr]));
}

/** Whether the expressions can take their columns' definitions with no work done twice. */
function canInline(users: readonly Assignment[], definitions: Map<ColumnId, Expr>): boolean {
  const used = new Set<ColumnId>();
  const visit = (expr: Expr): boolean => {
    if (expr.kind === 'subquery') {
      const reaches = [...outerReferencesOf(expr.plan)].some((id) => definitions.has(id));
      if (reaches) return false;
    }
    if (expr.kind !== 'column') return argumentsOf(expr).every(visit);
    const definition = definitions.get(expr.id);
    if (!definition || definition.kind === 'column' || definition.kind === 'literal') return true;
    if (used.has(expr.id) || isVolatile(definition) || hasSubquery(definition)) return false;
    used.add(expr.id);
    return true;
  };
  return users.every(({ expr }) => visit(expr));
}

function inlined({ assignments }: ProjectNode, below: readonly Assignment[]) {
  const definitions = definitionsOf(below);
  if (!canInline(assignments, definitions)) return undefined;
  return assignments.map(({ column, expr }) => ({ column, expr: substitute(expr, definitions) }));
}

/**
 * Makes one projection of two, and one row of values of a projection over one. A query that comes
 * down to constants is then answered without a worker.
 */
export const mergeProjections: Rule = {
  name: 'merge-projections',
  apply(node) {
    if (node.kind !== 'project') return node;
    const { input } = node;
    if (input.kind === 'project') {
      const assignments = inlined(node, input.assignments);
      return assignments ? { ...node, input: input.input, assignments } : node;
    }
    if (input.kind !== 'values' || input.rows.length !== 1) return node;
    const row = nth(input.rows, 0);
    const cells = input.columns.map((column, index) => ({ column, expr: nth(row, index) }));
    const merged = inlined(node, cells)?.map(({ expr }) => expr);
    return merged ? { kind: 'values', columns: columnsOf(node), rows: [merged] } : node;
  },
};
