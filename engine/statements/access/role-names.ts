/** Finds the role that a statement names. */
import type { Node, RoleSpec } from 'libpg-query';
import { sqlError } from '../../../catalog/errors.ts';
import type { RoleDefinition } from '../../../catalog/schema/objects.ts';
import { actorOf, type Environment } from '../../environment.ts';
import { sessionUser } from '../../session-role.ts';
import { expect } from '../../sql/parse.ts';

/** The transaction comes to depend on the role. */
export function roleNamed(name: string, { catalog }: Environment): RoleDefinition {
  const role = catalog.current.role(name);
  if (!role) throw sqlError('undefinedObject', `role "${name}" does not exist`);
  catalog.use(role.id);
  return role;
}

export function requireRole(spec: RoleSpec, environment: Environment): RoleDefinition {
  if (spec.roletype === 'ROLESPEC_PUBLIC') return roleNamed('public', environment);
  const isUser = spec.roletype === 'ROLESPEC_SESSION_USER';
  const name =
    spec.rolename ?? (isUser ? sessionUser(environment) : actorOf(environment).role).name;
  return roleNamed(name, environment);
}

export function requireRoles(specs: readonly Node[], environment: Environment): RoleDefinition[] {
  return specs.map((spec) => requireRole(expect(spec, 'RoleSpec'), environment));
}
