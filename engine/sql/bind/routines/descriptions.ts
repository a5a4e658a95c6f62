/** Describes a call of a function that is not in SQL, for the threads that will run it. */
import type { RoutineDefinition } from '../../../../catalog/schema/objects.ts';
import { requirePrivilege } from '../../../../catalog/schema/privileges.ts';
import { inputsOf } from '../../../../catalog/schema/routines.ts';
import type { Field, SqlType } from '../../../../catalog/types.ts';
import type { Environment } from '../../../environment.ts';
import { nth } from '../../../plan/build.ts';
import type { UserFunction } from '../../functions/user/description.ts';
import { columnNameOf } from './instances.ts';

export function parametersOf(routine: RoutineDefinition, types: readonly SqlType[]): Field[] {
  return inputsOf(routine).map(({ name }, place) => ({ name, type: nth(types, place) }));
}

/** A function reaches its server with its owner's privilege, as a foreign table does. */
function serverOf(id: number, owner: number, { catalog }: Environment): UserFunction['server'] {
  catalog.use(id);
  const { current } = catalog;
  const server = current.get('server', id);
  requirePrivilege({ role: current.get('role', owner), catalog: current }, 'USAGE', server);
  return { name: server.name, wrapper: server.wrapper, options: server.options };
}

export function describeFunction(
  routine: RoutineDefinition,
  types: readonly SqlType[],
  result: SqlType,
  environment: Environment,
): UserFunction {
  const { name, language, body, symbol, returnsSet, strict, volatility, cost, options } = routine;
  return {
    kind: 'function',
    ...{ name, language, body, symbol, returnsSet, strict, volatility, cost, options, result },
    parameters: parametersOf(routine, types),
    column: columnNameOf(routine),
    server:
      routine.server === undefined
        ? undefined
        : serverOf(routine.server, routine.owner, environment),
  };
}
