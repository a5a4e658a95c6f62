/** The system tables for roles, and how grants are shown. */
import { sqlError } from '../../catalog/errors.ts';
import {
  EVERYONE,
  FIRST_ROLE_ID,
  type Grant,
  type Privilege,
  type RoleDefinition,
} from '../../catalog/schema/objects.ts';
import { PRIVILEGES_ON, type Securable } from '../../catalog/schema/privileges.ts';
import { actorOf, type Environment } from '../../engine/environment.ts';
import { SECRETS_TABLE } from '../../engine/sql/functions/catalog/privileges.ts';
import { roleName } from '../../engine/sql/functions/catalog/session.ts';
import { OIDS, type Row, type SystemTable, table, view } from './declaration.ts';

/** In the order that PostgreSQL writes them. */
const LETTERS: Readonly<Record<Privilege, string>> = {
  INSERT: 'a',
  SELECT: 'r',
  UPDATE: 'w',
  DELETE: 'd',
  TRUNCATE: 'D',
  REFERENCES: 'x',
  TRIGGER: 't',
  USAGE: 'U',
  CREATE: 'C',
  EXECUTE: 'X',
};

/** A membership has no id of its own, so it is numbered, high above all ids, by its place. */
const FIRST_MEMBERSHIP_OID = 2 ** 30 + 2 ** 29;

const PRIVILEGES = Object.keys(LETTERS) as Privilege[];

/** The owner's privileges, which need no grant, and then the grants to others. */
export function effectiveGrants({ object, owner, grants }: Securable): Grant[] {
  const privileges = PRIVILEGES_ON[object];
  return [{ grantee: owner, privileges }, ...grants.filter(({ grantee }) => grantee !== owner)];
}

/** Items of the form `grantee=letters/grantor`, or NULL where nothing has been granted. */
export function accessList(object: Securable, environment: Environment): string[] | null {
  if (object.grants.length === 0) return null;
  const nameOf = (id: number) => {
    const name = id === EVERYONE ? '' : roleName(id, environment);
    return /^\w*$/.test(name) ? name : `"${name.replaceAll('"', '""')}"`;
  };
  return effectiveGrants(object).map(({ grantee, privileges }) => {
    const letters = PRIVILEGES.flatMap((each) => (privileges.includes(each) ? LETTERS[each] : []));
    return `${nameOf(grantee)}=${letters.join('')}/${nameOf(object.owner)}`;
  });
}

function roleRow({ id, name, superuser, login }: RoleDefinition): Row {
  return {
    oid: id,
    rolname: name,
    rolsuper: superuser,
    rolcreaterole: superuser,
    rolcanlogin: login,
  };
}

export const roles: readonly SystemTable[] = [
  table(
    SECRETS_TABLE,
    OIDS.pg_authid,
    `oid:oid rolname:name rolsuper rolinherit:bool=t rolcreaterole rolcreatedb rolcanlogin
    rolreplication rolbypassrls:bool=f rolconnlimit:int4=-1 rolpassword:text
    rolvaliduntil:timestamptz`,
    (environment) => {
      const { role, catalog } = actorOf(environment);
      if (!role.superuser) {
        throw sqlError('insufficientPrivilege', `permission denied for table ${SECRETS_TABLE}`);
      }
      return catalog.all('role').map((each) => ({ ...roleRow(each), rolpassword: each.password }));
    },
  ),
  view(
    'pg_roles',
    `rolname:name rolsuper rolinherit:bool=t rolcreaterole rolcreatedb rolcanlogin
    rolreplication:bool=f rolconnlimit:int4=-1 rolpassword:text=******** rolvaliduntil:timestamptz
    rolbypassrls:bool=f rolconfig:text[] oid:oid`,
    ({ catalog }) => catalog.current.all('role').map(roleRow),
  ),
  view(
    'pg_user',
    `usename:name usesysid:oid usecreatedb usesuper userepl usebypassrls:bool=f passwd:text=********
    valuntil:timestamptz useconfig:text[]`,
    ({ catalog }) =>
      catalog.current
        .all('role')
        .filter(({ login }) => login)
        .map(({ id, name, superuser }) => ({ usename: name, usesysid: id, usesuper: superuser })),
  ),
  view('pg_group', 'groname:name grosysid:oid grolist:oid[]', ({ catalog }) => {
    const all = catalog.current.all('role');
    return all
      .filter(({ login }) => !login)
      .map(({ id, name }) => ({
        groname: name,
        grosysid: id,
        grolist: all.flatMap((member) => (member.memberOf.includes(id) ? member.id : [])),
      }));
  }),
  table(
    'pg_auth_members',
    1261,
    `oid roleid member:oid grantor:oid=${FIRST_ROLE_ID} admin_option:bool=f inherit_option
    set_option:bool=t`,
    ({ catalog }) =>
      catalog.current
        .all('role')
        .flatMap(({ id, memberOf }) => memberOf.map((roleid) => ({ roleid, member: id })))
        .map((row, place) => ({ ...row, oid: FIRST_MEMBERSHIP_OID + place })),
  ),
];
