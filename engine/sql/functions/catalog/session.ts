/** Functions that describe the server and the session. */
import { setTimeout as sleep } from 'node:timers/promises';
import { SqlError, sqlError } from '../../../../catalog/errors.ts';
import { DATABASE_NAME } from '../../../../catalog/schema/objects.ts';
import { arrayOf, BOOL, INT4, NAME, OID, TEXT } from '../../../../catalog/types.ts';
import { actorOf, type Environment } from '../../../environment.ts';
import { searchPath, temporarySchemaName } from '../../../names.ts';
import { literal } from '../../../plan/build.ts';
import { setInSession, showInSession } from '../../../session-role.ts';
import { showSetting } from '../../../settings.ts';
import { type FunctionDefinition, macro, scalar } from '../definition.ts';
import { isOthersSchema, schemaOid } from './relations.ts';

/** PostgreSQL's number for the one encoding we have. */
export const UTF8 = 6;

const MAX_TIMER_MS = 2 ** 31 - 1;

export function roleName(oid: number, { catalog }: Environment): string {
  const role = catalog.current.objects.get(oid);
  return role?.object === 'role' ? role.name : `unknown (OID=${oid})`;
}

function currentSetting([name, missingOk]: [string, boolean?], environment: Environment) {
  try {
    return showInSession(environment, name);
  } catch (error) {
    if (missingOk && error instanceof SqlError && error.code === '42704') return null;
    throw error;
  }
}

function setConfig(
  [name, text, isLocal]: [string | null, string | null, boolean | null],
  environment: Environment,
) {
  if (name === null) throw sqlError('nullValueNotAllowed', 'SET requires parameter name');
  setInSession(environment, name, text ?? undefined, isLocal === true);
  return showInSession(environment, name);
}

export const sessionFunctions: readonly FunctionDefinition[] = [
  scalar('version()', TEXT, {
    inSession: (_, { settings }) =>
      `PostgreSQL ${showSetting(settings, 'server_version')} on ${process.arch}-${process.platform}, served by Pitlane`,
  }),
  ...['current_database', 'current_catalog'].map((name) =>
    macro(`${name}()`, () => literal(NAME, DATABASE_NAME)),
  ),
  ...['current_user', 'current_role', 'user'].map((name) =>
    scalar(`${name}()`, NAME, { inSession: (_, environment) => actorOf(environment).role.name }),
  ),
  scalar('session_user()', NAME, {
    inSession: (_, environment) => roleName(environment.session.user, environment),
  }),
  scalar('pg_get_userbyid(oid)', NAME, {
    inSession: ([oid]: [number], environment) => roleName(oid, environment),
  }),
  scalar('current_schema()', NAME, {
    inSession: (_, environment) => searchPath(environment, false)[0] ?? null,
  }),
  scalar('current_schemas(bool)', arrayOf(NAME), {
    inSession: ([implicit]: [boolean], environment) => searchPath(environment, implicit),
  }),
  scalar('pg_my_temp_schema()', OID, {
    inSession: (_, environment) =>
      schemaOid(temporarySchemaName(environment.session), environment) ?? 0,
  }),
  scalar('pg_is_other_temp_schema(oid)', BOOL, {
    inSession: ([oid]: [number], environment) => isOthersSchema(oid, environment),
  }),
  scalar('current_setting(text)', TEXT, { inSession: currentSetting }),
  scalar('current_setting(text, bool)', TEXT, { inSession: currentSetting }),
  scalar('set_config(text, text, bool)', TEXT, {
    volatile: true,
    acceptsNull: true,
    inSession: setConfig,
  }),
  scalar('pg_backend_pid()', INT4, { inSession: (_, { session }) => session.id }),
  // There is no type `void`. Clients show its one value as empty text.
  scalar('pg_sleep(float8)', TEXT, {
    volatile: true,
    inSession: ([seconds]: [number], { signal }) =>
      sleep(seconds > 0 ? Math.min(seconds * 1000, MAX_TIMER_MS) : 0, '', { signal }).catch(() => {
        throw signal.reason;
      }),
  }),
  macro('pg_is_in_recovery()', () => literal(BOOL, false)),
  ...['pg_client_encoding', 'getdatabaseencoding'].map((name) =>
    macro(`${name}()`, () => literal(NAME, 'UTF8')),
  ),
  scalar('pg_encoding_to_char(int4)', NAME, {
    evaluate: ([encoding]: [number]) => (encoding === UTF8 ? 'UTF8' : ''),
  }),
  scalar('pg_char_to_encoding(text)', INT4, {
    evaluate: ([name]: [string]) => (/^(utf-?8|unicode)$/i.test(name) ? UTF8 : -1),
  }),
];
