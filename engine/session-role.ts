/** The `role` setting, which is kept apart from the others since the catalog gives it its meaning. */
import { sqlError, unsupported } from '../catalog/errors.ts';
import type { ObjectId, RoleDefinition } from '../catalog/schema/objects.ts';
import { rolesOf } from '../catalog/schema/privileges.ts';
import { actorOf, type Environment } from './environment.ts';
import { setSetting, showSetting } from './settings.ts';

/** Who logged in, whatever `SET ROLE` has done since. */
export function sessionUser(environment: Environment): RoleDefinition {
  const { session } = environment;
  return actorOf({ ...environment, session: { ...session, role: session.user } }).role;
}

function roleToAssume(name: string | undefined, environment: Environment): ObjectId {
  if (name === undefined || name === 'none') return environment.session.user;
  const catalog = environment.catalog.current;
  const wanted = catalog.role(name);
  if (!wanted) throw sqlError('invalidParameterValue', `role "${name}" does not exist`);
  const role = sessionUser(environment);
  if (role.superuser || rolesOf({ role, catalog }).has(wanted.id)) return wanted.id;
  throw sqlError('insufficientPrivilege', `permission denied to set role "${name}"`);
}

/** Changes the role, or any other setting. With no text, it goes back to its default. */
export function setInSession(
  environment: Environment,
  name: string,
  text: string | undefined,
  isLocal: boolean,
): void {
  const { session } = environment;
  const lowered = name.toLowerCase();
  if (lowered !== 'role' && lowered !== 'session_authorization') {
    return setSetting(session, name, text, isLocal);
  }
  const isRole = lowered === 'role';
  if (!isRole && text !== undefined && text !== sessionUser(environment).name) {
    throw unsupported('SET SESSION AUTHORIZATION', { hint: 'Use SET ROLE.' });
  }
  const role = roleToAssume(isRole ? text : undefined, environment);
  session.shadowedRole = isLocal ? (session.shadowedRole ?? session.role) : undefined;
  session.role = role;
}

export function showInSession(environment: Environment, name: string): string {
  const { session } = environment;
  switch (name.toLowerCase()) {
    case 'role':
      return session.role === session.user ? 'none' : actorOf(environment).role.name;
    case 'session_authorization':
      return sessionUser(environment).name;
    case 'is_superuser':
      return actorOf(environment).role.superuser ? 'on' : 'off';
    default:
      return showSetting(session.settings, name);
  }
}
