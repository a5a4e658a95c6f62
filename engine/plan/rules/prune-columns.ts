/** Drops the columns that nothing uses. This needs the whole plan, so it is a pass, not a rule. */
import { nth, passThrough, project } from '../build.ts';
import type { Assignment, Column, ColumnId, Plan, ProjectNode } from '../nodes.ts';
import {
  columnIdsOf,
  columnsOf,
  expressionsOf,
  inputsOf,
  isCorrelated,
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

/** The nodes beneath which an exchange may come to lie. */
const REGROUPING = new Set(['join', 'aggregate', 'window', 'sort']);

class Pruning {
  constructor(private readonly narrows: boolean) {}

  readonly all = (root: Plan): Plan => this.#prune(root, columnIdsOf(root));

  /** Exactly these of the plan's columns. */
  #pruneTo(node: Plan, wanted: readonly Column[]): Plan {
    const pruned = this.#prune(node, new Set(wanted.map(({ id }) => id)));
    const isExact = columnsOf(pruned).length === wanted.length;
    return isExact ? pruned : project(pruned, wanted.map(passThrough));
  }

  #prune(original: Plan, needed: ReadonlySet<ColumnId>): Plan {
    const node = mapSubqueries(dropOutputs(original, needed), this.all);
    if (node.kind === 'with')
      return {
        ...node,
        definition: this.all(node.definition),
        input: this.#prune(node.input, needed),
      };
    if (node.kind === 'recursive') return mapInputs(node, this.all);
    if (node.kind === 'window' && node.calls.length === 0) return this.#prune(node.input, needed);
    if (node.kind === 'unionAll') {
      const keeps = node.columns.map(({ id }) => needed.has(id));
      const kept = (columns: readonly Column[]) => columns.filter((_, index) => keeps[index]);
      const inputs = node.inputs.map((input) => this.#pruneTo(input, kept(columnsOf(input))));
      return { ...node, columns: kept(node.columns), inputs };
    }
    const definesItsOutputs = node.kind === 'project' || node.kind === 'aggregate';
    const below = new Set(definesItsOutputs ? [] : needed);
    for (const expr of expressionsOf(node)) referencesOf(expr, below);
    for (const input of inputsOf(node).slice(1)) {
      for (const id of outerReferencesOf(input)) below.add(id);
    }
    const isNarrowed = this.narrows && REGROUPING.has(node.kind) && !isCorrelated(node);
    const pruned = mapInputs(node, (input) =>
      isNarrowed
        ? this.#pruneTo(
            input,
            columnsOf(input).filter(({ id }) => below.has(id)),
          )
        : this.#prune(input, below),
    );
    return pruned.kind === 'project' && changesNothing(pruned) ? pruned.input : pruned;
  }
}

function changesNothing({ input, assignments }: ProjectNode): boolean {
  const columns = columnsOf(input);
  const isSame = ({ column, expr }: Assignment, place: number) =>
    expr.kind === 'column' && expr.id === column.id && columns[place]?.id === column.id;
  return columns.length === assignments.length && assignments.every(isSame);
}

export const pruneColumns = new Pruning(false).all;

/** Also drops a column right after the filter or join that last uses it, before any exchange. */
export const narrowInputs = new Pruning(true).all;
