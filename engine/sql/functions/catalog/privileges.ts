/** `has_table_privilege` and its kin. An unknown name is an error, and an unknown OID gives NULL. */
import { sqlError } from '../../../../catalog/errors.ts';
import {
  DATABASE_ID,
  DATABASE_NAME,
  EVERYONE,
  type Privilege,
} from '../../../../catalog/schema/objects.ts';
import {
  type Actor,
  isAllowed,
  owns,
  rolesOf,
  type Securable,
} from '../../../../catalog/schema/privileges.ts';
import { BOOL } from '../../../../catalog/types.ts';
import { actorOf, type Environment } from '../../../environment.ts';
import { requireServer } from '../../../names.ts';
import { type FunctionDefinition, scalar } from '../definition.ts';
import { functionNamesIn } from './function-names.ts';
import type { Procedure } from './procedures.ts';
import { relationNamed, requireRoleOid, requireSchemaOid } from './references.ts';
import { columnsOf, listedRelations, schemaName } from './relations.ts';
import { routineWithOid } from './routines.ts';

/** The one system table that only superusers may read. */
export const SECRETS_TABLE = 'pg_authid';

type NameOrOid = string | number;

/** No actor stands for PUBLIC. `passOn` asks whether the privilege may be granted to others. */
type Holds = (actor: Actor | undefined, privilege: string, passOn: boolean) => boolean;

interface Subject {
  readonly privileges: readonly string[];
  /** Returns nothing if there is no such object. */
  readonly find: (
    environment: Environment,
    object: NameOrOid,
    column?: NameOrOid,
  ) => Holds | undefined;
}

function byGrants(object: Securable): Holds {
  return (actor, privilege, passOn) => {
    if (actor)
      return passOn ? owns(actor, object) : isAllowed(actor, privilege as Privilege, object);
    const open = object.grants.find(({ grantee }) => grantee === EVERYONE);
    return !passOn && open?.privileges.includes(privilege as Privilege) === true;
  };
}

/** For what is built in: everyone has these privileges, and only superusers have the rest. */
function openFor(...open: string[]): Holds {
  return (actor, privilege, passOn) =>
    actor?.role.superuser === true || (!passOn && open.includes(privilege));
}

function findRelation(environment: Environment, object: NameOrOid) {
  const oid = typeof object === 'string' ? relationNamed(object, environment) : object;
  return listedRelations(environment).get(oid);
}

function onRelation(environment: Environment, object: NameOrOid, column?: NameOrOid) {
  const relation = findRelation(environment, object);
  if (!relation) return undefined;
  const { definition, name } = relation;
  const columns = columnsOf(definition);
  if (typeof column === 'number' && !columns[column - 1]) return undefined;
  if (typeof column === 'string' && !columns.some((each) => each.name === column)) {
    throw sqlError('undefinedColumn', `column "${column}" of relation "${name}" does not exist`);
  }
  if (definition.object === 'system table') {
    return name === SECRETS_TABLE ? openFor() : openFor('SELECT');
  }
  return byGrants(definition.object === 'index' ? { ...definition.table, grants: [] } : definition);
}

const ON_COLUMNS = ['SELECT', 'INSERT', 'UPDATE', 'REFERENCES'];

const SUBJECTS: Readonly<Record<string, Subject>> = {
  has_table_privilege: {
    privileges: [...ON_COLUMNS, 'DELETE', 'TRUNCATE', 'TRIGGER', 'MAINTAIN'],
    find: onRelation,
  },
  has_column_privilege: { privileges: ON_COLUMNS, find: onRelation },
  has_any_column_privilege: { privileges: ON_COLUMNS, find: onRelation },
  has_sequence_privilege: {
    privileges: ['USAGE', 'SELECT', 'UPDATE'],
    find(environment, object) {
      const relation = findRelation(environment, object);
      if (relation?.definition.object === 'sequence') return byGrants(relation.definition);
      if (relation) throw sqlError('wrongObjectType', `"${relation.name}" is not a sequence`);
      return undefined;
    },
  },
  has_schema_privilege: {
    privileges: ['USAGE', 'CREATE'],
    find(environment, object) {
      const oid = typeof object === 'string' ? requireSchemaOid(object, environment) : object;
      const schema = environment.catalog.current.objects.get(oid);
      if (schema?.object === 'schema') return byGrants(schema);
      return schemaName(oid, environment) === undefined ? undefined : openFor('USAGE');
    },
  },
  has_server_privilege: {
    privileges: ['USAGE'],
    find(environment, object) {
      if (typeof object === 'string') return byGrants(requireServer(object, environment));
      const server = environment.catalog.current.objects.get(object);
      return server?.object === 'server' ? byGrants(server) : undefined;
    },
  },
  has_database_privilege: {
    privileges: ['CREATE', 'CONNECT', 'TEMPORARY', 'TEMP'],
    find(_, object) {
      if (object === DATABASE_NAME || object === DATABASE_ID) {
        return openFor('CONNECT', 'TEMPORARY', 'TEMP');
      }
      if (typeof object === 'number') return undefined;
      throw sqlError('invalidCatalogName', `database "${object}" does not exist`);
    },
  },
  pg_has_role: {
    privileges: ['USAGE', 'MEMBER', 'SET'],
    find(environment, object) {
      const oid = typeof object === 'string' ? requireRoleOid(object, environment) : object;
      return (actor, _, passOn) =>
        actor !== undefined && (actor.role.superuser || (!passOn && rolesOf(actor).has(oid)));
    },
  },
};

function actorNamed(user: NameOrOid, environment: Environment): Actor | undefined {
  if (user === 'public') return undefined;
  const catalog = environment.catalog.current;
  const role = catalog.objects.get(
    typeof user === 'string' ? requireRoleOid(user, environment) : user,
  );
  return role?.object === 'role' ? { role, catalog } : undefined;
}

/** The list is separated by commas, and any one of its privileges will do. */
function holdsAny(list: string, known: readonly string[], actor: Actor | undefined, holds?: Holds) {
  const asked = list.split(',').map((written) => {
    const words = written.trim().toUpperCase();
    const privilege = words.replace(/ WITH (GRANT|ADMIN) OPTION$/, '');
    if (known.includes(privilege)) return { privilege, passOn: privilege !== words };
    throw sqlError('invalidParameterValue', `unrecognized privilege type: "${written.trim()}"`);
  });
  return holds ? asked.some(({ privilege, passOn }) => holds(actor, privilege, passOn)) : null;
}

function overloadsFor(name: string, { privileges, find }: Subject): FunctionDefinition[] {
  const objects =
    name === 'has_column_privilege'
      ? ['text, text', 'text, int2', 'oid, text', 'oid, int2']
      : ['text', 'oid'];
  return ['', 'text, ', 'oid, '].flatMap((user) =>
    objects.map((object) =>
      scalar(`${name}(${user}${object}, text)`, BOOL, {
        inSession(args: [NameOrOid, ...NameOrOid[]], environment) {
          const actor = user ? actorNamed(args[0], environment) : actorOf(environment);
          const [target = 0, column] = args.slice(user ? 1 : 0, -1);
          return holdsAny(
            String(args.at(-1)),
            privileges,
            actor,
            find(environment, target, column),
          );
        },
      }),
    ),
  );
}

export function privilegeFunctions(procedures: () => readonly Procedure[]): FunctionDefinition[] {
  const onFunctions: Subject = {
    privileges: ['EXECUTE'],
    find(environment, object) {
      const names = functionNamesIn(environment, procedures());
      const oid = typeof object === 'string' ? names.oidOf(object, true) : object;
      const routine = routineWithOid(oid, environment);
      if (routine) return byGrants(routine);
      return names.isVisible(oid) === null ? undefined : openFor('EXECUTE');
    },
  };
  return Object.entries({ ...SUBJECTS, has_function_privilege: onFunctions }).flatMap(
    ([name, subject]) => overloadsFor(name, subject),
  );
}
