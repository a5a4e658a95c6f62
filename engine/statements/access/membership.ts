/** Who belongs to which role. */
import type { GrantRoleStmt } from 'libpg-query';
import { sqlError, sqlState } from '../../../catalog/errors.ts';
import type { ObjectId, RoleDefinition } from '../../../catalog/schema/objects.ts';
import { requireSuperuser, rolesOf } from '../../../catalog/schema/privileges.ts';
import { actorOf, type Environment } from '../../environment.ts';
import { expect, refuse, required } from '../../sql/parse.ts';
import type { Completion } from '../context.ts';
import { requireRoles, roleNamed } from './role-names.ts';

export function addMember(group: RoleDefinition, id: ObjectId, environment: Environment): void {
  const { catalog, session } = environment;
  const member = catalog.current.get('role', id);
  const role = catalog.current.get('role', group.id);
  if (rolesOf({ role, catalog: catalog.current }).has(id)) {
    const message = `role "${group.name}" is a member of role "${member.name}"`;
    throw sqlError('invalidGrantOperation', message);
  }
  if (member.memberOf.includes(group.id)) {
    const message = `role "${member.name}" is already a member of role "${group.name}"`;
    session.notify({ severity: 'NOTICE', code: '00000', message });
  } else catalog.put({ ...member, memberOf: [...member.memberOf, group.id] });
}

export function removeMember(group: RoleDefinition, id: ObjectId, environment: Environment): void {
  const { catalog, session } = environment;
  const member = catalog.current.get('role', id);
  if (member.memberOf.includes(group.id)) {
    catalog.put({ ...member, memberOf: member.memberOf.filter((each) => each !== group.id) });
  } else {
    const message = `role "${member.name}" is not a member of role "${group.name}"`;
    session.notify({ severity: 'WARNING', code: sqlState('warning'), message });
  }
}

export function runGrantRole(statement: GrantRoleStmt, environment: Environment): Completion {
  refuse({ 'an option of role membership': statement.opt, 'GRANTED BY': statement.grantor });
  const members = requireRoles(statement.grantee_roles ?? [], environment);
  const change = statement.is_grant ? addMember : removeMember;
  for (const node of statement.granted_roles ?? []) {
    const { priv_name: name, cols } = expect(node, 'AccessPriv');
    if (cols) throw sqlError('invalidGrantOperation', 'a role cannot be granted on columns');
    const group = roleNamed(required(name), environment);
    requireSuperuser(actorOf(environment), 'change the members of a role');
    for (const member of members) change(group, member.id, environment);
  }
  return { command: statement.is_grant ? 'GRANT ROLE' : 'REVOKE ROLE' };
}
