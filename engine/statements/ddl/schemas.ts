/** `CREATE SCHEMA`. */
import type { CreateSchemaStmt } from 'libpg-query';
import { sqlError } from '../../../catalog/errors.ts';
import { DATABASE_NAME } from '../../../catalog/schema/objects.ts';
import { actorOf, type Environment } from '../../environment.ts';
import { refuse } from '../../sql/parse.ts';
import type { Completion, StatementContext } from '../context.ts';
import { futureOwner } from './lookup.ts';
import { failOrSkip } from './notices.ts';

/** Schemas are made in the database, which belongs to the superusers. */
export function requireDatabaseOwner(context: Environment): void {
  if (actorOf(context).role.superuser) return;
  throw sqlError('insufficientPrivilege', `permission denied for database ${DATABASE_NAME}`);
}

export function requireNewSchemaName(name: string, context: Environment): void {
  requireDatabaseOwner(context);
  if (!name.startsWith('pg_') && name !== 'information_schema' && !context.systemSchemas.has(name))
    return;
  throw sqlError('reservedName', `unacceptable schema name "${name}"`, {
    detail: 'The names of system schemas, and all that start with "pg_", are reserved.',
  });
}

export async function runCreateSchema(
  statement: CreateSchemaStmt,
  context: StatementContext,
): Promise<Completion> {
  const { catalog } = context;
  refuse({ 'a statement inside CREATE SCHEMA': statement.schemaElts });
  const owner = statement.authrole
    ? futureOwner(statement.authrole, context)
    : actorOf(context).role;
  const name = statement.schemaname ?? owner.name;
  requireNewSchemaName(name, context);
  if (catalog.current.schema(name)) {
    const error = sqlError('duplicateSchema', `schema "${name}" already exists`);
    failOrSkip(error, statement.if_not_exists, context);
  } else {
    catalog.put({ object: 'schema', id: await catalog.newId(), name, owner: owner.id, grants: [] });
  }
  return { command: 'CREATE SCHEMA' };
}
