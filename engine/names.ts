/** Finds what a relation's name means, along the search path. */
import { sqlError } from '../catalog/errors.ts';
import {
  DATABASE_NAME,
  type RelationDefinition,
  type SchemaDefinition,
  type ServerDefinition,
} from '../catalog/schema/objects.ts';
import { isAllowed, requirePrivilege } from '../catalog/schema/privileges.ts';
import type { IndexOnTable } from '../catalog/schema/snapshot.ts';
import { actorOf, type Environment, type SessionState } from './environment.ts';
import type { Table } from './plan/nodes.ts';
import { meantBy } from './sql/identifiers.ts';
import { nearMiss } from './sql/near-miss.ts';
import { at } from './sql/parse.ts';

/** As the parser gives a name. */
export interface QualifiedName {
  readonly catalogname?: string;
  readonly schemaname?: string;
  readonly relname?: string;
  readonly location?: number;
}

export type NamedRelation =
  | RelationDefinition
  | ({ readonly object: 'index' } & IndexOnTable)
  | { readonly object: 'system table'; readonly table: Table };

export function qualifiedName(parts: readonly string[]): QualifiedName {
  const [relname, schemaname, catalogname] = parts.toReversed();
  return { relname, schemaname, catalogname };
}

export function shownName({ catalogname, schemaname, relname }: QualifiedName): string {
  return [catalogname, schemaname, relname].filter(Boolean).join('.');
}

/** The schema of the session's temporary tables, which exists once it has made one. */
export function temporarySchemaName(session: SessionState): string {
  return `pg_temp_${session.id}`;
}

function realName(schema: string, environment: Environment): string {
  if (schema === 'pg_temp') return temporarySchemaName(environment.session);
  return schema === '$user' ? actorOf(environment).role.name : schema;
}

/** Another session's temporary schema is as good as absent. */
export function findSchema(name: string, environment: Environment): SchemaDefinition | undefined {
  const schema = environment.catalog.current.schema(realName(name, environment));
  if (!schema?.temporary) return schema;
  const { session } = environment;
  return schema.name === temporarySchemaName(session) && schema.server === session.server
    ? schema
    : undefined;
}

/** The schemas of `search_path` that exist and may be used, and with `implicit` those it implies. */
export function searchPath(environment: Environment, implicit = true): string[] {
  const { search_path: listed } = environment.settings;
  const implied = implicit
    ? ['pg_temp', 'pg_catalog'].filter((name) => !listed.includes(name))
    : [];
  const actor = actorOf(environment);
  return [...new Set([...implied, ...listed])].flatMap((name) => {
    if (environment.systemSchemas.has(name)) return name;
    const schema = findSchema(name, environment);
    return schema && isAllowed(actor, 'USAGE', schema) ? schema.name : [];
  });
}

export function undefinedServer(name: string, { catalog }: Environment, where?: QualifiedName) {
  const names = catalog.current.all('server').map((each) => each.name);
  const notes = { ...at(where), ...nearMiss(name, names) };
  return sqlError('undefinedObject', `server "${name}" does not exist`, notes);
}

/** The transaction comes to depend on its definition. */
export function requireServer(
  name: string,
  environment: Environment,
  where?: QualifiedName,
): ServerDefinition {
  const server = environment.catalog.current.server(name);
  if (!server) throw undefinedServer(name, environment, where);
  environment.catalog.use(server.id);
  return server;
}

/** The first part of `server.schema.table`. Nothing, for a name within this database. */
export function serverOf(
  name: QualifiedName,
  environment: Environment,
): ServerDefinition | undefined {
  const { catalogname: first = DATABASE_NAME } = name;
  return first === DATABASE_NAME ? undefined : requireServer(first, environment, name);
}

export function requireLocal(name: QualifiedName, environment: Environment): void {
  const server = serverOf(name, environment);
  if (!server) return;
  const message = `"${shownName(name)}" is on server "${server.name}", whose tables can only be read and inserted into`;
  throw sqlError('featureNotSupported', message, at(name));
}

function schemasFor(name: QualifiedName, environment: Environment): string[] {
  requireLocal(name, environment);
  if (name.schemaname === undefined) return searchPath(environment);
  const schema = findSchema(name.schemaname, environment);
  if (schema) requirePrivilege(actorOf(environment), 'USAGE', schema);
  return [name.schemaname];
}

/** A foreign table, or in GoogleSQL any relation. */
function relationInAnyCase(
  name: QualifiedName,
  environment: Environment,
): RelationDefinition | undefined {
  const { catalog, settings } = environment;
  for (const schemaName of schemasFor(name, environment)) {
    const id = findSchema(schemaName, environment)?.id;
    const tables =
      settings.dialect === 'googlesql' && id !== undefined
        ? catalog.current.relationsIn(id)
        : catalog.current.foreignTables.filter(({ schema }) => schema === id);
    const [table, another] = meantBy(name.relname ?? '', tables);
    if (table && another) {
      throw sqlError('ambiguousAlias', `table reference "${name.relname}" is ambiguous`, {
        ...at(name),
        hint: `Write "${table.name}" or "${another.name}", in double quotes.`,
      });
    }
    if (!table) continue;
    catalog.use(table.id);
    return table;
  }
  return undefined;
}

/** The transaction comes to depend on the definition that is found. */
export function findRelation(
  name: QualifiedName,
  environment: Environment,
): NamedRelation | undefined {
  const { catalog, systemSchemas } = environment;
  const relname = name.relname ?? '';
  for (const schemaName of schemasFor(name, environment)) {
    const table = systemSchemas.get(schemaName)?.tables.get(relname);
    if (table) return { object: 'system table', table };
    const schema = findSchema(schemaName, environment);
    const relation = schema && catalog.current.relation(schema.id, relname);
    const index = schema && catalog.current.index(schema.id, relname);
    const holder = relation ?? index?.table;
    if (!holder) continue;
    catalog.use(holder.id);
    return index ? { object: 'index', ...index } : relation;
  }
  return relationInAnyCase(name, environment);
}

export function requireRelation(name: QualifiedName, environment: Environment): NamedRelation {
  const relation = findRelation(name, environment);
  if (relation) return relation;
  const names = schemasFor(name, environment).flatMap((schemaName) => {
    const schema = findSchema(schemaName, environment);
    return schema
      ? environment.catalog.current.relationsIn(schema.id).map((each) => each.name)
      : [...(environment.systemSchemas.get(schemaName)?.tables.keys() ?? [])];
  });
  throw sqlError('undefinedTable', `relation "${shownName(name)}" does not exist`, {
    ...at(name),
    ...nearMiss(name.relname ?? '', names),
  });
}

export function temporarySchemaOf(environment: Environment): number | undefined {
  if (!environment.catalog.current.hasTemporarySchemas) return undefined;
  return findSchema('pg_temp', environment)?.id;
}
