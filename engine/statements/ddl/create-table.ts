/** `CREATE TABLE`, with a list of columns or from a query. */
import type {
  ColumnDef,
  Constraint,
  CreateStmt,
  CreateTableAsStmt,
  Node,
  RangeVar,
} from 'libpg-query';
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import {
  type ColumnDefinition,
  type TableDefinition,
  visibleColumns,
} from '../../../catalog/schema/objects.ts';
import { arrayOf, MAX_NUMERIC_PRECISION, NUMERIC, type SqlType } from '../../../catalog/types.ts';
import { ONE_ROW } from '../../plan/build.ts';
import type { ColumnId, Plan } from '../../plan/nodes.ts';
import { allNodes, columnsOf } from '../../plan/traverse.ts';
import { renameColumns, settleOutputs } from '../../sql/bind/outputs.ts';
import { bindType } from '../../sql/bind/type-names.ts';
import { nearMiss } from '../../sql/near-miss.ts';
import { at, expect, match, namesOf, refuse, required } from '../../sql/parse.ts';
import type { BoundStatement, Completion, StatementContext } from '../context.ts';
import { readOptions } from '../options.ts';
import { storedRows } from '../writes/rows.ts';
import { insertRows } from '../writes/store.ts';
import { findSchema, searchPath } from '../../names.ts';
import { scopeFor } from '../scope.ts';
import { kindOfTable } from '../tables.ts';

const MAX_COLUMNS = 1600;

type Layout = Pick<TableDefinition, 'columns' | 'rowKey'>;

interface Heading {
  readonly relation: RangeVar;
  readonly accessMethod?: string;
  readonly options?: Node[];
}

async function defineTable(
  heading: Heading,
  layout: Layout,
  context: StatementContext,
): Promise<TableDefinition> {
  const { relation } = heading;
  refuse({ 'a temporary table': relation.relpersistence === 't' }, relation);
  if (layout.columns.length > MAX_COLUMNS) {
    throw sqlError('programLimitExceeded', `tables can have at most ${MAX_COLUMNS} columns`);
  }
  const names = layout.columns.map(({ name }) => name);
  const repeated = names.find((name, index) => names.indexOf(name) < index);
  if (repeated !== undefined) {
    throw sqlError('duplicateColumn', `column "${repeated}" specified more than once`);
  }
  const schemaName = relation.schemaname ?? searchPath(context, false)[0];
  const schema = schemaName === undefined ? undefined : findSchema(schemaName, context);
  if (!schema) {
    const message = relation.schemaname
      ? `schema "${schemaName}" does not exist`
      : 'no schema has been selected to create in';
    throw sqlError('invalidSchemaName', message, at(relation));
  }
  const id = await context.catalog.newId();
  const table: TableDefinition = {
    ...layout,
    object: 'table',
    id,
    storage: id,
    version: 1,
    lastColumnId: layout.columns.length,
    indexes: [],
    checks: [],
    foreignKeys: [],
    owner: context.session.role,
    grants: [],
    schema: schema.id,
    name: required(relation.relname),
    kind: heading.accessMethod ?? context.settings.default_table_access_method,
  };
  const kind = kindOfTable(table, context);
  const [option] = readOptions(heading.options).keys();
  if (option !== undefined) throw unsupported(`the table option "${option}"`);
  return kind.define(table);
}

function constraintsOf(column: ColumnDef): Constraint[] {
  return (column.constraints ?? []).map((node) => expect(node, 'Constraint'));
}

function bindLayout(statement: CreateStmt): Layout {
  const elements = statement.tableElts ?? [];
  refuse({ 'LIKE in CREATE TABLE': elements.some((node) => match(node, 'TableLikeClause')) });
  const written = elements.flatMap((node) => match(node, 'ColumnDef') ?? []);
  const constraints = [
    ...written.flatMap((column) =>
      constraintsOf(column).map((constraint) => ({
        constraint,
        names: [required(column.colname)],
      })),
    ),
    ...elements
      .flatMap((node) => match(node, 'Constraint') ?? [])
      .map((constraint) => ({ constraint, names: namesOf(constraint.keys) })),
  ];
  const allNames = written.map((column) => required(column.colname));
  const notNull = new Set<string>();
  let key: string[] | undefined;
  for (const { constraint, names } of constraints) {
    const type = required(constraint.contype).replace('CONSTR_', '');
    if (type === 'NULL') continue;
    if (type !== 'PRIMARY' && type !== 'NOTNULL')
      throw unsupported(`the ${type} constraint`, at(constraint));
    for (const name of names) {
      notNull.add(name);
      if (allNames.includes(name)) continue;
      const notes = { ...at(constraint), ...nearMiss(name, allNames) };
      throw sqlError('undefinedColumn', `column "${name}" named in key does not exist`, notes);
    }
    if (type === 'NOTNULL') continue;
    if (key)
      throw sqlError(
        'invalidTableDefinition',
        'multiple primary keys are not allowed',
        at(constraint),
      );
    if (new Set(names).size < names.length) {
      throw sqlError(
        'duplicateColumn',
        'a column appears twice in the primary key',
        at(constraint),
      );
    }
    key = names;
  }
  const columns = written.map((column, index): ColumnDefinition => {
    refuse({ COLLATE: column.collClause }, column);
    const name = required(column.colname);
    const declared = constraintsOf(column).map(({ contype }) => contype);
    if (declared.includes('CONSTR_NULL') && declared.includes('CONSTR_NOTNULL')) {
      const message = `conflicting NULL/NOT NULL declarations for column "${name}"`;
      throw sqlError('syntaxError', message, at(column));
    }
    return {
      id: index + 1,
      name,
      type: bindType(required(column.typeName)),
      notNull: notNull.has(name),
    };
  });
  return { columns, rowKey: (key ?? []).map((name) => allNames.indexOf(name) + 1) };
}

function isSkipped(
  table: TableDefinition,
  ifNotExists: boolean | undefined,
  { catalog }: StatementContext,
) {
  return ifNotExists === true && catalog.current.relation(table.schema, table.name) !== undefined;
}

export async function runCreateTable(
  statement: CreateStmt,
  context: StatementContext,
): Promise<Completion> {
  refuse({
    INHERITS: statement.inhRelations,
    'PARTITION BY': statement.partspec,
    'a typed table': statement.ofTypename,
    TABLESPACE: statement.tablespacename,
  });
  const heading = { ...statement, relation: required(statement.relation) };
  const table = await defineTable(heading, bindLayout(statement), context);
  if (!isSkipped(table, statement.if_not_exists, context)) context.catalog.put(table);
  return { command: 'CREATE TABLE' };
}

/** The type of a column made from a query's output. */
function storedType(type: SqlType, isComputed: boolean): SqlType {
  if (type.kind === 'array') return arrayOf(storedType(type.element, isComputed));
  if (type.kind === 'quotient') return NUMERIC;
  // The digits that a constant or a sum happened to need are no limit for later rows.
  return type.kind === 'numeric' && isComputed
    ? { ...type, precision: MAX_NUMERIC_PRECISION }
    : type;
}

/** Whether the column is a table's own or a cast, so that someone chose its type. */
function hasDeclaredType(plan: Plan, id: ColumnId): boolean {
  const nodes = allNodes(plan);
  const assignments = nodes.flatMap((node) =>
    node.kind === 'project' ? node.assignments : node.kind === 'aggregate' ? node.keys : [],
  );
  const trace = (traced: ColumnId): boolean => {
    const { expr } =
      assignments.find(
        (each) =>
          each.column.id === traced && !(each.expr.kind === 'column' && each.expr.id === traced),
      ) ?? {};
    if (expr)
      return expr.kind === 'column' ? trace(expr.id) : expr.kind === 'cast' && expr.explicit;
    return nodes.some(
      (node) => node.kind === 'scan' && node.columns.some((each) => each.id === traced),
    );
  };
  return trace(id);
}

export async function bindCreateTableAs(
  statement: CreateTableAsStmt,
  context: StatementContext,
): Promise<BoundStatement> {
  const into = required(statement.into);
  const query = match(statement.query, 'SelectStmt');
  if (statement.objtype !== 'OBJECT_TABLE') throw unsupported('CREATE MATERIALIZED VIEW');
  if (!query) throw unsupported('CREATE TABLE AS EXECUTE');
  const scope = await scopeFor(query, context);
  const { binder } = scope;
  const source = settleOutputs(binder.query(query, scope), binder);
  const relation = required(into.rel);
  const outputs = renameColumns(columnsOf(source), into.colNames, required(relation.relname));
  const columns = outputs.map(({ id, name, type }, index) => ({
    id: index + 1,
    name,
    type: storedType(type, !hasDeclaredType(source, id)),
    notNull: false,
  }));
  const table = await defineTable({ ...into, relation }, { columns, rowKey: [] }, context);
  const skipped = isSkipped(table, statement.if_not_exists, context);
  const loads = !skipped && !into.skipData;
  return {
    plan: loads ? storedRows(source, visibleColumns(table), table, scope) : ONE_ROW,
    binder,
    action: `Create table ${table.name}`,
    async run(rows) {
      if (!skipped) context.catalog.put(table);
      if (!loads) return { command: 'CREATE TABLE AS' };
      return {
        command: 'SELECT',
        rowCount: await insertRows(table, rows, context),
      };
    },
  };
}
