/** `CALL submit_job(sql, parameter, …)`, which starts a batch job and returns its id. */
import type { FuncCall } from 'libpg-query';
import { SqlError, sqlError } from '../../catalog/errors.ts';
import { type Field, INT8 } from '../../catalog/types.ts';
import { literal } from '../plan/build.ts';
import { at } from '../sql/parse.ts';
import type { Completion, StatementContext } from './context.ts';
import { constantArgument, scopeFor } from './scope.ts';
import { returnValues } from './select.ts';

export const SUBMIT_JOB = 'submit_job';
export const SUBMIT_JOB_FIELDS: readonly Field[] = [{ name: 'id', type: INT8 }];

export async function runSubmitJob(call: FuncCall, context: StatementContext): Promise<Completion> {
  const { afterCommit, upkeep, session, settings, signal } = context;
  if (!afterCommit) {
    throw sqlError('activeTransaction', 'submit_job cannot run inside a transaction block', {
      hint: 'Send it alone. Statements sent together are one transaction.',
    });
  }
  const scope = await scopeFor(call, context);
  const [first, ...parameters] = (call.args ?? []).map((arg) =>
    literal(scope.binder.expr(arg, scope).type, constantArgument(arg, scope)),
  );
  const sql = first?.value;
  if (typeof sql !== 'string') {
    const message = 'procedure submit_job takes a statement as text, and then its parameters';
    throw sqlError('undefinedFunction', message, at(call));
  }
  context.onIrrevocable();
  const id = await upkeep.batch
    .submit({ sql, parameters, settings }, session.role, signal)
    .catch((error: unknown) => {
      // A position would point into the job's text, and clients take it for one in the call's.
      throw error instanceof SqlError
        ? new SqlError({ ...error.toJSON(), position: undefined })
        : error;
    });
  await returnValues(SUBMIT_JOB_FIELDS, [[BigInt(id)]], context);
  return { command: 'CALL' };
}
