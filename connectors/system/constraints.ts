/** The system tables for indexes and constraints. */
import {
  type ForeignKeyDefinition,
  type IndexDefinition,
  namedIndexes,
  type ReferentialAction,
  type TableDefinition,
} from '../../catalog/schema/objects.ts';
import { oidOfType } from '../../catalog/type-oids.ts';
import type { Environment } from '../../engine/environment.ts';
import {
  columnNumber,
  type Constraint,
  listedConstraints,
} from '../../engine/sql/functions/catalog/relations.ts';
import { showExpression } from '../../engine/sql/functions/catalog/stored-sql.ts';
import { layoutOf } from './built-ins.ts';
import { OIDS, type Row, type SystemTable, table } from './declaration.ts';

const ACTION_CODES: Readonly<Record<ReferentialAction, string>> = {
  'no action': 'a',
  restrict: 'r',
  cascade: 'c',
  'set null': 'n',
  'set default': 'd',
};

/** The bits of `indoption`. */
const DESCENDING = 1;
const NULLS_FIRST = 2;

function keyColumns({ keys }: IndexDefinition): number[] {
  return keys.flatMap((key) => ('column' in key ? key.column : []));
}

/** The ids of the columns of its own table that a constraint is about. */
export function constrainedColumns(constraint: Constraint): readonly number[] {
  if (constraint.type === 'foreign key') return constraint.foreignKey.columns;
  if (constraint.type === 'check') return constraint.check.condition.columns.map(({ id }) => id);
  return keyColumns(constraint.index);
}

/** The table that a foreign key points at, and there the unique index and its columns. */
export function targetOf(key: ForeignKeyDefinition, { catalog }: Environment) {
  const parent = catalog.current.get('table', key.parent);
  const index = parent.indexes.find(
    (each) =>
      each.unique &&
      !each.state &&
      !each.predicate &&
      each.keys.length === key.parentColumns.length &&
      key.parentColumns.every((id) => keyColumns(each).includes(id)),
  );
  return { parent, index, columns: index ? keyColumns(index) : [] };
}

function indexRow(on: TableDefinition, index: IndexDefinition, environment: Environment): Row {
  const { keys, include, predicate } = index;
  const expressions = keys.flatMap((key) =>
    'expression' in key ? showExpression(key.expression, on, environment) : [],
  );
  return {
    indexrelid: index.id,
    indrelid: on.id,
    indnatts: keys.length + include.length,
    indnkeyatts: keys.length,
    indisunique: index.unique,
    indnullsnotdistinct: index.nullsNotDistinct,
    indisprimary: index.constraint?.type === 'primary key',
    indisvalid: !index.state,
    indisready: index.state !== 'delete-only',
    indkey: [
      ...keys.map((key) => ('column' in key ? columnNumber(on, key.column) : 0)),
      ...include.map((id) => columnNumber(on, id)),
    ],
    indcollation: keys.map(({ type }) => layoutOf(oidOfType(type)).collation),
    indclass: keys.map(() => 0),
    indoption: keys.map(
      (key) => (key.descending ? DESCENDING : 0) | (key.nullsFirst ? NULLS_FIRST : 0),
    ),
    indexprs: expressions.length > 0 ? expressions.join(', ') : null,
    indpred: predicate && showExpression(predicate, on, environment),
  };
}

function constraintRow(constraint: Constraint, environment: Environment): Row {
  const { table: on } = constraint;
  const numbers = constrainedColumns(constraint).map((id) => columnNumber(on, id));
  const row = {
    oid: constraint.oid,
    conname: constraint.name,
    connamespace: on.schema,
    contype: constraint.type.charAt(0),
    conrelid: on.id,
    connoinherit: constraint.type !== 'check',
    conkey: numbers.length > 0 ? numbers : null,
    confupdtype: ' ',
    confdeltype: ' ',
    confmatchtype: ' ',
  };
  if (constraint.type === 'check') {
    const { notValid, condition } = constraint.check;
    return { ...row, convalidated: !notValid, conbin: showExpression(condition, on, environment) };
  }
  if (constraint.type !== 'foreign key')
    return { ...row, conindid: constraint.index.id, convalidated: !constraint.index.state };
  const { foreignKey } = constraint;
  const { parent, index } = targetOf(foreignKey, environment);
  return {
    ...row,
    convalidated: !foreignKey.notValid,
    conindid: index?.id,
    confrelid: parent.id,
    confupdtype: ACTION_CODES[foreignKey.onUpdate],
    confdeltype: ACTION_CODES[foreignKey.onDelete],
    confmatchtype: foreignKey.matchFull ? 'f' : 's',
    confkey: foreignKey.parentColumns.map((id) => columnNumber(parent, id)),
  };
}

export const constraints: readonly SystemTable[] = [
  table(
    'pg_index',
    2610,
    `indexrelid indrelid:oid indnatts indnkeyatts:int2 indisunique indnullsnotdistinct indisprimary
    indisexclusion:bool=f indimmediate:bool=t indisclustered:bool=f indisvalid:bool=t
    indcheckxmin:bool=f indisready indislive:bool=t indisreplident:bool=f indkey:int2vector
    indcollation indclass:oidvector indoption:int2vector indexprs indpred:text`,
    (environment) =>
      environment.catalog.current
        .all('table')
        .flatMap((on) => namedIndexes(on).map((index) => indexRow(on, index, environment))),
  ),
  table(
    'pg_constraint',
    OIDS.pg_constraint,
    `oid:oid conname:name connamespace:oid contype:char condeferrable condeferred:bool=f
    convalidated:bool=t conrelid contypid conindid conparentid confrelid:oid=0 confupdtype
    confdeltype confmatchtype:char conislocal:bool=t coninhcount:int2=0 connoinherit:bool conkey
    confkey:int2[] conpfeqop conppeqop conffeqop:oid[] confdelsetcols:int2[] conexclop:oid[]
    conbin:text`,
    (environment) =>
      [...listedConstraints(environment).values()].map((each) => constraintRow(each, environment)),
  ),
];
