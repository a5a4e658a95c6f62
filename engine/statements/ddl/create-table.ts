/** `CREATE TABLE` with a list of columns. */
import type { ColumnDef, Constraint, CreateStmt, RangeVar } from 'libpg-query';
import { sqlError } from '../../../catalog/errors.ts';
import {
  type ColumnDefinition,
  columnOf,
  type SchemaDefinition,
  type TableDefinition,
} from '../../../catalog/schema/objects.ts';
import { expect, namesOf, refuse, required } from '../../sql/parse.ts';
import type { Completion, StatementContext } from '../context.ts';
import { kindOfTable } from '../tables.ts';
import {
  completeColumn,
  declareColumn,
  refuseNestedGeneration,
  requireStorable,
  withColumn,
} from './columns.ts';
import {
  constraintsOfColumn,
  defineCheck,
  defineForeignKey,
  defineKey,
  isKey,
  requireSupported,
  withIndex,
} from './constraints.ts';
import { requireIndexable } from './index-keys.ts';
import { interleave, namesParent } from './interleaving.ts';
import { copyLikeness, type Likeness, readLikeness } from './like.ts';
import { requireColumn } from './lookup.ts';
import { claimName, ensureSchema, newRelation, schemaFor } from './placement.ts';
import { saveForeignKey } from './table-changes.ts';
import { withOptions } from './table-options.ts';

type Heading = Pick<CreateStmt, 'accessMethod' | 'options' | 'oncommit' | 'tablespacename'> & {
  readonly relation: RangeVar;
};

const ON_COMMIT: Readonly<Partial<Record<string, TableDefinition['onCommit']>>> = {
  ONCOMMIT_DELETE_ROWS: 'delete rows',
  ONCOMMIT_DROP: 'drop',
};

/** A table of these columns and no constraints, which its kind has yet to define. */
export async function bareTable(
  heading: Heading,
  schema: SchemaDefinition,
  columns: readonly ColumnDefinition[],
  context: StatementContext,
): Promise<TableDefinition> {
  const { accessMethod = 'heap', oncommit = 'ONCOMMIT_NOOP' } = heading;
  const kind =
    accessMethod === 'heap' ? context.settings.default_table_access_method : accessMethod;
  kindOfTable({ kind }, context);
  refuse({ TABLESPACE: heading.tablespacename });
  requireStorable(columns);
  if (oncommit !== 'ONCOMMIT_NOOP' && !schema.temporary) {
    throw sqlError('invalidTableDefinition', 'ON COMMIT can only be used on temporary tables');
  }
  const relation = await newRelation(schema.id, heading.relation.relname, context);
  const table: TableDefinition = {
    ...relation,
    object: 'table',
    kind,
    storage: relation.id,
    version: 1,
    columns,
    lastColumnId: columns.length,
    rowKey: [],
    indexes: [],
    checks: [],
    foreignKeys: [],
    onCommit: ON_COMMIT[oncommit],
  };
  return withOptions(table, heading.options ?? [], 'set', context);
}

function readElements({ tableElts = [] }: CreateStmt, context: StatementContext) {
  const columns: ColumnDefinition[] = [];
  const written = new Map<number, ColumnDef>();
  const constraints: Constraint[] = [];
  const likenesses: Likeness[] = [];
  for (const node of tableElts) {
    if ('ColumnDef' in node) {
      columns.push(declareColumn(node.ColumnDef, columns.length + 1, context));
      written.set(columns.length, node.ColumnDef);
      constraints.push(...constraintsOfColumn(node.ColumnDef));
    } else if ('TableLikeClause' in node) {
      const likeness = readLikeness(node.TableLikeClause, columns.length, context);
      likenesses.push(likeness);
      columns.push(...likeness.columns);
    } else {
      constraints.push(requireSupported(expect(node, 'Constraint')));
    }
  }
  return { columns, written, constraints, likenesses };
}

/** The primary key comes first. A key that repeats another only lends it its name, if it has none. */
function distinctKeys(constraints: readonly Constraint[]): Constraint[] {
  const isPrimary = ({ contype }: Constraint) => contype === 'CONSTR_PRIMARY';
  const shapeOf = ({ keys, including, nulls_not_distinct }: Constraint) =>
    JSON.stringify([keys, including, nulls_not_distinct]);
  const kept = constraints.filter(isPrimary).map((key) => ({ ...key }));
  for (const key of constraints.filter((each) => isKey(each) && !isPrimary(each))) {
    const same = kept.find((other) => shapeOf(other) === shapeOf(key));
    if (same) same.conname ??= key.conname;
    else kept.push({ ...key });
  }
  return kept;
}

async function createTable(
  statement: CreateStmt,
  schema: SchemaDefinition,
  context: StatementContext,
): Promise<void> {
  const { columns, written, constraints, likenesses } = readElements(statement, context);
  const ofType = (type: string) =>
    constraints.filter(({ contype }) => contype === `CONSTR_${type}`);
  const { options: all = [] } = statement;
  const options = all.filter((option) => !namesParent(option));
  const heading = { ...statement, options, relation: required(statement.relation) };
  let table = await bareTable(heading, schema, columns, context);
  ensureSchema(schema, context);
  for (const [id, column] of written) {
    table = withColumn(table, await completeColumn(table, columnOf(table, id), column, context));
  }
  for (const name of ofType('NOTNULL').flatMap(({ keys }) => namesOf(keys))) {
    table = withColumn(table, { ...requireColumn(table, name), notNull: true });
  }
  for (const check of ofType('CHECK')) {
    table = { ...table, checks: [...table.checks, await defineCheck(table, check, context)] };
  }
  for (const key of distinctKeys(constraints)) {
    refuse({ 'USING INDEX in CREATE TABLE': key.indexname }, key);
    table = withIndex(table, await defineKey(table, key, context));
  }
  for (const likeness of likenesses) table = await copyLikeness(table, likeness, context);
  refuseNestedGeneration(table);
  table = kindOfTable(table, context).define(table);
  for (const { method } of table.indexes) requireIndexable(table, method, context);
  context.catalog.put(table);
  if (options.length < all.length) {
    const { child, foreignKey } = await interleave(table, all, context);
    table = saveForeignKey(child, foreignKey, context);
  }
  for (const foreignKey of ofType('FOREIGN')) {
    table = saveForeignKey(table, await defineForeignKey(table, foreignKey, context), context);
  }
}

export async function runCreateTable(
  statement: CreateStmt,
  context: StatementContext,
): Promise<Completion> {
  refuse({
    'a partitioned table': statement.partspec ?? statement.partbound,
    INHERITS: statement.inhRelations,
    'a typed table': statement.ofTypename,
  });
  const relation = required(statement.relation);
  const schema = await schemaFor(relation, context);
  if (claimName(schema.id, relation.relname, statement.if_not_exists, context)) {
    await createTable(statement, schema, context);
  }
  return { command: 'CREATE TABLE' };
}
