/** Turns a type's OID into its name, and back. */
import { sqlError } from '../../../../catalog/errors.ts';
import type { CatalogSnapshot } from '../../../../catalog/schema/snapshot.ts';
import { oidOfType, typeOfOid } from '../../../../catalog/type-oids.ts';
import { typeName } from '../../../../catalog/types.ts';
import type { Environment } from '../../../environment.ts';
import { bindType } from '../../bind/type-names.ts';
import { expect, match, parseStored, required } from '../../parse.ts';
import { PSEUDO_TYPES } from './procedures.ts';
import { relationName } from './relations.ts';

/** What `format_type` gives. A modifier of -1 says that there is none, which is not the same as not saying. */
export function formatType(oid: number, modifier?: number): string | undefined {
  const type = typeOfOid(oid);
  if (!type) {
    const [name] = Object.entries(PSEUDO_TYPES).find(([, each]) => each === oid) ?? [];
    return name === 'any' ? '"any"' : name;
  }
  if (type.kind === 'array' && !type.declared) {
    return `${formatType(oidOfType(type.element), modifier)}[]`;
  }
  const name = typeName(type);
  if (modifier === undefined) return name;
  // A bare `character` would mean `character(1)`.
  if (modifier < 0) return name === 'character' ? 'bpchar' : name;
  const declared = modifier - 4;
  if (type.kind === 'numeric') return `numeric(${declared >> 16},${declared & 0xffff})`;
  if (name.startsWith('character')) return `${name}(${declared})`;
  return name.startsWith('time') ? name.replace(' ', `(${modifier}) `) : name;
}

/** As `formatType`, for the catalog's own types too. */
export function typeNameIn(environment: Environment, oid: number, modifier?: number) {
  const type = compositeWithOid(oid, environment.catalog.current);
  if (!type) return formatType(oid, modifier);
  return relationName(type, environment) + (type.id === oid ? '' : '[]');
}

/** The type with this OID, or with an array that has it. */
export function compositeWithOid(oid: number, catalog: CatalogSnapshot) {
  return catalog.all('type').find(({ id, arrayId }) => id === oid || arrayId === oid);
}

function parseType(text: string) {
  try {
    const { targetList = [], ...clauses } = expect(
      parseStored(`SELECT NULL::${text}\n,1`),
      'SelectStmt',
    );
    const cast = match(expect(targetList[0], 'ResTarget').val, 'TypeCast');
    const isAlone = targetList.length === 2 && !expect(targetList[0], 'ResTarget').name;
    if (isAlone && !clauses.fromClause && match(cast?.arg, 'A_Const'))
      return required(cast?.typeName);
  } catch {
    // Reported below, since the parser's message would quote our own query.
  }
  throw sqlError('syntaxError', `invalid type name "${text}"`);
}

export function typeNamed(text: string, environment: Environment): number {
  const pseudo = Object.entries(PSEUDO_TYPES).find(([, oid]) => formatType(oid) === text);
  return pseudo?.[1] ?? oidOfType(bindType(parseType(text), environment));
}
