/**
 * The plans that compute a view's rows: whole, or their change from the deltas of its tables. Each
 * yields the columns of the view's table, in order, so the stored rows and a change can be united.
 */
import type { Fold } from '../../catalog/schema/objects.ts';
import { INT8 } from '../../catalog/types.ts';
import { joinOf } from '../plan/blocks.ts';
import {
  compare,
  filter,
  type Ids,
  literal,
  nth,
  passThrough,
  project,
  reference,
} from '../plan/build.ts';
import {
  type AggregateCall,
  type AggregateNode,
  type Column,
  type ColumnId,
  type Expr,
  LATEST,
  type Plan,
  type ScanNode,
  type Table,
  type Version,
} from '../plan/nodes.ts';
import { columnsOf, mapAggregateCall, substitute } from '../plan/traverse.ts';
import { returnType } from '../sql/functions/definition.ts';
import { definitionOf } from '../sql/functions/registry.ts';
import { asTable } from '../statements/tables.ts';
import type { Maintained } from './definitions.ts';
import { type Measure, resultColumn, type Shape, sourceColumn, withOwnIds } from './shape.ts';
import { type Gap, isClosed } from './standing.ts';
import { tableOfView } from './storage.ts';

function scan(table: Table, ids: Ids): ScanNode {
  const columns = table.fields.map(({ name, type }, field) => ({
    ...ids.column(name, type),
    field,
  }));
  return { kind: 'scan', id: 0, table, columns, filters: [] };
}

/** The join of a shape's tables, and how to say its expressions there. */
export interface Instance {
  readonly rows: Plan;
  readonly express: (expr: Expr) => Expr;
}

/** A table with no version is read as any query would read it. */
export function instanceOf(shape: Shape, versions: readonly Version[], ids: Ids): Instance {
  const columns = new Map<ColumnId, Expr>();
  const scans = shape.tables.map((definition, source) => {
    const version = versions[source];
    const isUnfolded = version && shape.grouping?.isUnfolded;
    const node = scan({ ...asTable(definition), version, isUnfolded }, ids);
    definition.columns.forEach(({ id }, field) =>
      columns.set(sourceColumn(source, id), reference(nth(node.columns, field))),
    );
    return node;
  });
  const express = (expr: Expr) => substitute(withOwnIds(expr, ids), columns);
  return { rows: joinOf(scans, shape.conditions.map(express)), express };
}

function grouped(
  instance: Instance,
  keys: readonly Expr[],
  calls: readonly AggregateCall[],
  ids: Ids,
): AggregateNode {
  const { rows: input, express } = instance;
  return {
    kind: 'aggregate',
    input,
    keys: keys.map((key) => ids.assign('key', express(key))),
    aggregates: calls.map((call) => ({
      ...mapAggregateCall(call, express),
      column: ids.column(call.column.name, call.column.type),
    })),
  };
}

export function computedRows({ keys, grouping }: Shape, instance: Instance, ids: Ids): Plan {
  if (grouping)
    return grouped(
      instance,
      keys,
      grouping.measures.map(({ call }) => call),
      ids,
    );
  return project(
    instance.rows,
    keys.map((key) => ids.assign('value', instance.express(key))),
  );
}

/** The view's own query over its tables as they are, but for what `finished` adds. */
export function definitionCore(shape: Shape, ids: Ids): Plan {
  const { keys, grouping } = shape;
  const instance = instanceOf(shape, [], ids);
  if (!grouping) return computedRows(shape, instance, ids);
  return grouped(instance, grouping.isTotal ? [] : keys, grouping.calls, ids);
}

/** What a reader of the view sees, in the given columns. `field` is each one's place in the view. */
export function finished(shape: Shape, core: Plan, columns: ScanNode['columns'], ids: Ids): Plan {
  const results = new Map(
    columnsOf(core).map((column, place) => [resultColumn(place), reference(column)]),
  );
  const express = (expr: Expr) => substitute(withOwnIds(expr, ids), results);
  const input = filter(core, shape.having.map(express));
  const keys = shape.order.map((key) => ({ ...key, expr: express(key.expr) }));
  return project(
    keys.length > 0 ? { kind: 'sort', input, keys } : input,
    columns.map(({ id, name, type, field }) => ({
      column: { id, name, type },
      expr: express(nth(shape.outputs, field)),
    })),
  );
}

/** A grouped view's key may come in several rows. */
export function storedRows({ view, shape }: Maintained, ids: Ids): Plan {
  const isUnfolded = shape.grouping && true;
  return scan(
    { ...asTable(tableOfView(view)), version: { until: LATEST }, isUnfolded, key: undefined },
    ids,
  );
}

export function union(inputs: readonly Plan[], ids: Ids): Plan {
  if (inputs.length === 1) return nth(inputs, 0);
  const columns = columnsOf(nth(inputs, 0)).map(({ name, type }) => ids.column(name, type));
  return { kind: 'unionAll', columns, inputs };
}

/**
 * The rows that the join gains or loses, as one term for each table that has changed: its change,
 * joined with the tables before it as they are now and those after it as they were.
 */
export function changedRows(
  shape: Shape,
  gaps: readonly Gap[],
  rows: 'added' | 'removed',
  ids: Ids,
): Plan[] {
  return gaps.flatMap((changed, source) => {
    if (changed[rows] === 0) return [];
    const versions = gaps.map((gap, other): Version => {
      if (other === source) return { until: gap.until, change: { since: gap.since, rows } };
      return { until: other < source || isClosed(gap) ? gap.until : gap.since };
    });
    return computedRows(shape, instanceOf(shape, versions, ids), ids);
  });
}

/** Removed groups as rows to add. What cannot be subtracted is left as it is. */
function negated(removed: Plan, measures: readonly Measure[], ids: Ids): Plan {
  const columns = columnsOf(removed);
  const keys = columns.slice(0, -measures.length).map(passThrough);
  const values = columns.slice(-measures.length).map(({ name, type, id }, place) => {
    if (!nth(measures, place).isInvertible) return ids.assign(name, literal(type, null));
    const args = [reference({ name, type, id })];
    return ids.assign(name, { kind: 'call', signature: `-(${type.kind})`, type, args });
  });
  return project(removed, [...keys, ...values]);
}

/** For a view that is not grouped, no row may have been removed. */
export function deltaRows(shape: Shape, gaps: readonly Gap[], ids: Ids): Plan[] {
  const { measures = [] } = shape.grouping ?? {};
  const removed = changedRows(shape, gaps, 'removed', ids);
  return [
    ...changedRows(shape, gaps, 'added', ids),
    ...removed.map((rows) => negated(rows, measures, ids)),
  ];
}

/** The aggregate that folds a stored column, and its result in that column's type. */
export function folding(fold: Fold, value: Expr, ids: Ids, only?: Expr) {
  const { type } = value;
  const name = type.kind === 'bool' ? (fold === 'min' ? 'bool_and' : 'bool_or') : fold;
  const signature = `${name}(${type.kind})`;
  const column = ids.column(
    fold,
    returnType(definitionOf('aggregate', signature).returns, [value]),
  );
  const call: AggregateCall = { column, signature, args: [value], distinct: false, filter: only };
  const own = reference(column);
  const result: Expr =
    column.type.kind === type.kind ? own : { kind: 'cast', type, explicit: false, args: [own] };
  return { call, result };
}

export function isPositive(count: Expr): Expr {
  return compare('>', count, literal(INT8, 0n));
}

/** The same rows, behind a limit that none reaches, since no condition is moved beneath a limit. */
export function fenced(input: Plan): Plan {
  return { kind: 'limit', input, count: 2 ** 48, offset: 0 };
}

/** One row for each group that still has rows. */
export function liveGroups(rows: Plan, measures: readonly Measure[], ids: Ids): Plan {
  const columns: readonly Column[] = columnsOf(rows);
  const keys = columns.slice(0, -measures.length).map(passThrough);
  const values = columns.slice(-measures.length);
  const folded = values.map((column, at) =>
    folding(nth(measures, at).fold, reference(column), ids),
  );
  const groups: Plan = {
    kind: 'aggregate',
    input: rows,
    keys,
    aggregates: folded.map(({ call }) => call),
  };
  return project(filter(groups, [isPositive(nth(folded, 0).result)]), [
    ...keys,
    ...folded.map(({ result }, at) => ids.assign(nth(values, at).name, result)),
  ]);
}
