/**
 * A view's query in the form that is maintained from deltas: tables joined by conditions, then
 * perhaps grouped. Its expressions name columns by negative ids, which no plan uses.
 */
import { createHash } from 'node:crypto';
import type { Fold, TableDefinition } from '../../catalog/schema/objects.ts';
import { serialize } from '../../catalog/serial.ts';
import { baseOf, INT8, isFloat, isNested, someType, type SqlType } from '../../catalog/types.ts';
import { blockOf, expressionsOfCall, groupingOver } from '../plan/blocks.ts';
import { conjuncts, Ids, nth, reference, TRUE } from '../plan/build.ts';
import { meaningOf, sameExpr } from '../plan/equality.ts';
import type {
  AggregateCall,
  ColumnId,
  Expr,
  Plan,
  ScanNode,
  SortKey,
  Table,
} from '../plan/nodes.ts';
import { foldOfResults, foldsAnyway } from '../plan/rules/skip-folding.ts';
import {
  argumentsOf,
  columnsOf,
  hasSubquery,
  mapAggregateCall,
  mapArguments,
  someExpr,
  substitute,
} from '../plan/traverse.ts';
import { isVolatile } from '../sql/evaluate.ts';
import { definitionOf } from '../sql/functions/registry.ts';

/** An aggregate that the view stores for each group. */
export interface Measure {
  readonly call: AggregateCall;
  readonly fold: Fold;
  /** A removed row's part can be subtracted. Otherwise its group may have to be computed again. */
  readonly isInvertible: boolean;
}

export interface Grouping {
  /** The first counts the group's rows. */
  readonly measures: readonly Measure[];
  /** The query's own calls, which follow the keys as its results. */
  readonly calls: readonly AggregateCall[];
  /** With no keys of its own, so that it has a row even for no input. */
  readonly isTotal: boolean;
  /** It takes its table's rows before they fold, so they are only ever added, and are not counted. */
  readonly isUnfolded: boolean;
}

export interface Shape {
  readonly tables: readonly TableDefinition[];
  /** These two are over `sourceColumn`s. Without a grouping, the keys are the stored columns. */
  readonly conditions: readonly Expr[];
  readonly keys: readonly Expr[];
  readonly grouping?: Grouping;
  /** These three are over `resultColumn`s, and are computed when the view is read. */
  readonly having: readonly Expr[];
  readonly outputs: readonly Expr[];
  readonly order: readonly SortKey[];
  /** What it stores depends on the time zone. */
  readonly isZoned: boolean;
}

const COLUMNS_PER_SOURCE = 2 ** 20;

/** By a column's own id, which outlasts changes to the table. */
export function sourceColumn(source: number, column: number): ColumnId {
  return -((source + 1) * COLUMNS_PER_SOURCE + column);
}

export function resultColumn(place: number): ColumnId {
  return -1 - place;
}

/** The expression with new numbers for the values that it names itself. */
export function withOwnIds(expr: Expr, ids: Ids): Expr {
  const mapped = mapArguments(expr, (argument) => withOwnIds(argument, ids));
  if (mapped.kind !== 'let') return mapped;
  const id = ids.next();
  const rename = (part: Expr): Expr =>
    part.kind === 'column' && part.id === mapped.id ? { ...part, id } : mapArguments(part, rename);
  return { ...mapped, id, args: [nth(mapped.args, 0), rename(nth(mapped.args, 1))] };
}

export function sameCall(a: AggregateCall, b: AggregateCall, same = sameExpr): boolean {
  const [ours, theirs] = [expressionsOfCall(a), expressionsOfCall(b)];
  const isAlike = a.signature === b.signature && a.distinct === b.distinct && !a.order && !b.order;
  if (!isAlike || a.args.length !== b.args.length || ours.length !== theirs.length) return false;
  return ours.every((expr, place) => same(expr, nth(theirs, place)));
}

/** The count of the values that a sum adds, without which it could not tell zero from NULL. */
export function countFor({ args, filter }: Pick<AggregateCall, 'args' | 'filter'>): AggregateCall {
  const column = { id: 0, name: 'count', type: INT8 };
  const signature = args.length > 0 ? 'count(any)' : 'count()';
  return { column, signature, args, distinct: false, filter };
}

export function isCount({ signature }: AggregateCall): boolean {
  return /^(regr_)?count\(/.test(signature);
}

/** Why a view cannot be maintained, as the end of a sentence. */
export class Unmaintainable extends Error {}

function measuresOf(calls: readonly AggregateCall[], isUnfolded: boolean): Measure[] {
  const measures: Measure[] = [];
  const add = (call: AggregateCall) => {
    const fold = foldOfResults(call);
    const { kind } = call.column.type;
    if (!fold || isNested(call.column.type))
      throw new Unmaintainable(
        `it has an aggregate other than a plain sum, count, avg, min or max`,
      );
    if (measures.some((measure) => sameCall(measure.call, call))) return;
    measures.push({
      call,
      fold,
      isInvertible: fold === 'sum' && (kind === 'int8' || kind === 'numeric'),
    });
    if (fold === 'sum' && !isCount(call) && !isUnfolded) add(countFor(call));
  };
  [countFor({ args: [] }), ...calls].forEach(add);
  return measures;
}

function isExactKey(type: SqlType): boolean {
  const base = baseOf(type);
  if (base.kind === 'record' && !base.composite) return false;
  return !someType(base, ({ kind }) => ['json', 'jsonb', 'interval'].includes(kind));
}

function isZoned(expr: Expr): boolean {
  const hasZone = ({ type }: Expr) => JSON.stringify(type).includes('timestamptz');
  const computes = (part: Expr) => part.kind === 'call' || part.kind === 'cast';
  return someExpr(expr, (part) => computes(part) && [part, ...argumentsOf(part)].some(hasZone));
}

function requirePure(expr: Expr): void {
  const asksSession = (part: Expr) =>
    part.kind === 'call' && definitionOf('scalar', part.signature).inSession !== undefined;
  if (hasSubquery(expr)) throw new Unmaintainable('it has a subquery');
  if (isVolatile(expr) || someExpr(expr, asksSession))
    throw new Unmaintainable('it calls a function whose result can change');
}

/** Takes the projections, filters and sorts off the top, as expressions over what is beneath. */
function peel(top: Plan, stopsAtFilter: boolean) {
  let outputs = columnsOf(top).map(reference);
  let [having, order]: [Expr[], readonly SortKey[]] = [[], []];
  let node = top;
  for (
    ;
    node.kind === 'project' || node.kind === 'sort' || node.kind === 'filter';
    node = node.input
  ) {
    if (node.kind === 'filter' && stopsAtFilter) break;
    if (node.kind === 'filter') having = [...having, ...conjuncts(node.condition)];
    else if (node.kind === 'sort') order = order.length > 0 ? order : node.keys;
    else {
      const definitions = new Map(node.assignments.map(({ column, expr }) => [column.id, expr]));
      const inline = (expr: Expr) => substitute(expr, definitions);
      [outputs, having] = [outputs.map(inline), having.map(inline)];
      order = order.map((key) => ({ ...key, expr: inline(key.expr) }));
    }
  }
  return { node, outputs, having, order };
}

function requireFollowable(source: Plan, isFollowable: (table: Table) => boolean): ScanNode {
  if (source.kind === 'join') throw new Unmaintainable('it has a subquery or an outer join');
  if (source.kind !== 'scan')
    throw new Unmaintainable('it does more than join tables and group once');
  if (isFollowable(source.table)) return source;
  throw new Unmaintainable(`"${source.table.name}" is not one of Pitlane's own tables`);
}

/** Throws `Unmaintainable` for any other query. */
export function shapeOf(simplified: Plan, isFollowable: (table: Table) => boolean): Shape {
  const peeled = peel(simplified, false);
  const aggregate = peeled.node.kind === 'aggregate' ? peeled.node : undefined;
  const top = aggregate ? peeled : peel(simplified, true);
  const block = blockOf(aggregate?.input ?? top.node);
  const scans = block.sources.map((source) => requireFollowable(source, isFollowable));
  const tables = scans.map(({ table }) => table.handle as TableDefinition);
  const folds = new Map<ColumnId, Fold>();
  const named = new Map<ColumnId, Expr>();
  scans.forEach(({ columns }, source) => {
    for (const { id, field, type } of columns) {
      const { id: own, fold } = nth(nth(tables, source).columns, field);
      named.set(id, { kind: 'column', type, id: sourceColumn(source, own) });
      if (fold) folds.set(sourceColumn(source, own), fold);
    }
  });
  const inexact = scans.flatMap(({ table, columns }) =>
    columns.filter(
      ({ field, type }) =>
        table.folds?.[field] === 'sum' && (isFloat(type) || type.kind === 'quotient'),
    ),
  );
  // Such a sum may change in its last bits when deltas merge, and then no longer matches its old row.
  const requireExact = () => {
    if (inexact.length > 0)
      throw new Unmaintainable(
        `it does more with the floating-point sum "${nth(inexact, 0).name}" than add it up`,
      );
  };
  const ids = new Ids();
  const restated = (expr: Expr, columns: ReadonlyMap<ColumnId, Expr> = named) => {
    requirePure(expr);
    return withOwnIds(substitute(expr, columns), ids);
  };
  const result = ({ type }: { type: SqlType }, place: number): Expr => {
    return { kind: 'column', type, id: resultColumn(place) };
  };
  const conditions = block.conditions.map((condition) => restated(condition));
  if (!aggregate) {
    const stored = [...top.outputs, ...top.order.map(({ expr }) => expr)];
    const keys = stored.map((expr) => restated(substitute(expr, block.computed)));
    const outputs = top.outputs.map(result);
    const order = top.order.map((key, at) => ({
      ...key,
      expr: result(key.expr, outputs.length + at),
    }));
    requireExact();
    if (keys.length === 0) throw new Unmaintainable('it has no columns');
    return {
      tables,
      conditions,
      keys,
      having: [],
      outputs,
      order,
      isZoned: [...conditions, ...keys].some(isZoned),
    };
  }
  const written = groupingOver(aggregate, block);
  const keys = written.keys.map((key) => restated(key));
  if (!keys.every(({ type }) => isExactKey(type)))
    throw new Unmaintainable('it groups by JSON, an interval or a row');
  const calls = written.calls.map((call) => mapAggregateCall(call, (expr) => restated(expr)));
  const isUnfolded =
    tables.length === 1 && folds.size > 0 && foldsAnyway(folds, [...conditions, ...keys], calls);
  if (!isUnfolded) requireExact();
  const results = new Map(
    columnsOf(aggregate).map((column, place) => [column.id, result(column, place)]),
  );
  const finished = (expr: Expr) => {
    if (isZoned(expr))
      throw new Unmaintainable('what it makes of its groups depends on the time zone');
    return restated(expr, results);
  };
  return {
    tables,
    conditions,
    keys: keys.length > 0 ? keys : [TRUE],
    grouping: {
      measures: measuresOf(calls, isUnfolded),
      calls,
      isTotal: keys.length === 0,
      isUnfolded,
    },
    having: top.having.map(finished),
    outputs: top.outputs.map(finished),
    order: top.order.map((key) => ({ ...key, expr: finished(key.expr) })),
    isZoned: [...conditions, ...keys, ...calls.flatMap(expressionsOfCall)].some(isZoned),
  };
}

/** Tells what the stored rows mean. Rows that were stored under another are computed again. */
export function layoutOf({ tables, conditions, keys, grouping }: Shape): string {
  const calls = grouping?.measures.map(({ call }) => [call.signature, expressionsOfCall(call)]);
  const meaning = [
    tables.map(({ id }) => id),
    conditions,
    keys,
    calls ?? null,
    grouping?.isUnfolded ?? null,
  ];
  return createHash('sha256')
    .update(serialize(meaningOf(meaning)))
    .digest('hex')
    .slice(0, 32);
}
