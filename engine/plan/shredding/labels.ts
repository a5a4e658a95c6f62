/**
 * Labels, and the parents that they are taken from. A label is a function of the values that a
 * level needs from its parent (TraNCE §4.1), never of where a row lies. So a task that is run again
 * gives the same labels, and equal parents share their children.
 */
import { UUID } from '../../../catalog/types.ts';
import { type Ids, passThrough, project, reference } from '../build.ts';
import type { AggregateCall, Assignment, Column, Plan, ScanNode } from '../nodes.ts';
import { isPortable } from '../placement/placer.ts';
import { LABEL } from '../routing.ts';
import { columnsOf, expressionsOf, inputsOf } from '../traverse.ts';

export interface Shredder {
  readonly ids: Ids;
  /** Whether a table gives the same rows again, for no more than reading them. */
  canScanTwice(scan: ScanNode): boolean;
}

export function labelOf(columns: readonly Column[], { ids }: Shredder): Assignment {
  const args = columns.map(reference);
  return ids.assign('label', { kind: 'call', signature: LABEL, type: UUID, args });
}

export function withMore(input: Plan, added: readonly Assignment[]): Plan {
  return project(input, [...columnsOf(input).map(passThrough), ...added]);
}

/** Keeps, through an aggregate by label, a column that the label decides. */
export function carried(column: Column): AggregateCall {
  return { column, signature: 'any_value(T)', args: [reference(column)], distinct: false };
}

/** One row for each label among the parents, with the values that it stands for. */
export function domainOf(parents: Plan, label: Assignment, columns: readonly Column[]) {
  const aggregates = columns.map(carried);
  const [input, keys] = [withMore(parents, [label]), [passThrough(label.column)]];
  return { kind: 'aggregate', input, keys, aggregates } satisfies Plan;
}

function isRepeatable(node: Plan, shredder: Shredder): boolean {
  if (node.kind === 'scan') return shredder.canScanTwice(node);
  const isPlain =
    node.kind === 'join'
      ? node.type === 'semi'
      : /^(values|shared|filter|project)$/.test(node.kind);
  return (
    isPlain &&
    expressionsOf(node).every(isPortable) &&
    inputsOf(node).every((input) => isRepeatable(input, shredder))
  );
}

/**
 * A plan that reads the parents in several places. Those that are dear to compute, or that might
 * differ the second time as a limit or `random()` may, are computed once.
 */
export function overParents(parents: Plan, shredder: Shredder, build: (rows: Plan) => Plan): Plan {
  if (isRepeatable(parents, shredder)) return build(parents);
  const [id, name] = [shredder.ids.next(), 'parents'];
  const input = build({ kind: 'shared', id, name, columns: columnsOf(parents) });
  return { kind: 'with', id, name, definition: parents, input };
}
