/** What a Mesa table may be: keys, and for each other column a way to fold its values (Mesa §2.1). */
import { sqlError, unsupported } from '../../catalog/errors.ts';
import {
  type ColumnDefinition,
  columnOf,
  type Fold,
  type IndexDefinition,
  primaryKeyOf,
  type TableDefinition,
} from '../../catalog/schema/objects.ts';
import { typeName } from '../../catalog/types.ts';
import type { TableOption } from '../../engine/table-kind.ts';
import { keyColumnsOf } from '../../engine/statements/ddl/index-keys.ts';
import { filterIndexesOf, requireFilterable } from '../segments/filters/methods.ts';
import { streamedFold } from '../segments/merge-plans.ts';
import { columnsNamed, invalidOption, requireSortable } from '../segments/options.ts';
import { type Arrangement, isNumber } from '../segments/segment.ts';

const AGGREGATE = /\s*(sum|min|max|replace)\s*\(((?:"[^"]*"|[^"()])*)\)\s*(?:,(?!\s*$)|$)/giy;

/** Names some columns' folds, and leaves the others as they are. */
export const aggregateOption: TableOption = (table, value) => {
  if (value === undefined)
    return { ...table, columns: table.columns.map((column) => ({ ...column, fold: undefined })) };
  const invalid = () =>
    invalidOption(
      'aggregate',
      value,
      "List sum, min, max or replace of a column, as in 'sum(n), max(bid)'.",
    );
  const calls = [...value.matchAll(AGGREGATE)];
  if (calls.map(([text]) => text).join('') !== value) throw invalid();
  const folds = new Map<number, Fold>();
  for (const [, fold = '', list = ''] of calls) {
    const [column, other] = columnsNamed(table, list) ?? [];
    if (!column || other) throw invalid();
    if (folds.has(column.id))
      throw sqlError('duplicateColumn', `column "${column.name}" is aggregated more than once`);
    folds.set(column.id, fold.toLowerCase() as Fold);
  }
  const columns = table.columns.map((each) => ({ ...each, fold: folds.get(each.id) ?? each.fold }));
  return { ...table, columns };
};

function withFold(column: ColumnDefinition): ColumnDefinition {
  const { name, type, generated, fold = isNumber(type) ? 'sum' : 'replace' } = column;
  if (generated) throw unsupported(`the generated column "${name}" outside a mesa table's key`);
  if (fold === 'sum' ? isNumber(type) : streamedFold({ ...column, fold }))
    return { ...column, fold };
  const message = `column "${name}" of type ${typeName(type)} cannot be aggregated by ${fold}`;
  throw sqlError('datatypeMismatch', message, {
    hint: `Choose another function, as in aggregate = 'replace(${name})'.`,
  });
}

/** Those that are copies of the table, and not filters. */
export function secondaryIndexes(table: TableDefinition): IndexDefinition[] {
  return table.indexes.filter((index) => index !== primaryKeyOf(table) && !index.method);
}

function requireCopyable(index: IndexDefinition, { rowKey }: TableDefinition): void {
  if (index.unique) {
    throw unsupported('a unique constraint or index on a mesa table', {
      hint: 'Leave it out, or create the table USING spanner.',
    });
  }
  if (!index.predicate && index.keys.every((key) => 'column' in key && rowKey.includes(key.column)))
    return;
  throw unsupported('this index on a mesa table', {
    hint: 'An index is a whole copy in another order of the key, so list only key columns.',
  });
}

export function defineMesa(table: TableDefinition): TableDefinition {
  if (!primaryKeyOf(table)) {
    throw sqlError('invalidTableDefinition', 'a mesa table needs a primary key', {
      hint: 'Rows with the same key fold together. For rows with no key, use napa or procella.',
    });
  }
  requireFilterable(table);
  for (const index of secondaryIndexes(table)) requireCopyable(index, table);
  const columns = table.columns.map((column) => {
    if (!table.rowKey.includes(column.id)) return withFold(column);
    requireSortable(column, table);
    if (!column.fold) return column;
    const message = `column "${column.name}" is in the primary key, and cannot be aggregated`;
    throw sqlError('invalidTableDefinition', message);
  });
  return { ...table, columns };
}

/** A default that old deltas stand for would be added once for each of them. */
export function needsRewrite(before: TableDefinition, after: TableDefinition): boolean {
  return after.columns.some(({ id, fold, missing }) => {
    const old = before.columns.find((column) => column.id === id);
    return old ? old.fold !== fold : fold === 'sum' && Number(missing ?? 0) !== 0;
  });
}

/** An index has its own columns first, then the rest of the key. */
export function arrangementOf(table: TableDefinition, index?: IndexDefinition): Arrangement {
  const key = new Set([...(index ? keyColumnsOf(index) : []), ...table.rowKey]);
  return {
    columns: table.columns,
    order: [...key].map((id) => columnOf(table, id)),
    isKeyed: true,
    filtered: index ? undefined : filterIndexesOf(table),
    objective: table.options?.encoding,
  };
}
