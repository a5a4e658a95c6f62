/**
 * Shreds a query that flattens: by `unnest`, or by a join that it then collects again. A parent's
 * wide columns wait in a level of their own. Its children take only its label through the joins and
 * the aggregate, and get the columns back after them.
 */
import type { SqlType } from '../../../catalog/types.ts';
import { compare, passThrough, project, reference } from '../build.ts';
import { maxRows } from '../cardinality.ts';
import type { AggregateNode, Column, ColumnId, Plan, ProjectNode } from '../nodes.ts';
import { columnsOf, expressionsOf, isCorrelated, mapChildren, referencesOf } from '../traverse.ts';
import { collects } from './collections.ts';
import { domainOf, labelOf, overParents, type Shredder, withMore } from './labels.ts';

/** From the ids that the top of the query knows, to those of the same columns further down. */
type Wanted = ReadonlyMap<ColumnId, ColumnId>;

interface Found {
  readonly parents: Plan;
  /** The parents' columns, by the ids that they have at the top. */
  readonly columns: ReadonlyMap<ColumnId, Column>;
  readonly isJoined: boolean;
  /** The rows over other parents, which have a label. */
  over(labelled: Plan, label: Column): Plan;
}

function isWide({ kind }: SqlType): boolean {
  return /^(text|bytea|jsonb?|array|record)$/.test(kind);
}

/** Whether equal values are the same, as 0 and -0 are not. Only then does a label group as they do. */
function isExact(type: SqlType): boolean {
  if (type.kind === 'array') return isExact(type.element);
  if (type.kind === 'record') return type.fields.every((field) => isExact(field.type));
  return !/^(float.|quotient|interval|jsonb)$/.test(type.kind);
}

function asParents(parents: Plan, wanted: Wanted): Found | undefined {
  const own = new Map(columnsOf(parents).map((column) => [column.id, column]));
  const columns = new Map<ColumnId, Column>();
  for (const [top, id] of wanted) {
    const column = own.get(id);
    if (column) columns.set(top, column);
  }
  if (columns.size === 0) return undefined;
  return { parents, columns, isJoined: false, over: (labelled) => labelled };
}

function beneath(found: Found | undefined, wrap: Found['over']): Found | undefined {
  return found && { ...found, over: (labelled, label) => wrap(found.over(labelled, label), label) };
}

/** The outermost parents. None are on a side that a join pads, whose rows may have no label. */
function findParents(node: Plan, wanted: Wanted, isCollected: boolean): Found | undefined {
  switch (node.kind) {
    case 'filter':
    case 'generate': {
      const deeper = findParents(node.input, wanted, isCollected);
      const found = deeper ?? (node.kind === 'filter' ? undefined : asParents(node.input, wanted));
      return beneath(found, (input) => ({ ...node, input }));
    }
    case 'project': {
      const picked = new Map<ColumnId, ColumnId>();
      for (const [top, id] of wanted) {
        const expr = node.assignments.find(({ column }) => column.id === id)?.expr;
        if (expr?.kind === 'column') picked.set(top, expr.id);
      }
      return beneath(findParents(node.input, picked, isCollected), (input, label) =>
        project(input, [...node.assignments, passThrough(label)]),
      );
    }
    case 'join': {
      if (node.type === 'full') return undefined;
      const mayBeRight = node.type === 'inner' && !isCorrelated(node.right);
      const multiplies = isCorrelated(node.right) ? maxRows(node.right) > 1 : isCollected;
      const repeatsLeft = multiplies && (node.type === 'inner' || node.type === 'left');
      const onLeft = (found?: Found) => beneath(found, (left) => ({ ...node, left }));
      const onRight = (found?: Found) => beneath(found, (right) => ({ ...node, right }));
      const found =
        onLeft(findParents(node.left, wanted, isCollected)) ??
        (mayBeRight ? onRight(findParents(node.right, wanted, isCollected)) : undefined) ??
        (repeatsLeft ? onLeft(asParents(node.left, wanted)) : undefined) ??
        (mayBeRight && isCollected ? onRight(asParents(node.right, wanted)) : undefined);
      return found && { ...found, isJoined: true };
    }
    default:
      return undefined;
  }
}

/** `narrow` is what is done with the children and their label. The result has the parents' columns too. */
function rejoined(found: Found, shredder: Shredder, narrow: (rows: Plan, label: Column) => Plan) {
  const sources = [...new Set(found.columns.values())];
  return overParents(found.parents, shredder, (parents) => {
    const [theirs, own] = [labelOf(sources, shredder), labelOf(sources, shredder)];
    const left = narrow(found.over(withMore(parents, [theirs]), theirs.column), theirs.column);
    const right = project({ ...domainOf(parents, own, sources), level: 0 }, [
      passThrough(own.column),
      ...[...found.columns].map(([id, source]) => ({
        column: { ...source, id },
        expr: reference(source),
      })),
    ]);
    const condition = compare('=', reference(theirs.column), reference(own.column));
    return { kind: 'join', type: 'inner', left, right, condition };
  });
}

function deferKeys(node: AggregateNode, shredder: Shredder): Plan | undefined {
  const wanted = new Map<ColumnId, ColumnId>();
  for (const { column, expr } of node.keys) {
    if (expr.kind === 'column' && isWide(expr.type) && isExact(expr.type))
      wanted.set(column.id, expr.id);
  }
  const found = findParents(node.input, wanted, node.aggregates.some(collects));
  if (!found) return undefined;
  const others = node.keys.filter(({ column }) => !found.columns.has(column.id));
  const rows = rejoined(found, shredder, (input, label) => ({
    ...node,
    input,
    keys: [passThrough(label), ...others],
    level: 1,
  }));
  return project(rows, columnsOf(node).map(passThrough));
}

function deferOutputs(node: ProjectNode, shredder: Shredder): Plan | undefined {
  const used = new Set(expressionsOf(node).flatMap((expr) => [...referencesOf(expr)]));
  const columns = columnsOf(node.input).filter(({ id }) => used.has(id));
  const wide = columns.filter(({ type }) => isWide(type));
  const found = findParents(node.input, new Map(wide.map(({ id }) => [id, id])), false);
  if (!found?.isJoined) return undefined;
  const others = columns.filter(({ id }) => !found.columns.has(id));
  const input = rejoined(found, shredder, (rows, label) =>
    project(rows, [label, ...others].map(passThrough)),
  );
  return { ...node, input };
}

/** The very plan, if it copies no wide column of a parent. */
export function deferParents(node: Plan, shredder: Shredder): Plan {
  if (node.kind === 'recursive' || isCorrelated(node)) return node;
  const isOpen = node.kind === 'aggregate' && !node.step && !node.method;
  const deferred = isOpen
    ? deferKeys(node, shredder)
    : node.kind === 'project' && deferOutputs(node, shredder);
  return deferred || mapChildren(node, (child) => deferParents(child, shredder));
}
