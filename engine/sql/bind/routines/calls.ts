/** Binds calls of users' scalar and set-returning functions. */
import { type ErrorNotes, SqlError, sqlError, unsupported } from '../../../../catalog/errors.ts';
import { nth, project, reference } from '../../../plan/build.ts';
import type { Expr, Plan } from '../../../plan/nodes.ts';
import { columnsOf } from '../../../plan/traverse.ts';
import { definitionOf } from '../../functions/registry.ts';
import { signatureOf } from '../../functions/user/description.ts';
import { applyAt, call } from '../calls.ts';
import { fieldsOf, rowOf } from '../records.ts';
import type { Binder, Scope } from '../scope.ts';
import { arrayOfRows } from '../subqueries.ts';
import { describeFunction } from './descriptions.ts';
import { expandAsArray, expandScalar } from './expansion.ts';
import { type Instance, isOpenRecord, resultOf } from './instances.ts';

function asRecords(table: Plan, binder: Binder): Expr {
  const row = rowOf(columnsOf(table).map((column) => ({ ...column, expr: reference(column) })));
  return arrayOfRows(project(table, [binder.ids.assign('row', row)]), binder);
}

function applyDescribed(instance: Instance, scope: Scope, where: ErrorNotes): Expr {
  const { binder } = scope;
  const result = resultOf(instance);
  if (isOpenRecord(result)) {
    const message = 'a column definition list is required for functions returning "record"';
    throw sqlError('syntaxError', message, {
      ...where,
      hint: 'Write FROM f() AS t(a int, b text).',
    });
  }
  const args = instance.args.map(({ expr, table }) => (table ? asRecords(table, binder) : expr));
  const types = args.map(({ type }) => type);
  const described = describeFunction(instance.routine, types, result, binder.environment);
  return applyAt(definitionOf('scalar', signatureOf(described)), args, { scope, where });
}

/** An array holds no arrays, so each of those travels in a record. */
function applySet(instance: Instance, scope: Scope, where: ErrorNotes): Expr {
  if (!scope.sets) throw unsupported(`a set-returning function in ${scope.clause}`, where);
  let isWrapped = false;
  const rows = expandAsArray(instance, scope.binder, (expr) => {
    isWrapped = expr.type.kind === 'array';
    return isWrapped ? rowOf([{ name: 'value', expr }]) : expr;
  });
  const row = call('unnest', [rows], scope, where);
  return isWrapped ? nth(fieldsOf(row), 0) : row;
}

/** Gives the position of the call to an error in what it expands to. */
export function atCall<Result>(where: ErrorNotes, work: () => Result): Result {
  try {
    return work();
  } catch (error) {
    throw error instanceof SqlError ? error.located(where) : error;
  }
}

export function applyRoutine(instance: Instance, scope: Scope, where: ErrorNotes): Expr {
  const { language, returnsSet } = instance.routine;
  if (language !== 'sql') return applyDescribed(instance, scope, where);
  return atCall(where, () =>
    returnsSet ? applySet(instance, scope, where) : expandScalar(instance, scope.binder),
  );
}
