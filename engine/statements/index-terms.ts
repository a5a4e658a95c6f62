/** Binds the expressions and predicates of a table's indexes, so that filters can be matched to them. */
import { publicIndexes, type TableDefinition } from '../../catalog/schema/objects.ts';
import { sameType } from '../../catalog/types.ts';
import { conjuncts } from '../plan/build.ts';
import type { Expr, IndexTerms, Table } from '../plan/nodes.ts';
import { unwrapCastsIn } from '../plan/rules/unwrap-casts.ts';
import { type Binder, rootScope } from '../sql/bind/scope.ts';
import { fold } from '../sql/fold.ts';
import { bindIndexKey, bindPredicate, valuesById } from './writes/row-rules.ts';

/** They are simplified as a query's filters will be, or the two would not be seen to be alike. */
export function withIndexTerms(table: Table<TableDefinition>, binder: Binder): Table {
  const { columns } = table.handle;
  const indexes = publicIndexes(table.handle).filter(
    ({ predicate, keys }) => predicate ?? keys.some((key) => 'expression' in key),
  );
  if (indexes.length === 0) return table;
  const { environment } = binder;
  const scope = rootScope(binder);
  const fields = columns.map(({ type }, id): Expr => ({ kind: 'column', id, type }));
  const valueOf = valuesById(columns, fields);
  const simplified = (expr: Expr) => unwrapCastsIn(fold(expr, environment), environment.settings);
  const entries = indexes.map((index): [number, IndexTerms] => {
    const keys = index.keys.map((key) => {
      const value = bindIndexKey(key, valueOf, scope);
      const isAsStored = 'column' in key || sameType(value.type, key.type);
      return simplified(isAsStored ? value : binder.coercer.cast(value, key.type));
    });
    const conditions = conjuncts(simplified(bindPredicate(index, valueOf, scope)));
    return [index.id, { keys, conditions }];
  });
  return { ...table, indexTerms: Object.fromEntries(entries) };
}
