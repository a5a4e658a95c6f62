/**
 * Reads and binds the SQL in a table's options. It sees nothing but the table's own rows, and it is
 * computed in UTC, so that it means the same to every session and to the background.
 */
import type { Node, RangeVar, SelectStmt } from 'libpg-query';
import { SqlError, sqlError, unsupported } from '../../catalog/errors.ts';
import {
  placeOfColumn,
  type StoredExpression,
  type TableDefinition,
  type TableOptions,
} from '../../catalog/schema/objects.ts';
import { isFloat, isNested, typeName } from '../../catalog/types.ts';
import type { Environment } from '../../engine/environment.ts';
import { type Ids, nth } from '../../engine/plan/build.ts';
import type { Expr, Plan } from '../../engine/plan/nodes.ts';
import { onClocks } from '../../engine/plan/rules/skip-time-zone.ts';
import { unwrapCastsIn } from '../../engine/plan/rules/unwrap-casts.ts';
import { allNodes, columnsOf, expressionsOf, someExpr } from '../../engine/plan/traverse.ts';
import { statementScope } from '../../engine/sql/bind/binder.ts';
import { rootScope, type Scope, type Sources } from '../../engine/sql/bind/scope.ts';
import { isVolatile } from '../../engine/sql/evaluate.ts';
import { fold } from '../../engine/sql/fold.ts';
import { definitionOf } from '../../engine/sql/functions/registry.ts';
import { hasServed } from '../../engine/sql/functions/served.ts';
import { expect, match, parseSole, required } from '../../engine/sql/parse.ts';
import {
  isMutable,
  storeAgain,
  storeExpression,
  type Use,
} from '../../engine/statements/ddl/expressions.ts';
import { expressionText } from '../../engine/statements/ddl/deparse.ts';
import { bindStored } from '../../engine/sql/bind/stored-expressions.ts';
import { storedRows } from '../../engine/statements/writes/rows.ts';
import { inZone } from '../../engine/views/definitions.ts';
import { invalidOption, isSortable } from '../segments/options.ts';
import type { DerivedColumn } from '../segments/segment.ts';

export const OPTIONS_ZONE = 'UTC';

type Compaction = NonNullable<TableOptions['compactWith']>;

function scopeOver(environment: Environment, sources: Partial<Sources> = {}): Scope {
  const relation = () => {
    throw new Error('a stored expression has no FROM');
  };
  return statementScope({
    sources: { relation, tableFunction: () => undefined, ...sources },
    environment: inZone(OPTIONS_ZONE, environment),
    parameters: [],
  });
}

/** Of all that a session knows, only the clock may be used. */
function requireSessionless(name: string, exprs: readonly Expr[]): void {
  const asksSession = (part: Expr) =>
    part.kind === 'call' &&
    definitionOf('scalar', part.signature).inSession !== undefined &&
    !/^(date|time)/.test(part.type.kind);
  if (!exprs.some((expr) => isVolatile(expr) || someExpr(expr, asksSession))) return;
  const message = `option "${name}" cannot call a volatile function, or one that needs a session`;
  throw sqlError('invalidObjectDefinition', message);
}

function readExpressions(
  name: string,
  value: string,
  use: Omit<Use, 'clause'>,
  environment: Environment,
): StoredExpression[] {
  const select = match(parseSole(`SELECT ${value}`), 'SelectStmt') ?? {};
  const targets = (select.targetList ?? []).map((node) => expect(node, 'ResTarget'));
  const isPlain = Object.keys(select).every((key) => /^(targetList|limitOption|op)$/.test(key));
  if (!isPlain || targets.length === 0 || targets.some((target) => target.name !== undefined))
    throw invalidOption(name, value, "It is an expression over the table's columns.");
  const coerce: Use['coerce'] = (expr, coercer) => {
    if (hasServed(expr)) throw unsupported(`a remote function in option "${name}"`);
    return use.coerce(expr, coercer);
  };
  const store = (tree: Node) =>
    storeExpression(
      tree,
      { ...use, coerce, isFrozen: true, clause: `option "${name}"` },
      inZone(OPTIONS_ZONE, environment),
    );
  return targets.map(
    ({ val }) => storeAgain({ sql: expressionText(required(val)), columns: [] }, store).stored,
  );
}

/** A column's id is its place among the table's. The clock is read now. */
function bindOverFields(
  stored: StoredExpression,
  table: TableDefinition,
  environment: Environment,
  coerce: Use['coerce'],
): Expr {
  const scope = scopeOver(environment);
  const fieldOf = (column: number): Expr => {
    const id = placeOfColumn(table, column);
    return { kind: 'column', id, type: nth(table.columns, id).type };
  };
  // The ids that the binder hands out must not be those of fields, nor of derived columns.
  for (let taken = 0; taken < table.lastColumnId; taken++) scope.binder.ids.next();
  return coerce(bindStored(stored, fieldOf, scope), scope.binder.coercer);
}

function simplified(expr: Expr, environment: Environment): Expr {
  const zoned = inZone(OPTIONS_ZONE, environment);
  return unwrapCastsIn(fold(expr, zoned), zoned.settings);
}

const asCondition: Use['coerce'] = (expr, to) => to.toBoolean(expr, 'WHERE');
const asKey: Use['coerce'] = (expr, to) => to.settle(expr);

export function bindCondition(
  stored: StoredExpression,
  table: TableDefinition,
  environment: Environment,
) {
  return simplified(bindOverFields(stored, table, environment, asCondition), environment);
}

export function readCondition(
  name: string,
  value: string,
  table: TableDefinition,
  environment: Environment,
): StoredExpression {
  const [stored, ...more] = readExpressions(
    name,
    value,
    { table, coerce: asCondition },
    environment,
  );
  if (!stored || more.length > 0) throw invalidOption(name, value, 'It is one condition.');
  requireSessionless(name, [bindOverFields(stored, table, environment, asCondition)]);
  return stored;
}

function bindPartitionKey(key: StoredExpression, table: TableDefinition, environment: Environment) {
  const written = bindOverFields(key, table, environment, asKey);
  const { type } = written;
  if (!isSortable(type) || isNested(type) || isFloat(type) || type.kind === 'quotient') {
    throw unsupported(`partitioning by a value of type ${typeName(type)}`, {
      hint: 'Cast it to a type whose values are exact, such as bigint or text.',
    });
  }
  const isOfRow = (part: Expr) => someExpr(part, ({ kind }) => kind === 'column');
  const varies = (part: Expr) =>
    isMutable(part) &&
    (isOfRow(part) || (part.kind === 'call' && part.args.length === 0) || isVolatile(part));
  if (!someExpr(onClocks(written), varies)) return onClocks(simplified(written, environment));
  const message = 'functions in option "partition_by" must be marked IMMUTABLE';
  throw sqlError('invalidObjectDefinition', message);
}

export function readPartitionKeys(value: string, table: TableDefinition, environment: Environment) {
  const keys = readExpressions('partition_by', value, { table, coerce: asKey }, environment);
  for (const key of keys) {
    requireSessionless('partition_by', [bindOverFields(key, table, environment, asKey)]);
    bindPartitionKey(key, table, environment);
  }
  return keys;
}

export function bindPartitionKeys(table: TableDefinition, environment: Environment) {
  return (table.options?.partitionBy ?? []).map(({ id, key }): DerivedColumn => {
    const derivation = bindPartitionKey(key, table, environment);
    return { id, name: key.sql, type: derivation.type, notNull: false, derivation };
  });
}

/** The query's rows as the table stores them, with `rowsOf` in the place of the table. */
export function bindCompaction(
  { sql, table: name }: Compaction,
  table: TableDefinition,
  rowsOf: (ids: Ids) => Plan,
  environment: Environment,
): { plan: Plan; ids: Ids } {
  const relation: Sources['relation'] = ({ relname }: RangeVar, { ids }) => {
    if (relname === name) return rowsOf(ids);
    throw sqlError('undefinedTable', `it can read only "${name}", and not "${relname}"`);
  };
  const { binder } = scopeOver(environment, { relation, takesBulk: () => true });
  // It is kept with no pins, so it sees no user's function.
  const scope = rootScope({ ...binder, sight: { pins: [] } });
  const query: SelectStmt | undefined = match(parseSole(sql), 'SelectStmt');
  if (!query || query.intoClause || query.lockingClause)
    throw sqlError('syntaxError', 'it must be one SELECT');
  const rows = scope.binder.query(query, scope);
  requireSessionless('compact_with', allNodes(rows).flatMap(expressionsOf));
  const [given, wanted] = [columnsOf(rows).length, table.columns.length];
  if (given !== wanted)
    throw sqlError('datatypeMismatch', `it gives ${given} columns, and the table has ${wanted}`);
  const targets = table.columns.map((column) => (column.generated ? undefined : column));
  return { plan: storedRows(rows, targets, table, scope), ids: scope.binder.ids };
}

export function checkCompaction(
  compaction: Compaction,
  table: TableDefinition,
  environment: Environment,
) {
  let isRead = false;
  const noRows = (ids: Ids): Plan => {
    isRead = true;
    const columns = table.columns.map(({ name, type }) => ids.column(name, type));
    return { kind: 'values', columns, rows: [] };
  };
  try {
    bindCompaction(compaction, table, noRows, environment);
    if (!isRead) throw sqlError('invalidObjectDefinition', `it must read "${compaction.table}"`);
  } catch (error) {
    if (!(error instanceof SqlError)) throw error;
    const message = `option "compact_with" does not suit table "${table.name}": ${error.message}`;
    throw new SqlError({ ...error.toJSON(), message, position: undefined });
  }
}

export function readCompaction(sql: string, table: TableDefinition, environment: Environment) {
  const compaction = { sql, table: table.name };
  checkCompaction(compaction, table, environment);
  return compaction;
}
