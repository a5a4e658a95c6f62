/** What stands for a parameter in a plan that is kept for any of its values. */
import { UNKNOWN } from '../../../catalog/types.ts';
import type { LiteralExpr } from '../../plan/nodes.ts';
import { type FunctionDefinition, scalar } from './definition.ts';

/** Its argument is the parameter's place. Each call has the type of its parameter. */
export const PARAMETER = ':parameter(int4)';

export const parameters: readonly FunctionDefinition[] = [
  scalar(PARAMETER, UNKNOWN, {
    inSession: ([place]: [number], environment) =>
      (environment.parameters?.[place] as LiteralExpr).value,
  }),
];
