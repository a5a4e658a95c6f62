/** Decides which schema a new relation goes into. */
import type { RangeVar } from 'libpg-query';
import { sqlError } from '../../../catalog/errors.ts';
import { EVERYONE, type SchemaDefinition } from '../../../catalog/schema/objects.ts';
import { requirePrivilege } from '../../../catalog/schema/privileges.ts';
import { actorOf, type Environment } from '../../environment.ts';
import { findSchema, requireLocal, searchPath, temporarySchemaName } from '../../names.ts';
import { at, required } from '../../sql/parse.ts';
import { isRelationName } from './naming.ts';
import { failOrSkip } from './notices.ts';

export function requireSchema(name: string, context: Environment, where?: RangeVar) {
  if (context.systemSchemas.has(name)) {
    throw sqlError('insufficientPrivilege', `permission denied: "${name}" is a system schema`);
  }
  const schema = findSchema(name, context);
  if (schema) return schema;
  throw sqlError('invalidSchemaName', `schema "${name}" does not exist`, at(where));
}

async function temporarySchema(context: Environment): Promise<SchemaDefinition> {
  const { session, catalog } = context;
  return (
    findSchema('pg_temp', context) ?? {
      object: 'schema',
      id: await catalog.newId(),
      name: temporarySchemaName(session),
      temporary: true,
      server: session.server,
      owner: session.user,
      // No other session can see it, and this one may change its role.
      grants: [{ grantee: EVERYONE, privileges: ['USAGE', 'CREATE'] }],
    }
  );
}

/** Changes nothing, so the session's temporary schema may yet need `ensureSchema`. */
export async function schemaFor(name: RangeVar, context: Environment): Promise<SchemaDefinition> {
  requireLocal(name, context);
  const isTemporary = name.relpersistence === 't';
  const prefersTemporary = isTemporary || context.settings.search_path[0] === 'pg_temp';
  const schemaName =
    name.schemaname ?? (prefersTemporary ? 'pg_temp' : searchPath(context, false)[0]);
  if (schemaName === 'pg_temp') return temporarySchema(context);
  if (schemaName === undefined) {
    throw sqlError('invalidSchemaName', 'no schema has been selected to create in', at(name));
  }
  const schema = requireSchema(schemaName, context, name);
  if (isTemporary && !schema.temporary) {
    const message = 'cannot create temporary relation in non-temporary schema';
    throw sqlError('invalidTableDefinition', message, at(name));
  }
  requirePrivilege(actorOf(context), 'CREATE', schema);
  return schema;
}

export function ensureSchema(schema: SchemaDefinition, { catalog }: Environment): void {
  if (!catalog.current.objects.has(schema.id)) catalog.put(schema);
}

/** Whether the name is free. One that is not is an error, or with `ifNotExists` a notice. */
export function claimName(
  schema: number,
  name: string | undefined,
  ifNotExists: boolean | undefined,
  context: Environment,
): boolean {
  if (!isRelationName(schema, required(name), context.catalog.current)) return true;
  failOrSkip(sqlError('duplicateTable', `relation "${name}" already exists`), ifNotExists, context);
  return false;
}

/** What every new relation starts with. */
export async function newRelation(schema: number, name: string | undefined, context: Environment) {
  const id = await context.catalog.newId();
  return { id, schema, name: required(name), owner: context.session.role, grants: [] };
}
