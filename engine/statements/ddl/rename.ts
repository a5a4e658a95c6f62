/** `RENAME` and `SET SCHEMA`. All else refers to objects by id, so only stored text has to follow. */
import type { AlterObjectSchemaStmt, RenameStmt } from 'libpg-query';
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import type { Pin, RelationDefinition, TableDefinition } from '../../../catalog/schema/objects.ts';
import { requireOwner, requirePrivilege } from '../../../catalog/schema/privileges.ts';
import { actorOf } from '../../environment.ts';
import { itemsOf, namesOf, required } from '../../sql/parse.ts';
import { renameRole } from '../access/roles.ts';
import type { Completion, StatementContext } from '../context.ts';
import { kindOfTable } from '../tables.ts';
import { renameForeignColumn } from '../foreign/alter-table.ts';
import { renameServer } from '../foreign/servers.ts';
import { moveRoutine, renameRoutine } from '../routines/alter.ts';
import { isRoutineKind } from '../routines/lookup.ts';
import { duplicateColumn } from './alter-columns.ts';
import { withColumn } from './columns.ts';
import { relationString } from './constants.ts';
import { mapStored, respell } from './expressions.ts';
import {
  findColumn,
  isRelationKind,
  objectWord,
  type OwnedRelation,
  relationToAlter,
  requireColumn,
  undefinedConstraint,
  wrongKind,
} from './lookup.ts';
import { constraintNamesOf, requireFreeConstraintName } from './naming.ts';
import { claimName, requireSchema } from './placement.ts';
import { requireNewSchemaName } from './schemas.ts';
import { replaced, saveRelation, saveTable } from './table-changes.ts';
import { ownedType, renameCopies, renameField, requireTypeName } from './types.ts';

/** Brings up to date the names in defaults such as `nextval('t_id_seq')`. */
function respellRelations(context: StatementContext): void {
  const catalog = context.catalog.current;
  const relation = ({ id }: Pin) =>
    relationString(catalog.objects.get(id) as RelationDefinition, catalog);
  for (const table of catalog.all('table')) {
    let hasChanged = false;
    const changed = mapStored(table, (stored) => {
      const respelled = respell(stored, { relation });
      hasChanged ||= respelled !== stored;
      return respelled;
    });
    if (hasChanged) saveTable(changed, context);
  }
}

function renameColumn(
  relation: OwnedRelation,
  old: string,
  name: string,
  context: StatementContext,
) {
  if (relation.object === 'foreign table') return renameForeignColumn(relation, old, name, context);
  if (relation.object === 'view') {
    const has = (wanted: string) => relation.columns.some((column) => column.name === wanted);
    if (!has(old)) throw sqlError('undefinedColumn', `column "${old}" does not exist`);
    if (has(name)) throw duplicateColumn(relation, name);
    const columns = relation.columns.map((each) => (each.name === old ? { ...each, name } : each));
    context.catalog.put({ ...relation, columns });
    return;
  }
  const table = asPlainTable(relation);
  const renamed = { ...requireColumn(table, old, ''), name };
  if (findColumn(table, name)) throw duplicateColumn(table, name);
  const column = (pin: Pin) => (pin.id === renamed.id ? name : pin.name);
  const changed = mapStored(withColumn(table, renamed), (stored) => respell(stored, { column }));
  const saved = saveTable(changed, context);
  kindOfTable(saved, context).checkOptions?.(saved, context);
}

function asPlainTable(relation: OwnedRelation): TableDefinition {
  if (relation.object === 'table') return relation;
  throw wrongKind(relation.object === 'index' ? relation.index.name : relation.name, 'table');
}

function renameConstraint(
  table: TableDefinition,
  old: string,
  name: string,
  context: StatementContext,
) {
  if (!constraintNamesOf(table).includes(old)) throw undefinedConstraint(table, old);
  const index = table.indexes.find((each) => each.constraint && each.name === old);
  if (index) return renameRelation({ object: 'index', table, index }, name, context);
  requireFreeConstraintName(table, name);
  const rename = <Item extends Pin>(item: Item) => (item.name === old ? { ...item, name } : item);
  const [checks, foreignKeys] = [table.checks.map(rename), table.foreignKeys.map(rename)];
  saveTable({ ...table, checks, foreignKeys }, context);
}

function renameRelation(relation: OwnedRelation, name: string, context: StatementContext): void {
  const { schema } = relation.object === 'index' ? relation.table : relation;
  requirePrivilege(actorOf(context), 'CREATE', context.catalog.current.get('schema', schema));
  claimName(schema, name, false, context);
  if (relation.object === 'index') {
    const { table, index } = relation;
    if (index.constraint) requireFreeConstraintName(table, name);
    saveTable({ ...table, indexes: replaced(table.indexes, { ...index, name }) }, context);
  } else {
    saveRelation({ ...relation, name }, context);
    respellRelations(context);
  }
}

function renameSchema(old: string, name: string, context: StatementContext): Completion {
  const schema = requireSchema(old, context);
  if (schema.temporary) throw unsupported('renaming a temporary schema');
  if (context.catalog.current.schema(name)) {
    throw sqlError('duplicateSchema', `schema "${name}" already exists`);
  }
  requireOwner(actorOf(context), schema);
  requireNewSchemaName(name, context);
  context.catalog.put({ ...schema, name });
  respellRelations(context);
  return { command: 'ALTER SCHEMA' };
}

export function runRename(statement: RenameStmt, context: StatementContext): Completion {
  const { subname: old = '', newname: name = '' } = statement;
  const what = objectWord(statement.renameType);
  if (what === 'role') return renameRole(old, name, context);
  if (what === 'schema') return renameSchema(old, name, context);
  if (what === 'server') return renameServer(statement, context);
  if (isRoutineKind(what)) return renameRoutine(statement, what, context);
  if (what === 'attribute') return renameField(statement, context);
  if (what === 'type') {
    const type = ownedType(namesOf(itemsOf(required(statement.object))), context);
    requireTypeName(type.schema, name, context);
    renameRelation(type, name, context);
    renameCopies(type.id, name, context);
    return { command: 'ALTER TYPE' };
  }
  const kind =
    what === 'column' ? objectWord(statement.relationType) : what.replace('tabconstraint', 'table');
  const command = `ALTER ${kind.toUpperCase()}`;
  if (!isRelationKind(kind)) throw unsupported(command);
  const relation = relationToAlter(
    required(statement.relation),
    kind,
    statement.missing_ok,
    context,
  );
  if (!relation) return { command };
  if (what === 'column') renameColumn(relation, old, name, context);
  else if (what === 'tabconstraint') renameConstraint(asPlainTable(relation), old, name, context);
  else renameRelation(relation, name, context);
  return { command };
}

export function runSetSchema(
  statement: AlterObjectSchemaStmt,
  context: StatementContext,
): Completion {
  const kind = objectWord(statement.objectType);
  const command = `ALTER ${kind.toUpperCase()}`;
  if (isRoutineKind(kind)) return moveRoutine(statement, kind, context);
  if (kind !== 'type' && !isRelationKind(kind)) throw unsupported(command);
  const path = () => namesOf(itemsOf(required(statement.object)));
  const relation =
    kind === 'type'
      ? ownedType(path(), context)
      : relationToAlter(required(statement.relation), kind, statement.missing_ok, context);
  if (!relation) return { command };
  if (relation.object === 'index') {
    throw sqlError('wrongObjectType', `cannot change schema of index "${relation.index.name}"`);
  }
  if (relation.object === 'sequence' && relation.ownedBy) {
    throw sqlError('featureNotSupported', 'cannot move an owned sequence into another schema');
  }
  const catalog = context.catalog.current;
  const target = required(statement.newschema);
  const schema = target === 'pg_temp' ? undefined : requireSchema(target, context);
  if (!schema || schema.temporary || catalog.get('schema', relation.schema).temporary) {
    throw sqlError('featureNotSupported', 'cannot move objects into or out of temporary schemas');
  }
  requirePrivilege(actorOf(context), 'CREATE', schema);
  for (const each of [relation, ...catalog.sequencesOf(relation.id)]) {
    saveRelation({ ...each, schema: schema.id }, context);
  }
  respellRelations(context);
  return { command };
}
