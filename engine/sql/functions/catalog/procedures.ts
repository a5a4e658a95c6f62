/** The registry's functions as `pg_proc` lists them. */
import { builtinNamed, oidOfType } from '../../../../catalog/type-oids.ts';
import type { FunctionDefinition, Parameter } from '../definition.ts';

/** Above the OIDs of the types and system tables, and below those of the system views. */
const FIRST_PROCEDURE_OID = 7000;

/** PostgreSQL's types that stand for any type, which only signatures use. */
export const PSEUDO_TYPES = { any: 2276, anyarray: 2277, anyelement: 2283 } as const;

export interface Procedure {
  /** Stays the same only within one release. */
  readonly oid: number;
  readonly schema: string;
  readonly name: string;
  readonly argumentTypes: readonly number[];
  readonly returnType: number;
  readonly returnsSet: boolean;
  readonly definition: FunctionDefinition;
}

function oidOfParameter(parameter: Parameter): number {
  if (parameter === 'T[]' || parameter === 'any[]') return PSEUDO_TYPES.anyarray;
  if (parameter === 'T') return PSEUDO_TYPES.anyelement;
  const builtin = builtinNamed(parameter.replace('[]', ''));
  return builtin?.[parameter.endsWith('[]') ? 'arrayOid' : 'oid'] ?? PSEUDO_TYPES.any;
}

/** A result type that depends on the call is `anyelement`. */
function oidOfResult(definition: FunctionDefinition): number {
  if (!('returns' in definition) || typeof definition.returns === 'function') {
    return PSEUDO_TYPES.anyelement;
  }
  return oidOfType(definition.returns);
}

/** Leaves out operators, internal functions, and the overloads for quotients, which are numerics. */
export function listProcedures(definitions: Iterable<FunctionDefinition>): Procedure[] {
  return [...definitions]
    .filter(({ name, parameters }) => /^[a-z]\w/.test(name) && !parameters.includes('quotient'))
    .filter((definition) => definition.kind !== 'macro' || !definition.unlisted)
    .sort((a, b) => (a.signature < b.signature ? -1 : 1))
    .map((definition, place) => {
      const [name = '', schema = 'pg_catalog'] = definition.name.split('.').reverse();
      return {
        oid: FIRST_PROCEDURE_OID + place,
        schema,
        name,
        argumentTypes: definition.parameters.map(oidOfParameter),
        returnType: oidOfResult(definition),
        returnsSet: definition.kind === 'scalar' && definition.returnsSet === true,
        definition,
      };
    });
}
