/** What a role may do. */
import { sqlError } from '../errors.ts';
import {
  EVERYONE,
  nounOf,
  type ObjectId,
  type Privilege,
  type RelationDefinition,
  type RoleDefinition,
  type RoutineDefinition,
  type SchemaDefinition,
  type ServerDefinition,
} from './objects.ts';
import type { CatalogSnapshot } from './snapshot.ts';

export type Securable =
  SchemaDefinition | ServerDefinition | RoutineDefinition | RelationDefinition;

const TABLE_PRIVILEGES: readonly Privilege[] = [
  'INSERT',
  'SELECT',
  'UPDATE',
  'DELETE',
  'TRUNCATE',
  'REFERENCES',
  'TRIGGER',
];

/** What can be granted on each kind of object, in the order of PostgreSQL's access lists. */
export const PRIVILEGES_ON: Readonly<Record<Securable['object'], readonly Privilege[]>> = {
  schema: ['USAGE', 'CREATE'],
  server: ['USAGE'],
  function: ['EXECUTE'],
  table: TABLE_PRIVILEGES,
  'foreign table': TABLE_PRIVILEGES,
  view: TABLE_PRIVILEGES,
  sequence: ['SELECT', 'UPDATE', 'USAGE'],
  type: ['USAGE'],
};

/** A role, with the catalog that says what it belongs to. */
export interface Actor {
  readonly role: RoleDefinition;
  readonly catalog: CatalogSnapshot;
}

/** The role itself, and all that it is a member of, directly or not. */
export function rolesOf({ role, catalog }: Actor): Set<ObjectId> {
  const roles = new Set([role.id]);
  for (const id of roles) for (const parent of catalog.get('role', id).memberOf) roles.add(parent);
  return roles;
}

/** The object, and if it is of the past, what it is now. One that is gone has only its owner. */
function statesOf(object: Securable, { present }: CatalogSnapshot): Securable[] {
  if (!present) return [object];
  const now = present.objects.get(object.id) as Securable | undefined;
  return [object, now ?? { ...object, grants: [] }];
}

export function owns(actor: Actor, object: Securable): boolean {
  if (actor.role.superuser) return true;
  const roles = rolesOf(actor);
  return statesOf(object, actor.catalog).every(({ owner }) => roles.has(owner));
}

export function isAllowed(actor: Actor, privilege: Privilege, object: Securable): boolean {
  if (actor.role.superuser) return true;
  const roles = rolesOf(actor).add(EVERYONE);
  return statesOf(object, actor.catalog).every(
    ({ owner, grants }) =>
      roles.has(owner) ||
      grants.some(
        ({ grantee, privileges }) => roles.has(grantee) && privileges.includes(privilege),
      ),
  );
}

export function requirePrivilege(actor: Actor, privilege: Privilege, object: Securable): void {
  if (isAllowed(actor, privilege, object)) return;
  throw sqlError('insufficientPrivilege', `permission denied for ${nounOf(object)} ${object.name}`);
}

export function requireOwner(actor: Actor, object: Securable): void {
  if (owns(actor, object)) return;
  throw sqlError('insufficientPrivilege', `must be owner of ${nounOf(object)} ${object.name}`);
}

/** `action` completes "must be superuser to …". */
export function requireSuperuser({ role }: Actor, action: string): void {
  if (!role.superuser) throw sqlError('insufficientPrivilege', `must be superuser to ${action}`);
}
