/** Functions that describe the catalog and the session. */
import type { FunctionDefinition } from '../definition.ts';
import type { Procedure } from './procedures.ts';
import { referenceFunctions } from './references.ts';

/** `procedures` lists the registry, which these functions are themselves a part of. */
export function catalogFunctions(procedures: () => readonly Procedure[]): FunctionDefinition[] {
  return [...referenceFunctions(procedures)];
}
