/**
 * Whether a view holds the rows that a block of a query needs. The view's tables must be among the
 * block's, and its conditions must follow from the block's. The block's other tables and conditions
 * are then applied to the view's keys, and so is a table of its own whose unique key it holds.
 */
import type { TableDefinition } from '../../catalog/schema/objects.ts';
import { type Block, joinOf } from '../plan/blocks.ts';
import { compare, filter, type Ids, nth, reference } from '../plan/build.ts';
import { sameExpr } from '../plan/equality.ts';
import type { ColumnId, Expr, Plan, ScanNode } from '../plan/nodes.ts';
import {
  columnIdsOf,
  columnsOf,
  mapArguments,
  outerReferencesOf,
  referencesOf,
  substitute,
} from '../plan/traverse.ts';
import { kernelType } from '../sql/print/kernel-values.ts';
import { fromShorterPeriod } from './periods.ts';
import { type Shape, sourceColumn, withOwnIds } from './shape.ts';
import { rowsOf } from './star.ts';
import { equalitiesOn, uniqueKeysOf } from './unique-keys.ts';
import { isWithin, valuesByColumn, valuesPassing } from './value-sets.ts';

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
export function equatedColumns(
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
  const allowed = valuesByColumn(known);
  return (written) => {
    const condition = normal(written);
    const [a, b] = equatedColumns(written) ?? [];
    if (a && b && a.id !== b.id) return sameExpr(normal(a), normal(b));
    if (known.some((premise) => sameCondition(premise, condition))) return true;
    const wanted = valuesPassing(condition);
    const given = wanted && allowed.get(wanted[0]);
    return wanted !== undefined && given !== undefined && isWithin(given, wanted[1]);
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

/** The ways in which the view's tables are among the block's. */
export function* pairingsOf(shape: Shape, block: Block): Generator<ScanNode[]> {
  let tried = 0;
  for (const scans of pairings(shape.tables, block.sources)) {
    yield scans;
    if (++tried === MAX_PAIRINGS) return;
  }
}

/** Says the view's expressions in the columns of its tables' scans, where they have them. */
export function restatedOver(shape: Shape, scans: readonly ScanNode[], ids: Ids) {
  const columns = new Map<ColumnId, Expr>();
  scans.forEach((scan, source) => {
    for (const column of scan.columns) {
      const { id } = nth(nth(shape.tables, source).columns, column.field);
      columns.set(sourceColumn(source, id), reference(column));
    }
  });
  return (expr: Expr) => substitute(withOwnIds(expr, ids), columns);
}

/** A view whose rows include a block's, with its expressions in the block's columns. */
class Pairing {
  readonly #keys: readonly Expr[];
  readonly #normal: (expr: Expr) => Expr;
  readonly #leftover: readonly Expr[];

  constructor(
    shape: Shape,
    private readonly scans: readonly ScanNode[],
    private readonly block: Block,
    private readonly fromView: (expr: Expr) => Expr,
    private readonly conditions: readonly Expr[],
  ) {
    this.#normal = normalizer(conditions);
    this.#keys = shape.keys.map(fromView);
    const holdsAlready = implication(conditions);
    this.#leftover = block.conditions.filter((condition) => !holdsAlready(condition));
  }

  readonly #isSame = (a: Expr, b: Expr) => sameExpr(this.#normal(a), this.#normal(b));

  #expresser(absent: readonly ScanNode[]): Match['express'] {
    const covered = new Set(absent.flatMap((scan) => scan.columns.map(({ id }) => id)));
    return (whole, keys) => {
      let isPossible = true;
      const visit = (expr: Expr): Expr => {
        if (expr.kind === 'literal') return expr;
        const key = keys[this.#keys.findIndex((own) => this.#isSame(own, expr))];
        if (key) return key;
        const longer = fromShorterPeriod(expr, this.#keys, keys, this.#isSame);
        if (longer) return longer;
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
  }

  /** Equalities that find the one row of the table that went into a row of the view. */
  #linkTo(scan: ScanNode): [own: Expr, held: Expr][] | undefined {
    const express = this.#expresser(this.scans);
    const { columns } = scan.table.handle as TableDefinition;
    const linkOf = (column: ScanNode['columns'][number]) => {
      const links = equalitiesOn(column.id, this.conditions);
      if (links.length > 0 || nth(columns, column.field).notNull)
        links.push([reference(column), reference(column)]);
      return links.find(([, held]) => express(held, this.#keys));
    };
    return uniqueKeysOf(scan)
      .map((key) => key.map(linkOf))
      .find((links) => links.every((link) => link !== undefined));
  }

  /** The tables that can be joined again, for columns that the view lacks. */
  dimensions(): ScanNode[] {
    return this.scans.length > 1 ? this.scans.filter((scan) => this.#linkTo(scan)) : [];
  }

  match(rejoined: readonly ScanNode[]): Match | undefined {
    const { block, scans } = this;
    const express = this.#expresser(scans.filter((scan) => !rejoined.includes(scan)));
    const joins = (block.outerJoins ?? []).map(({ condition }) => condition);
    if (![...this.#leftover, ...joins].every((condition) => express(condition, this.#keys)))
      return undefined;
    const complete = (rows: Plan) => {
      const keys = columnsOf(rows).map(reference);
      const said = (expr: Expr) => express(expr, keys) ?? expr;
      const others = block.sources.filter((source) => !scans.some((scan) => scan === source));
      // A table keeps all its own conditions, since one may guard another against an error.
      const dimensions = rejoined.map((scan) => {
        const own = columnIdsOf(scan);
        const isOwn = (condition: Expr) => [...referencesOf(condition)].every((id) => own.has(id));
        return filter(scan, block.conditions.filter(isOwn));
      });
      const links = rejoined
        .flatMap((scan) => this.#linkTo(scan) ?? [])
        .map(([own, held]) => compare('=', own, said(held)));
      const product = filter(joinOf([rows, ...dimensions], []), links);
      return rowsOf([product, ...others], { ...block, conditions: this.#leftover }, said);
    };
    return { fromView: this.fromView, isSame: this.#isSame, express, complete };
  }
}

/** What `use` makes of the first match that it can use, with no more tables joined again than it needs. */
export function firstMatch<T>(
  shape: Shape,
  block: Block,
  ids: Ids,
  use: (match: Match) => T | undefined,
): T | undefined {
  for (const scans of pairingsOf(shape, block)) {
    const fromView = restatedOver(shape, scans, ids);
    const conditions = shape.conditions.map(fromView);
    if (conditions.length > 0 && !conditions.every(implication(block.conditions))) continue;
    const pairing = new Pairing(shape, scans, block, fromView, conditions);
    const attempt = (rejoined: readonly ScanNode[]) => {
      const match = pairing.match(rejoined);
      return match && use(match);
    };
    const plain = attempt([]);
    if (plain) return plain;
    let needed = pairing.dimensions();
    if (needed.length === 0 || !attempt(needed)) continue;
    for (const scan of needed) {
      const fewer = needed.filter((each) => each !== scan);
      if (attempt(fewer)) needed = fewer;
    }
    return attempt(needed);
  }
  return undefined;
}
