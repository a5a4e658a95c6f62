/** `CALL`, for the procedures that look after tables, materialized views and jobs. */
import type { CallStmt, FuncCall } from 'libpg-query';
import { sqlError } from '../../catalog/errors.ts';
import type { TableDefinition } from '../../catalog/schema/objects.ts';
import { requireOwner, requirePrivilege } from '../../catalog/schema/privileges.ts';
import { actorOf } from '../environment.ts';
import { qualifiedName, requireRelation } from '../names.ts';
import { verifyTable } from '../schema-change/verification.ts';
import { functionName } from '../sql/bind/calls.ts';
import { splitIdentifiers } from '../sql/identifiers.ts';
import { nearMiss } from '../sql/near-miss.ts';
import { at, required } from '../sql/parse.ts';
import { listJobs, mayManage } from '../upkeep/jobs.ts';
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
import { runDropProto, runLoadProto } from './ddl/protos.ts';
import { runRangeProcedure } from './ranges.ts';
import { runRegister } from './register.ts';
import { constantArgument, scopeFor } from './scope.ts';
import { runSubmitJob, SUBMIT_JOB } from './submit-job.ts';
import { kindOfTable, requireTable } from './tables.ts';

type Target = TableDefinition | MaterializedView;
type Procedure = (target: Target, context: StatementContext) => Promise<void>;

function tableOf(target: Target): TableDefinition {
  return target.object === 'table' ? target : tableOfView(target);
}

const compact: Procedure = async (target, context) => {
  requireOwner(actorOf(context), target);
  const table = tableOf(target);
  await kindOfTable(table, context).compact?.(table, context, true);
  context.upkeep.noteWritten(table.id, context.txn);
};

const verify: Procedure = async (target, context) => {
  requireOwner(actorOf(context), target);
  for (const each of [target, ...viewsReading(target.id, context.catalog.current)]) {
    await verifyTable(tableOf(each), context);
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

/** It takes effect at once, whatever becomes of the caller's transaction. */
async function cancelJob(call: FuncCall, context: StatementContext): Promise<Completion> {
  const { txn, upkeep } = context;
  const scope = await scopeFor(call, context);
  const [id, ...extra] = (call.args ?? []).map((arg) => constantArgument(arg, scope));
  if (typeof id === 'object' || !/^\d+$/.test(String(id)) || extra.length > 0)
    throw sqlError('undefinedFunction', 'procedure cancel_job takes the id of one job', at(call));
  const job = (await listJobs(txn)).find((each) => each.id === Number(id));
  if (!job) throw sqlError('undefinedObject', `job ${id} does not exist`);
  if (!mayManage(actorOf(context), job))
    throw sqlError('insufficientPrivilege', `must be owner of job ${id}`);
  const reason = sqlError('queryCanceled', 'canceling job due to user request');
  if (await txn.awaitOthers(upkeep.jobs.cancel(job.id, reason))) return { command: 'CALL' };
  throw sqlError('objectNotInPrerequisiteState', `job ${id} can no longer be cancelled`);
}

export async function runCall(statement: CallStmt, context: StatementContext): Promise<Completion> {
  const call = required(statement.funccall);
  const name = functionName(call);
  if (name === 'cancel_job') return cancelJob(call, context);
  if (name === SUBMIT_JOB) return runSubmitJob(call, context);
  if (name === 'load_proto') return runLoadProto(call, context);
  if (name === 'drop_proto') return runDropProto(call, context);
  if (name === 'register') return runRegister(call, context);
  if (name === 'split_range' || name === 'move_range')
    return runRangeProcedure(name, call, context);
  const procedure = PROCEDURES.get(name);
  if (!procedure) {
    const notes = {
      ...at(call),
      ...nearMiss(name, [
        ...PROCEDURES.keys(),
        'cancel_job',
        'register',
        'load_proto',
        'drop_proto',
        SUBMIT_JOB,
        'split_range',
        'move_range',
      ]),
    };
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
