/** Creates, changes and finds composite types. */
import type { AlterTableStmt, CompositeTypeStmt, Node, RangeVar, RenameStmt } from 'libpg-query';
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import {
  type ObjectId,
  recordTypeOf,
  type TypeDefinition,
} from '../../../catalog/schema/objects.ts';
import { mentionsType, withTypeName } from '../../../catalog/schema/type-copies.ts';
import { builtinNamed } from '../../../catalog/type-oids.ts';
import { baseOf, type Field, type SqlType, withNames } from '../../../catalog/types.ts';
import { nth } from '../../plan/build.ts';
import { findType, isBuiltInType } from '../../sql/bind/type-names.ts';
import { expect, namesOf, required } from '../../sql/parse.ts';
import type { Completion, StatementContext } from '../context.ts';
import { columnType, requireStorable } from './columns.ts';
import { usersOfType } from './dependencies.ts';
import { ownedRelation } from './lookup.ts';
import { failOrSkip } from './notices.ts';
import { claimName, ensureSchema, newRelation, schemaFor } from './placement.ts';
import { saveTable } from './table-changes.ts';

/** Plans and columns hold types written out in full, so these bound what each may cost. */
const MAX_DEPTH = 16;
const MAX_FIELDS = 10_000;

function extentOf(type: SqlType): { depth: number; size: number } {
  const base = baseOf(type);
  if (base.kind !== 'record') return { depth: 0, size: 0 };
  const parts = base.fields.map((field) => extentOf(field.type));
  return {
    depth: 1 + Math.max(...parts.map(({ depth }) => depth)),
    size: parts.reduce((sum, { size }) => sum + size, parts.length),
  };
}

export function isBounded(type: SqlType): boolean {
  const { depth, size } = extentOf(type);
  return depth <= MAX_DEPTH && size <= MAX_FIELDS;
}

function requireBounded(type: SqlType): void {
  const { depth, size } = extentOf(type);
  if (depth > MAX_DEPTH)
    throw sqlError('programLimitExceeded', `composite types can nest at most ${MAX_DEPTH} deep`);
  if (size <= MAX_FIELDS) return;
  const message = `a composite type can have at most ${MAX_FIELDS} fields, counting those of the types in it`;
  throw sqlError('tooManyColumns', message);
}

function fieldOf(node: Node | undefined, context: StatementContext): Field {
  const column = expect(node, 'ColumnDef');
  return { name: required(column.colname), type: columnType(column, context) };
}

export function saveType(type: TypeDefinition, context: StatementContext): void {
  const { columns, id, name } = type;
  if (columns.length === 0) throw unsupported('a composite type with no fields');
  if (columns.some((field) => withNames(field.type) !== field.type))
    throw unsupported('a field that refers to an object of the catalog');
  if (mentionsType(columns, id)) {
    const message = `composite type ${name} cannot be made a member of itself`;
    throw sqlError('invalidTableDefinition', message);
  }
  requireStorable(columns);
  requireBounded(recordTypeOf(type));
  context.catalog.put(type);
}

export function requireTypeName(schema: ObjectId, name: string, context: StatementContext): void {
  const holder = context.catalog.current.relation(schema, name);
  if (builtinNamed(name) || (holder && holder.object !== 'sequence'))
    throw sqlError('duplicateObject', `type "${name}" already exists`);
}

export async function runCreateType(
  statement: CompositeTypeStmt,
  context: StatementContext,
): Promise<Completion> {
  const written = required(statement.typevar);
  const schema = await schemaFor(written, context);
  const columns = (statement.coldeflist ?? []).map((node) => fieldOf(node, context));
  requireTypeName(schema.id, required(written.relname), context);
  claimName(schema.id, written.relname, false, context);
  const relation = await newRelation(schema.id, written.relname, context);
  const arrayId = await context.catalog.newId();
  ensureSchema(schema, context);
  saveType({ ...relation, object: 'type', arrayId, columns }, context);
  return { command: 'CREATE TYPE' };
}

function undefinedType(path: readonly string[]) {
  return sqlError('undefinedObject', `type "${path.join('.')}" does not exist`);
}

export function ownedType(path: readonly string[], context: StatementContext): TypeDefinition {
  const found = findType({ names: path.map((sval) => ({ String: { sval } })) }, context);
  if (!found) throw undefinedType(path);
  const { name: schemaname } = context.catalog.current.get('schema', found.schema);
  return ownedRelation({ schemaname, relname: found.name }, 'type', context);
}

export function typeToDrop(node: Node, ifExists: boolean | undefined, context: StatementContext) {
  const written = expect(node, 'TypeName');
  const path = namesOf(written.names);
  const found = findType(written, context);
  if (isBuiltInType(written) || written.arrayBounds || (found && found.object !== 'type')) {
    const message = `cannot drop type ${path.at(-1)}, which CREATE TYPE did not make`;
    throw sqlError('dependentObjectsExist', message);
  }
  if (found) return [ownedType(path, context)];
  failOrSkip(undefinedType(path), ifExists, context);
  return [];
}

/** Brings up to date the name in every copy of the type. */
export function renameCopies(id: ObjectId, name: string, context: StatementContext): void {
  for (const object of context.catalog.current.objects.values()) {
    if (!mentionsType(object, id)) continue;
    const renamed = withTypeName(object, id, name);
    if (renamed.object === 'table') saveTable(renamed, context);
    else context.catalog.put(renamed);
  }
}

/** Stored values and stored SQL rest on a type's fields, so only an unused type's may change. */
function unusedType({ schemaname, relname = '' }: RangeVar, context: StatementContext) {
  const type = ownedType(schemaname ? [schemaname, relname] : [relname], context);
  if (type.message) {
    throw sqlError('wrongObjectType', `cannot alter the fields of message "${type.name}"`, {
      hint: 'Change its .proto file, and call load_proto with replace => true.',
    });
  }
  const [user] = usersOfType(type.id, context.catalog.current);
  if (!user) return type;
  const message = `cannot alter type "${type.name}" because ${user.description} uses it`;
  throw sqlError('featureNotSupported', message, {
    hint: 'Create a new type, and change each column with ALTER COLUMN … TYPE … USING.',
  });
}

function undefinedField(type: TypeDefinition, name: string | undefined) {
  return sqlError('undefinedColumn', `column "${name}" of relation "${type.name}" does not exist`);
}

export function renameField(statement: RenameStmt, context: StatementContext): Completion {
  const type = unusedType(required(statement.relation), context);
  const { subname: old, newname: name = '' } = statement;
  if (!type.columns.some((field) => field.name === old)) throw undefinedField(type, old);
  const columns = type.columns.map((field) => (field.name === old ? { ...field, name } : field));
  saveType({ ...type, columns }, context);
  return { command: 'ALTER TYPE' };
}

export function runAlterType(statement: AlterTableStmt, context: StatementContext): Completion {
  const type = unusedType(required(statement.relation), context);
  const columns = [...type.columns];
  for (const node of required(statement.cmds)) {
    const { subtype, name, def, missing_ok: ifExists } = expect(node, 'AlterTableCmd');
    const place = columns.findIndex((field) => field.name === name);
    if (subtype === 'AT_AddColumn') columns.push(fieldOf(def, context));
    else if (place < 0) failOrSkip(undefinedField(type, name), ifExists, context);
    else if (subtype === 'AT_DropColumn') columns.splice(place, 1);
    else
      columns[place] = {
        ...nth(columns, place),
        type: columnType(expect(def, 'ColumnDef'), context),
      };
  }
  saveType({ ...type, columns }, context);
  return { command: 'ALTER TYPE' };
}
