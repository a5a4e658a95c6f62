/** What stands for a parameter in a plan that is kept for any of its values. */
import { UNKNOWN } from '../../../catalog/types.ts';
import type { Value } from '../../../catalog/values/value.ts';
import type { Environment } from '../../environment.ts';
import type { LiteralExpr } from '../../plan/nodes.ts';
import { type FunctionDefinition, scalar } from './definition.ts';

/** Its argument is the parameter's place. Each call has the type of its parameter. */
export const PARAMETER = ':parameter(int4)';

export function parameterAt(place: number, environment: Environment): Value {
  return (environment.parameters?.[place] as LiteralExpr).value;
}

export const parameters: readonly FunctionDefinition[] = [
  scalar(PARAMETER, UNKNOWN, {
    inSession: ([place]: [number], environment) => parameterAt(place, environment),
  }),
];
