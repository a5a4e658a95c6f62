/** Binds calls of users' scalar and set-returning functions. */
import { type ErrorNotes, unsupported } from '../../../../catalog/errors.ts';
import { definitionOf } from '../../functions/registry.ts';
import { signatureOf } from '../../functions/user/description.ts';
import type { Expr } from '../../../plan/nodes.ts';
import { applyAt } from '../calls.ts';
import type { Scope } from '../scope.ts';
import { describeFunction } from './descriptions.ts';
import { type Instance, resultOf } from './instances.ts';

export function applyRoutine(instance: Instance, scope: Scope, where: ErrorNotes): Expr {
  const { routine } = instance;
  if (routine.language === 'sql') throw unsupported('calling a function in SQL', where);
  const args = instance.args.map(({ expr }) => expr);
  const types = args.map(({ type }) => type);
  const described = describeFunction(routine, types, resultOf(instance), scope.binder.environment);
  return applyAt(definitionOf('scalar', signatureOf(described)), args, { scope, where });
}
