/** Binds the functions that a user's aggregate is made of, for the types of one call. */
import { sqlError } from '../../../../catalog/errors.ts';
import type { AggregateParts, SupportFunction } from '../../../../catalog/schema/routines.ts';
import { type SqlType, typeName, UNKNOWN } from '../../../../catalog/types.ts';
import { literal } from '../../../plan/build.ts';
import type { Expr } from '../../../plan/nodes.ts';
import { constantValue, isStrict } from '../../fold.ts';
import type { UserAggregate } from '../../functions/user/description.ts';
import { call } from '../calls.ts';
import type { Scope } from '../scope.ts';
import { applyRoutine } from './calls.ts';
import { parametersOf } from './descriptions.ts';
import { type Instance, instantiate } from './instances.ts';

export function stepArguments(types: readonly SqlType[]): Expr[] {
  return types.map((type, id) => ({ kind: 'column', id, type }));
}

function applySupport({ name, id }: SupportFunction, args: readonly Expr[], outer: Scope) {
  const scope = { ...outer, sets: undefined, clause: 'the functions of an aggregate' };
  if (id === undefined) {
    const expr = call(name, args, { ...scope, aggregates: undefined }, {});
    return { name, expr, isStrict: isStrict(expr) };
  }
  const { catalog } = scope.binder.environment;
  catalog.use(id);
  const routine = catalog.current.get('function', id);
  const choice = { routine, places: args.map((_, place) => place), gathers: false };
  const given = args.map((expr) => ({ expr }));
  const expr = applyRoutine(instantiate(choice, given, scope), scope, {});
  return { name: routine.name, expr, isStrict: routine.strict };
}

/** The aggregate's result, from its last state. */
export function finish({ final }: AggregateParts, state: Expr, scope: Scope): Expr {
  return final ? applySupport(final, [state], scope).expr : state;
}

export function describeAggregate(
  { routine, args, typeOf }: Instance,
  parts: AggregateParts,
  scope: Scope,
): UserAggregate {
  const { coercer, environment } = scope.binder;
  const state = typeOf(parts.state);
  const types = args.map(({ expr }) => expr.type);
  const toState = (role: string, support: SupportFunction, others: readonly SqlType[]) => {
    const { name, expr, isStrict } = applySupport(
      support,
      stepArguments([state, ...others]),
      scope,
    );
    if (typeName(expr.type) === typeName(state))
      return { expr: coercer.cast(expr, state), isStrict };
    const message = `return type of ${role} function ${name} is not ${typeName(state)}`;
    throw sqlError('datatypeMismatch', message);
  };
  const initial = coercer.cast(literal(UNKNOWN, parts.initial ?? null), state);
  return {
    kind: 'aggregate',
    name: routine.name,
    parameters: parametersOf(routine, types),
    result: state,
    transitions: {
      initial: constantValue(initial, environment) ?? null,
      step: toState('transition', parts.transition, types),
      combine: parts.combine && toState('combine', parts.combine, [state]),
    },
  };
}
