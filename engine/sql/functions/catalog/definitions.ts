/** `pg_get_indexdef` and its kin, which write an object's definition as SQL. */
import { unsupported } from '../../../../catalog/errors.ts';
import type {
  ForeignKeyDefinition,
  IndexKey,
  RoutineDefinition,
  TableDefinition,
} from '../../../../catalog/schema/objects.ts';
import type { IndexOnTable } from '../../../../catalog/schema/snapshot.ts';
import { oidOfType } from '../../../../catalog/type-oids.ts';
import { TEXT } from '../../../../catalog/types.ts';
import type { Environment } from '../../../environment.ts';
import { literal } from '../../../plan/build.ts';
import { quoteIdentifier } from '../../identifiers.ts';
import { type FunctionDefinition, macro, scalar } from '../definition.ts';
import type { Procedure } from './procedures.ts';
import { relationNamed } from './references.ts';
import { type Constraint, listedConstraints, listedRelations, relationName } from './relations.ts';
import {
  routineWithOid,
  showParameters,
  showParsedBody,
  showReturns,
  showRoutine,
} from './routines.ts';
import { columnName, enclose, isFunctionCall, showExpression, showView } from './stored-sql.ts';
import { formatType, typeNameIn } from './type-names.ts';

function columnList(table: TableDefinition, ids: readonly number[]): string {
  return `(${ids.map((id) => columnName(table, id)).join(', ')})`;
}

function clauses(...parts: (string | false | undefined)[]): string {
  return parts.filter(Boolean).join(' ');
}

function showKey(key: IndexKey, table: TableDefinition, environment: Environment, pretty = false) {
  if ('column' in key) return columnName(table, key.column);
  const sql = showExpression(key.expression, table, environment);
  return isFunctionCall(sql) ? sql : `(${enclose(sql, pretty)})`;
}

export function showIndex(
  { table, index }: IndexOnTable,
  environment: Environment,
  pretty = false,
) {
  const keys = index.keys.map((key) =>
    clauses(
      showKey(key, table, environment, pretty),
      key.descending && 'DESC',
      key.nullsFirst !== key.descending && `NULLS ${key.nullsFirst ? 'FIRST' : 'LAST'}`,
    ),
  );
  const { predicate } = index;
  const options = Object.entries(index.options ?? {}).map(
    ([name, value]) => `${quoteIdentifier(name)}='${value.replaceAll("'", "''")}'`,
  );
  return clauses(
    `CREATE ${index.unique ? 'UNIQUE ' : ''}INDEX ${quoteIdentifier(index.name)}`,
    `ON ${relationName(table, environment, !pretty)} USING ${index.method ?? 'btree'} (${keys.join(', ')})`,
    index.include.length > 0 && `INCLUDE ${columnList(table, index.include)}`,
    index.nullsNotDistinct && 'NULLS NOT DISTINCT',
    options.length > 0 && `WITH (${options.join(', ')})`,
    predicate && `WHERE ${enclose(showExpression(predicate, table, environment), pretty)}`,
  );
}

function showForeignKey(
  key: ForeignKeyDefinition,
  table: TableDefinition,
  environment: Environment,
) {
  const parent = environment.catalog.current.get('table', key.parent);
  return clauses(
    `FOREIGN KEY ${columnList(table, key.columns)}`,
    `REFERENCES ${relationName(parent, environment)}${columnList(parent, key.parentColumns)}`,
    key.matchFull && 'MATCH FULL',
    key.onUpdate !== 'no action' && `ON UPDATE ${key.onUpdate.toUpperCase()}`,
    key.onDelete !== 'no action' && `ON DELETE ${key.onDelete.toUpperCase()}`,
    key.notValid && 'NOT VALID',
  );
}

function showConstraint(constraint: Constraint, environment: Environment, pretty = false): string {
  const { table } = constraint;
  if (constraint.type === 'foreign key') {
    return showForeignKey(constraint.foreignKey, table, environment);
  }
  if (constraint.type === 'check') {
    const condition = showExpression(constraint.check.condition, table, environment);
    return clauses(
      `CHECK (${enclose(condition, pretty)})`,
      constraint.check.notValid && 'NOT VALID',
    );
  }
  const { keys, include, nullsNotDistinct } = constraint.index;
  return clauses(
    constraint.type.toUpperCase(),
    nullsNotDistinct && 'NULLS NOT DISTINCT',
    `(${keys.map((key) => showKey(key, table, environment)).join(', ')})`,
    include.length > 0 && `INCLUDE ${columnList(table, include)}`,
  );
}

/** With a column's number, only that key. */
function indexDefinition(
  [oid, column = 0, pretty]: [number, number?, boolean?],
  environment: Environment,
) {
  const found = listedRelations(environment).get(oid)?.definition;
  if (found?.object !== 'index') return null;
  if (column === 0) return showIndex(found, environment, pretty);
  const { table, index } = found;
  const keys = index.keys.map((key) => showKey(key, table, environment, pretty));
  return [...keys, ...index.include.map((id) => columnName(table, id))][column - 1] ?? '';
}

function constraintDefinition([oid, pretty]: [number, boolean?], environment: Environment) {
  const constraint = listedConstraints(environment).get(oid);
  return constraint ? showConstraint(constraint, environment, pretty) : null;
}

function viewDefinition([view]: [number | string], environment: Environment) {
  const oid = typeof view === 'string' ? relationNamed(view, environment) : view;
  const found = environment.catalog.current.objects.get(oid);
  return found?.object === 'view' ? showView(found, environment) : null;
}

/** Where the system tables hold an expression they hold its SQL, so it needs no decoding. */
function expressionText([sql, , pretty]: [string, number, boolean?]): string {
  try {
    return enclose(sql, pretty);
  } catch {
    return sql;
  }
}

function showArguments({ definition, argumentTypes }: Procedure): string {
  const names = 'names' in definition ? definition.names : undefined;
  return argumentTypes
    .map((oid, place) => {
      const isVariadic = definition.variadic && place === argumentTypes.length - 1;
      return clauses(isVariadic && 'VARIADIC', names?.[place], formatType(oid));
    })
    .join(', ');
}

function showResult({ returnsSet, returnType }: Procedure): string {
  return clauses(returnsSet && 'SETOF', formatType(returnType));
}

/** These take the OID of a kind of object that we lack, and for an unknown OID the answer is NULL. */
const OF_ABSENT_OBJECTS = [
  'pg_get_triggerdef(oid)',
  'pg_get_triggerdef(oid, bool)',
  'pg_get_ruledef(oid)',
  'pg_get_ruledef(oid, bool)',
  'pg_get_partkeydef(oid)',
  'pg_get_partition_constraintdef(oid)',
  'pg_get_statisticsobjdef(oid)',
  'pg_get_statisticsobjdef_columns(oid)',
];

export function definitionFunctions(procedures: () => readonly Procedure[]): FunctionDefinition[] {
  const ofProcedure = (
    name: string,
    ofUsers: (routine: RoutineDefinition, environment: Environment) => string | undefined,
    ofBuiltIn?: (procedure: Procedure) => string,
  ) =>
    scalar(`${name}(oid)`, TEXT, {
      inSession([oid]: [number], environment) {
        const routine = routineWithOid(oid, environment);
        const procedure = procedures().find((each) => each.oid === oid);
        return (
          (routine ? ofUsers(routine, environment) : procedure && ofBuiltIn?.(procedure)) ?? null
        );
      },
    });
  return [
    ...['oid', 'oid, int4, bool'].map((list) =>
      scalar(`pg_get_indexdef(${list})`, TEXT, { inSession: indexDefinition }),
    ),
    ...['oid', 'oid, bool'].map((list) =>
      scalar(`pg_get_constraintdef(${list})`, TEXT, { inSession: constraintDefinition }),
    ),
    ...['oid', 'oid, bool', 'oid, int4', 'text', 'text, bool'].map((list) =>
      scalar(`pg_get_viewdef(${list})`, TEXT, { inSession: viewDefinition }),
    ),
    // Not `evaluate`, which would have every worker load the parser.
    ...['text, oid', 'text, oid, bool'].map((list) =>
      scalar(`pg_get_expr(${list})`, TEXT, { inSession: expressionText }),
    ),
    ofProcedure('pg_get_function_arguments', showParameters, showArguments),
    ofProcedure(
      'pg_get_function_identity_arguments',
      (routine, environment) => showParameters(routine, environment, false),
      showArguments,
    ),
    ofProcedure('pg_get_function_result', showReturns, showResult),
    ofProcedure('pg_get_function_sqlbody', showParsedBody),
    ofProcedure('pg_get_functiondef', showRoutine, ({ name }) => {
      throw unsupported(`showing the definition of the built-in function ${name}`);
    }),
    scalar('format_type(oid, int4)', TEXT, {
      acceptsNull: true,
      inSession([oid, modifier]: [number | null, number | null], environment) {
        if (oid === null) return null;
        return oid === 0 ? '-' : (typeNameIn(environment, oid, modifier ?? undefined) ?? '???');
      },
    }),
    macro('pg_typeof(any)', (_, { type }) =>
      literal({ kind: 'int4', declared: 'regtype' }, oidOfType(type)),
    ),
    ...OF_ABSENT_OBJECTS.map((signature) => macro(signature, () => literal(TEXT, null))),
  ];
}
