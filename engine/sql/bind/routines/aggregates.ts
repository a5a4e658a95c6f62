/** Binds the functions that a user's aggregate is made of, for the types of one call. */
import { sqlError, unsupported } from '../../../../catalog/errors.ts';
import type { AggregateParts, SupportFunction } from '../../../../catalog/schema/routines.ts';
import { type SqlType, typeName, UNKNOWN } from '../../../../catalog/types.ts';
import { Ids, literal } from '../../../plan/build.ts';
import type { Expr } from '../../../plan/nodes.ts';
import { hasSubquery } from '../../../plan/traverse.ts';
import { constantValue, isStrict } from '../../fold.ts';
import type { UserAggregate } from '../../functions/user/description.ts';
import { call } from '../calls.ts';
import { rootScope, type Scope } from '../scope.ts';
import { applyRoutine } from './calls.ts';
import { parametersOf } from './descriptions.ts';
import { type Instance, instantiate } from './instances.ts';

/** PostgreSQL's names for the functions behind its operators, which aggregates are often made of. */
const OPERATORS: readonly (readonly [RegExp, string])[] = [
  [/^(int[248]{1,2}|float[48]{1,2}|interval_)pl$|^numeric_add$/, '+'],
  [/^(int[248]{1,2}|float[48]{1,2}|interval_)mi$|^numeric_sub$/, '-'],
  [/^(int[248]{1,2}|float[48]{1,2}|numeric_)mul$/, '*'],
  [/^int[248]and$/, '&'],
  [/^int[248]or$/, '|'],
  [/^int[248]xor$/, '#'],
  [/^(text|bytea)cat$/, '||'],
  [/^(int[248]|float[48]|(numeric|text|date|time|timestamp(tz)?|interval)_)larger$/, ':greatest'],
  [/^(int[248]|float[48]|(numeric|text|date|time|timestamp(tz)?|interval)_)smaller$/, ':least'],
];

export function stepArguments(types: readonly SqlType[]): Expr[] {
  return types.map((type, id) => ({ kind: 'column', id, type }));
}

function applySupport({ name, id }: SupportFunction, args: readonly Expr[], outer: Scope) {
  const scope = { ...outer, sets: undefined, clause: 'the functions of an aggregate' };
  if (id === undefined) {
    const [, operator] = OPERATORS.find(([pattern]) => pattern.test(name)) ?? [];
    const expr = call(operator ?? name, args, { ...scope, aggregates: undefined }, {});
    return { name, expr, isStrict: operator !== undefined || isStrict(expr) };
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
    // Its own columns are numbered apart from the statement's, so that every call has one signature.
    const own = rootScope({ ...scope.binder, ids: new Ids(others.length) });
    const { name, expr, isStrict } = applySupport(support, stepArguments([state, ...others]), own);
    if (hasSubquery(expr)) throw unsupported(`a query in the ${role} function ${name}`);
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
