/** Functions that describe the catalog and the session. */
import type { FunctionDefinition } from './definition.ts';

export const catalogFunctions: readonly FunctionDefinition[] = [];
