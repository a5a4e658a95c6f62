/**
 * Whether a view holds the rows that a block of a query needs. The view's tables must be among the
 * block's, and its conditions must follow from the block's. The block's other tables and conditions
 * are then applied to the view's keys.
 */
import type { TableDefinition } from '../../catalog/schema/objects.ts';
import { isDeepStrictEqual } from 'node:util';
import { type Block, joinOf } from '../plan/blocks.ts';
import { type Ids, nth, reference } from '../plan/build.ts';
import { sameExpr } from '../plan/equality.ts';
import type { ColumnId, Expr, Plan, ScanNode } from '../plan/nodes.ts';
import { fieldRanges, intersect, type ValueRange } from '../plan/ranges.ts';
import { columnsOf, mapArguments, outerReferencesOf, substitute } from '../plan/traverse.ts';
import { kernelType } from '../sql/print/kernel-values.ts';
import { type Shape, sourceColumn, withOwnIds } from './shape.ts';

/** Only a table that is joined with itself can be matched in more than one way. */
const MAX_PAIRINGS = 24;

export interface Match {
  /** Says one of the view's expressions in the query's columns. */
  readonly fromView: (expr: Expr) => Expr;
  /** Whether two of the query's expressions are equal in all of the view's rows. */
  readonly isSame: (a: Expr, b: Expr) => boolean;
  /** Says one of the query's expressions without the view's tables, if that can be done. */
  readonly express: (expr: Expr, keys: readonly Expr[]) => Expr | undefined;
  /** The view's rows, which start with its keys, joined and filtered into the block's. */
  readonly complete: (rows: Plan) => Plan;
}

/** Equal values of these are alike in every way, so either column can stand for the other. */
function equatedColumns(
  condition: Expr,
): [Expr & { id: ColumnId }, Expr & { id: ColumnId }] | undefined {
  if (condition.kind !== 'compare' || condition.operator !== '=') return undefined;
  const [a, b] = condition.args;
  if (a?.kind !== 'column' || b?.kind !== 'column' || kernelType(a.type) !== kernelType(b.type))
    return undefined;
  return /^(bool|int\d|numeric|text|bytea|uuid|date|time|timestamp|timestamptz)$/.test(a.type.kind)
    ? [a, b]
    : undefined;
}

/** Writes each column as the first of those that the conditions make equal to it. */
function normalizer(conditions: readonly Expr[]): (expr: Expr) => Expr {
  const leaders = new Map<ColumnId, Expr>();
  const normal = (expr: Expr) => substitute(expr, leaders);
  for (const condition of conditions) {
    const [leader, follower] = equatedColumns(normal(condition)) ?? [];
    if (!leader || !follower || leader.id === follower.id) continue;
    for (const [id, other] of leaders) if (sameExpr(other, follower)) leaders.set(id, leader);
    leaders.set(follower.id, leader);
  }
  return normal;
}

function sameCondition(a: Expr, b: Expr): boolean {
  const isSymmetric = a.kind === 'compare' && (a.operator === '=' || a.operator === '<>');
  return sameExpr(a, b) || (isSymmetric && sameExpr({ ...a, args: a.args.toReversed() }, b));
}

/** Whether every row that passes the premises passes a condition. */
function implication(premises: readonly Expr[]): (condition: Expr) => boolean {
  const normal = normalizer(premises);
  const known = premises.map(normal);
  return (written) => {
    const condition = normal(written);
    const [a, b] = equatedColumns(written) ?? [];
    if (a && b && a.id !== b.id) return sameExpr(normal(a), normal(b));
    if (known.some((premise) => sameCondition(premise, condition))) return true;
    const wanted = fieldRanges(condition);
    const given = known.map(fieldRanges).filter((each) => wanted && each?.field === wanted.field);
    if (!wanted || given.length === 0) return false;
    const within = (all: readonly ValueRange[], more: readonly ValueRange[] = []) =>
      intersect(wanted.type, all, more);
    const allowed = given.reduce<ValueRange[]>((all, each) => within(all, each?.ranges), [{}]);
    return isDeepStrictEqual(within(allowed, wanted.ranges), allowed);
  };
}

function* pairings(
  tables: readonly TableDefinition[],
  sources: readonly Plan[],
): Generator<ScanNode[]> {
  const [table, ...rest] = tables;
  if (!table) yield [];
  for (const source of table ? sources : []) {
    if (
      source.kind !== 'scan' ||
      source.table.handle !== table ||
      (source.table.version ?? source.table.lock)
    )
      continue;
    for (const others of pairings(
      rest,
      sources.filter((each) => each !== source),
    ))
      yield [source, ...others];
  }
}

function matchAs(
  shape: Shape,
  scans: readonly ScanNode[],
  block: Block,
  ids: Ids,
): Match | undefined {
  const columns = new Map<ColumnId, Expr>();
  scans.forEach((scan, source) => {
    for (const column of scan.columns) {
      const { id } = nth(nth(shape.tables, source).columns, column.field);
      columns.set(sourceColumn(source, id), reference(column));
    }
  });
  const fromView = (expr: Expr) => substitute(withOwnIds(expr, ids), columns);
  const conditions = shape.conditions.map(fromView);
  if (!conditions.every(implication(block.conditions))) return undefined;

  const normal = normalizer(conditions);
  const isSame = (a: Expr, b: Expr) => sameExpr(normal(a), normal(b));
  const ownKeys = shape.keys.map(fromView);
  const covered = new Set(scans.flatMap((scan) => scan.columns.map(({ id }) => id)));
  const express = (whole: Expr, keys: readonly Expr[]) => {
    let isPossible = true;
    const visit = (expr: Expr): Expr => {
      if (expr.kind === 'literal') return expr;
      const key = keys[ownKeys.findIndex((own) => isSame(own, expr))];
      if (key) return key;
      const used =
        expr.kind === 'subquery'
          ? [...outerReferencesOf(expr.plan)]
          : expr.kind === 'column'
            ? [expr.id]
            : [];
      if (used.some((id) => covered.has(id))) isPossible = false;
      return mapArguments(expr, visit);
    };
    const expressed = visit(whole);
    return isPossible ? expressed : undefined;
  };
  const holdsAlready = implication(conditions);
  const leftover = block.conditions.filter((condition) => !holdsAlready(condition));
  if (!leftover.every((condition) => express(condition, ownKeys))) return undefined;
  const others = block.sources.filter((source) => !scans.some((scan) => scan === source));
  const complete = (rows: Plan) => {
    const keys = columnsOf(rows).map(reference);
    return joinOf(
      [rows, ...others],
      leftover.flatMap((condition) => express(condition, keys) ?? []),
    );
  };
  return { fromView, isSame, express, complete };
}

export function* matchesOf(shape: Shape, block: Block, ids: Ids): Generator<Match> {
  let tried = 0;
  for (const scans of pairings(shape.tables, block.sources)) {
    const match = matchAs(shape, scans, block, ids);
    if (match) yield match;
    if (++tried === MAX_PAIRINGS) return;
  }
}
