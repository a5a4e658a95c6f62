/** Follows a column down to the scan that reads it, through nodes that only drop or repeat rows. */
import type { SqlType } from '../../../catalog/types.ts';
import { nth } from '../build.ts';
import type { CastExpr, Expr, Plan, ScanAccess, ScanNode } from '../nodes.ts';
import { changesNothing } from '../rules/unwrap-casts.ts';
import { columnIdsOf, mapInputs } from '../traverse.ts';

export interface Source {
  readonly scan: ScanNode;
  readonly field: number;
  /** The plan, with the scan's access changed. */
  withAccess(access: ScanAccess): Plan;
}

/** Whether connectors can be asked for ranges and lists of such values. */
function isSeekable({ kind }: SqlType): boolean {
  return !['array', 'record', 'json', 'jsonb', 'interval'].includes(kind);
}

/** The input that supplies the column, and what it is called there. */
export function stepDown(node: Plan, key: Expr & { kind: 'column' }): [Plan, Expr] | undefined {
  switch (node.kind) {
    case 'project': {
      const own = node.assignments.find(({ column }) => column.id === key.id);
      return own && [node.input, own.expr];
    }
    case 'filter':
      return [node.input, key];
    case 'join':
      if (node.type === 'full' || node.strategy === 'merge') return undefined;
      if (columnIdsOf(node.left).has(key.id)) return [node.left, key];
      return node.type === 'inner' ? [node.right, key] : undefined;
    default:
      return undefined;
  }
}

function isIdle({ args, type }: CastExpr): boolean {
  return changesNothing(nth(args, 0).type, type);
}

/**
 * Dropping the scan's rows that have some value drops just the plan's rows that have it. It follows
 * the key through the casts that `passes` accepts.
 */
export function sourceOf(node: Plan, key: Expr, passes = isIdle): Source | undefined {
  if (key.kind === 'cast' && passes(key)) return sourceOf(node, nth(key.args, 0), passes);
  if (key.kind !== 'column' || !isSeekable(key.type)) return undefined;
  if (node.kind === 'scan') {
    const field = node.columns.find(({ id }) => id === key.id)?.field;
    const withAccess = (access: ScanAccess) => ({ ...node, access: { ...node.access, ...access } });
    return field === undefined ? undefined : { scan: node, field, withAccess };
  }
  const [input, inner] = stepDown(node, key) ?? [];
  const source = input && inner && sourceOf(input, inner, passes);
  if (!source) return undefined;
  const withAccess = (access: ScanAccess) =>
    mapInputs(node, (each) => (each === input ? source.withAccess(access) : each));
  return { ...source, withAccess };
}

/** The same, and also through the keys of aggregates. It tells only where the values come from. */
export function originOf(node: Plan, key: Expr): Pick<Source, 'scan' | 'field'> | undefined {
  if (key.kind !== 'column' || node.kind === 'scan') return sourceOf(node, key);
  if (node.kind === 'aggregate') {
    const own = node.keys.find(({ column }) => column.id === key.id);
    return own && originOf(node.input, own.expr);
  }
  const [input, inner] = stepDown(node, key) ?? [];
  return input && inner && originOf(input, inner);
}
