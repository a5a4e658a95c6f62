/** The casts between names and the types such as `regclass`, and `to_regclass` with its kin. */
import { SqlError, sqlError } from '../../../../catalog/errors.ts';
import {
  arrayOf,
  OID,
  type ReferenceName,
  referenceName,
  type SqlType,
  TEXT,
  withNames,
} from '../../../../catalog/types.ts';
import { parseValue } from '../../../../catalog/values/parse.ts';
import type { Value } from '../../../../catalog/values/value.ts';
import type { Environment } from '../../../environment.ts';
import { qualifiedName, requireRelation } from '../../../names.ts';
import { nth } from '../../../plan/build.ts';
import { quoteIdentifier, splitIdentifiers } from '../../identifiers.ts';
import { type FunctionDefinition, scalar } from '../definition.ts';
import { functionNamesIn } from './function-names.ts';
import type { Procedure } from './procedures.ts';
import { listedRelations, relationName, schemaName, schemaOid } from './relations.ts';
import { typeNamed, typeNameIn } from './type-names.ts';

interface Lookup {
  /** Fails if there is no such object. */
  oidOf(name: string, environment: Environment): number;
  nameOf(oid: number, environment: Environment): string | undefined;
}

/** What `to_regclass` and its kin answer with NULL. */
const NOT_FOUND = new Set(['42P01', '42704', '42883', '42725', '3F000', '0A000']);

function partsOf(text: string, most: number): string[] {
  const parts = splitIdentifiers(text, '.');
  if (parts.length > 0 && parts.length <= most) return parts;
  throw sqlError('invalidName', 'invalid name syntax');
}

export function relationNamed(text: string, environment: Environment): number {
  const relation = requireRelation(qualifiedName(partsOf(text, 3)), environment);
  if (relation.object === 'system table') return relation.table.oid ?? 0;
  return relation.object === 'index' ? relation.index.id : relation.id;
}

export function requireSchemaOid(name: string, environment: Environment): number {
  const oid = schemaOid(name, environment);
  if (oid === undefined) throw sqlError('invalidSchemaName', `schema "${name}" does not exist`);
  return oid;
}

export function requireRoleOid(name: string, { catalog }: Environment): number {
  const role = catalog.current.role(name);
  if (!role) throw sqlError('undefinedObject', `role "${name}" does not exist`);
  return role.id;
}

function lookups(procedures: () => readonly Procedure[]): Record<ReferenceName, Lookup> {
  const quoted = (name: string | undefined) => name && quoteIdentifier(name);
  const ofFunctions = (withTypes: boolean): Lookup => ({
    oidOf: (text, environment) => functionNamesIn(environment, procedures()).oidOf(text, withTypes),
    nameOf: (oid, environment) => functionNamesIn(environment, procedures()).nameOf(oid, withTypes),
  });
  return {
    regclass: {
      oidOf: relationNamed,
      nameOf(oid, environment) {
        const relation = listedRelations(environment).get(oid);
        return relation && relationName(relation, environment);
      },
    },
    regtype: { oidOf: typeNamed, nameOf: (oid, environment) => typeNameIn(environment, oid) },
    regnamespace: {
      oidOf: (text, environment) => requireSchemaOid(partsOf(text, 1).join(), environment),
      nameOf: (oid, environment) => quoted(schemaName(oid, environment)),
    },
    regrole: {
      oidOf: (text, environment) => requireRoleOid(partsOf(text, 1).join(), environment),
      nameOf(oid, { catalog }) {
        const role = catalog.current.objects.get(oid);
        return quoted(role?.object === 'role' ? role.name : undefined);
      },
    },
    regproc: ofFunctions(false),
    regprocedure: ofFunctions(true),
  };
}

export function referenceFunctions(procedures: () => readonly Procedure[]): FunctionDefinition[] {
  const byType = lookups(procedures);
  const named = (type: SqlType, value: Value, environment: Environment): Value => {
    const declared = referenceName(type);
    if (declared && typeof value === 'number') {
      return value === 0 ? '-' : (byType[declared].nameOf(value, environment) ?? String(value));
    }
    if (value === null || (type.kind !== 'array' && type.kind !== 'record')) return value;
    return (value as Value[]).map((part, place) =>
      named(type.kind === 'array' ? type.element : nth(type.fields, place).type, part, environment),
    );
  };
  const inComposites = scalar(':with_names(any)', ({ type }) => withNames(type), {
    inSession: ([value]: [Value], environment, { argumentTypes }) =>
      named(nth(argumentTypes, 0), value, environment),
  });
  const casts = Object.entries(byType).flatMap(([declared, lookup]) => {
    const type = { kind: 'int4', declared } as SqlType;
    const oidOf = ([text]: [string], environment: Environment) => {
      if (text === '-') return 0;
      if (/^\d+$/.test(text)) return parseValue(OID, text, environment.settings);
      return lookup.oidOf(text, environment);
    };
    return [
      scalar(`:${declared}_named(text)`, type, { inSession: oidOf }),
      scalar(`:${declared}_named(text[])`, arrayOf(type), {
        inSession: ([names]: [(string | null)[]], environment) =>
          names.map((name) => (name === null ? null : oidOf([name], environment))),
      }),
      scalar(`:name_of_${declared}(int4)`, TEXT, {
        inSession: ([oid]: [number], environment) => named(type, oid, environment),
      }),
      scalar(`to_${declared}(text)`, type, {
        inSession(args: [string], environment) {
          try {
            return oidOf(args, environment);
          } catch (error) {
            if (error instanceof SqlError && NOT_FOUND.has(error.code)) return null;
            throw error;
          }
        },
      }),
    ];
  });
  return [...casts, inComposites];
}
