/** `GRANT` and `REVOKE` of privileges on schemas, servers, tables, views, sequences and functions. */
import type { GrantStmt, Node, RangeVar } from 'libpg-query';
import { sqlError, sqlState, unsupported } from '../../../catalog/errors.ts';
import {
  EVERYONE,
  FILES_SERVER_ID,
  type Grant,
  nounOf,
  type ObjectId,
  type Privilege,
  type SchemaDefinition,
} from '../../../catalog/schema/objects.ts';
import {
  isAllowed,
  owns,
  PRIVILEGES_ON,
  requirePrivilege,
  type Securable,
} from '../../../catalog/schema/privileges.ts';
import { actorOf, type Environment } from '../../environment.ts';
import { findSchema, requireRelation, requireServer } from '../../names.ts';
import { expect, namesOf, refuse, required } from '../../sql/parse.ts';
import type { Completion } from '../context.ts';
import { requireRoutine } from '../routines/lookup.ts';
import { requireRole } from './role-names.ts';

/** PostgreSQL's privileges on other kinds of object. */
const OTHER_PRIVILEGES = ['CONNECT', 'TEMP', 'TEMPORARY', 'SET', 'ALTER SYSTEM'];

function schemaNamed(name: string, environment: Environment): SchemaDefinition {
  if (environment.systemSchemas.has(name)) throw unsupported('a grant on a system schema');
  const schema = findSchema(name, environment);
  if (schema) return schema;
  throw sqlError('invalidSchemaName', `schema "${name}" does not exist`);
}

function serverNamed(name: string, environment: Environment): Securable {
  const server = requireServer(name, environment);
  if (server.id !== FILES_SERVER_ID) return server;
  const hint = 'Create a foreign table on the file, and grant SELECT on that.';
  throw unsupported(`a grant on the server "${name}"`, { hint });
}

function relationNamed(name: RangeVar, mustBeSequence: boolean, environment: Environment) {
  const relation = requireRelation(name, environment);
  if (mustBeSequence && relation.object !== 'sequence') {
    throw sqlError('wrongObjectType', `"${name.relname}" is not a sequence`);
  }
  if (relation.object === 'system table') throw unsupported('a grant on a system table');
  if (relation.object !== 'index') return relation;
  throw sqlError('wrongObjectType', `"${name.relname}" is an index`);
}

function targetsOf(statement: GrantStmt, environment: Environment): Securable[] {
  const { objtype = '', objects = [], targtype } = statement;
  const schemas = () => namesOf(objects).map((name) => schemaNamed(name, environment));
  if (objtype === 'OBJECT_SCHEMA') return schemas();
  if (objtype === 'OBJECT_FOREIGN_SERVER')
    return namesOf(objects).map((name) => serverNamed(name, environment));
  if (objtype === 'OBJECT_FUNCTION' || objtype === 'OBJECT_ROUTINE') {
    if (targtype !== 'ACL_TARGET_ALL_IN_SCHEMA')
      return objects.map((node) => requireRoutine(node, 'routine', environment));
    return schemas().flatMap((schema) => {
      requirePrivilege(actorOf(environment), 'USAGE', schema);
      return environment.catalog.current
        .all('function')
        .filter((each) => each.schema === schema.id);
    });
  }
  const isSequence = objtype === 'OBJECT_SEQUENCE';
  if (!isSequence && objtype !== 'OBJECT_TABLE') {
    throw unsupported(`a grant ON ${objtype.replace('OBJECT_', '').replaceAll('_', ' ')}`);
  }
  if (targtype !== 'ACL_TARGET_ALL_IN_SCHEMA') {
    return objects.map((node) => relationNamed(expect(node, 'RangeVar'), isSequence, environment));
  }
  return schemas().flatMap((schema) => {
    requirePrivilege(actorOf(environment), 'USAGE', schema);
    const relations = environment.catalog.current.relationsIn(schema.id);
    return relations.filter(({ object }) => (object === 'sequence') === isSequence);
  });
}

/** Nothing stands for `ALL`. */
function privilegeNames(nodes: readonly Node[] | undefined): string[] | undefined {
  const known: string[] = [...Object.values(PRIVILEGES_ON).flat(), ...OTHER_PRIVILEGES];
  return nodes?.map((node) => {
    const { priv_name: written, cols } = expect(node, 'AccessPriv');
    refuse({ 'a grant on columns': cols, 'the MAINTAIN privilege': written === 'maintain' });
    const name = required(written).toUpperCase();
    if (known.includes(name)) return name;
    throw sqlError('syntaxError', `unrecognized privilege type "${written}"`);
  });
}

function privilegesFor({ object }: Securable, names: readonly string[] | undefined): Privilege[] {
  const privileges = PRIVILEGES_ON[object].filter((each) => names?.includes(each) ?? true);
  const invalid = names?.find((name) => !privileges.some((each) => each === name));
  if (invalid === undefined) return privileges;
  throw sqlError('invalidGrantOperation', `invalid privilege type ${invalid} for ${object}`);
}

/** The object's grants, with each of these privileges held by the grantees, or not. */
function changedGrants(
  { object, grants, owner }: Securable,
  grantees: readonly ObjectId[],
  changed: readonly Privilege[],
  isHeld: boolean,
): Grant[] {
  if (!isHeld && grantees.includes(owner)) throw unsupported("revoking an owner's privileges");
  const held = new Map(grants.map(({ grantee, privileges }) => [grantee, privileges]));
  for (const grantee of grantees.filter((each) => each !== owner)) {
    const holds = (each: Privilege) =>
      changed.includes(each) ? isHeld : held.get(grantee)?.includes(each);
    held.set(grantee, PRIVILEGES_ON[object].filter(holds));
  }
  return [...held].flatMap(([grantee, privileges]) =>
    privileges.length > 0 ? { grantee, privileges } : [],
  );
}

/** As in PostgreSQL, it is an error only for a role that has no privilege at all on the object. */
function declineToGrant(target: Securable, isGrant: boolean, environment: Environment): void {
  const actor = actorOf(environment);
  if (!PRIVILEGES_ON[target.object].some((each) => isAllowed(actor, each, target))) {
    throw sqlError(
      'insufficientPrivilege',
      `permission denied for ${nounOf(target)} ${target.name}`,
    );
  }
  environment.session.notify({
    severity: 'WARNING',
    code: sqlState(isGrant ? 'privilegeNotGranted' : 'privilegeNotRevoked'),
    message: `no privileges ${isGrant ? 'were granted' : 'could be revoked'} for "${target.name}"`,
  });
}

export function runGrant(statement: GrantStmt, environment: Environment): Completion {
  const { is_grant: isGrant = false } = statement;
  refuse({ 'GRANT OPTION': statement.grant_option, 'GRANTED BY': statement.grantor });
  const targets = targetsOf(statement, environment);
  const grantees = (statement.grantees ?? []).map((node) => {
    const spec = expect(node, 'RoleSpec');
    return spec.roletype === 'ROLESPEC_PUBLIC' ? EVERYONE : requireRole(spec, environment).id;
  });
  const names = privilegeNames(statement.privileges);
  for (const target of targets) {
    const privileges = privilegesFor(target, names);
    if (owns(actorOf(environment), target)) {
      const grants = changedGrants(target, grantees, privileges, isGrant);
      const next = target.object === 'table' ? { ...target, version: target.version + 1 } : target;
      environment.catalog.put({ ...next, grants });
    } else declineToGrant(target, isGrant, environment);
  }
  return { command: isGrant ? 'GRANT' : 'REVOKE' };
}
