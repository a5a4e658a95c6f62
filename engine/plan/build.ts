/** Constructors for plans and expressions, which leave out what would do nothing. */
import { BOOL, type SqlType } from '../../catalog/types.ts';
import type { Value } from '../../catalog/values/value.ts';
import type { Assignment, Column, Comparison, Expr, LiteralExpr, Plan } from './nodes.ts';

/** Hands out the numbers of one plan's columns and shared subplans. */
export class Ids {
  #last: number;

  constructor(last = 0) {
    this.#last = last;
  }

  next(): number {
    return ++this.#last;
  }

  column(name: string, type: SqlType): Column {
    return { id: this.next(), name, type };
  }

  assign(name: string, expr: Expr): Assignment {
    return { column: this.column(name, expr.type), expr };
  }
}

/** The item at an index that the caller knows to exist. */
export function nth<T>(items: readonly T[], index: number): T {
  const item = items[index];
  if (item === undefined) throw new Error(`no item ${index} among ${items.length}`);
  return item;
}

export function literal(type: SqlType, value: Value): LiteralExpr {
  return { kind: 'literal', type, value };
}

export const TRUE = literal(BOOL, true);
export const FALSE = literal(BOOL, false);

export function isLiteral(expr: Expr, value: Value): boolean {
  return expr.kind === 'literal' && expr.value === value;
}

export function reference({ id, type }: Column): Expr {
  return { kind: 'column', id, type };
}

export function compare(operator: Comparison, left: Expr, right: Expr): Expr {
  return { kind: 'compare', type: BOOL, operator, args: [left, right] };
}

export function not(operand: Expr): Expr {
  return { kind: 'not', type: BOOL, args: [operand] };
}

export function isNull(operand: Expr): Expr {
  return { kind: 'isNull', type: BOOL, args: [operand] };
}

export function conjuncts(condition: Expr): readonly Expr[] {
  if (condition.kind === 'and') return condition.args.flatMap(conjuncts);
  return isLiteral(condition, true) ? [] : [condition];
}

export function and(conditions: readonly Expr[]): Expr {
  const args = conditions.flatMap(conjuncts);
  return args.length > 1 ? { kind: 'and', type: BOOL, args } : (args[0] ?? TRUE);
}

export function or(args: readonly Expr[]): Expr {
  return args.length > 1 ? { kind: 'or', type: BOOL, args } : (args[0] ?? FALSE);
}

export function filter(input: Plan, conditions: readonly Expr[]): Plan {
  const condition = and(conditions);
  return isLiteral(condition, true) ? input : { kind: 'filter', input, condition };
}

export function passThrough(column: Column): Assignment {
  return { column, expr: reference(column) };
}

export function project(input: Plan, assignments: readonly Assignment[]): Plan {
  return { kind: 'project', input, assignments };
}

/** Whether any of the rows passes the condition. */
export function hasMatch(rows: Plan, condition: Expr): Expr {
  const plan = project(filter(rows, [condition]), []);
  return { kind: 'subquery', form: 'exists', type: BOOL, args: [], plan };
}

export function isOneRow(node: Plan): boolean {
  return node.kind === 'values' && node.columns.length === 0 && node.rows.length === 1;
}

/** What a `SELECT` without `FROM` reads: one row of no columns. */
export const ONE_ROW: Plan = { kind: 'values', columns: [], rows: [[]] };

export function valuesOf(columns: readonly Column[], rows: readonly (readonly Value[])[]): Plan {
  const cellsOf = (row: readonly Value[]) =>
    columns.map(({ type }, place) => literal(type, row[place] ?? null));
  return { kind: 'values', columns, rows: rows.map(cellsOf) };
}
