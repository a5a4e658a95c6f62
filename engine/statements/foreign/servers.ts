/** `CREATE`, `ALTER` and `DROP SERVER`. None of them connects to the server. */
import type {
  AlterForeignServerStmt,
  AlterOwnerStmt,
  CreateForeignServerStmt,
  Node,
  RenameStmt,
} from 'libpg-query';
import { sqlError } from '../../../catalog/errors.ts';
import {
  DATABASE_NAME,
  FILES_SERVER_ID,
  type ServerDefinition,
} from '../../../catalog/schema/objects.ts';
import { requireOwner, requireSuperuser } from '../../../catalog/schema/privileges.ts';
import { actorOf } from '../../environment.ts';
import { requireServer, undefinedServer } from '../../names.ts';
import { expect, required } from '../../sql/parse.ts';
import type { Completion, StatementContext } from '../context.ts';
import { futureOwner } from '../ddl/lookup.ts';
import { failOrSkip } from '../ddl/notices.ts';
import { changedOptions } from './options.ts';
import { wrapperNamed } from './sources.ts';

const ALTERED = { command: 'ALTER SERVER' };

const nameIn = (node: Node | undefined) => expect(node, 'String').sval ?? '';

/** Whether the name is free. One that is not is an error, or with `ifNotExists` a notice. */
function claimName(name: string, ifNotExists: boolean | undefined, context: StatementContext) {
  if (name === DATABASE_NAME) {
    throw sqlError('reservedName', `server name "${name}" is reserved`, {
      detail: 'A three-part name that begins with it means a table of this database.',
    });
  }
  if (!context.catalog.current.server(name)) return true;
  failOrSkip(sqlError('duplicateObject', `server "${name}" already exists`), ifNotExists, context);
  return false;
}

function userServer(name: string, context: StatementContext): ServerDefinition {
  const server = requireServer(name, context);
  if (server.id !== FILES_SERVER_ID) return server;
  throw sqlError('insufficientPrivilege', `permission denied: server "${name}" is built in`);
}

/** Not even its owner may, who could otherwise send its password, or Pitlane, anywhere. */
function serverToAlter(name: string, context: StatementContext): ServerDefinition {
  const server = userServer(name, context);
  requireSuperuser(actorOf(context), 'change a server');
  return server;
}

export async function runCreateServer(
  statement: CreateForeignServerStmt,
  context: StatementContext,
): Promise<Completion> {
  const completion = { command: 'CREATE SERVER' };
  const actor = actorOf(context);
  requireSuperuser(actor, 'create a server');
  const name = required(statement.servername);
  if (!claimName(name, statement.if_not_exists, context)) return completion;
  const wrapper = required(statement.fdwname);
  const options = changedOptions({}, statement.options);
  await wrapperNamed(wrapper, context).checkOptions(options);
  context.catalog.put({
    object: 'server',
    id: await context.catalog.newId(),
    name,
    owner: actor.role.id,
    grants: [],
    wrapper,
    options,
    type: statement.servertype,
    version: statement.version,
  });
  return completion;
}

export async function runAlterServer(
  statement: AlterForeignServerStmt,
  context: StatementContext,
): Promise<Completion> {
  const server = serverToAlter(required(statement.servername), context);
  const options = changedOptions(server.options, statement.options);
  if (statement.options) {
    const wrapper = wrapperNamed(server.wrapper, context);
    await wrapper.checkOptions(options);
    wrapper.forget(server);
  }
  const { version } = statement.has_version ? statement : server;
  context.catalog.put({ ...server, options, version });
  return ALTERED;
}

export function renameServer(statement: RenameStmt, context: StatementContext): Completion {
  const server = serverToAlter(nameIn(statement.object), context);
  const name = required(statement.newname);
  claimName(name, false, context);
  context.catalog.put({ ...server, name });
  return ALTERED;
}

export function changeServerOwner(
  statement: AlterOwnerStmt,
  context: StatementContext,
): Completion {
  const server = serverToAlter(nameIn(statement.object), context);
  context.catalog.put({ ...server, owner: futureOwner(required(statement.newowner), context).id });
  return ALTERED;
}

/** None, if it is missing and that is no error. */
export function serverToDrop(
  node: Node,
  ifExists: boolean | undefined,
  context: StatementContext,
): ServerDefinition[] {
  const name = nameIn(node);
  if (!context.catalog.current.server(name)) {
    failOrSkip(undefinedServer(name, context), ifExists, context);
    return [];
  }
  const server = userServer(name, context);
  requireOwner(actorOf(context), server);
  return [server];
}
