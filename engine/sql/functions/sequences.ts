/** Functions on sequences. */
import type { FunctionDefinition } from './definition.ts';

export const sequences: readonly FunctionDefinition[] = [];
