/** `CREATE INDEX`. */
import type { IndexElem, IndexStmt, Node } from 'libpg-query';
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import {
  type IndexDefinition,
  type IndexKey,
  nounOf,
  type TableDefinition,
} from '../../../catalog/schema/objects.ts';
import { requirePrivilege } from '../../../catalog/schema/privileges.ts';
import { typeName } from '../../../catalog/types.ts';
import { actorOf } from '../../environment.ts';
import { nth } from '../../plan/build.ts';
import { expect, match, namesOf, refuse, required } from '../../sql/parse.ts';
import type { Completion, StatementContext } from '../context.ts';
import { buildIndex, holdWriters } from '../writes/existing-rows.ts';
import { requireKnownCollation } from './columns.ts';
import { storeExpression } from './expressions.ts';
import {
  columnKey,
  indexUses,
  keyColumnsOf,
  requireIndexable,
  requireKeyType,
} from './index-keys.ts';
import { ownedRelation, requireColumn } from './lookup.ts';
import { chooseIndexName } from './naming.ts';
import { changeOnline, requireSettled } from './online.ts';
import { claimName } from './placement.ts';
import { saveTable } from './table-changes.ts';
import { acceptStorageOptions, methodOptions } from './table-options.ts';

/** Text sorts by code point, so these order it as the default class does. */
const OPERATOR_CLASSES = /^(text|varchar|bpchar)_(pattern_)?ops$/;

export function expressionKey(tree: Node, table: TableDefinition, context: StatementContext) {
  const { stored, type } = storeExpression(
    tree,
    { clause: 'index expression', table, immutable: true, coerce: (expr, to) => to.settle(expr) },
    context,
  );
  if (match(tree, 'ColumnRef')) return columnKey(requireColumn(table, nth(stored.columns, 0).name));
  return { expression: stored, type: requireKeyType(type) };
}

export function storePredicate(tree: Node, table: TableDefinition, context: StatementContext) {
  return storeExpression(
    tree,
    {
      clause: 'index predicate',
      table,
      immutable: true,
      coerce: (expr, to) => to.toBoolean(expr, 'WHERE'),
    },
    context,
  ).stored;
}

function defineKey(
  written: IndexElem,
  table: TableDefinition,
  context: StatementContext,
): IndexKey {
  requireKnownCollation(written.collation);
  const operatorClass = namesOf(written.opclass).at(-1);
  if (operatorClass !== undefined && !OPERATOR_CLASSES.test(operatorClass)) {
    throw unsupported(`the operator class "${operatorClass}"`);
  }
  const descending = written.ordering === 'SORTBY_DESC';
  const nulls = written.nulls_ordering;
  const key = written.expr
    ? expressionKey(written.expr, table, context)
    : columnKey(requireColumn(table, written.name, ''));
  const nullsFirst =
    nulls === 'SORTBY_NULLS_FIRST' || (descending && nulls !== 'SORTBY_NULLS_LAST');
  return { ...key, descending, nullsFirst };
}

/** A hash index is built as a B-tree, which answers all that it would. GIN is PostgreSQL's inverted index. */
function methodOf({ accessMethod = 'btree', unique }: IndexStmt): string | undefined {
  if (accessMethod === 'hash') refuse({ 'a unique hash index': unique });
  if (accessMethod === 'hash' || accessMethod === 'btree') return undefined;
  return accessMethod === 'gin' ? 'inverted' : accessMethod;
}

function requireArrays(keys: readonly IndexKey[]): void {
  const scalar = keys.find(({ type }) => type.kind !== 'array');
  if (!scalar) return;
  const message = `data type ${typeName(scalar.type)} has no default operator class for access method "gin"`;
  throw sqlError('undefinedObject', message, { hint: 'Create the index USING inverted.' });
}

export async function addIndex(
  table: TableDefinition,
  index: IndexDefinition,
  context: StatementContext,
): Promise<void> {
  // One that `OPTIMIZE` has built on the same column gives way.
  const isDoubled = (other: IndexDefinition) =>
    other.hidden && index.method && keyColumnsOf(other).some((id) => indexUses(index, id));
  const others = table.indexes.filter((other) => !isDoubled(other));
  const changed = { ...table, indexes: [...others, index] };
  if (await changeOnline(changed, { kind: 'index', id: index.id }, 'public', context)) return;
  await holdWriters(table, context);
  await buildIndex(saveTable(changed, context), index, context);
}

export async function runCreateIndex(
  statement: IndexStmt,
  context: StatementContext,
): Promise<Completion> {
  const { catalog } = context;
  const { idxname, whereClause } = statement;
  const written = required(statement.relation);
  if (nounOf(ownedRelation(written, undefined, context)) === 'materialized view') {
    throw unsupported('an index on a materialized view');
  }
  const table = ownedRelation(written, 'table', context);
  requirePrivilege(actorOf(context), 'CREATE', catalog.current.get('schema', table.schema));
  await requireSettled(table, context);
  const method = methodOf(statement);
  requireIndexable(table, method, context);
  refuse({ TABLESPACE: statement.tableSpace });
  if (!method) acceptStorageOptions(statement.options);
  const elements = (nodes: Node[] = []) => nodes.map((node) => expect(node, 'IndexElem'));
  const index = {
    id: await catalog.newId(),
    method,
    options: method ? methodOptions(statement.options) : undefined,
    keys: elements(statement.indexParams).map((key) => defineKey(key, table, context)),
    include: elements(statement.indexIncludingParams).map(({ name, expr }) => {
      if (!expr) return requireColumn(table, name, '').id;
      throw sqlError('featureNotSupported', 'expressions are not supported in included columns');
    }),
    unique: statement.unique ?? false,
    nullsNotDistinct: statement.nulls_not_distinct ?? false,
    predicate: whereClause && storePredicate(whereClause, table, context),
  };
  if (statement.accessMethod === 'gin') requireArrays(index.keys);
  const name = idxname ?? chooseIndexName(table, index, catalog.current);
  if (claimName(table.schema, name, statement.if_not_exists, context)) {
    await addIndex(table, { ...index, name }, context);
  }
  return { command: 'CREATE INDEX' };
}
