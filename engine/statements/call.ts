/** `CALL`, for the procedures that look after tables. */
import type { CallStmt } from 'libpg-query';
import { sqlError } from '../../catalog/errors.ts';
import type { TableDefinition } from '../../catalog/schema/objects.ts';
import { requireOwner } from '../../catalog/schema/privileges.ts';
import { actorOf } from '../environment.ts';
import { qualifiedName } from '../names.ts';
import { splitIdentifiers } from '../sql/identifiers.ts';
import { functionName } from '../sql/bind/calls.ts';
import { nearMiss } from '../sql/near-miss.ts';
import { at, required } from '../sql/parse.ts';
import type { Completion, StatementContext } from './context.ts';
import { constantArgument, scopeFor } from './scope.ts';
import { kindOfTable, requireTable } from './tables.ts';

type Procedure = (table: TableDefinition, context: StatementContext) => Promise<void>;

/** Each takes the name of a table. */
const PROCEDURES = new Map<string, Procedure>([
  ['compact', async (table, context) => kindOfTable(table, context).compact?.(table, context)],
]);

export async function runCall(statement: CallStmt, context: StatementContext): Promise<Completion> {
  const call = required(statement.funccall);
  const name = functionName(call);
  const procedure = PROCEDURES.get(name);
  if (!procedure) {
    const notes = { ...at(call), ...nearMiss(name, PROCEDURES.keys()) };
    throw sqlError('undefinedFunction', `procedure ${name} does not exist`, notes);
  }
  const scope = await scopeFor(call, context);
  const [table, ...extra] = (call.args ?? []).map((arg) => constantArgument(arg, scope));
  const parts = typeof table === 'string' ? splitIdentifiers(table, '.') : [];
  if (parts.length === 0 || extra.length > 0) {
    throw sqlError('undefinedFunction', `procedure ${name} takes the name of one table`, at(call));
  }
  const target = requireTable(qualifiedName(parts), context);
  requireOwner(actorOf(context), target);
  await procedure(target, context);
  return { command: 'CALL' };
}
