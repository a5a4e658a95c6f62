/**
 * A hidden view is defined by a recipe: bound expressions, in place of SQL that someone wrote. It
 * only ever saves time, so a recipe that no longer binds is simply thrown away.
 */
import type { ObjectId, TableDefinition } from '../../catalog/schema/objects.ts';
import type { CatalogSnapshot } from '../../catalog/schema/snapshot.ts';
import { sameType } from '../../catalog/types.ts';
import { expressionsOfCall, joinOf } from '../plan/blocks.ts';
import { Ids, nth, project, reference } from '../plan/build.ts';
import type { AggregateCall, Column, ColumnId, Expr, Plan, ScanNode } from '../plan/nodes.ts';
import { pruneColumns } from '../plan/rules/prune-columns.ts';
import { mapAggregateCall, someExpr, substitute } from '../plan/traverse.ts';
import { isRegistered } from '../sql/functions/registry.ts';
import { asTable } from '../statements/tables.ts';
import { type Shape, shapeOf, sourceColumn, Unmaintainable, withOwnIds } from './shape.ts';

/** Rises whenever stored expressions would come to mean something else. */
export const EXPRESSIONS_VERSION = 1;

/** Its expressions are over `sourceColumn`s. */
export interface Recipe {
  readonly tables: readonly ObjectId[];
  readonly conditions: readonly Expr[];
  /** With no `calls`, these are the columns of its rows. */
  readonly keys: readonly Expr[];
  readonly calls?: readonly AggregateCall[];
}

export function columnsOfSources(tables: readonly TableDefinition[]): Map<ColumnId, Column> {
  const entries = tables.flatMap(({ columns }, source) =>
    columns.map(({ id: own, name, type }) => ({ id: sourceColumn(source, own), name, type })),
  );
  return new Map(entries.map((column) => [column.id, column]));
}

export function expressionsOfRecipe({ conditions, keys, calls = [] }: Recipe): Expr[] {
  return [...conditions, ...keys, ...calls.flatMap(expressionsOfCall)];
}

/** Nothing, unless every table, column and function is still what it was. */
export function tablesOfRecipe(recipe: Recipe, catalog: CatalogSnapshot) {
  const found = recipe.tables.map((id) => catalog.objects.get(id));
  if (!found.every((each) => each?.object === 'table')) return undefined;
  const columns = columnsOfSources(found);
  const hasChanged = (part: Expr) => {
    if (part.kind === 'call') return !isRegistered(part.signature);
    const now = part.kind === 'column' && part.id < 0 ? (columns.get(part.id) ?? null) : undefined;
    return now !== undefined && (now === null || !sameType(now.type, part.type));
  };
  const isSound =
    (recipe.calls ?? []).every(({ signature }) => isRegistered(signature)) &&
    !expressionsOfRecipe(recipe).some((expr) => someExpr(expr, hasChanged));
  return isSound ? found : undefined;
}

/** `over` may put something above each table's scan. */
export function planOfRecipe(
  { conditions, keys, calls }: Recipe,
  tables: readonly TableDefinition[],
  ids: Ids,
  over: (scan: ScanNode, source: number) => Plan = (scan) => scan,
): Plan {
  const named = new Map<ColumnId, Expr>();
  const sources = tables.map((definition, source) => {
    const columns = definition.columns.map(({ name, type }, field) => ({
      ...ids.column(name, type),
      field,
    }));
    for (const column of columns)
      named.set(sourceColumn(source, nth(definition.columns, column.field).id), reference(column));
    return over({ kind: 'scan', id: 0, table: asTable(definition), columns, filters: [] }, source);
  });
  const express = (expr: Expr) => substitute(withOwnIds(expr, ids), named);
  const input = joinOf(sources, conditions.map(express));
  const assignments = keys.map((key) => ids.assign('key', express(key)));
  if (!calls) return project(input, assignments);
  const aggregates = calls.map((call) => ({
    ...mapAggregateCall(call, express),
    column: ids.column(call.column.name, call.column.type),
  }));
  return { kind: 'aggregate', input, keys: assignments, aggregates };
}

/** Throws `Unmaintainable`. */
export function shapeOfRecipe(recipe: Recipe, catalog: CatalogSnapshot): Shape {
  const tables = tablesOfRecipe(recipe, catalog);
  if (!tables) throw new Unmaintainable('its tables have changed');
  return shapeOf(pruneColumns(planOfRecipe(recipe, tables, new Ids())), () => true);
}
