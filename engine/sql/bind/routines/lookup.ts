/** Finds the users' functions that a name may mean, and the relations that their types name. */
import { sqlError } from '../../../../catalog/errors.ts';
import {
  DATABASE_NAME,
  type RelationDefinition,
  type RoutineDefinition,
  visibleColumns,
} from '../../../../catalog/schema/objects.ts';
import { requirePrivilege } from '../../../../catalog/schema/privileges.ts';
import type { DeclaredType } from '../../../../catalog/schema/routines.ts';
import { arrayOf, recordOf, type RecordType, type SqlType } from '../../../../catalog/types.ts';
import { actorOf, type Environment } from '../../../environment.ts';
import { findSchema, searchPath } from '../../../names.ts';
import type { Binder } from '../scope.ts';

export interface Visible {
  readonly routine: RoutineDefinition;
  /** Its schema's place in the search path, counted from that of the built-in functions. */
  readonly rank: number;
}

/** In PostgreSQL's dialect, a temporary function is found only by its qualified name. */
export function routinesOnPath(names: readonly string[], environment: Environment): Visible[] {
  const [name = '', schemaName, database = DATABASE_NAME, more] = names.toReversed();
  const all = environment.catalog.current.routinesNamed(name);
  if (all.length === 0) return [];
  if (more !== undefined || database !== DATABASE_NAME) {
    const message = `cross-database references are not implemented: ${names.join('.')}`;
    throw sqlError('featureNotSupported', message);
  }
  const path = schemaName === undefined ? searchPath(environment) : [schemaName];
  const seesTemporary = schemaName !== undefined || environment.settings.dialect === 'googlesql';
  return path.flatMap((each, place) => {
    const schema = findSchema(each, environment);
    if (!schema || (schema.temporary && !seesTemporary)) return [];
    requirePrivilege(actorOf(environment), 'USAGE', schema);
    const rank = place - path.indexOf('pg_catalog');
    return all.flatMap((routine) => (routine.schema === schema.id ? { routine, rank } : []));
  });
}

/** Stored SQL sees only those that it called when it was written, whatever they are called now. */
export function visibleRoutines(names: readonly string[], binder: Binder): Visible[] {
  const { environment, sight } = binder;
  if (!sight?.pins) return routinesOnPath(names, environment);
  const written = names.join('.');
  const pins = sight.pins.filter(({ name, within }) => name === written && within === sight.within);
  return [...new Set(pins.map(({ id }) => id))].map((id) => ({
    routine: environment.catalog.current.get('function', id),
    rank: -1,
  }));
}

export function rowTypeOf(relation: RelationDefinition): RecordType {
  if (relation.object === 'sequence') return recordOf([]);
  const columns = relation.object === 'table' ? visibleColumns(relation) : relation.columns;
  return recordOf(columns.map(({ name, type }) => ({ name, type })));
}

/** A relation's row has the columns that the relation has now. */
export function presentType({ type, rowOf }: DeclaredType, { catalog }: Environment): SqlType {
  if (rowOf === undefined) return type;
  catalog.use(rowOf);
  const row = rowTypeOf(catalog.current.objects.get(rowOf) as RelationDefinition);
  return type.kind === 'array' ? arrayOf(row) : row;
}
