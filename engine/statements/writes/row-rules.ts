/** Binds what a table's definition says of any one row: generated values, checks and index keys. */
import { type Condition, sqlState } from '../../../catalog/errors.ts';
import {
  type CheckDefinition,
  type ColumnDefinition,
  type IndexDefinition,
  type IndexKey,
  type TableDefinition,
} from '../../../catalog/schema/objects.ts';
import { isAllowed } from '../../../catalog/schema/privileges.ts';
import { TEXT } from '../../../catalog/types.ts';
import { actorOf, type Environment } from '../../environment.ts';
import { isNull, literal, not, nth, TRUE } from '../../plan/build.ts';
import type { Expr } from '../../plan/nodes.ts';
import type { Scope } from '../../sql/bind/scope.ts';
import { bindStored } from '../../sql/bind/stored-expressions.ts';

/** A row's columns, by their ids in the table. */
export type ValueOf = (column: number) => Expr;

export function valuesById(columns: readonly ColumnDefinition[], row: readonly Expr[]): ValueOf {
  return (id) =>
    nth(
      row,
      columns.findIndex((column) => column.id === id),
    );
}

/** An error must not show a role the values that it could not select. */
export function mayShowRows(table: TableDefinition, environment: Environment): boolean {
  return isAllowed(actorOf(environment), 'SELECT', table);
}

/** A generated column's value is a placeholder, until `bindGenerated` gives the real one. */
export function bindDefault(column: ColumnDefinition, scope: Scope): Expr {
  if (!column.default) return literal(column.type, null);
  const value = bindStored(column.default, valuesById([], []), scope);
  return scope.binder.coercer.assign(value, column);
}

/** The column's value in a finished row. */
export function bindGenerated(column: ColumnDefinition, valueOf: ValueOf, scope: Scope): Expr {
  if (!column.generated) return valueOf(column.id);
  return scope.binder.coercer.assign(bindStored(column.generated, valueOf, scope), column);
}

export function bindCheck({ condition }: CheckDefinition, valueOf: ValueOf, scope: Scope): Expr {
  return scope.binder.coercer.toBoolean(bindStored(condition, valueOf, scope), 'CHECK');
}

export function breaksCheck(check: CheckDefinition, valueOf: ValueOf, scope: Scope): Expr {
  return not(bindCheck(check, valueOf, scope));
}

function nullMessage(column: string, table: TableDefinition): string {
  return `null value in column "${column}" of relation "${table.name}" violates not-null constraint`;
}

function checkMessage(check: CheckDefinition, table: TableDefinition): string {
  return `new row for relation "${table.name}" violates check constraint "${check.name}"`;
}

/** The names of the visible columns among those with these ids. */
export function namesOfColumns(table: TableDefinition, ids: readonly number[]): string[] {
  return table.columns
    .filter(({ id, hidden }) => !hidden && ids.includes(id))
    .map(({ name }) => name);
}

/** The columns that one of `bindFault`'s errors is about. None, for any other error. */
export function columnsAtFault(table: TableDefinition, { message }: Error): string[] {
  const column = table.columns.find(({ name }) => nullMessage(name, table) === message);
  const check = table.checks.find((each) => checkMessage(each, table) === message);
  const used = column ? [column] : (check?.condition.columns ?? []);
  return namesOfColumns(
    table,
    used.map(({ id }) => id),
  );
}

/**
 * Text that is NULL for a valid row, and otherwise the error for `rejectedRow`. Nothing, if every
 * row is valid. As in PostgreSQL, NOT NULL comes first and then the checks by name.
 */
export function bindFault(table: TableDefinition, valueOf: ValueOf, scope: Scope) {
  const fault = (condition: Condition, message: string) =>
    literal(TEXT, JSON.stringify({ code: sqlState(condition), message }));
  const nulls = table.columns
    .filter(({ notNull, refusesNulls, hidden }) => (notNull || refusesNulls) && !hidden)
    .flatMap(({ id, name }) => {
      return [isNull(valueOf(id)), fault('notNullViolation', nullMessage(name, table))];
    });
  const checks = table.checks
    .toSorted((a, b) => (a.name < b.name ? -1 : 1))
    .flatMap((check) => {
      const message = checkMessage(check, table);
      return [breaksCheck(check, valueOf, scope), fault('checkViolation', message)];
    });
  const args = [...nulls, ...checks, literal(TEXT, null)];
  return args.length > 1 ? ({ kind: 'case', type: TEXT, args } satisfies Expr) : undefined;
}

export function bindIndexKey(key: IndexKey, valueOf: ValueOf, scope: Scope): Expr {
  return 'column' in key ? valueOf(key.column) : bindStored(key.expression, valueOf, scope);
}

export function bindPredicate({ predicate }: IndexDefinition, valueOf: ValueOf, scope: Scope) {
  if (!predicate) return TRUE;
  return scope.binder.coercer.toBoolean(bindStored(predicate, valueOf, scope), 'WHERE');
}
