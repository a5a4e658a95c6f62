/** Drops the columns that nothing uses. This needs the whole plan, so it is a pass, not a rule. */
import { nth, passThrough, project } from '../build.ts';
import type { Assignment, Column, ColumnId, Plan, ProjectNode } from '../nodes.ts';
import {
  columnIdsOf,
  columnsOf,
  expressionsOf,
  inputsOf,
  mapInputs,
  mapSubqueries,
  outerReferencesOf,
  referencesOf,
} from '../traverse.ts';

/** The node without the outputs that it defines and that are not needed. */
function dropOutputs(node: Plan, needed: ReadonlySet<ColumnId>): Plan {
  const isNeeded = ({ id }: Column) => needed.has(id);
  switch (node.kind) {
    case 'scan':
      return { ...node, columns: node.columns.filter(isNeeded) };
    case 'values': {
      if (node.columns.every(isNeeded)) return node;
      const rows = node.rows.map((row) => row.filter((_, at) => isNeeded(nth(node.columns, at))));
      return { ...node, columns: node.columns.filter(isNeeded), rows };
    }
    case 'project':
      return { ...node, assignments: node.assignments.filter(({ column }) => isNeeded(column)) };
    case 'window':
      return { ...node, calls: node.calls.filter(({ column }) => isNeeded(column)) };
    case 'aggregate':
      return { ...node, aggregates: node.aggregates.filter(({ column }) => isNeeded(column)) };
    default:
      return node;
  }
}

/** Exactly these of the plan's columns. */
function pruneTo(node: Plan, wanted: readonly Column[]): Plan {
  const pruned = prune(node, new Set(wanted.map(({ id }) => id)));
  const isExact = columnsOf(pruned).length === wanted.length;
  return isExact ? pruned : project(pruned, wanted.map(passThrough));
}

function prune(original: Plan, needed: ReadonlySet<ColumnId>): Plan {
  const node = mapSubqueries(dropOutputs(original, needed), pruneColumns);
  if (node.kind === 'with') {
    return { ...node, definition: pruneColumns(node.definition), input: prune(node.input, needed) };
  }
  if (node.kind === 'recursive') return mapInputs(node, pruneColumns);
  if (node.kind === 'window' && node.calls.length === 0) return prune(node.input, needed);
  if (node.kind === 'unionAll') {
    const keeps = node.columns.map(({ id }) => needed.has(id));
    const kept = (columns: readonly Column[]) => columns.filter((_, index) => keeps[index]);
    const inputs = node.inputs.map((input) => pruneTo(input, kept(columnsOf(input))));
    return { ...node, columns: kept(node.columns), inputs };
  }
  const definesItsOutputs = node.kind === 'project' || node.kind === 'aggregate';
  const below = new Set(definesItsOutputs ? [] : needed);
  for (const expr of expressionsOf(node)) referencesOf(expr, below);
  for (const input of inputsOf(node).slice(1)) {
    for (const id of outerReferencesOf(input)) below.add(id);
  }
  const pruned = mapInputs(node, (input) => prune(input, below));
  return pruned.kind === 'project' && changesNothing(pruned) ? pruned.input : pruned;
}

function changesNothing({ input, assignments }: ProjectNode): boolean {
  const columns = columnsOf(input);
  const isSame = ({ column, expr }: Assignment, place: number) =>
    expr.kind === 'column' && expr.id === column.id && columns[place]?.id === column.id;
  return columns.length === assignments.length && assignments.every(isSame);
}

export function pruneColumns(root: Plan): Plan {
  return prune(root, columnIdsOf(root));
}
