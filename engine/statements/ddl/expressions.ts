/** Checks the expressions of a definition, and makes them fit for the catalog. */
import type { ColumnRef, Node } from 'libpg-query';
import { SqlError, sqlError, unsupported } from '../../../catalog/errors.ts';
import {
  type Pin,
  type RoutinePin,
  type StoredExpression,
  type TableDefinition,
  visibleColumns,
} from '../../../catalog/schema/objects.ts';
import { baseOf, someType, type SqlType } from '../../../catalog/types.ts';
import type { Environment } from '../../environment.ts';
import { nth } from '../../plan/build.ts';
import type { Expr } from '../../plan/nodes.ts';
import { hasSubquery, someExpr } from '../../plan/traverse.ts';
import { statementScope } from '../../sql/bind/binder.ts';
import type { Coercer } from '../../sql/bind/coerce.ts';
import { pinsOf } from '../../sql/bind/routines/sight.ts';
import { rootScope } from '../../sql/bind/scope.ts';
import { isBuiltInType } from '../../sql/bind/type-names.ts';
import { definitionOf } from '../../sql/functions/registry.ts';
import { at, match, namesOf, walk } from '../../sql/parse.ts';
import {
  castTypes,
  parseExpression,
  relationStrings,
  spellingOf,
  spellType,
} from '../../sql/bind/stored-expressions.ts';
import { ConstantReader } from './constants.ts';
import { expressionText } from './deparse.ts';
import type { CatalogSnapshot } from '../../../catalog/schema/snapshot.ts';

/** What an expression is for. */
export interface Use {
  /** For messages, such as `check constraint`. */
  readonly clause: string;
  /** The table whose columns it may use. */
  readonly table?: TableDefinition;
  /** Its values are stored, so the same row must always give the same one. */
  readonly immutable?: boolean;
  /** Rows are stored or removed by it, so the functions that it calls may no longer change. */
  readonly isFrozen?: boolean;
  /** Brings it to the type that its place needs. */
  readonly coerce: (expr: Expr, coercer: Coercer) => Expr;
}

/** Those that take or give a moment in time, and yet do not look at the session's time zone. */
const ZONELESS =
  /^(timezone|isfinite|date_bin|time_bucket|:greatest|:least|:array|:subscript|:row|:field|:utc_\w+)$/;
const ZONELESS_SIGNATURES = ['-(timestamptz, timestamptz)', 'to_timestamp(float8)'];

export function isMutable(expr: Expr): boolean {
  if (expr.kind !== 'call' && expr.kind !== 'cast') return false;
  const types = [expr, ...expr.args].map(({ type }) => type);
  const kinds = types.map((type) => baseOf(type).kind);
  const isZoned = types.some((type) => someType(type, ({ kind }) => kind === 'timestamptz'));
  if (expr.kind === 'cast') {
    // Text may say `today`.
    const readsMoment =
      kinds[1] === 'text' && someType(expr.type, ({ kind }) => /^(date|time)/.test(kind));
    return readsMoment || (isZoned && kinds[0] !== kinds[1]);
  }
  const { name, volatile, inSession } = definitionOf('scalar', expr.signature);
  if (volatile || inSession) return true;
  return isZoned && !ZONELESS.test(name) && !ZONELESS_SIGNATURES.includes(expr.signature);
}

function columnRefsOf(tree: Node): ColumnRef[] {
  const refs: ColumnRef[] = [];
  walk(tree, (node) => {
    if (node.ColumnRef) refs.push(node.ColumnRef);
  });
  return refs;
}

function refuseForeignParts(tree: Node, { clause, table }: Use): void {
  walk(tree, (node) => {
    const part = node.SubLink ?? (table ? undefined : node.ColumnRef);
    if (!part) return;
    const what = node.SubLink ? 'subquery' : 'column reference';
    throw sqlError('featureNotSupported', `cannot use ${what} in ${clause}`, at(part));
  });
}

/** Leaves each column with its bare name, so that renaming the table changes nothing. */
function pinColumns(tree: Node, { clause, table }: Use): Pin[] {
  const pins = new Map<number, Pin>();
  for (const ref of columnRefsOf(tree)) {
    ref.fields = ref.fields?.slice(-1);
    const name = match(ref.fields?.[0], 'String')?.sval;
    const column = table && visibleColumns(table).find((each) => each.name === name);
    if (!column)
      throw sqlError('featureNotSupported', `cannot use a whole row in ${clause}`, at(ref));
    pins.set(column.id, { name: column.name, id: column.id });
  }
  return [...pins.values()];
}

function requireLasting(
  expr: Expr,
  called: readonly Pin[],
  clause: string,
  { catalog: { current } }: Environment,
) {
  if (hasSubquery(expr)) throw unsupported(`a function with a query in ${clause}`);
  const schemas = called.map(({ id }) => current.get('schema', current.get('function', id).schema));
  if (schemas.some(({ temporary }) => temporary))
    throw unsupported(`a temporary function in ${clause}`);
}

export function storeExpression(
  written: Node,
  use: Use,
  context: Environment,
): { stored: StoredExpression; type: SqlType } {
  const { clause, table } = use;
  refuseForeignParts(written, use);
  const unreachable = () => {
    throw new Error('a stored expression has no FROM');
  };
  const sources = { relation: unreachable, tableFunction: () => undefined };
  const coercer = new ConstantReader(context);
  const plain = statementScope({ sources, environment: context, parameters: [] }).binder;
  const noted: RoutinePin[] = [];
  const binder = { ...plain, coercer, sight: { noted } };
  const columns = (table ? visibleColumns(table) : []).map(({ name, type }) =>
    binder.ids.column(name, type),
  );
  const relations = table ? [{ name: table.name, columns }] : [];
  const bound = binder.expr(written, { ...rootScope(binder), columns, relations, clause });
  const expr = use.coerce(bound, coercer);
  if (use.immutable && someExpr(expr, isMutable)) {
    throw sqlError('invalidObjectDefinition', `functions in ${clause} must be marked IMMUTABLE`);
  }
  const isFrozen = noted.length > 0 && (use.immutable ?? use.isFrozen) ? true : undefined;
  if (isFrozen) requireLasting(expr, noted, clause, context);
  const tree = structuredClone(written);
  const pins = { columns: pinColumns(tree, use), relations: coercer.settleIn(tree) };
  return {
    stored: { ...pins, routines: pinsOf(noted, isFrozen), isFrozen, sql: expressionText(tree) },
    type: expr.type,
  };
}

/** The expression with each of its functions under the full name that it has now. */
export function withCurrentCalls(
  stored: StoredExpression,
  catalog: CatalogSnapshot,
): StoredExpression {
  if (!stored.routines) return stored;
  const tree = parseExpression(stored.sql);
  walk(tree, (node) => {
    const call = match(node as Node, 'FuncCall');
    const written = namesOf(call?.funcname).join('.');
    const pin = stored.routines?.find(({ name, within }) => name === written && !within);
    if (!call || !pin) return;
    const { schema, name } = catalog.get('function', pin.id);
    call.funcname = [catalog.get('schema', schema).name, name].map((sval) => ({
      String: { sval },
    }));
  });
  return { ...stored, sql: expressionText(tree) };
}

/** Hands stored text to `store` as if it had just been written, for columns of other types. */
export function storeAgain<Result>(
  { sql }: StoredExpression,
  store: (tree: Node) => Result,
): Result {
  const tree = parseExpression(sql);
  // Constants are told apart by their locations, though these point into no text of the user's.
  let location = 0;
  walk(tree, (node) => {
    if (node.A_Const) Object.assign(node.A_Const, { location: location++ });
  });
  try {
    return store(tree);
  } catch (error) {
    throw error instanceof SqlError
      ? new SqlError({ ...error.toJSON(), position: undefined })
      : error;
  }
}

/** The expression with its columns and relations under the names that they have now. */
export function respell(
  stored: StoredExpression,
  nameOf: { column?: (pin: Pin) => string; relation?: (pin: Pin) => string },
): StoredExpression {
  const renames = (pins: readonly Pin[] = [], name?: (pin: Pin) => string) =>
    new Map(pins.map((pin) => [pin.name, { id: pin.id, name: name?.(pin) ?? pin.name }]));
  const columns = renames(stored.columns, nameOf.column);
  const relations = renames(stored.relations, nameOf.relation);
  if ([...columns, ...relations].every(([old, { name }]) => old === name)) return stored;
  const tree = parseExpression(stored.sql);
  for (const ref of columnRefsOf(tree)) {
    ref.fields = [{ String: { sval: columns.get(nth(namesOf(ref.fields), 0))?.name } }];
  }
  for (const constant of relationStrings(tree)) {
    const pin = relations.get(constant.sval?.sval ?? '');
    if (pin) constant.sval = { sval: pin.name };
  }
  for (const written of castTypes(tree)) {
    const pin = relations.get(spellingOf(written));
    if (pin && !isBuiltInType(written)) spellType(written, pin.name);
  }
  const pins = { columns: [...columns.values()], relations: [...relations.values()] };
  return { ...stored, ...pins, sql: expressionText(tree) };
}

/** Rewrites every expression of a table. */
export function mapStored(
  table: TableDefinition,
  rewrite: (stored: StoredExpression) => StoredExpression,
): TableDefinition {
  const optional = (stored?: StoredExpression) => stored && rewrite(stored);
  const { options } = table;
  return {
    ...table,
    options: options && {
      ...options,
      partitionBy: options.partitionBy?.map(({ id, key }) => ({ id, key: rewrite(key) })),
      expireWhen: optional(options.expireWhen),
      compactWhen: optional(options.compactWhen),
    },
    columns: table.columns.map((column) => ({
      ...column,
      default: optional(column.default),
      generated: optional(column.generated),
    })),
    checks: table.checks.map((check) => ({ ...check, condition: rewrite(check.condition) })),
    indexes: table.indexes.map((index) => ({
      ...index,
      predicate: optional(index.predicate),
      keys: index.keys.map((key) =>
        'expression' in key ? { ...key, expression: rewrite(key.expression) } : key,
      ),
    })),
  };
}
