/** Functions and operators on JSON. */
import type { FunctionDefinition } from './definition.ts';

export const json: readonly FunctionDefinition[] = [];
