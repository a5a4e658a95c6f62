/** `CREATE SERVER`. */
import type { CreateForeignServerStmt } from 'libpg-query';
import { sqlError } from '../../../catalog/errors.ts';
import { requireSuperuser } from '../../../catalog/schema/privileges.ts';
import { actorOf } from '../../environment.ts';
import { expect, required } from '../../sql/parse.ts';
import type { Wrapper } from '../../wrapper.ts';
import type { Completion, StatementContext } from '../context.ts';

export function wrapperNamed(name: string, { connectors }: StatementContext): Wrapper {
  const wrapper = connectors.wrappers.get(name);
  if (wrapper) return wrapper;
  throw sqlError('undefinedObject', `foreign-data wrapper "${name}" does not exist`, {
    hint: `The wrappers are ${[...connectors.wrappers.keys()].join(', ')}.`,
  });
}

export async function runCreateServer(
  statement: CreateForeignServerStmt,
  context: StatementContext,
): Promise<Completion> {
  const actor = actorOf(context);
  requireSuperuser(actor, 'create a server');
  const wrapper = wrapperNamed(required(statement.fdwname), context);
  const options = Object.fromEntries(
    (statement.options ?? []).map((node) => {
      const { defname, arg } = expect(node, 'DefElem');
      return [required(defname), expect(arg, 'String').sval ?? ''];
    }),
  );
  await wrapper.checkOptions(options);
  context.catalog.put({
    object: 'server',
    id: await context.catalog.newId(),
    name: required(statement.servername),
    owner: actor.role.id,
    grants: [],
    wrapper: wrapper.name,
    options,
  });
  return { command: 'CREATE SERVER' };
}
