/** `CALL`, for the procedures that look after tables and materialized views. */
import type { CallStmt } from 'libpg-query';
import { sqlError } from '../../catalog/errors.ts';
import type { TableDefinition } from '../../catalog/schema/objects.ts';
import { requireOwner, requirePrivilege } from '../../catalog/schema/privileges.ts';
import { actorOf } from '../environment.ts';
import { qualifiedName, requireRelation } from '../names.ts';
import { functionName } from '../sql/bind/calls.ts';
import { splitIdentifiers } from '../sql/identifiers.ts';
import { nearMiss } from '../sql/near-miss.ts';
import { at, required } from '../sql/parse.ts';
import { viewsReading } from '../views/definitions.ts';
import { requireMaintained } from '../views/sites.ts';
import {
  isMaintained,
  isMaterialized,
  type MaterializedView,
  tableOfView,
} from '../views/storage.ts';
import { verifyView } from '../views/verification.ts';
import type { Completion, StatementContext } from './context.ts';
import { constantArgument, scopeFor } from './scope.ts';
import { kindOfTable, requireTable } from './tables.ts';

type Target = TableDefinition | MaterializedView;
type Procedure = (target: Target, context: StatementContext) => Promise<void>;

function tableOf(target: Target): TableDefinition {
  return target.object === 'table' ? target : tableOfView(target);
}

const compact: Procedure = async (target, context) => {
  requireOwner(actorOf(context), target);
  const table = tableOf(target);
  await kindOfTable(table, context).compact?.(table, context);
  context.upkeep.noteWritten(table.id, context.txn);
};

const verify: Procedure = async (target, context) => {
  requireOwner(actorOf(context), target);
  for (const each of [target, ...viewsReading(target.id, context.catalog.current)]) {
    const table = tableOf(each);
    await kindOfTable(table, context).verify?.(table, context);
    if (each.object === 'view' && isMaintained(each))
      await verifyView(requireMaintained(each, context), context);
  }
};

const catchUp: Procedure = (target, context) => {
  requirePrivilege(actorOf(context), 'SELECT', target);
  const { upkeep, txn, signal } = context;
  return txn.awaitOthers(upkeep.catchUp(target.id, txn.snapshot, signal));
};

/** Each takes the name of a table or a materialized view. */
const PROCEDURES = new Map([
  ['catch_up', catchUp],
  ['compact', compact],
  ['verify', verify],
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
  const relation = requireRelation(qualifiedName(parts), context);
  const isView = relation.object === 'view' && isMaterialized(relation);
  await procedure(isView ? relation : requireTable(qualifiedName(parts), context), context);
  return { command: 'CALL' };
}
