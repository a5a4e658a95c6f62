/** `information_schema`'s constraints, on the tables that the role owns or may change. */
import {
  placeOfColumn,
  type TableDefinition,
  visibleColumns,
} from '../../catalog/schema/objects.ts';
import { owns } from '../../catalog/schema/privileges.ts';
import { actorOf, type Environment } from '../../engine/environment.ts';
import { nth } from '../../engine/plan/build.ts';
import {
  type Constraint,
  listedConstraints,
  schemaName,
} from '../../engine/sql/functions/catalog/relations.ts';
import { enclose, showExpression } from '../../engine/sql/functions/catalog/stored-sql.ts';
import { constrainedColumns, targetOf } from './constraints.ts';
import { type Row, type SystemTable, view } from './declaration.ts';
import { CATALOG, mayUse, tableNames, yesOrNo } from './standard-objects.ts';

const CONSTRAINT = `constraint_catalog:${CATALOG} constraint_schema constraint_name:name`;
const TABLE = `table_catalog:${CATALOG} table_schema table_name:name`;

function constraintsOf(environment: Environment): Constraint[] {
  return [...listedConstraints(environment).values()];
}

function namesOf(
  { name, table }: Pick<Constraint, 'name' | 'table'>,
  environment: Environment,
): Row {
  const constraint_schema = schemaName(table.schema, environment);
  return { ...tableNames(table, environment), constraint_schema, constraint_name: name };
}

function nameOfColumn(table: TableDefinition, id: number): string {
  return nth(table.columns, placeOfColumn(table, id)).name;
}

/** The standard counts `NOT NULL` as a check, which PostgreSQL names by its numbers. */
function notNullChecks({ catalog }: Environment) {
  return catalog.current.all('table').flatMap((table) =>
    visibleColumns(table).flatMap(({ name, notNull }, place) => {
      if (!notNull) return [];
      const clause = `${name} IS NOT NULL`;
      return {
        type: 'not null',
        table,
        name: `${table.schema}_${table.id}_${place + 1}_not_null`,
        clause,
      } as const;
    }),
  );
}

function tableConstraintRows(environment: Environment): Row[] {
  return [...constraintsOf(environment), ...notNullChecks(environment)]
    .filter(({ table }) => mayUse(table, environment, 'SELECT'))
    .map((each) => ({
      ...namesOf(each, environment),
      constraint_type: each.type === 'not null' ? 'CHECK' : each.type.toUpperCase(),
      nulls_distinct: each.type === 'unique' ? yesOrNo(!each.index.nullsNotDistinct) : null,
    }));
}

function keyColumnRows(environment: Environment): Row[] {
  return constraintsOf(environment).flatMap((each) => {
    if (each.type === 'check' || !mayUse(each.table, environment)) return [];
    const key = each.type === 'foreign key' ? each.foreignKey : undefined;
    return constrainedColumns(each).map((id, place) => ({
      ...namesOf(each, environment),
      column_name: nameOfColumn(each.table, id),
      ordinal_position: place + 1,
      position_in_unique_constraint:
        key && targetOf(key, environment).columns.indexOf(nth(key.parentColumns, place)) + 1,
    }));
  });
}

function referenceRows(environment: Environment): Row[] {
  return constraintsOf(environment).flatMap((each) => {
    if (each.type !== 'foreign key' || !mayUse(each.table, environment, 'SELECT')) return [];
    const { parent, index } = targetOf(each.foreignKey, environment);
    return {
      ...namesOf(each, environment),
      ...(index?.constraint
        ? {
            unique_constraint_schema: schemaName(parent.schema, environment),
            unique_constraint_name: index.name,
          }
        : { unique_constraint_catalog: null }),
      match_option: each.foreignKey.matchFull ? 'FULL' : 'NONE',
      update_rule: each.foreignKey.onUpdate.toUpperCase(),
      delete_rule: each.foreignKey.onDelete.toUpperCase(),
    };
  });
}

/** For a foreign key, the columns used are those that it points at. */
function usedColumnRows(environment: Environment): Row[] {
  return constraintsOf(environment).flatMap((each) => {
    const key = each.type === 'foreign key' ? each.foreignKey : undefined;
    const table = key ? targetOf(key, environment).parent : each.table;
    if (!owns(actorOf(environment), table)) return [];
    return (key?.parentColumns ?? constrainedColumns(each)).map((id) => ({
      ...namesOf(each, environment),
      ...tableNames(table, environment),
      column_name: nameOfColumn(table, id),
    }));
  });
}

function checkRows(environment: Environment): Row[] {
  const checks = constraintsOf(environment).flatMap((each) => {
    if (each.type !== 'check') return [];
    return {
      ...each,
      clause: enclose(showExpression(each.check.condition, each.table, environment)),
    };
  });
  return [...checks, ...notNullChecks(environment)]
    .filter(({ table }) => owns(actorOf(environment), table))
    .map((each) => ({ ...namesOf(each, environment), check_clause: each.clause }));
}

export const standardConstraints: readonly SystemTable[] = [
  view(
    'table_constraints',
    `${CONSTRAINT} ${TABLE} constraint_type is_deferrable initially_deferred:varchar=NO
    enforced:varchar=YES nulls_distinct:varchar`,
    tableConstraintRows,
  ),
  view(
    'key_column_usage',
    `${CONSTRAINT} ${TABLE} column_name:name ordinal_position position_in_unique_constraint:int4`,
    keyColumnRows,
  ),
  view(
    'referential_constraints',
    `${CONSTRAINT} unique_constraint_catalog:${CATALOG} unique_constraint_schema
    unique_constraint_name:name match_option update_rule delete_rule:varchar`,
    referenceRows,
  ),
  view('constraint_column_usage', `${TABLE} column_name:name ${CONSTRAINT}`, usedColumnRows),
  view('check_constraints', `${CONSTRAINT} check_clause:varchar`, checkRows),
];
