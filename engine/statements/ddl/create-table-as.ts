/** `CREATE TABLE AS` and `SELECT INTO`. */
import type { CreateTableAsStmt, IntoClause, SelectStmt } from 'libpg-query';
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import { visibleColumns } from '../../../catalog/schema/objects.ts';
import {
  arrayOf,
  MAX_NUMERIC_PRECISION,
  NUMERIC,
  recordOf,
  type SqlType,
} from '../../../catalog/types.ts';
import { nth, ONE_ROW } from '../../plan/build.ts';
import type { ColumnId, Plan } from '../../plan/nodes.ts';
import { allNodes, columnsOf } from '../../plan/traverse.ts';
import { settleOutputs } from '../../sql/bind/outputs.ts';
import { match, namesOf, required } from '../../sql/parse.ts';
import type { BoundStatement, StatementContext } from '../context.ts';
import { scopeFor } from '../scope.ts';
import { kindOfTable } from '../tables.ts';
import { storedRows } from '../writes/rows.ts';
import { insertRows } from '../writes/store.ts';
import { bareTable } from './create-table.ts';
import { isRelationName } from './naming.ts';
import { claimName, ensureSchema, schemaFor } from './placement.ts';

/** The type of a column made from a query's output. */
function storedType(type: SqlType, isComputed: boolean): SqlType {
  if (type.kind === 'array') return arrayOf(storedType(type.element, isComputed));
  if (type.kind === 'record' && !type.composite)
    return recordOf(
      type.fields.map((each) => ({ ...each, type: storedType(each.type, isComputed) })),
    );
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

/** The types of the columns that a query's outputs make. */
export function storedTypesOf(source: Plan): SqlType[] {
  return columnsOf(source).map(({ id, type }) => storedType(type, !hasDeclaredType(source, id)));
}

export async function bindCreateTableAs(
  statement: CreateTableAsStmt,
  context: StatementContext,
): Promise<BoundStatement> {
  const into = required(statement.into);
  const query = match(statement.query, 'SelectStmt');
  if (!query) throw unsupported('CREATE TABLE AS EXECUTE');
  const scope = await scopeFor(query, context);
  const { binder } = scope;
  const source = settleOutputs(binder.query(query, scope), binder);
  const names = namesOf(into.colNames);
  if (names.length > columnsOf(source).length) {
    throw sqlError('syntaxError', 'too many column names were specified');
  }
  const types = storedTypesOf(source);
  const columns = columnsOf(source).map(({ name }, place) => ({
    id: place + 1,
    name: names[place] ?? name,
    type: nth(types, place),
    notNull: false,
  }));
  const relation = required(into.rel);
  const schema = await schemaFor(relation, context);
  const heading = {
    ...into,
    relation,
    oncommit: into.onCommit,
    tablespacename: into.tableSpaceName,
  };
  const bare = await bareTable(heading, schema, columns, context);
  const table = kindOfTable(bare, context).define(bare);
  const loads = !into.skipData && !isRelationName(schema.id, table.name, context.catalog.current);
  return {
    plan: loads ? storedRows(source, visibleColumns(table), table, scope) : ONE_ROW,
    binder,
    action: `Create table ${table.name}`,
    async run(rows, context) {
      if (claimName(schema.id, table.name, statement.if_not_exists, context)) {
        ensureSchema(schema, context);
        context.catalog.put(table);
      }
      if (!loads) return { command: 'CREATE TABLE AS' };
      return { command: 'SELECT', rowCount: await insertRows(table, rows, context) };
    },
  };
}

/** In a set operation, `INTO` stands in the first `SELECT`. */
export function intoClauseOf(query: SelectStmt): IntoClause | undefined {
  return query.larg ? intoClauseOf(query.larg) : query.intoClause;
}

function withoutInto(query: SelectStmt): SelectStmt {
  return query.larg
    ? { ...query, larg: withoutInto(query.larg) }
    : { ...query, intoClause: undefined };
}

/** A `SELECT INTO` in its other spelling. */
export function asCreateTable(query: SelectStmt): CreateTableAsStmt {
  const into = intoClauseOf(query);
  return { objtype: 'OBJECT_TABLE', into, query: { SelectStmt: withoutInto(query) } };
}

export function bindSelectInto(query: SelectStmt, context: StatementContext) {
  return bindCreateTableAs(asCreateTable(query), context);
}
