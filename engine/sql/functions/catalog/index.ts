/** Functions that describe the catalog and the session. */
import type { FunctionDefinition } from '../definition.ts';
import { commentFunctions } from './comments.ts';
import { definitionFunctions } from './definitions.ts';
import { inspectionFunctions } from './inspection.ts';
import { privilegeFunctions } from './privileges.ts';
import type { Procedure } from './procedures.ts';
import { referenceFunctions } from './references.ts';
import { sessionFunctions } from './session.ts';

/** `procedures` lists the registry, which these functions are themselves a part of. */
export function catalogFunctions(procedures: () => readonly Procedure[]): FunctionDefinition[] {
  return [
    ...commentFunctions,
    ...definitionFunctions(procedures),
    ...inspectionFunctions(procedures),
    ...privilegeFunctions(procedures),
    ...referenceFunctions(procedures),
    ...sessionFunctions,
  ];
}
