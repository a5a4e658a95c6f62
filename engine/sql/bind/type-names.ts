/** Turns a type as written into a type. */
import type { TypeName } from 'libpg-query';
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import { recordTypeOf, visibleColumns } from '../../../catalog/schema/objects.ts';
import { BUILTIN_TYPES, builtinNamed } from '../../../catalog/type-oids.ts';
import {
  arrayOf,
  MAX_NUMERIC_PRECISION,
  NUMERIC,
  numeric,
  recordOf,
  type SqlType,
} from '../../../catalog/types.ts';
import type { Environment } from '../../environment.ts';
import { findRelation, qualifiedName } from '../../names.ts';
import { findMessage } from '../../protobuf/messages.ts';
import { GOOGLESQL_SCHEMA, unnamedField } from '../functions/googlesql/naming.ts';
import { nearMiss } from '../near-miss.ts';
import { at, match, namesOf } from '../parse.ts';

/** PostgreSQL has these, and we do not. */
const MISSING_TYPES = new Set(
  (
    'timetz bit varbit money xml inet cidr macaddr macaddr8 point line lseg box path polygon ' +
    'circle tsvector tsquery int4range int8range numrange tsrange tstzrange daterange jsonpath ' +
    'serial bigserial smallserial serial2 serial4 serial8 regoper regoperator regconfig xid tid'
  ).split(' '),
);

const SPELLINGS = ['integer', 'bigint', 'smallint', 'boolean', 'real', 'numeric', 'varchar'];

export function modifiersOf(written: TypeName): number[] {
  return (written.typmods ?? []).map((node) => {
    const integer = match(node, 'A_Const')?.ival;
    if (!integer) throw sqlError('syntaxError', 'type modifiers must be integers', at(written));
    return integer.ival ?? 0;
  });
}

function builtinType(name: string, written: TypeName): SqlType {
  const [first, second = 0] = modifiersOf(written);
  if (name === 'numeric') {
    if (first === undefined) return NUMERIC;
    if (first < 1)
      throw sqlError('invalidParameterValue', 'precision must be positive', at(written));
    if (first <= MAX_NUMERIC_PRECISION && second >= 0 && second <= first) {
      return numeric(first, second);
    }
    const hint = `numeric holds ${MAX_NUMERIC_PRECISION} digits, with a scale from 0 to its precision.`;
    throw unsupported(`numeric(${first},${second})`, { ...at(written), hint });
  }
  if (name === 'varchar' || name === 'bpchar') {
    const declared = name === 'varchar' ? 'varchar' : 'char';
    if (first === undefined) return { kind: 'text', declared };
    if (first >= 1) return { kind: 'text', declared, length: first };
    throw sqlError('invalidParameterValue', `length for type ${declared} must be at least 1`);
  }
  if (MISSING_TYPES.has(name)) throw unsupported(`type ${name}`, at(written));
  const builtin = builtinNamed(name)?.type;
  const element = name.startsWith('_') ? builtinNamed(name.slice(1))?.type : undefined;
  if (element) return arrayOf(element);
  if (!builtin) {
    const hint = nearMiss(name, [...SPELLINGS, ...BUILTIN_TYPES.map((each) => each.name)]);
    throw sqlError('undefinedObject', `type "${name}" does not exist`, { ...at(written), ...hint });
  }
  if (first === undefined) return builtin;
  if (!name.startsWith('time')) throw unsupported(`a modifier on type ${name}`, at(written));
  return { ...builtin, digits: Math.min(first, 6) } as SqlType;
}

export function isBuiltInType(written: TypeName): boolean {
  const { schemaname, relname = '' } = qualifiedName(namesOf(written.names));
  return schemaname ? schemaname === 'pg_catalog' : builtinNamed(relname) !== undefined;
}

/** The composite type that a name means, or the relation whose rows it stands for. */
export function findType(written: TypeName, environment: Environment) {
  if (written.typeOid) {
    environment.catalog.use(written.typeOid);
    return environment.catalog.current.get('type', written.typeOid);
  }
  if (isBuiltInType(written)) return undefined;
  const names = namesOf(written.names);
  const message = () => findMessage(names.join('.'), environment);
  const relation = () => findRelation(qualifiedName(names), environment);
  // A message's package may have any number of parts, where a relation's third names a server.
  const found = names.length > 2 ? (message() ?? relation()) : (relation() ?? message());
  return found && 'columns' in found ? found : undefined;
}

/** GoogleSQL's `STRUCT<…>`. The modifiers are each field's name, and then a NULL of its type. */
function structType({ typmods = [] }: TypeName, environment: Environment): SqlType | undefined {
  const fields = typmods.flatMap((node, place) => {
    const type = match(node, 'TypeCast')?.typeName;
    const name = match(typmods[place - 1], 'A_Const')?.sval?.sval?.toLowerCase();
    return type
      ? { name: name || unnamedField((place - 1) / 2), type: bindType(type, environment) }
      : [];
  });
  return fields.length > 0 ? recordOf(fields) : undefined;
}

function scalarType(written: TypeName, environment: Environment): SqlType {
  const names = namesOf(written.names);
  const struct = names[0] === GOOGLESQL_SCHEMA && structType(written, environment);
  if (struct) return struct;
  const found = findType(written, environment);
  if (found && written.typmods) {
    const message = `type modifier is not allowed for type "${found.name}"`;
    throw sqlError('syntaxError', message, at(written));
  }
  if (found?.object === 'type') return recordTypeOf(found);
  if (found) {
    const columns = found.object === 'table' ? visibleColumns(found) : found.columns;
    return recordOf(columns.map(({ name, type }) => ({ name, type })));
  }
  if (names.length > 1 && !environment.systemSchemas.has(names.at(-2) ?? ''))
    throw sqlError('undefinedObject', `type "${names.join('.')}" does not exist`, at(written));
  return builtinType(names.at(-1) ?? '', written);
}

export function bindType(written: TypeName, environment: Environment): SqlType {
  const type = scalarType(written, environment);
  if (!written.arrayBounds) return type;
  if (written.arrayBounds.length > 1) throw unsupported('a multidimensional array', at(written));
  return arrayOf(type);
}
