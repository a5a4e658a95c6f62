/** `CREATE`, `ALTER` and `DROP` of roles, which are also called users and groups. */
import type { AlterRoleStmt, CreateRoleStmt, DefElem, DropRoleStmt, Node } from 'libpg-query';
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import { FIRST_ROLE_ID, nounOf, type RoleDefinition } from '../../../catalog/schema/objects.ts';
import { formatVerifier, makeVerifier, parseVerifier } from '../../../catalog/schema/passwords.ts';
import { requireSuperuser } from '../../../catalog/schema/privileges.ts';
import { actorOf, type Environment } from '../../environment.ts';
import { at, expect, itemsOf, match, required } from '../../sql/parse.ts';
import type { Completion } from '../context.ts';
import { addMember, removeMember } from './membership.ts';
import { requireRole, requireRoles, roleNamed } from './role-names.ts';

type Options = ReadonlyMap<string, DefElem>;

const isOn = (value: Node | undefined) => match(value, 'Boolean')?.boolval ?? false;
const isOff = (value: Node | undefined) => !isOn(value);

/** Attributes that every role has at PostgreSQL's default, and the test for that default. */
const FIXED_ATTRIBUTES: Readonly<Record<string, [string, (value: Node | undefined) => boolean]>> = {
  inherit: ['NOINHERIT', isOn],
  createdb: ['CREATEDB', isOff],
  createrole: ['CREATEROLE', isOff],
  isreplication: ['REPLICATION', isOff],
  bypassrls: ['BYPASSRLS', isOff],
  connectionlimit: ['CONNECTION LIMIT', (value) => match(value, 'Integer')?.ival === -1],
  validUntil: ['VALID UNTIL', (value) => match(value, 'String')?.sval === 'infinity'],
  adminmembers: ['ADMIN', () => false],
};

function readRoleOptions(nodes: readonly Node[] = []): Options {
  const options = new Map<string, DefElem>();
  for (const node of nodes) {
    const option = expect(node, 'DefElem');
    const name = required(option.defname);
    if (options.has(name)) {
      throw sqlError('syntaxError', 'conflicting or redundant options', at(option));
    }
    const [attribute, isDefault] = FIXED_ATTRIBUTES[name] ?? [];
    if (isDefault?.(option.arg) === false) {
      throw unsupported(`the role attribute ${attribute}`, at(option));
    }
    options.set(name, option);
  }
  return options;
}

/** A client may send the verifier in place of the password, as psql's `\password` does. */
async function verifierFor(option: DefElem, { session }: Environment): Promise<string | undefined> {
  if (!option.arg) return undefined;
  const text = expect(option.arg, 'String').sval ?? '';
  if (/^md5[\da-f]{32}$/.test(text)) throw unsupported('an MD5 password', at(option));
  const given = parseVerifier(text);
  if (!given && text.startsWith('SCRAM-SHA-256$')) {
    throw sqlError('invalidParameterValue', 'invalid SCRAM verifier', at(option));
  }
  if (text !== '') return formatVerifier(given ?? (await makeVerifier(text)));
  const message = 'empty string is not a valid password, clearing password';
  session.notify({ severity: 'NOTICE', code: '00000', message });
  return undefined;
}

async function withAttributes(
  role: RoleDefinition,
  options: Options,
  environment: Environment,
): Promise<RoleDefinition> {
  const flag = (name: string) => (options.has(name) ? isOn(options.get(name)?.arg) : undefined);
  const password = options.get('password');
  return {
    ...role,
    superuser: flag('superuser') ?? role.superuser,
    login: flag('canlogin') ?? role.login,
    password: password ? await verifierFor(password, environment) : role.password,
  };
}

function listedRoles(option: DefElem | undefined, environment: Environment): RoleDefinition[] {
  return option ? requireRoles(itemsOf(option.arg), environment) : [];
}

function checkName(name: string): string {
  if (!name.startsWith('pg_')) return name;
  throw sqlError('reservedName', `role name "${name}" is reserved`, {
    detail: 'Role names starting with "pg_" are reserved.',
  });
}

export async function runCreateRole(
  statement: CreateRoleStmt,
  environment: Environment,
): Promise<Completion> {
  const { catalog } = environment;
  requireSuperuser(actorOf(environment), 'create a role');
  const options = readRoleOptions(statement.options);
  const role: RoleDefinition = {
    object: 'role',
    name: checkName(required(statement.role)),
    id: await catalog.newId(),
    superuser: false,
    login: statement.stmt_type === 'ROLESTMT_USER',
    memberOf: [],
  };
  catalog.put(await withAttributes(role, options, environment));
  for (const group of listedRoles(options.get('addroleto'), environment)) {
    addMember(group, role.id, environment);
  }
  for (const member of listedRoles(options.get('rolemembers'), environment)) {
    addMember(role, member.id, environment);
  }
  return { command: 'CREATE ROLE' };
}

export async function runAlterRole(
  statement: AlterRoleStmt,
  environment: Environment,
): Promise<Completion> {
  const actor = actorOf(environment);
  const role = requireRole(required(statement.role), environment);
  const options = readRoleOptions(statement.options);
  const isOwnPassword = role.id === actor.role.id && options.size === 1 && options.has('password');
  if (!isOwnPassword) requireSuperuser(actor, 'alter a role');
  const altered = await withAttributes(role, options, environment);
  if (role.id === FIRST_ROLE_ID && !(altered.superuser && altered.login)) {
    throw sqlError('insufficientPrivilege', 'the first user must keep SUPERUSER and LOGIN');
  }
  environment.catalog.put(altered);
  // ALTER GROUP … ADD USER and DROP USER
  const change = statement.action === -1 ? removeMember : addMember;
  for (const member of listedRoles(options.get('rolemembers'), environment)) {
    change(role, member.id, environment);
  }
  return { command: 'ALTER ROLE' };
}

export function renameRole(name: string, newName: string, environment: Environment): Completion {
  const { catalog, session } = environment;
  requireSuperuser(actorOf(environment), 'rename a role');
  const role = roleNamed(name, environment);
  if (role.id === FIRST_ROLE_ID) throw unsupported('renaming the first user');
  if ([session.user, session.role].includes(role.id))
    throw unsupported('renaming the current user');
  catalog.put({ ...role, name: checkName(newName) });
  return { command: 'ALTER ROLE' };
}

function dropRole(role: RoleDefinition, environment: Environment): void {
  const { catalog, session } = environment;
  if ([session.user, session.role].includes(role.id)) {
    throw sqlError('objectInUse', 'current user cannot be dropped');
  }
  if (role.id === FIRST_ROLE_ID) {
    throw sqlError('dependentObjectsExist', 'the first user cannot be dropped');
  }
  const dependents = [...catalog.current.objects.values()].flatMap((object) => {
    if (object.object === 'role') return [];
    if (object.owner === role.id) return `owner of ${nounOf(object)} ${object.name}`;
    const isGranted = object.grants.some(({ grantee }) => grantee === role.id);
    return isGranted ? `privileges for ${nounOf(object)} ${object.name}` : [];
  });
  if (dependents.length > 0) {
    const message = `role "${role.name}" cannot be dropped because some objects depend on it`;
    throw sqlError('dependentObjectsExist', message, { detail: dependents.join('\n') });
  }
  for (const member of catalog.current.all('role')) {
    if (member.memberOf.includes(role.id)) removeMember(role, member.id, environment);
  }
  catalog.remove(role.id);
}

export function runDropRole(statement: DropRoleStmt, environment: Environment): Completion {
  requireSuperuser(actorOf(environment), 'drop a role');
  for (const node of statement.roles ?? []) {
    const { rolename: name } = expect(node, 'RoleSpec');
    if (name === undefined) {
      throw sqlError('invalidParameterValue', 'cannot use special role specifier in DROP ROLE');
    }
    if (statement.missing_ok && !environment.catalog.current.role(name)) {
      const message = `role "${name}" does not exist, skipping`;
      environment.session.notify({ severity: 'NOTICE', code: '00000', message });
    } else dropRole(roleNamed(name, environment), environment);
  }
  return { command: 'DROP ROLE' };
}
