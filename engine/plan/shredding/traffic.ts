/** Guesses how many bytes a distributed plan moves, which decides whether it is shredded. */
import type { SqlType } from '../../../catalog/types.ts';
import { bytesOf, type Estimates, ROWS_PER_SET } from '../estimates.ts';
import { type Fragment, isShared, isSpread } from '../fragments.ts';
import type { ColumnId, Expr, Plan } from '../nodes.ts';
import type { Capacity } from '../placement/costs.ts';
import { allNodes, argumentsOf, columnsOf } from '../traverse.ts';
import { collects } from './collections.ts';

const LABEL_BYTES = 16;

/** A fragment costs as much to start as it does to move this many bytes of a task's rows. */
const FRAGMENT_BYTES_PER_ROW = 1;

function typeBytes(type: SqlType): number {
  if (type.kind === 'array') return ROWS_PER_SET * typeBytes(type.element);
  if (type.kind === 'record') return sum(type.fields.map((field) => typeBytes(field.type)));
  return type.kind === 'uuid' ? LABEL_BYTES : bytesOf(type);
}

function sum(figures: readonly number[]): number {
  return figures.reduce((total, figure) => total + figure, 0);
}

/** A collection that the query builds is as wide as the rows that go into it. */
class Widths {
  readonly #made = new Map<ColumnId, () => number>();

  constructor(nodes: readonly Plan[], estimates: Estimates) {
    for (const node of nodes) {
      for (const { column, expr } of node.kind === 'project' ? node.assignments : []) {
        if (expr.kind !== 'column' || expr.id !== column.id)
          this.#made.set(column.id, () => this.#of(expr));
      }
      if (node.kind !== 'aggregate') continue;
      const items = () => estimates.rows(node.input) / Math.max(estimates.rows(node), 1);
      for (const { column, args } of node.aggregates.filter(collects))
        this.#made.set(column.id, () => items() * sum(args.map((arg) => this.#of(arg))));
    }
  }

  ofRow(node: Plan): number {
    return sum(columnsOf(node).map(({ id, type }) => this.#of({ kind: 'column', id, type })));
  }

  #of(expr: Expr): number {
    if (expr.kind === 'column') return this.#made.get(expr.id)?.() ?? typeBytes(expr.type);
    if (!/^(text|jsonb?|array|record)$/.test(expr.type.kind)) return typeBytes(expr.type);
    if (expr.kind === 'literal') return 0;
    if (expr.kind === 'subquery') return this.ofRow(expr.plan);
    const whole = sum(argumentsOf(expr).map((arg) => this.#of(arg)));
    const isPart = expr.kind === 'call' && expr.signature.startsWith(':field(');
    return isPart ? Math.min(whole, typeBytes(expr.type)) : whole;
  }
}

/**
 * Rows count once for each task that takes them in. That goes for those of a table that a task
 * reads whole too, as it does for a correlated subquery, since they must all come to that one place.
 */
export function bytesMoved(
  fragments: readonly Fragment[],
  logical: readonly Plan[],
  estimates: Estimates,
  { workers, taskRows }: Capacity,
): number {
  const widths = new Widths(logical.flatMap(allNodes), estimates);
  const sent = new Map(fragments.map(({ id, rows = 0 }) => [id, rows]));
  const takenIn = (node: Plan, tasks: number): number => {
    if (node.kind === 'scan') return node.access?.share ? 0 : tasks * estimates.rows(node);
    if (node.kind !== 'receive') return 0;
    return (isShared(node.type) ? 1 : tasks) * (sent.get(node.fragment) ?? 0);
  };
  const moved = fragments.flatMap(({ plan }) => {
    const tasks = isSpread(plan) ? workers : 1;
    return allNodes(plan).map((node) => takenIn(node, tasks) * widths.ofRow(node));
  });
  return sum(moved) + fragments.length * taskRows * FRAGMENT_BYTES_PER_ROW;
}
