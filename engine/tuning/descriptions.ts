/** Recipes as people read them: close to SQL, but not meant to be run. */
import type { TableDefinition } from '../../catalog/schema/objects.ts';
import type { TextSettings } from '../../catalog/values/value.ts';
import { describeExpr } from '../plan/explain.ts';
import type { AggregateCall, Expr } from '../plan/nodes.ts';
import { mapArguments } from '../plan/traverse.ts';
import { columnsOfSources, type Recipe } from '../views/recipes.ts';

/** In place of a long list of bounds, how many buckets they make. */
function abridged(expr: Expr): Expr {
  const [value, bounds] =
    expr.kind === 'call' && expr.signature === 'width_bucket(T, T[])' ? expr.args : [];
  if (!value || bounds?.kind !== 'literal' || !Array.isArray(bounds.value))
    return mapArguments(expr, abridged);
  const count: Expr = { kind: 'literal', type: expr.type, value: bounds.value.length + 1 };
  return { kind: 'call', signature: 'buckets()', type: expr.type, args: [value, count] };
}

export function describerOver(tables: readonly TableDefinition[], settings: TextSettings) {
  const columns = columnsOfSources(tables);
  return (expr: Expr) =>
    describeExpr(abridged(expr), (id) => columns.get(id)?.name ?? 'value', settings);
}

export function describeKeys(
  { keys }: Recipe,
  tables: readonly TableDefinition[],
  settings: TextSettings,
) {
  return keys.map(describerOver(tables, settings));
}

export function describeRecipe(
  { conditions, keys, calls }: Recipe,
  ordered: number,
  tables: readonly TableDefinition[],
  describe: (expr: Expr) => string,
): string {
  const describeCall = ({ column, args, distinct, filter }: AggregateCall) =>
    `${column.name}(${distinct ? 'DISTINCT ' : ''}${args.map(describe).join(', ') || '*'})` +
    (filter ? ` FILTER (WHERE ${describe(filter)})` : '');
  const clauses = {
    SELECT: (calls ? calls.map(describeCall) : keys.map(describe)).join(', ') || 'count(*)',
    FROM: tables.map(({ name }) => name).join(', '),
    WHERE: conditions.map(describe).join(' AND '),
    'GROUP BY': calls && keys.map(describe).join(', '),
    'ORDER BY': keys.slice(0, ordered).map(describe).join(', '),
  };
  const written = Object.entries(clauses).filter(([, text]) => text);
  return written.map(([word, text]) => `${word} ${text}`).join(' ');
}
